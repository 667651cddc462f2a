"""The ground that a map flags, as polygons, and how many events to expect on a piece of ground."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import gammaincinv

from guidance.config.schema import ModelSection
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.util.arrays import Bools, Floats, Ints, group_sums, number_squares

MOST_AREAS = 200  # that are outlined: the largest. The rest are still flagged
LEAST_EVENTS = 2  # in a target area: one alone shows no cluster
_FEW_EVENTS = 5
_DRAWS, _MOST_GROUPS, _PROBES = 2_000, 250, 10_000


class Count(NamedTuple):
    """Events on a piece of ground, those already seen included."""

    seen: int
    expected: float
    low_90: int
    high_90: int


class Area(NamedTuple):
    outline: shapely.Geometry
    peak: float  # the map's highest intensity or chance within it
    events: Count | None


class Flags(NamedTuple):
    worth: Floats  # of sweeping each cell: its intensity or chance where it is flagged, and else zero
    limit: float  # the intensity or chance that flags a cell
    area_m2: float
    swept: float | None  # the share of that which the swath has seen
    areas: list[Area]
    events: Count | None  # on the whole site


def is_dug(chance: Floats, reliability: float) -> Bools:
    """Ground is left only where the chance that nothing passes the threshold is known to exceed the reliability."""
    return ~(chance < 1 - reliability)


def target_per_m2(settings: ModelSection, rates: Floats, grid: Grid) -> float:
    """As given, or else well above the background, which most of a site is taken to be."""
    return settings.target_per_m2 or max(3 * float(np.median(rates)), float(np.average(rates, 0, grid.areas_m2)) / 2)


def flags(fit: Fit, kriged_map: KrigedMap, grid: Grid, site: shapely.Geometry, coverage: Coverage | None) -> Flags:
    """For any recipe that `has_flags`."""
    settings, levels, census = fit.spec.settings, kriged_map.chance(), None
    if levels is None:
        levels, census = kriged_map.mean(), _Census(fit, kriged_map, grid)
        is_flagged = levels > (limit := target_per_m2(settings, levels, grid))
    else:
        is_flagged, limit = is_dug(levels, settings.reliability), 1 - settings.reliability
        levels = np.nan_to_num(levels, nan=1.0)
    worth = np.zeros(len(levels))
    areas: list[Area] = []
    for cells in _patches(grid, np.flatnonzero(is_flagged)):
        if census is None or census.seen[cells].sum() >= LEAST_EVENTS:
            worth[cells] = levels[cells]
            if len(areas) < MOST_AREAS:
                outline = shapely.intersection(outline_of(grid, cells), site)
                areas.append(Area(outline, float(levels[cells].max()), census.count(cells) if census else None))
    flagged, swept = np.flatnonzero(worth), None
    if coverage and coverage.area_m2 and len(flagged):
        rng = np.random.default_rng(0)
        probes = grid.points[rng.choice(flagged, _PROBES)] + rng.uniform(-0.5, 0.5, (_PROBES, 2)) * grid.cell_m
        swept = float(coverage.covers(probes[shapely.contains_xy(site, *probes.T)]).mean())
    events = census.count(np.arange(len(levels))) if census else None
    return Flags(worth, limit, float(grid.areas_m2[flagged].sum()), swept, areas, events)


def outline_of(grid: Grid, cells: Ints) -> shapely.Geometry:
    """The union of cells. It is made of runs along rows, in whole numbers, which is quick and exact."""
    columns, rows = grid.indices[cells][np.lexsort(grid.indices[cells].T)].T
    begins = np.r_[True, (np.diff(columns) != 1) | (np.diff(rows) != 0)]
    ends = np.r_[begins[1:], True]
    union = shapely.union_all(shapely.box(columns[begins], rows[begins], columns[ends] + 1, rows[ends] + 1))
    return shapely.transform(union.simplify(0), lambda corners: grid.corner + corners * grid.cell_m).buffer(0)


def _patches(grid: Grid, cells: Ints) -> list[Ints]:
    """The connected sets among cells, the largest first."""
    if not len(cells):
        return []
    first, second = KDTree(grid.indices[cells]).query_pairs(1.5, output_type="ndarray").T
    _, labels = connected_components(sparse.coo_array((np.ones(len(first)), (first, second)), (len(cells),) * 2))
    patches = np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    return sorted(patches, key=len, reverse=True)


class _Census:
    def __init__(self, fit: Fit, kriged_map: KrigedMap, grid: Grid) -> None:
        self._fit, self._grid, self._rates = fit, grid, kriged_map.mean()
        cells = KDTree(grid.points).query(fit.rows[:, :2])[1]
        self.seen, self._searched_m2 = (np.bincount(cells, it, len(grid.points)) for it in fit.rows[:, 2:].T)
        self._is_all_searched = self._searched_m2.sum() > 0.999 * grid.areas_m2.sum()

    def count(self, cells: Ints) -> Count:
        """What was seen, plus draws of what was not: from the joint posterior of the intensity, and then Poisson."""
        grid, rng, seen = self._grid, np.random.default_rng(0), int(self.seen[cells].sum())
        points, events = grid.points[cells], self._rates[cells] * grid.areas_m2[cells]
        unseen = max(float(events.sum() - self._rates[cells] @ self._searched_m2[cells]), 0.0)
        unseen *= not self._is_all_searched
        side_m = grid.cell_m
        while (groups := number_squares(points, side_m)).max() >= _MOST_GROUPS:
            side_m *= 1.3
        sums = group_sums(groups, np.column_stack([points * events[:, None], events]))
        among = self._fit.regression.covariance_among(sums[:, :2] / sums[:, 2:]) if self._fit.regression else np.eye(0)
        draws = rng.multivariate_normal(-among.diagonal() / 2, among, _DRAWS, check_valid="ignore", method="eigh")
        totals = rng.poisson(np.minimum(np.exp(draws) @ sums[:, 2] * unseen / events.sum(), 1e15))
        low, high = np.quantile(totals, (0.05, 0.95), method="nearest").tolist()
        searched_m2, area_m2 = self._searched_m2[cells].sum(), grid.areas_m2[cells].sum()
        if seen < _FEW_EVENTS and unseen and 0 < searched_m2 < area_m2:  # too few to trust the model's tail
            even = gammaincinv([seen + 1e-9, seen + 1], [0.05, 0.95]) * (area_m2 / searched_m2 - 1)
            low, high = min(low, int(even[0])), max(high, int(even[1]))
        return Count(seen, seen + unseen, seen + low, seen + high)
