"""The layer of the smallest object that would have been seen."""

import copy
import math
import secrets
from typing import Self

import numpy as np

from guidance.operator.display.packing import Cells, Levels, Scale, VersionedPatch, cells_of, levels_of, pack
from guidance.protocol.message import Body

SMALLEST_LAYER = "smallest"
MAX_PATCHES = 4096
_SPAN = 1000  # the top of the scale over its bottom, where no object is stated
_WANTED_SPAN = 10  # a stated object's moment over the bottom of the scale, and the top over that moment
_LAST_SEEN_LEVEL = 128  # the middle of the scale; colours.js changes its colours above this


class SmallestMap:
    """The latest `smallest` message for each patch. Its scale is logarithmic."""

    def __init__(self) -> None:
        self.clear()

    def __len__(self) -> int:
        return len(self._patches)

    def clear(self) -> None:
        """Forget every patch. The scale gets another name, so that a page forgets them too."""
        self._name = secrets.token_hex(4)
        self._patches: dict[tuple[int, int], VersionedPatch] = {}
        self._version = 0
        self._settings: Body = {"cell_m": None, "depth_m": None, "wanted_am2": None}
        self._least_am2 = math.inf

    def add(self, patch: Body) -> None:
        """Keep a patch. One for another depth, object or size of cell begins a new map."""
        settings = {key: patch[key] for key in self._settings}
        if settings != self._settings:
            self.clear()
            self._settings = settings
        place = (patch["column"], patch["row"])
        held = self._patches.get(place)
        if held is None and len(self._patches) >= MAX_PATCHES:
            return
        if held is None or held.body["smallest_am2"] != patch["smallest_am2"]:
            moments_am2 = cells_of(patch, "smallest_am2")
            self._least_am2 = min(self._least_am2, float(moments_am2.min(initial=np.inf, where=moments_am2 > 0)))
            self._version += 1
            self._patches[place] = VersionedPatch(self._version, patch)

    def copy(self) -> Self:
        """Return a shallow copy, which another thread can pack while patches go on arriving."""
        other = copy.copy(self)
        other._patches = self._patches.copy()
        return other

    def packed(self, since: int, held_scale_name: str | None) -> bytes:
        """Return the patches that changed after version `since`, or all of them if the page holds another scale."""
        scale = self._scale()
        name = f"{SMALLEST_LAYER} {self._name} {scale.low:g}"
        patches = [body for version, body in self._patches.values() if version > since or name != held_scale_name]
        moments_am2 = np.concatenate([np.empty(0, "f4"), *(cells_of(patch, "smallest_am2") for patch in patches)])
        legend = scale._asdict() | {"name": name, "is_smallest": True, "wanted_am2": self._settings["wanted_am2"]}
        return pack(self._version, legend, patches, self._levels(moments_am2, scale))

    def _scale(self) -> Scale:
        depth_m, wanted_am2 = self._settings["depth_m"], self._settings["wanted_am2"]
        title = "Smallest object seen, A m²" if depth_m is None else f"Smallest object seen to {depth_m:g} m deep, A m²"
        if wanted_am2:
            return Scale(title, wanted_am2 / _WANTED_SPAN, wanted_am2 * _WANTED_SPAN)
        low_am2 = 10.0 ** math.floor(math.log10(self._least_am2)) if math.isfinite(self._least_am2) else 1 / _SPAN
        return Scale(title, low_am2, low_am2 * _SPAN)

    def _levels(self, moments_am2: Cells, scale: Scale) -> Levels:
        logarithms = np.log(np.maximum(moments_am2, np.float32(scale.low)))
        levels = levels_of(logarithms, math.log(scale.low), math.log(scale.high))
        if wanted_am2 := self._settings["wanted_am2"]:  # rounding must not make missed ground look seen
            levels[(moments_am2 > wanted_am2) & (levels <= _LAST_SEEN_LEVEL)] = _LAST_SEEN_LEVEL + 1
        return levels
