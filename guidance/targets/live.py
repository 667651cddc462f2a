"""The work on targets that a running survey hands to a worker."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from guidance.sensing.picks import Pick
from guidance.site.grid import PATCH_CELLS
from guidance.targets.conditions import Conditions
from guidance.targets.search import find_targets
from guidance.targets.sightings import smallest_am2
from guidance.targets.target import Target
from guidance.util.arrays import Floats

PatchIndex = tuple[int, int]  # its column and row, from the frame's origin


class TargetRequest(NamedTuple):
    """Picks to fit, and patches to map."""

    picks: list[Pick]
    profile: Floats  # round them
    known: list[Target]  # near them, at other picks
    position_error_m: float
    patches: list[PatchIndex]
    sightings: Floats  # in and round those


class TargetResult(NamedTuple):
    """The answer to a request."""

    targets: list[Target]  # in place of all that were at its picks
    patches: dict[PatchIndex, Floats]  # the smallest moment in each cell, by row and column; NaN far from any track


@dataclass(frozen=True, eq=False)
class TargetFitter:
    """Answers the requests of one survey. It keeps nothing from one to the next."""

    conditions: Conditions
    cell_m: float  # of the map of the smallest object
    reach_m: float  # from the track, within which that is mapped

    def fit(self, request: TargetRequest) -> TargetResult:
        """Fit the picks, and map the patches."""
        conditions = replace(self.conditions, position_error_m=request.position_error_m)
        targets = find_targets(conditions, request.profile, request.picks, request.known) if request.picks else []
        return TargetResult(targets, self.patches(request))

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        sensor = self.conditions.sensor
        points = np.eye(3)
        sensor.source_gradients(points, -np.ones(3), np.ones(3))
        sensor.explained(points, np.ones(3), points, -points)
        self.conditions.sensitivity.peak_nt(1.0)

    def patches(self, request: TargetRequest) -> dict[PatchIndex, Floats]:
        """Map the request's patches."""
        if not request.patches:
            return {}
        rows, columns = np.indices((PATCH_CELLS, PATCH_CELLS)).reshape(2, -1)
        cells = PATCH_CELLS * np.array(request.patches)[:, None] + np.column_stack([columns, rows])
        centres = (cells.reshape(-1, 2) + 0.5) * self.cell_m
        moments_am2 = smallest_am2(self.conditions, request.sightings, centres, self.cell_m, self.reach_m)
        moments_am2[np.isinf(moments_am2)] = np.nan
        return dict(zip(request.patches, moments_am2.reshape(-1, PATCH_CELLS, PATCH_CELLS), strict=True))
