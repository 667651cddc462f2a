"""The map's patches, and the layers that a page draws from them: one byte for each cell."""

import json
import math
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from guidance.protocol.outbox import Body

LAYERS = ("variance", "field", "probability")
_LEVELS = 254  # byte 0 is no data, and 1 to 255 span the scale
_SAMPLES = 20_000
_RESCALE = 0.2  # of the span: a scale that crept with every patch could not be read

Cells = NDArray[np.float32]


class Scale(NamedTuple):
    title: str
    low: float
    high: float


class Layers:
    def __init__(self) -> None:
        self._patches: dict[int, tuple[int, Body]] = {}  # with the version at which each changed
        self._version = 0
        self._field = (math.nan, math.nan)

    def take(self, patch: Body) -> None:
        held = self._patches.get(patch["patch"], (0, None))[1]
        if held is None or held["variance"] != patch["variance"] or held["mean"] != patch["mean"]:
            self._version += 1
            self._patches[patch["patch"]] = self._version, patch

    def copy(self) -> "Layers":
        other = Layers()
        other._patches, other._version, other._field = self._patches.copy(), self._version, self._field
        return other

    def rescale(self) -> None:
        """Fit the field's scale to most of its values."""
        stride = len(self._patches) * 1024 // _SAMPLES | 1
        values = np.concatenate([[], *(_cells(patch, "mean")[::stride] for _, patch in self._patches.values())])
        if len(values := values[np.isfinite(values)]):
            low, high = np.quantile(values, (0.01, 0.99)).tolist()
            span = max(high - low, 1e-6 * abs(high), 1e-12)
            if not max(abs(low - self._field[0]), abs(high - self._field[1])) < _RESCALE * span:
                step = 10 ** math.floor(math.log10(span / 3))
                self._field = math.floor(low / step) * step, (math.floor(high / step) + 1) * step

    def packed(self, layer: str, site: Body, since: int, scale_held: str) -> bytes:
        """The patches that a page lacks: the length of a JSON head, the head, and their cells."""
        scale = self._scale(layer, site)
        name = f"{layer} {scale.low:g} {scale.high:g}"
        patches = [it for version, it in self._patches.values() if version > since or name != scale_held]
        places = [
            [it["column"], it["row"], it["size"], *([c["lon"], c["lat"]] for c in it["corners"])] for it in patches
        ]
        head = json.dumps({"version": self._version, "scale": scale._asdict() | {"name": name}, "patches": places})
        values = np.concatenate([np.empty(0, "f4"), *(_values(layer, it, site) for it in patches)])
        levels = 1.5 + _LEVELS * ((values - scale.low) / (scale.high - scale.low)).clip(0, 1)
        return b"".join([struct.pack("<I", len(head)), head.encode(), np.nan_to_num(levels).astype("u1").tobytes()])

    def _scale(self, layer: str, site: Body) -> Scale:
        kind, threshold = site["kind"], site["threshold"]
        if layer == "variance":
            return Scale("Variance, share of the sill", 0, 1)
        if layer == "field":
            title = {"field": f"{'Log of field' if site['log'] else 'Field'}, {site['unit']}"}.get(kind, "Probability")
            ends = (0.0, 1.0) if math.isnan(self._field[0]) else self._field
            return Scale("Events per m²" if kind == "intensity" else title, *ends)
        if kind == "intensity":
            return Scale("Chance of an event in a cell", 0, 1)
        return Scale(
            "Chance of a positive" if threshold is None else f"Chance of over {threshold:g} {site['unit']}", 0, 1
        )


def _cells(patch: Body, name: str) -> Cells:
    return np.frombuffer(patch[name], "<f4")


def _values(layer: str, patch: Body, site: Body) -> Cells:
    mean, variance, threshold = _cells(patch, "mean"), _cells(patch, "variance"), site["threshold"]
    if layer == "variance":
        return variance / np.float32(patch["sill"])
    if layer == "field" or site["kind"] in ("exceedance", "risk"):
        return mean
    if site["kind"] == "intensity":
        any_event: Cells = -np.expm1(-mean * patch["cell_m"] ** 2)
        return any_event
    if threshold is None:
        return np.full_like(mean, np.nan)
    threshold = math.log(max(threshold, 1e-300)) if site["log"] else threshold
    chance: Cells = ndtr((mean - threshold) / np.sqrt(variance + patch["nugget"] + 1e-30))
    return chance
