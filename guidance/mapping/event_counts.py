"""How many events a piece of ground holds, from those that were seen and a map of their intensity."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaincinv

from guidance.mapping.counts.regression import Regression
from guidance.mapping.rows import COUNT, SIZE
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, Ints, group_sums, number_squares

_QUANTILES = (0.05, 0.95)
_DRAWS = 2_000
_MAX_GROUPS = 250  # of cells, in the joint posterior that is drawn from
_MAX_POISSON_MEAN = 1e15
_FEW_EVENTS = 5  # with fewer seen, the model's tail is not to be trusted
_ALL_SEARCHED_SHARE = 0.999


class EventCount(NamedTuple):
    """The events on a piece of ground. The expected number and its 90% interval include those already seen."""

    seen: int
    expected: float
    low_90: int
    high_90: int


class EventCounter:
    """Counts the events on sets of a grid's cells."""

    model_sigma = 0.0  # of the logarithm of the unseen events' mean, beyond what the regression gives

    def __init__(self, regression: Regression, rows: Floats, per_m2: Floats, grid: Grid) -> None:
        """`rows` are x, y, events, area searched. `per_m2` is the mapped intensity at each cell of `grid`."""
        self._regression = regression
        self._per_m2 = per_m2
        self._grid = grid
        _, cell_of_row = KDTree(grid.points).query(rows[:, :2])
        self._seen = np.bincount(cell_of_row, rows[:, COUNT], len(grid.points))
        self._searched_m2 = np.bincount(cell_of_row, rows[:, SIZE], len(grid.points))
        self._is_all_searched = self._searched_m2.sum() > _ALL_SEARCHED_SHARE * grid.areas_m2.sum()

    def seen(self, cells: Ints) -> int:
        """The number of events that were seen in the cells."""
        return int(self._seen[cells].sum())

    def count(self, cells: Ints) -> EventCount:
        """The events that were seen in the cells, plus an estimate of those on the ground that was not searched."""
        seen = self.seen(cells)
        expected = self._per_m2[cells] * self._grid.areas_m2[cells]
        unseen = 0.0
        if not self._is_all_searched:
            unseen = max(float(expected.sum() - self._per_m2[cells] @ self._searched_m2[cells]), 0.0)
        low, high = self._unseen_interval(self._grid.points[cells], self._spread(cells), unseen)

        searched_m2 = self._searched_m2[cells].sum()
        area_m2 = self._grid.areas_m2[cells].sum()
        if seen < _FEW_EVENTS and unseen and 0 < searched_m2 < area_m2:  # widen it to that of an even intensity
            even_low, even_high = gammaincinv([seen + 1e-9, seen + 1], _QUANTILES) * (area_m2 / searched_m2 - 1)
            low = min(low, int(even_low))
            high = max(high, int(even_high))
        return EventCount(seen, seen + unseen, seen + low, seen + high)

    def _spread(self, cells: Ints) -> Floats:
        """How the unseen events are shared among the cells, to any scale."""
        return self._per_m2[cells] * self._grid.areas_m2[cells]

    def _unseen_interval(self, points: Floats, expected: Floats, unseen: float) -> tuple[int, int]:
        """The 90% interval of a count whose mean is `unseen`, spread over `points` in proportion to `expected`.

        The intensity is drawn from its joint posterior over groups of cells, and then the count from a Poisson law.
        """
        side_m = self._grid.cell_m
        groups = number_squares(points, side_m)
        while groups.max() >= _MAX_GROUPS:
            side_m *= 1.3
            groups = number_squares(points, side_m)
        group_expected = np.bincount(groups, expected)
        centres = group_sums(groups, points * expected[:, None]) / group_expected[:, None]
        covariance = self._regression.covariance_among(centres) + self.model_sigma**2
        rng = np.random.default_rng(0)
        log_factors = rng.multivariate_normal(
            -covariance.diagonal() / 2, covariance, _DRAWS, check_valid="ignore", method="eigh"
        )
        means = np.exp(log_factors) @ group_expected * unseen / expected.sum()
        totals = rng.poisson(np.minimum(means, _MAX_POISSON_MEAN))
        low, high = np.quantile(totals, _QUANTILES, method="nearest").tolist()
        return low, high
