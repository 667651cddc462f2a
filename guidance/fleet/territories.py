"""Divide the site so that all vehicles finish together. Each can work the same division out for itself."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from scipy.optimize import brentq
from scipy.spatial import KDTree

from guidance.planning.problem import FleetVehicle, PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.site.grid import squares_over
from guidance.util.arrays import Floats, norms

_CELLS = 4_000
_TRACK_PER_RANGE = (
    1.3  # about what lowers the log of the variance by one, in metres for each square metre over the range
)
_APART = 0.25  # of the side: vehicles that start closer than this share one origin


class Territories:
    def __init__(self, problem: PlanningProblem, members: Sequence[FleetVehicle]) -> None:
        self._problem, self._members = problem, members
        _, self._cells, fullness = squares_over(
            problem.area, np.array(problem.area.bounds[:2]), math.sqrt(problem.area.area / _CELLS)
        )
        coarse, target = Resolutions.of(problem).coarse, problem.stopping.target_variance
        variance = RouteEvaluator(problem, coarse, problem.prior)(Route.through(self._cells[:1])).variance.clip(1e-3)
        needs = np.log(np.maximum(variance / target, 1.02)) if target else variance
        needs = needs * np.sqrt(coarse.shares / coarse.fullness * coarse.fullness.sum())
        self._work = fullness * needs[KDTree(coarse.points).query(self._cells)[1]]
        needed_m = (
            _TRACK_PER_RANGE
            * problem.area.area
            / problem.model.covariance.mean_range_m
            * self._work.sum()
            / fullness.sum()
        )
        self.shares = _shares(members, problem.area, needed_m if target else math.inf)

    def first(self, shares: Floats | None = None) -> list[shapely.Geometry]:
        """Each vehicle's, while all are at work."""
        starts = np.array([it.start[:2] for it in self._members])
        return _divided(self._problem.area, self._cells, self._work, starts, self.shares if shares is None else shares)

    def of(self, own: int, absent: Mapping[int, Floats]) -> shapely.Geometry:
        """One vehicle's, with its part of what each `absent` one, given by its supports, has left undone."""
        first, present = self.first(), [at for at in range(len(self._members)) if at not in absent]
        homes = np.array([(first[at] or self._problem.area).centroid.coords[0] for at in present])
        parts = [first[own]]
        for other, supports in absent.items():
            is_theirs = shapely.contains_xy(first[other], *self._cells.T)
            cells, work = self._cells[is_theirs], self._work[is_theirs]
            if len(supports) and len(cells):
                apart = KDTree(supports).query(cells)[0] / (self._problem.model.covariance.mean_range_m / 2)
                work = work * np.clip(apart, 0.03, 1) ** 2
            parts.append(_divided(first[other], cells, work, homes, self.shares[present])[present.index(own)])
        hair_m = self._problem.fine_m / 100
        return (
            shapely.union_all(shapely.buffer(parts, hair_m, join_style="mitre"))
            .intersection(self._problem.area)
            .buffer(0)
        )


def _shares(members: Sequence[FleetVehicle], area: shapely.Geometry, needed_m: float) -> Floats:
    """How far each drives on the site in the time that it takes them all to drive `needed_m` there."""
    speeds_mps, budgets_m = np.array([(it.speed_mps, it.budget_m) for it in members]).T
    away_m = np.array(
        [[area.distance(shapely.Point(at[:2])) for at in (it.start, it.end or it.start)] for it in members]
    )
    most_m = np.maximum(budgets_m - away_m[:, 0] - away_m[:, 1] * [it.end is not None for it in members], 0)

    def driven_m(time_s: float) -> Floats:
        on_site_m: Floats = np.clip(speeds_mps * time_s - away_m[:, 0], 0, most_m)
        return on_site_m

    if needed_m < most_m.sum():
        longest_s = (needed_m + away_m.max()) / speeds_mps.min() + 1
        most_m = driven_m(brentq(lambda time_s: driven_m(time_s).sum() - needed_m, 0, longest_s))
    shares: Floats = np.maximum(most_m / max(most_m.sum(), 1e-9), 0.01)
    shares /= shares.sum()
    return shares


def _divided(
    area: shapely.Geometry, cells: Floats, work: Floats, starts: Floats, shares: Floats
) -> list[shapely.Geometry]:
    """Halve the vehicles again and again: by a line between their starts, or by a ray from the one that they share."""
    if len(starts) == 1 or not len(cells):
        return [area, *[shapely.Polygon()] * (len(starts) - 1)]
    offsets, origin = starts - starts.mean(axis=0), starts.mean(axis=0)
    is_apart = 2 * norms(offsets).max() > _APART * math.sqrt(area.area)
    towards = np.average(cells, 0, work + 1e-12) - origin
    along = (
        np.linalg.svd(offsets)[2][0]
        if is_apart
        else np.array([-towards[1], towards[0]]) / max(np.hypot(*towards), 1e-9)
    )
    along = along if along.any() else np.array([1.0, 0.0])
    axes = np.array([along, (along[1], -along[0])])  # across the cut, and along it
    first, second = np.split(np.argsort(offsets @ along, kind="stable"), [len(starts) // 2])
    across, ahead = ((cells - origin) @ axes.T).T
    keys = across if is_apart else np.arctan2(across, ahead)
    order = np.argsort(keys)
    cut = np.interp(shares[first].sum() / shares.sum() * work.sum(), np.cumsum(work[order]), keys[order])
    far_m = 4 * norms(shapely.get_coordinates(area) - origin).max()
    if is_apart:
        corners = np.array([(cut, -far_m), (cut, far_m), (-far_m, far_m), (-far_m, -far_m)])
    else:
        angles = np.linspace(-math.pi, cut, 9)
        corners = np.vstack([(0, 0), far_m * np.column_stack([np.sin(angles), np.cos(angles)])])
    side, found = shapely.Polygon(origin + corners @ axes).buffer(0), dict[int, shapely.Geometry]()
    for group, part, is_in in (
        (first, area.intersection(side), keys <= cut),
        (second, area.difference(side), keys > cut),
    ):
        parts = _divided(part.buffer(0), cells[is_in], work[is_in], starts[group], shares[group])
        found |= dict(zip(group.tolist(), parts, strict=True))
    return [found[at] for at in range(len(starts))]
