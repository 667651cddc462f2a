"""How many objects a piece of ground holds, from the targets and the chance of having seen one at each place."""

import math

import numpy as np
from scipy.spatial import KDTree

from guidance.mapping.event_counts import EventCounter
from guidance.mapping.fits import Fit
from guidance.mapping.kinds.counted import CountFit
from guidance.mapping.rows import COUNT_AND_SIZE, SIZE
from guidance.site.grid import Grid
from guidance.targets.detection import counted_targets, merged_m2, seen_chances
from guidance.targets.findings import Findings
from guidance.targets.target import points_of
from guidance.util.arrays import Floats, Ints, group_sums, number_squares

_PROBES = 100_000  # over the site, at which the chance of seeing an object is worked out
_MOST_CELL_PROBES = 16
_MOST_FOREIGN_SHARE = 0.02  # of the searched ground, that may lie away from this survey's own track
_LEAST_ROW_SHARE = 0.01  # of a square's ground: a row that saw less says nothing
_LEAST_UNSEEN_SHARE = 1e-6  # gives every cell some weight


class ObjectCounter(EventCounter):
    """Ground counts as searched in proportion to the chance that an object there would have been listed."""

    # The intensity's own posterior takes the range and the sill as known, and clusters are not Gaussian.
    model_sigma = 0.2

    def _spread(self, cells: Ints) -> Floats:
        """By the objects that are expected on each cell's unsearched ground, which swept ground has few of."""
        areas_m2 = self._grid.areas_m2[cells]
        return self._per_m2[cells] * np.maximum(areas_m2 - self._searched_m2[cells], _LEAST_UNSEEN_SHARE * areas_m2)


def object_counter(fit: Fit, per_m2: Floats, grid: Grid, findings: Findings) -> ObjectCounter | None:
    """A counter for a fit of picks, whose intensity at the cells is `per_m2`.

    None if too few targets show what the objects are like, or if some of the data is an earlier survey's or a peer's.
    """
    if not len(findings.sightings) or _foreign_share(fit, findings) > _MOST_FOREIGN_SHARE:
        return None
    per_cell = min(math.ceil(_PROBES / len(grid.points)), _MOST_CELL_PROBES)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(grid.points), per_cell, 2)) * grid.cell_m
    probes = (grid.points[:, None] + offsets).reshape(-1, 2)
    chances = seen_chances(findings, probes, np.repeat(per_m2 * grid.areas_m2, per_cell))
    if chances is None:
        return None
    targets = counted_targets(findings)
    _, cells = KDTree(grid.points).query(points_of(targets))
    counts = np.bincount(cells, minlength=len(grid.points))
    merged = np.bincount(cells, list(map(merged_m2, targets)), len(grid.points))
    searched_m2 = chances.reshape(-1, per_cell).mean(axis=1) * grid.areas_m2
    rows = np.column_stack([grid.points, counts, np.maximum(searched_m2 - merged, searched_m2 / 2)])
    refit = fit.spec.fit(
        _rows_to_fit(rows, max(fit.model.support_m, grid.cell_m)), fit.model, fit.spec.settings.is_learned
    )
    assert isinstance(refit, CountFit)
    return ObjectCounter(refit.regression, rows, refit.kriged_map(grid.points).mean(), grid)


def _foreign_share(fit: Fit, findings: Findings) -> float:
    apart_m, _ = KDTree(findings.sightings[:, :2]).query(fit.rows[:, :2])
    sizes_m2 = fit.rows[:, SIZE]
    return float(sizes_m2[apart_m > fit.model.support_m].sum() / max(sizes_m2.sum(), 1e-9))


def _rows_to_fit(rows: Floats, side_m: float) -> Floats:
    """The cells' rows, summed over squares. A square that has an object has seen some ground."""
    squares = number_squares(rows[:, :2] + side_m / 7, side_m)  # so that no centre lies on a square's edge
    counts, sizes_m2 = group_sums(squares, rows[:, COUNT_AND_SIZE]).T
    centres = group_sums(squares, rows[:, :2]) / np.bincount(squares)[:, None]
    least_m2 = _LEAST_ROW_SHARE * side_m**2
    is_kept = (sizes_m2 > least_m2) | (counts > 0)
    summed: Floats = np.column_stack([centres, counts, np.maximum(sizes_m2, 10 * least_m2 * counts)])[is_kept]
    return summed
