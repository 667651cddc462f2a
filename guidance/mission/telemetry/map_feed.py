"""The live map, patch by patch."""

import math

import numpy as np

from guidance.mapping.maps import KrigedMap
from guidance.protocol.outbox import Body
from guidance.site.frame import Frame
from guidance.site.grid import PATCH_CELLS, Grid

ASKED_PATCHES = 8  # in one answer
_CHANGED_PATCHES, _REPEATED_PATCHES = 8, 8  # at a time: bounds what the map can take from the loop
_MAP_REPEAT_S = 2.0


class MapFeed:
    """Deals out the map patch by patch: those that changed first, and all of them in turn for late joiners."""

    def __init__(self, grid: Grid, kriged_map: KrigedMap, frame: Frame) -> None:
        self._grid, self._kriged_map, self._frame = grid, kriged_map, frame
        self._count = len(grid.patch_starts) - 1
        self._changed: dict[int, None] = {}  # an ordered set
        self._places: dict[int, Body] = {}
        self._next, self._round_s = 0, -math.inf

    def bodies(self, now_s: float) -> list[Body]:
        for cells in self._kriged_map.take_changed():
            self._changed |= dict.fromkeys(np.unique(self._grid.patch_starts.searchsorted(cells, "right") - 1).tolist())
        patches = list(self._changed)[:_CHANGED_PATCHES]
        for patch in patches:
            del self._changed[patch]
        if self._next or now_s - self._round_s >= _MAP_REPEAT_S:
            self._round_s = self._round_s if self._next else now_s
            last = min(self._next + _REPEATED_PATCHES, self._count)
            patches += [patch for patch in range(self._next, last) if patch not in patches]
            self._next = last % self._count
        return [self._body(patch) for patch in patches]

    def asked(self, first: int) -> list[Body]:
        return [self._body(patch) for patch in range(first, min(first + ASKED_PATCHES, self._count))]

    def _body(self, patch: int) -> Body:
        grid, model = self._grid, self._kriged_map.kriging.model
        cells = slice(*grid.patch_starts[patch : patch + 2].tolist())
        columns, rows = (grid.indices[cells] % PATCH_CELLS).T
        layers = np.full((2, PATCH_CELLS, PATCH_CELLS), np.nan, "<f4")
        layers[:, rows, columns] = self._kriged_map.mean(cells), self._kriged_map.kriging.variance(cells)
        if patch not in self._places:
            self._places[patch] = self._place(patch)
        return self._places[patch] | {
            "sill": float(model.sill),
            "nugget": float(model.nugget),
            "mean": layers[0].tobytes(),
            "variance": layers[1].tobytes(),
        }

    def _place(self, patch: int) -> Body:
        grid = self._grid
        first = grid.indices[grid.patch_starts[patch]] // PATCH_CELLS * PATCH_CELLS
        corners = grid.corner + (first + PATCH_CELLS * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) * grid.cell_m
        return {
            "patch": patch,
            "patches": self._count,
            "column": int(first[0]),
            "row": int(first[1]),
            "size": PATCH_CELLS,
            "cell_m": grid.cell_m,
            "corners": [{"lat": lat, "lon": lon} for lon, lat in self._frame.lon_lat(corners).tolist()],
        }
