"""Point designs that are searched for, and the table of all point schemes."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from guidance.kriging.tile import Solution
from guidance.planning.designs import points
from guidance.planning.designs.points import Plot, onto_site
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.scoring.evaluator import thinned
from guidance.util.arrays import Floats, Ints, group_sums, norms, number_squares

MOST_POINTS, MOST_SEARCHED = 100_000, 1_000
LAG_CLASSES = 10
_MOST_EARLIER = 3_000
_LEAST_NOISE = 1e-4  # in sills: taking a point away again is unstable with less


def mmsd(plot: Plot, count: int) -> Floats:
    """The least weighted mean distance to the nearest point, earlier ones included: Weiszfeld's steps, in turns."""
    cells, weights = _cells(plot, max(4_000, 20 * count))
    fixed_m = KDTree(plot.earlier).query(cells)[0] if len(plot.earlier) else np.full(len(cells), math.inf)
    chances = weights ** (2 / 3) * np.minimum(fixed_m, math.sqrt(plot.area.area / count)) + 1e-12
    found = []
    for _ in range(max(min(1_000 // count, 8), 1)):
        places = cells[plot.rng.choice(len(cells), count, replace=count > len(cells), p=chances / chances.sum())]
        for _ in range(50):
            apart_m, nearest = KDTree(places).query(cells)
            pulls = weights * (apart_m < fixed_m) / np.maximum(apart_m, plot.grid.cell_m)
            sums = np.column_stack([np.bincount(nearest, pulls * it, count) for it in (*cells.T, 1)])
            places = np.where(sums[:, 2:] > 0, sums[:, :2] / np.maximum(sums[:, 2:], 1e-300), places)
        places = onto_site(plot, places)
        found.append((float(weights @ np.minimum(KDTree(places).query(cells)[0], fixed_m)), places))
    return min(found, key=lambda it: it[0])[1]


def warrick_myers(plot: Plot, count: int) -> Floats:
    """Anneal towards equally many pairs in each class of distance, up to half the site's diagonal."""
    _check_searchable(count)
    rng, width_m = plot.rng, math.dist(*np.reshape(plot.area.bounds, (2, 2))) / 2 / LAG_CLASSES
    places = np.vstack([plot.anywhere(count), rng.permutation(plot.earlier)[:_MOST_EARLIER]])

    def classes(apart_m: Floats) -> Ints:
        return np.bincount((apart_m / width_m).astype(np.int64), minlength=LAG_CLASSES)[:LAG_CLASSES]

    def misfit(pairs: Ints) -> float:
        return float(((pairs - len(places) * (len(places) - 1) / 2 / LAG_CLASSES) ** 2).sum())

    pairs, steps = classes(pdist(places)), min(150 * count, 30_000)
    for step, trial in enumerate(plot.anywhere(steps)):
        others = np.delete(places, at := step % count, axis=0)
        new = pairs - classes(norms(others - places[at])) + classes(norms(others - trial))
        if misfit(new) < misfit(pairs) * (1 - 0.02 / count * (1 - step / steps) ** 4 * math.log(1 - rng.random())):
            places[at], pairs = trial, new
    return places[:count]


def second_phase(plot: Plot, count: int) -> Floats:
    """The least weighted mean variance, given the earlier data: the best cell each time, and then annealing."""
    _check_searchable(count)
    cells, weights = _cells(plot, max(1_500, 3 * count))
    posterior, chosen = _Posterior(plot, cells, weights), list[int]()
    for _ in range(count):
        gains = posterior.gains(slice(None))
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        posterior.change(chosen[-1], 1)
    if not plot.anneals or count >= len(cells):
        return cells[chosen]
    best, near = (posterior.mean_variance, chosen.copy()), np.argsort(cdist(cells, cells), axis=1)[:, :30]
    for step, heat in enumerate(np.geomspace(0.02, 0.0005, min(25 * count, 1_500))):
        posterior.change(old := chosen.pop(at := step % count), -1)
        options = np.setdiff1d(np.r_[near[old], plot.rng.integers(len(cells), size=10)], chosen)
        gains = posterior.gains(options)
        chosen.insert(at, int(options[np.argmax(gains + heat * gains.max() * plot.rng.gumbel(size=len(gains)))]))
        posterior.change(chosen[at], 1)
        best = min(best, (posterior.mean_variance, chosen.copy()))
    return cells[best[1]]


class _Posterior:
    """The covariance among the cells, in sills, as points are added and taken away by rank-one updates."""

    def __init__(self, plot: Plot, cells: Floats, weights: Floats) -> None:
        model, earlier, side_m = plot.model, plot.earlier, plot.model.support_m
        while len(earlier) > _MOST_EARLIER:
            earlier, side_m = thinned(earlier, side_m), 1.3 * side_m
        self._weights, self._noise = weights, max(model.noise, _LEAST_NOISE)
        self._among = model.covariance.between(cells, cells)
        if len(earlier):
            reach = Solution(model, np.column_stack([earlier, 0 * earlier[:, 0]])).reach(model.covariance.scaled(cells))
            self._among -= reach.T @ reach

    @property
    def mean_variance(self) -> float:
        return float(self._weights @ self._among.diagonal())

    def gains(self, options: Ints | slice) -> Floats:
        rows = self._among[options]
        gains: Floats = np.einsum("ij,ij,j->i", rows, rows, self._weights) / (
            self._among.diagonal()[options] + self._noise
        )
        return gains

    def change(self, cell: int, sign: int) -> None:
        row = self._among[cell].copy()
        dger(-1 / (row[cell] + sign * self._noise), row, row, a=self._among.T, overwrite_a=True)


def _cells(plot: Plot, most: int) -> tuple[Floats, Floats]:
    """The grid in at most so many cells, each on the site, and their weights."""
    cells, weights, side_m = plot.grid.points, plot.weights, math.sqrt(plot.area.area / most)
    if len(cells) <= most:
        return cells, weights
    while (squares := number_squares(cells, side_m)).max() >= most:
        side_m *= 1.05
    sums = group_sums(squares, np.column_stack([cells, np.ones(len(cells)), weights]))
    return onto_site(plot, sums[:, :2] / sums[:, 2:3]), sums[:, 3]


def _check_searchable(count: int) -> None:
    if count > MOST_SEARCHED:
        raise ImpossibleRequest(f"that scheme places at most {MOST_SEARCHED:,} points; mmsd places more")


POINT_SCHEMES: dict[str, Callable[[Plot, int], Floats]] = {
    "random": Plot.anywhere,
    "grid": points.grid,
    "triangular": points.triangular,
    "unaligned": points.unaligned,
    "stratified": points.stratified,
    "cluster": points.cluster,
    "nested": points.nested,
    "mmsd": mmsd,
    "warrick-myers": warrick_myers,
    "second-phase": second_phase,
    "max-risk": points.by_focus,
    "max-risk-variance": points.by_focus,
}
