"""Point designs that are searched for, and the table of all point schemes."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from guidance.kriging.tile import Solution
from guidance.planning.designs.points import (
    Plot,
    by_focus,
    cluster,
    grid,
    nested,
    onto_site,
    stratified,
    triangular,
    unaligned,
)
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.scoring.evaluator import thinned
from guidance.util.arrays import Floats, Ints, group_sums, norms, number_squares

MAX_SEARCHED_POINTS = 1_000  # for the schemes whose cost goes as the square of the count, or worse
LAG_CLASSES = 10

_MAX_PRIOR_POINTS = 3_000
_MIN_NOISE = 1e-4  # in sills: taking a point away again is unstable with less
_WEISZFELD_STEPS = 50
_MAX_MMSD_STARTS = 8

# In annealing a second phase, a point may move to one of its nearest cells, or to one of a few drawn at random.
_NEAR_CANDIDATES = 30
_RANDOM_CANDIDATES = 10


def mmsd(plot: Plot, count: int) -> Floats:
    """The points that minimise the mean shortest distance from the ground to a point, prior data included.

    The mean is weighted. The result is the best of a few local searches from random starts.
    """
    cells, weights = _coarse_cells(plot, max(4_000, 20 * count))
    to_prior_m = np.full(len(cells), math.inf)
    if len(plot.prior):
        to_prior_m, _ = KDTree(plot.prior).query(cells)

    def mean_distance_m(points: Floats) -> float:
        distances_m, _ = KDTree(points).query(cells)
        return float(weights @ np.minimum(distances_m, to_prior_m))

    # The best density of points goes as the weight to the power 2/3. Starts also keep away from the prior data.
    densities = weights ** (2 / 3) * np.minimum(to_prior_m, math.sqrt(plot.area.area / count)) + 1e-12
    starts = max(min(1_000 // count, _MAX_MMSD_STARTS), 1)
    designs = []
    for _ in range(starts):
        points = cells[plot.rng.choice(len(cells), count, replace=count > len(cells), p=densities / densities.sum())]
        for _ in range(_WEISZFELD_STEPS):
            points = _weiszfeld_step(points, cells, weights, to_prior_m, plot.grid.cell_m)
        designs.append(onto_site(plot, points))
    return min(designs, key=mean_distance_m)


def warrick_myers(plot: Plot, count: int) -> Floats:
    """Points annealed towards equally many pairs in each class of distance, up to half the site's diagonal.

    Pairs with the prior data count too. The misfit is the sum of squared differences from an equal share of all pairs.
    """
    _check_searchable(count)
    class_width_m = math.dist(*np.reshape(plot.area.bounds, (2, 2))) / 2 / LAG_CLASSES
    points = np.vstack([plot.uniform_points(count), plot.rng.permutation(plot.prior)[:_MAX_PRIOR_POINTS]])
    ideal_pairs = len(points) * (len(points) - 1) / 2 / LAG_CLASSES

    def histogram(lags_m: Floats) -> Ints:
        return np.bincount((lags_m / class_width_m).astype(np.int64), minlength=LAG_CLASSES)[:LAG_CLASSES]

    def misfit(pairs: Ints) -> float:
        return float(((pairs - ideal_pairs) ** 2).sum())

    pairs = histogram(pdist(points))
    steps = min(150 * count, 30_000)
    for step, candidate in enumerate(plot.uniform_points(steps)):
        moved = step % count
        others = np.delete(points, moved, axis=0)
        new_pairs = pairs - histogram(norms(others - points[moved])) + histogram(norms(others - candidate))
        temperature = 0.02 / count * (1 - step / steps) ** 4  # as a fraction of the misfit
        if misfit(new_pairs) < misfit(pairs) * (1 - temperature * math.log(1 - plot.rng.random())):
            points[moved] = candidate
            pairs = new_pairs
    return points[:count]


def second_phase(plot: Plot, count: int) -> Floats:
    """The points that minimise the weighted mean kriging variance, given the prior data.

    The best cell is added each time, and the design is then annealed if the plot says so.
    """
    _check_searchable(count)
    cells, weights = _coarse_cells(plot, max(1_500, 3 * count))
    posterior = _Posterior(plot, cells, weights)
    chosen: list[int] = []
    for _ in range(count):
        gains = posterior.gains(slice(None))
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        posterior.add(best)
    if plot.anneals and count < len(cells):
        chosen = _anneal(posterior, cells, chosen, plot.rng)
    return cells[chosen]


class _Posterior:
    """The covariance C among the cells, in sills, as points are added and taken away by rank-one updates."""

    def __init__(self, plot: Plot, cells: Floats, weights: Floats) -> None:
        model = plot.model
        self._weights = weights
        self._noise = max(model.noise, _MIN_NOISE)
        self._covariance = model.covariance.between(cells, cells)
        prior = _thinned_prior(plot)
        if len(prior):
            solution = Solution(model, np.column_stack([prior, np.zeros(len(prior))]))
            whitened_cross_cov = solution.whitened_cross_cov(model.covariance.scaled(cells))
            self._covariance -= whitened_cross_cov.T @ whitened_cross_cov

    @property
    def mean_variance(self) -> float:
        """The weighted mean of C's diagonal."""
        return float(self._weights @ self._covariance.diagonal())

    def gains(self, candidates: Ints | slice) -> Floats:
        """The fall in the mean variance from a point at each candidate cell i: sum_j w_j C_ij^2 / (C_ii + noise)."""
        rows = self._covariance[candidates]
        variances = self._covariance.diagonal()[candidates]
        gains: Floats = np.einsum("ij,ij,j->i", rows, rows, self._weights) / (variances + self._noise)
        return gains

    def add(self, cell: int) -> None:
        """Condition on a point at a cell."""
        self._update(cell, self._noise)

    def remove(self, cell: int) -> None:
        """Undo `add`, which is the same update with the noise negated."""
        self._update(cell, -self._noise)

    def _update(self, cell: int, noise: float) -> None:
        """C -= c c' / (c_i + noise), in place, where c is row i of C."""
        row = self._covariance[cell].copy()
        dger(-1 / (row[cell] + noise), row, row, a=self._covariance.T, overwrite_a=True)


def _anneal(posterior: _Posterior, cells: Floats, start: list[int], rng: np.random.Generator) -> list[int]:
    """The best design seen while each point in turn is taken out and drawn again. `posterior` holds `start` at first.

    Adding Gumbel noise to the gains and taking the greatest draws a cell from their Boltzmann distribution.
    """
    chosen = start.copy()
    count = len(chosen)
    neighbours = np.argsort(cdist(cells, cells), axis=1)[:, :_NEAR_CANDIDATES]
    temperatures = np.geomspace(0.02, 0.0005, min(25 * count, 1_500))  # as fractions of the greatest gain
    best_variance, best = posterior.mean_variance, start
    for step, temperature in enumerate(temperatures):
        moved = step % count
        old_cell = chosen.pop(moved)
        posterior.remove(old_cell)
        random_cells = rng.integers(len(cells), size=_RANDOM_CANDIDATES)
        candidates = np.setdiff1d(np.r_[neighbours[old_cell], random_cells], chosen)
        gains = posterior.gains(candidates)
        noisy_gains = gains + temperature * gains.max() * rng.gumbel(size=len(gains))
        new_cell = int(candidates[np.argmax(noisy_gains)])
        chosen.insert(moved, new_cell)
        posterior.add(new_cell)
        best_variance, best = min((best_variance, best), (posterior.mean_variance, chosen.copy()))
    return best


def _weiszfeld_step(points: Floats, cells: Floats, weights: Floats, to_prior_m: Floats, min_m: float) -> Floats:
    """Move each point towards the weighted median of the cells that are nearer to it than to any other datum.

    A point goes to the mean of those cells, each weighted by w / max(distance, `min_m`). One with no cells stays.
    """
    distances_m, nearest = KDTree(points).query(cells)
    step_weights = weights * (distances_m < to_prior_m) / np.maximum(distances_m, min_m)
    totals = np.bincount(nearest, step_weights, len(points))[:, None]
    moments = np.column_stack([np.bincount(nearest, step_weights * axis, len(points)) for axis in cells.T])
    return np.where(totals > 0, moments / np.maximum(totals, 1e-300), points)


def _thinned_prior(plot: Plot) -> Floats:
    """The positions of the prior data, merged in ever larger squares until a dense solve can take them."""
    prior = plot.prior
    side_m = plot.model.support_m
    while len(prior) > _MAX_PRIOR_POINTS:
        prior = thinned(prior, side_m)
        side_m *= 1.3
    return prior


def _coarse_cells(plot: Plot, max_cells: int) -> tuple[Floats, Floats]:
    """The grid merged into at most so many cells: their centres, each on the site, and their weights."""
    cells = plot.grid.points
    if len(cells) <= max_cells:
        return cells, plot.weights
    side_m = math.sqrt(plot.area.area / max_cells)
    squares = number_squares(cells, side_m)
    while squares.max() >= max_cells:
        side_m *= 1.05
        squares = number_squares(cells, side_m)
    x_sums, y_sums, counts, weights = group_sums(squares, np.column_stack([cells, np.ones(len(cells)), plot.weights])).T
    centres = np.column_stack([x_sums / counts, y_sums / counts])
    return onto_site(plot, centres), weights


def _check_searchable(count: int) -> None:
    if count > MAX_SEARCHED_POINTS:
        raise ImpossibleRequest(
            f"that scheme places at most {MAX_SEARCHED_POINTS:,} points; mmsd places more", PlanNote.DESIGN_IMPOSSIBLE
        )


POINT_SCHEMES: dict[str, Callable[[Plot, int], Floats]] = {
    "random": Plot.uniform_points,
    "grid": grid,
    "triangular": triangular,
    "unaligned": unaligned,
    "stratified": stratified,
    "cluster": cluster,
    "nested": nested,
    "mmsd": mmsd,
    "warrick-myers": warrick_myers,
    "second-phase": second_phase,
    "max-risk": by_focus,
    "max-risk-variance": by_focus,
}
