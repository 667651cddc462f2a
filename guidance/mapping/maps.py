"""The map of each kind of model, at a fixed set of cells. All are kriged by the one tile engine."""

import math

import numpy as np
from scipy.special import ndtr

from guidance.kriging.model import Model
from guidance.kriging.tiled import TiledKriging
from guidance.mapping.counts.laplace import pseudo_observation, pseudo_observations
from guidance.mapping.counts.regression import Regression
from guidance.mapping.dataset import Row
from guidance.mapping.model_spec import ModelSpec
from guidance.sensing.supports import MinSpacingFilter
from guidance.util.arrays import Floats, Ints, group_sums, number_squares

_ALL = slice(None)
_CHUNK_ROWS = 5_000
_PEAK_RESERVE = 1.5


class KrigedMap:
    """Kriged values: of the field itself, or of whether it passes a threshold."""

    def __init__(
        self, spec: ModelSpec, model: Model, cells: Floats, weights: Floats | None, rows: Floats, is_live: bool
    ) -> None:
        self.model, self._settings, self._side_m = model, spec.settings, spec.side_m
        self.kriging = TiledKriging(model, cells, weights, is_live)  # its variance is what guidance steers and stops by
        self.kriging.load(rows)

    def add(self, row: Row) -> None:
        self.kriging.add(row[0], row[1], row[2])

    def prepare(self, x_m: float, y_m: float) -> None:
        """Do now the heavy part of adding a row at a place."""
        self.kriging.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        return self.kriging.take_changed()

    def mean(self, cells: slice = _ALL) -> Floats:
        mean = self.kriging.mean(cells)
        return mean.clip(0, 1) if self._settings.kind == "exceedance" else mean

    def variance(self) -> Floats:
        return self.kriging.variance()

    def doubt(self) -> Floats:
        """What to add to an indicator's mean, for having its overall rate from so few places: Laplace's rule.

        Without it, one quiet spot would vouch for a whole site.
        """
        unknown, supports = np.minimum(self.variance() / self.model.sill, 1), self.kriging.supports
        if isinstance(self.model.mean, int | float) or not len(supports):
            return 0 * unknown
        places = number_squares(supports, min(self.model.covariance.mean_range_m, self._side_m / 10)).max() + 1
        doubt: Floats = unknown / (places + 2)
        return doubt

    def chance(self) -> Floats | None:
        """That a support at each cell would pass the threshold; None if there is no threshold."""
        threshold = self._settings.threshold
        if self._settings.kind == "exceedance":
            return np.minimum(self.mean() + self.doubt(), 1)
        if threshold is None:
            return None
        threshold = math.log(max(threshold, 1e-300)) if self._settings.log else threshold
        chance: Floats = ndtr((self.mean() - threshold) / np.sqrt(self.variance() + self.model.nugget + 1e-300))
        return chance


class CountMap(KrigedMap):
    """The rate of events, or the chance of a positive.

    How well counts pin the hidden field down depends on the counts: empty ground stays uncertain in its logarithm for
    ever. So that a survey can be planned and can end, `cover` is a second field in which all supports count alike.
    """

    def __init__(
        self,
        spec: ModelSpec,
        regression: Regression,
        cells: Floats,
        weights: Floats | None,
        rows: Floats,
        is_live: bool,
    ) -> None:
        model = spec.model_of(regression.prior.covariance, regression.prior.sill, None, rows)
        self._spacing_filter = MinSpacingFilter(model.support_m)
        places = [
            (x_m, y_m, 0.0) for x_m, y_m in rows[:, :2].tolist() if is_live and self._spacing_filter.admits(x_m, y_m)
        ]
        design = spec.model if spec.keeps_design else model
        super().__init__(spec, design, cells, weights, np.reshape(places, (-1, 3)), is_live)
        self.model, self._spec, self._coefficients = model, spec, regression.coefficients
        self._trend = spec.terms(cells) @ self._coefficients
        self._most = _PEAK_RESERVE * (spec.given_rate or spec.pooled_rate(rows))
        self.latent = TiledKriging(model, cells, weights, is_live)  # less its trend
        self.latent.doubt = regression.intercept_variance / model.sill
        if len(rows):
            self.latent.load(self._pseudo_observations(regression, rows))

    def add(self, row: Row) -> None:
        x_m, y_m, count, size = row
        if self._spacing_filter.admits(x_m, y_m):
            self.kriging.add(x_m, y_m, 0.0)
        trend = float(self._spec.terms(np.array([row]))[0] @ self._coefficients)
        mean, variance = self.latent.at(x_m, y_m)
        value, noise = pseudo_observation(self._spec.link, count, size, trend + mean, variance)
        self.latent.add(x_m, y_m, value - trend, noise)
        if count:
            mean, variance = self.latent.at(x_m, y_m)
            self._saw(np.array([trend + mean]), np.array([variance]))

    def prepare(self, x_m: float, y_m: float) -> None:
        super().prepare(x_m, y_m)
        self.latent.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        return self.latent.take_changed()

    def latent_moments(self, cells: slice = _ALL) -> tuple[Floats, Floats]:
        """An intensity is held to little more than the highest that was found on a track. Beyond the tracks, a rising
        mean and a rising variance would otherwise multiply to any size.
        """
        mean, variance = self._trend[cells] + self.latent.mean(cells), self.latent.variance(cells)
        if self._settings.kind == "intensity":
            mean = np.minimum(mean, math.log(self._most) - variance / 2)
        return mean, variance

    def mean(self, cells: slice = _ALL) -> Floats:
        return self._spec.link.moments(*self.latent_moments(cells))[0]

    def variance(self) -> Floats:
        return self._spec.link.moments(*self.latent_moments())[1]

    def chance(self) -> Floats | None:
        return self.mean() if self._settings.kind == "risk" else None

    def _pseudo_observations(self, regression: Regression, rows: Floats) -> Floats:
        """Rows of x, y, value, noise for the tiles. The dense fit is so good a start that a few steps are enough."""
        link, model = self._spec.link, self.model
        if self._settings.kind == "intensity" and len(rows) > len(regression.rows):
            squares = number_squares(rows[:, :2], model.covariance.minor_range_m / 10)
            sums = group_sums(squares, np.column_stack([rows[:, :2] * rows[:, 3:], rows[:, 2:]]))
            rows = np.column_stack([sums[:, :2] / sums[:, 3:], sums[:, 2:]])
        trend = self._spec.terms(rows) @ self._coefficients

        def kriging(values: Floats, noises: Floats) -> tuple[Floats, Floats]:
            field = TiledKriging(model, rows[:, :2], is_live=False)
            field.doubt = self.latent.doubt
            field.load(np.column_stack([rows[:, :2], values - trend, noises]))
            return trend + field.mean(), field.variance()

        first = np.hstack([regression.at(rows[at : at + _CHUNK_ROWS]) for at in range(0, len(rows), _CHUNK_ROWS)])
        found = pseudo_observations(link, rows, kriging, first[0], first[1], 12, 0.1)
        self._saw(found.mean, found.variance)
        return np.column_stack([rows[:, :2], found.values - trend, found.noises])

    def _saw(self, mean: Floats, variance: Floats) -> None:
        self._most = max(self._most, _PEAK_RESERVE * float(self._spec.link.moments(mean, variance)[0].max()))
