"""The map of each kind of model, at a fixed set of cells. All are kriged by the one tile engine."""

import math

import numpy as np
from scipy.special import ndtr

from guidance.kriging.model import Model
from guidance.kriging.tiled import Field
from guidance.mapping.counts.laplace import stand_in, stand_ins
from guidance.mapping.counts.regression import Regression
from guidance.mapping.dataset import Row
from guidance.mapping.model_spec import Recipe
from guidance.sensing.supports import Novelty
from guidance.util.arrays import Floats, Ints, group_sums, number_squares

_ALL = slice(None)
_CHUNK_ROWS = 5_000
_PEAK_RESERVE = 1.5


class Chart:
    """Kriged values: of the field itself, or of whether it passes a threshold."""

    def __init__(
        self, recipe: Recipe, model: Model, cells: Floats, weights: Floats | None, rows: Floats, is_live: bool
    ) -> None:
        self.model, self._settings, self._side_m = model, recipe.settings, recipe.side_m
        self.cover = Field(model, cells, weights, is_live)  # its variance is what guidance steers and stops by
        self.cover.load(rows)

    def add(self, row: Row) -> None:
        self.cover.add(row[0], row[1], row[2])

    def prepare(self, x_m: float, y_m: float) -> None:
        """Do now the heavy part of adding a row at a place."""
        self.cover.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        return self.cover.take_changed()

    def mean(self, cells: slice = _ALL) -> Floats:
        mean = self.cover.mean(cells)
        return mean.clip(0, 1) if self._settings.kind == "exceedance" else mean

    def variance(self) -> Floats:
        return self.cover.variance()

    def doubt(self) -> Floats:
        """What to add to an indicator's mean, for having its overall rate from so few places: Laplace's rule.

        Without it, one quiet spot would vouch for a whole site.
        """
        unknown, supports = np.minimum(self.variance() / self.model.sill, 1), self.cover.supports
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


class CountChart(Chart):
    """The rate of events, or the chance of a positive.

    How well counts pin the hidden field down depends on the counts: empty ground stays uncertain in its logarithm for
    ever. So that a survey can be planned and can end, `cover` is a second field in which all supports count alike.
    """

    def __init__(
        self,
        recipe: Recipe,
        regression: Regression,
        cells: Floats,
        weights: Floats | None,
        rows: Floats,
        is_live: bool,
    ) -> None:
        model = recipe.model_of(regression.prior.covariance, regression.prior.sill, None, rows)
        self._novelty = Novelty(model.support_m)
        places = [(x_m, y_m, 0.0) for x_m, y_m in rows[:, :2].tolist() if is_live and self._novelty.admits(x_m, y_m)]
        design = recipe.model if recipe.keeps_design else model
        super().__init__(recipe, design, cells, weights, np.reshape(places, (-1, 3)), is_live)
        self.model, self._recipe, self._coefficients = model, recipe, regression.coefficients
        self._trend = recipe.terms(cells) @ self._coefficients
        self._most = _PEAK_RESERVE * (recipe.given_rate or recipe.pooled_rate(rows))
        self.hidden = Field(model, cells, weights, is_live)  # less its trend
        self.hidden.doubt = regression.intercept_variance / model.sill
        if len(rows):
            self.hidden.load(self._stand_ins(regression, rows))

    def add(self, row: Row) -> None:
        x_m, y_m, count, size = row
        if self._novelty.admits(x_m, y_m):
            self.cover.add(x_m, y_m, 0.0)
        trend = float(self._recipe.terms(np.array([row]))[0] @ self._coefficients)
        mean, variance = self.hidden.at(x_m, y_m)
        value, noise = stand_in(self._recipe.link, count, size, trend + mean, variance)
        self.hidden.add(x_m, y_m, value - trend, noise)
        if count:
            mean, variance = self.hidden.at(x_m, y_m)
            self._saw(np.array([trend + mean]), np.array([variance]))

    def prepare(self, x_m: float, y_m: float) -> None:
        super().prepare(x_m, y_m)
        self.hidden.prepare(x_m, y_m)

    def take_changed(self) -> list[Ints]:
        return self.hidden.take_changed()

    def hidden_moments(self, cells: slice = _ALL) -> tuple[Floats, Floats]:
        """An intensity is held to little more than the highest that was found on a track. Beyond the tracks, a rising
        mean and a rising variance would otherwise multiply to any size.
        """
        mean, variance = self._trend[cells] + self.hidden.mean(cells), self.hidden.variance(cells)
        if self._settings.kind == "intensity":
            mean = np.minimum(mean, math.log(self._most) - variance / 2)
        return mean, variance

    def mean(self, cells: slice = _ALL) -> Floats:
        return self._recipe.link.moments(*self.hidden_moments(cells))[0]

    def variance(self) -> Floats:
        return self._recipe.link.moments(*self.hidden_moments())[1]

    def chance(self) -> Floats | None:
        return self.mean() if self._settings.kind == "risk" else None

    def _stand_ins(self, regression: Regression, rows: Floats) -> Floats:
        """Rows of x, y, value, noise for the tiles. The dense fit is so good a start that a few steps are enough."""
        link, model = self._recipe.link, self.model
        if self._settings.kind == "intensity" and len(rows) > len(regression.rows):
            squares = number_squares(rows[:, :2], model.covariance.minor_range_m / 10)
            sums = group_sums(squares, np.column_stack([rows[:, :2] * rows[:, 3:], rows[:, 2:]]))
            rows = np.column_stack([sums[:, :2] / sums[:, 3:], sums[:, 2:]])
        trend = self._recipe.terms(rows) @ self._coefficients

        def kriging(values: Floats, noises: Floats) -> tuple[Floats, Floats]:
            field = Field(model, rows[:, :2], is_live=False)
            field.doubt = self.hidden.doubt
            field.load(np.column_stack([rows[:, :2], values - trend, noises]))
            return trend + field.mean(), field.variance()

        first = np.hstack([regression.at(rows[at : at + _CHUNK_ROWS]) for at in range(0, len(rows), _CHUNK_ROWS)])
        found = stand_ins(link, rows, kriging, first[0], first[1], 12, 0.1)
        self._saw(found.mean, found.variance)
        return np.column_stack([rows[:, :2], found.values - trend, found.noises])

    def _saw(self, mean: Floats, variance: Floats) -> None:
        self._most = max(self._most, _PEAK_RESERVE * float(self._recipe.link.moments(mean, variance)[0].max()))
