"""Publish the live map patch by patch."""

from typing import NamedTuple

import numpy as np

from guidance.mapping.maps import KrigedMap
from guidance.mission.telemetry.payloads import places
from guidance.protocol.topics import MapPatch, Place
from guidance.site.frame import Frame
from guidance.site.grid import PATCH_CELLS, Grid

ASKED_PATCHES = 8  # in one answer to a query
_CHANGED_PATCHES = 8  # at a time; with the next, this bounds the time that the map takes from the loop
_REPEATED_PATCHES = 8
_ROUND_S = 2.0  # the least time between the starts of two rounds of all the patches
UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


class _Footprint(NamedTuple):
    column: int
    row: int
    corners: list[Place]


class MapFeed:
    """Chooses which patches to send: those that have changed, and all of them in turn for late joiners."""

    def __init__(self, grid: Grid, kriged_map: KrigedMap, frame: Frame) -> None:
        self._grid = grid
        self._kriged_map = kriged_map
        self._frame = frame
        self._count = len(grid.patch_starts) - 1
        self._changed: dict[int, None] = {}  # an ordered set
        self._footprints: dict[int, _Footprint] = {}
        self._next_in_round = 0
        self._round_began_s: float | None = None

    def take(self, now_s: float) -> list[MapPatch]:
        """The patches to publish now."""
        changed = self._take_changed()
        repeated = [number for number in self._take_repeated(now_s) if number not in changed]
        return [self._patch(number) for number in changed + repeated]

    def from_number(self, first: int) -> list[MapPatch]:
        """The next few patches, for a client that asks for them."""
        return [self._patch(number) for number in range(first, min(first + ASKED_PATCHES, self._count))]

    def _take_changed(self) -> list[int]:
        for cells in self._kriged_map.take_changed():
            numbers = np.unique(self._grid.patch_starts.searchsorted(cells, "right") - 1)
            self._changed |= dict.fromkeys(numbers.tolist())
        taken = list(self._changed)[:_CHANGED_PATCHES]
        for number in taken:
            del self._changed[number]
        return taken

    def _take_repeated(self, now_s: float) -> range:
        first = self._next_in_round
        if first == 0:
            if self._round_began_s is not None and now_s - self._round_began_s < _ROUND_S:
                return range(0)
            self._round_began_s = now_s
        end = min(first + _REPEATED_PATCHES, self._count)
        self._next_in_round = end % self._count
        return range(first, end)

    def _patch(self, number: int) -> MapPatch:
        grid = self._grid
        kriging = self._kriged_map.kriging
        cells = slice(*grid.patch_starts[number : number + 2].tolist())
        columns, rows = (grid.indices[cells] % PATCH_CELLS).T
        mean, variance = np.full((2, PATCH_CELLS, PATCH_CELLS), np.nan, "<f4")
        mean[rows, columns] = self._kriged_map.mean(cells)
        variance[rows, columns] = kriging.variance(cells)
        footprint = self._footprint(number)
        return MapPatch(
            patch=number,
            patches=self._count,
            column=footprint.column,
            row=footprint.row,
            size=PATCH_CELLS,
            cell_m=grid.cell_m,
            corners=footprint.corners,
            sill=float(kriging.model.sill),
            nugget=float(kriging.model.nugget),
            amplitude_varies=kriging.model.parts is not None,
            mean=mean.tobytes(),
            variance=variance.tobytes(),
        )

    def _footprint(self, number: int) -> _Footprint:
        if number not in self._footprints:
            grid = self._grid
            first_cell = grid.indices[grid.patch_starts[number]] // PATCH_CELLS * PATCH_CELLS
            corners = grid.corner + (first_cell + PATCH_CELLS * UNIT_SQUARE) * grid.cell_m
            column, row = first_cell.tolist()
            self._footprints[number] = _Footprint(column, row, places(corners, self._frame))
        return self._footprints[number]
