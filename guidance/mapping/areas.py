"""The ground that a map flags, as polygons."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from guidance.mapping.event_counts import EventCount
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.object_counts import object_counter
from guidance.mapping.objects_left import ObjectsLeft, objects_left
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.targets.findings import Findings
from guidance.util.arrays import Floats, Ints

_MAX_AREAS = 200  # that are outlined: the largest. The rest are still flagged
_LEAST_EVENTS = 2  # in a target area: one alone shows no cluster
_ADJACENT_CELLS = 1.5  # cells this near, in cell widths, touch at a side or a corner
_SWEPT_PROBES = 10_000


class Area(NamedTuple):
    """One connected piece of flagged ground."""

    outline: shapely.Geometry
    peak: float  # the map's highest intensity or chance within it
    events: EventCount | None


class Flags(NamedTuple):
    """All the ground that a map flags."""

    sweep_weights: (
        Floats  # the weight of each cell in a sweep: its intensity or chance where it is flagged, and else zero
    )
    limit: float  # the intensity or chance that flags a cell
    area_m2: float
    swept: float | None  # the share of that area which the swath has seen
    areas: list[Area]  # the largest first
    events: EventCount | None  # on the whole site
    objects_left: ObjectsLeft | None  # for a kind that maps yes or no
    counts_objects: bool  # the counts are of objects, by their fitted dipoles, and not of picks in the swath


def flags(
    fit: Fit,
    kriged_map: KrigedMap,
    grid: Grid,
    site: shapely.Geometry,
    coverage: Coverage | None,
    findings: Findings | None = None,
) -> Flags:
    """Find the flagged ground on a map of the cells of `grid`. The fit's specification must be one that `has_flags`."""
    is_flagged, levels, limit = kriged_map.flag_cells(grid)
    pick_counter = fit.event_counter(kriged_map, grid)
    objects = object_counter(fit, kriged_map.mean(), grid, findings) if pick_counter and findings else None
    counter = objects or pick_counter
    weights = np.zeros(len(levels))
    areas: list[Area] = []
    for cells in _connected_sets(grid, np.flatnonzero(is_flagged)):
        if pick_counter and pick_counter.seen(cells) < _LEAST_EVENTS:
            continue
        weights[cells] = levels[cells]
        if len(areas) < _MAX_AREAS:
            outline = shapely.intersection(_outline(grid, cells), site)
            events = counter.count(cells) if counter else None
            areas.append(Area(outline, float(levels[cells].max()), events))
    flagged = np.flatnonzero(weights)
    area_m2 = float(grid.areas_m2[flagged].sum())
    site_events = counter.count(np.arange(len(levels))) if counter else None
    left = objects_left(fit.spec, fit.rows, is_flagged, grid)
    swept = _swept_share(grid, flagged, site, coverage)
    return Flags(weights, limit, area_m2, swept, areas, site_events, left, counts_objects=objects is not None)


def _swept_share(grid: Grid, cells: Ints, site: shapely.Geometry, coverage: Coverage | None) -> float | None:
    """The share of the cells' ground that the swath has seen, from random points; None without cells or coverage."""
    if coverage is None or not coverage.area_m2 or not len(cells):
        return None
    rng = np.random.default_rng(0)
    centres = grid.points[rng.choice(cells, _SWEPT_PROBES)]
    probes = centres + rng.uniform(-0.5, 0.5, (_SWEPT_PROBES, 2)) * grid.cell_m
    return float(coverage.covers(probes[shapely.contains_xy(site, *probes.T)]).mean())


def _outline(grid: Grid, cells: Ints) -> shapely.Geometry:
    """The union of cells. It is made of runs along rows, in whole numbers, which is quick and exact."""
    indices = grid.indices[cells]
    columns, rows = indices[np.lexsort(indices.T)].T
    begins_run = np.r_[True, (np.diff(columns) != 1) | (np.diff(rows) != 0)]
    ends_run = np.r_[begins_run[1:], True]
    runs = shapely.box(columns[begins_run], rows[begins_run], columns[ends_run] + 1, rows[ends_run] + 1)
    union = shapely.union_all(runs).simplify(0)
    return shapely.transform(union, lambda corners: grid.corner + corners * grid.cell_m).buffer(0)


def _connected_sets(grid: Grid, cells: Ints) -> list[Ints]:
    """The connected sets among cells, the largest first."""
    if not len(cells):
        return []
    first, second = KDTree(grid.indices[cells]).query_pairs(_ADJACENT_CELLS, output_type="ndarray").T
    adjacency = sparse.coo_array((np.ones(len(first)), (first, second)), (len(cells), len(cells)))
    _, labels = connected_components(adjacency)
    sets = np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    return sorted(sets, key=len, reverse=True)
