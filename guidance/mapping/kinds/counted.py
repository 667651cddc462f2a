"""The base of the kinds whose rows are x, y, count, size: a latent Gaussian field, seen through a link function.

The numerical work is in `guidance.mapping.counts`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.selection import MIN_POINTS, NINETY_PERCENT_SIGMAS
from guidance.kriging.model import Model
from guidance.kriging.tiled import TiledKriging
from guidance.mapping.counts.laplace import pseudo_observation, pseudo_observations
from guidance.mapping.counts.links import LinkFunction
from guidance.mapping.counts.regression import Regression, most_probable_covariance
from guidance.mapping.cross_validation import CrossValidation
from guidance.mapping.dataset import Row
from guidance.mapping.fits import Fit
from guidance.mapping.maps import ALL_CELLS, KrigedMap
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import COUNT, COUNT_AND_SIZE, COUNT_ROW_WIDTH, SIZE, VALUE_ROW_WIDTH
from guidance.sensing.supports import MinSpacingFilter
from guidance.site.records import Read, read_trials
from guidance.util.arrays import Floats, Ints

_FIRST_SMOOTHNESS = 1.0
_FIRST_RANGES_ACROSS = 4  # the site
_SUPPORTS_ACROSS = 60  # the site, where no range is given
_MAX_INFORMATION_FLOOR = 0.25  # the most that one trial can tell
_LEAST_OUTCOMES = 5  # of each sort, for the data to outweigh the priors
_CHUNK_ROWS = 5_000
_TILED_STEPS = 12
_TILED_TOLERANCE = 0.1


class CountFit(Fit):
    """A generalised linear model with a spatial term, fitted to counts."""

    spec: "CountSpec"

    def __init__(self, spec: "CountSpec", rows: Floats, model: Model, learns: bool) -> None:
        covariance, sill = model.covariance, model.sill
        if learns:
            covariance, sill = most_probable_covariance(spec, rows, covariance, sill)
        self.regression = Regression.fitted(spec, rows, covariance, sill)
        super().__init__(spec, rows, spec.model_of(covariance, sill, rows), learns)

    def cross_validate(self) -> CrossValidation:
        """The deviance of held-out counts, against that of a constant rate."""
        return self.regression.held_out_deviances()

    def warnings(self, scores: CrossValidation) -> list[str]:
        """Warn of data too slight to show a model or, if there is enough, of poor scores."""
        return [self.shortfall] if self.shortfall else scores.warnings()

    @property
    def shortfall(self) -> str | None:
        """Too few rows, or too few outcomes of either sort."""
        count, size = self.rows[:, COUNT_AND_SIZE].sum(axis=0)
        if len(self.rows) < MIN_POINTS or min(count, size - count) < _LEAST_OUTCOMES:
            return "the data is too little, or too much alike, to show a model: these values come from the priors"
        return None

    @property
    def variogram_cutoff_m(self) -> float:
        """Half as far again as the range. A latent field has no sample variogram to go by."""
        return 1.5 * self.model.covariance.range_m

    @property
    def trend_coefficients(self) -> Floats:
        """The posterior means of the latent field's intercept, and of each covariate's coefficient."""
        return self.regression.coefficients


class CountMap(KrigedMap):
    """The rate that the latent field gives: of events on the ground, or of positives among trials.

    How well counts pin the latent field down depends on the counts: empty ground stays uncertain in its logarithm for
    ever. So that a survey can be planned and can end, `kriging` is a second field, in which all supports count alike.
    """

    def __init__(self, fit: CountFit, cells: Floats, weights: Floats | None, is_live: bool) -> None:
        self._spec = fit.spec
        self._spacing = MinSpacingFilter(fit.model.support_m)
        super().__init__(fit, cells, weights, is_live)
        self._coefficients = fit.regression.coefficients
        self._cell_trend = self._trend(cells)
        self._peak_rate = self._settings.given_mean or fit.spec.pooled_rate(fit.rows)  # the highest found at any row
        self.latent = TiledKriging(self.model, cells, weights, is_live)  # the latent field, less its trend
        self.latent.mean_uncertainty = fit.regression.intercept_variance / self.model.sill
        if len(fit.rows):
            self._load_latent(fit.regression, self._rows_to_load(fit))

    def add(self, row: Row) -> None:
        """Condition a live map on one more count, as a pseudo-observation of the latent field."""
        x_m, y_m, count, size = row
        if self._spacing.admits(x_m, y_m):
            self.kriging.add(x_m, y_m, 0.0)
        trend = float(self._spec.trend_terms(np.array([row]))[0] @ self._coefficients)
        mean, variance = self.latent.at(x_m, y_m)
        value, noise = pseudo_observation(self._spec.link, count, size, trend + mean, variance)
        self.latent.add(x_m, y_m, value - trend, noise)
        if count:
            mean, variance = self.latent.at(x_m, y_m)
            self._update_peak_rate(np.array([trend + mean]), np.array([variance]))

    def prepare(self, x_m: float, y_m: float) -> None:
        """Do now the heavy part of adding a row at a place, in both fields."""
        super().prepare(x_m, y_m)
        self.latent.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        """The cells of each tile of the latent field that has changed since the last call."""
        return self.latent.take_changed()

    def latent_moments(self, cells: slice = ALL_CELLS) -> tuple[Floats, Floats]:
        """The mean, trend included, and the variance of the latent field at the cells."""
        return self._cell_trend[cells] + self.latent.mean(cells), self.latent.variance(cells)

    def mean(self, cells: slice = ALL_CELLS) -> Floats:
        """The posterior mean of the rate at the cells."""
        mean, _ = self._spec.link.moments(*self.latent_moments(cells))
        return mean

    def variance(self) -> Floats:
        """The posterior variance of the rate at each cell."""
        _, variance = self._spec.link.moments(*self.latent_moments())
        return variance

    def columns(self) -> dict[str, Floats]:
        """The rate with its variance and its 90% interval, and the latent field."""
        latent_mean, latent_variance = self.latent_moments()
        half_width = NINETY_PERCENT_SIGMAS * np.sqrt(latent_variance)
        return {
            "mean": self.mean(),
            "variance": self.variance(),
            "low_90": self._spec.link.rate(latent_mean - half_width),
            "high_90": self._spec.link.rate(latent_mean + half_width),
            "hidden_mean": latent_mean,
            "hidden_variance": latent_variance,
        }

    def _build_kriging(self, fit: Fit, cells: Floats, weights: Floats | None, is_live: bool) -> TiledKriging:
        """The field in which all supports count alike. Its values are all zero, and only a live map has any."""
        places = fit.rows[:, :2].tolist() if is_live else []
        supports = [(x_m, y_m, 0.0) for x_m, y_m in places if self._spacing.admits(x_m, y_m)]
        model = fit.spec.model if fit.spec.keeps_design else fit.model
        kriging = TiledKriging(model, cells, weights, is_live)
        kriging.load(np.reshape(supports, (-1, VALUE_ROW_WIDTH)))
        return kriging

    def _rows_to_load(self, fit: CountFit) -> Floats:
        """The rows that the latent field begins with."""
        return fit.rows

    def _load_latent(self, regression: Regression, rows: Floats) -> None:
        """Load the tiles with pseudo-observations. The dense fit is so good a start that a few steps are enough."""
        places = rows[:, :2]
        trend = self._trend(places)

        def krige_at_rows(values: Floats, noises: Floats) -> tuple[Floats, Floats]:
            kriging = TiledKriging(self.model, places, is_live=False)
            kriging.mean_uncertainty = self.latent.mean_uncertainty
            kriging.load(np.column_stack([places, values - trend]), noise_variances=noises)
            return trend + kriging.mean(), kriging.variance()

        chunks = [rows[start : start + _CHUNK_ROWS] for start in range(0, len(rows), _CHUNK_ROWS)]
        mean, variance = np.hstack([regression.moments_at(chunk) for chunk in chunks])
        found = pseudo_observations(
            self._spec.link, rows, krige_at_rows, mean, variance, _TILED_STEPS, _TILED_TOLERANCE
        )
        self._update_peak_rate(found.mean, found.variance)
        self.latent.load(np.column_stack([places, found.values - trend]), noise_variances=found.noises)

    def _trend(self, points: Floats) -> Floats:
        return self._spec.trend_terms(points) @ self._coefficients

    def _update_peak_rate(self, latent_mean: Floats, latent_variance: Floats) -> None:
        rates, _ = self._spec.link.moments(latent_mean, latent_variance)
        self._peak_rate = max(self._peak_rate, float(rates.max()))


class CountSpec(ModelSpec):
    """A kind whose counts arise from a latent field. The sill, the range and the trend are those of that field."""

    fit_class: ClassVar[type[Fit]] = CountFit
    map_class: ClassVar[type[KrigedMap]] = CountMap
    row_width = COUNT_ROW_WIDTH
    is_counted = True
    refit_growth = 1.0

    @property
    @abstractmethod
    def link(self) -> LinkFunction:
        """How the counts depend on the latent field."""

    @property
    def keeps_design(self) -> bool:
        """True under a stopping rule.

        A range learned from a few events swings widely, and a target that swung with it would leave a patchy cover.
        """
        return self.has_stopping_rule

    @property
    def needs_opening(self) -> bool:
        """False: a range learned from counts changes the route little."""
        return False

    @property
    def short_range_m(self) -> float:
        """What a learned range is unlikely to be below. On the site of Flagg and others, this gives their 100."""
        return self.settings.range_m / 2 if self.settings.range_m else self.side_m / 10

    def read_prior(self, paths: Sequence[Path], read: Read) -> Floats:
        """Rows of x, y, positives, trials."""
        return np.vstack([np.empty((0, COUNT_ROW_WIDTH)), *(read_trials(path, read) for path in paths)])

    def observed_values(self, rows: Floats) -> Floats:
        """Each row's count over its size."""
        return rows[:, COUNT] / rows[:, SIZE]

    def is_plausible(self, value: float, size: float) -> bool:
        """Whether the size is above zero, and could have given the count."""
        return size > 0 and 0 <= value <= self._max_count(size)

    def pooled_rate(self, rows: Floats, added_events: float = 0.5) -> float:
        """All counts over all sizes, with events added so that it is never zero."""
        count, size = rows[:, COUNT_AND_SIZE].sum(axis=0)
        return float((count + added_events) / (size + added_events * self._size_per_added_event))

    def model_of(self, covariance: Covariance, sill: float, rows: Floats | None = None) -> Model:
        """Complete a model of the latent field. Its nugget is the noise of a typical support's pseudo-observation.

        A support is never taken to tell less than one event for each range driven would. Otherwise no amount of
        driving would bring the variance down on a site that has no events.
        """
        rate = self.settings.given_mean
        if not rate:
            rate = self.pooled_rate(rows) if rows is not None and len(rows) else 0.0
        support_m = self._support_m(covariance)
        floor = min(support_m / covariance.mean_range_m, _MAX_INFORMATION_FLOOR)
        nugget = 1 / max(self._information(rate, support_m), floor)
        return Model(covariance, sill, nugget, support_m, self._neighbourhood_m(covariance), 0.0)

    @abstractmethod
    def _information(self, rate: float, support_m: float) -> float:
        """What one support is expected to tell of the latent field at this rate: the inverse of its noise variance."""

    @abstractmethod
    def _max_count(self, size: float) -> float:
        """The greatest count that a row of this size can have."""

    @property
    @abstractmethod
    def _size_per_added_event(self) -> float:
        """The size that `pooled_rate` adds with each event: one over the rate that is expected before any data."""

    def _first_model(self) -> Model:
        covariance = self._first_covariance(_FIRST_SMOOTHNESS, self.side_m / _FIRST_RANGES_ACROSS)
        return self.model_of(covariance, self._first_sill)

    def _support_without_range_m(self, spacing_m: float | None) -> float:
        return max(self.side_m / _SUPPORTS_ACROSS, self.swath_m or 0)
