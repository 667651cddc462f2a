"""The map's patches, and the layers that a page draws from them."""

import copy
import math
import secrets
from typing import Self

import numpy as np
from scipy.special import ndtr

from guidance.config.kinds import KINDS, Quantity
from guidance.operator.captions import value_caption
from guidance.operator.display.packing import Cells, Scale, VersionedPatch, cells_of, levels_of, pack
from guidance.protocol.message import Body

LAYERS = ("variance", "field", "probability")
_CELLS_PER_PATCH = 1024
_SCALE_SAMPLES = 20_000  # about so many cells decide the field's scale
_SCALE_QUANTILES = (0.01, 0.99)
_RESCALE_SHARE = 0.2  # of the span, that an end must move: a scale that crept with every patch could not be read


class Layers:
    """The latest `map` message for each patch, and the ranges of the colour scales."""

    def __init__(self) -> None:
        self._name = secrets.token_hex(4)  # a page that holds a map of another name fetches this one whole
        self._patches: dict[int, VersionedPatch] = {}
        self._version = 0
        self._field_range: tuple[float, float] | None = None
        self._top_error: float | None = None  # of the scale, while the variance is shown as an error

    def add(self, patch: Body) -> None:
        """Keep a patch, unless it only repeats the one that is held."""
        held = self._patches.get(patch["patch"])
        if held is None or held.body["variance"] != patch["variance"] or held.body["mean"] != patch["mean"]:
            self._version += 1
            self._patches[patch["patch"]] = VersionedPatch(self._version, patch)

    def copy(self) -> Self:
        """Return a shallow copy, which another thread can pack while patches go on arriving."""
        other = copy.copy(self)
        other._patches = self._patches.copy()
        return other

    def rescale(self) -> None:
        """Fit the scales of the field and the error to most of their values, with round numbers at their ends."""
        self._rescale_field()
        self._rescale_error()

    def _sample(self, key: str) -> Cells:
        stride = (len(self._patches) * _CELLS_PER_PATCH // _SCALE_SAMPLES) | 1  # odd, so that it visits every column
        values = np.concatenate([[], *(cells_of(patch.body, key)[::stride] for patch in self._patches.values())])
        finite: Cells = values[np.isfinite(values)]
        return finite

    def _rescale_error(self) -> None:
        """Where the amplitude varies, a share of one sill would say nothing."""
        variances = self._sample("variance")
        if not (len(variances) and any(patch.body.get("amplitude_varies") for patch in self._patches.values())):
            self._top_error = None
            return
        top = max(math.sqrt(np.quantile(variances, _SCALE_QUANTILES[1])), 1e-12)
        if self._top_error is None or not 1 / 2 < top / self._top_error < 1 + _RESCALE_SHARE:
            self._top_error = float(f"{top:.2g}")

    def _rescale_field(self) -> None:
        values = self._sample("mean")
        if not len(values):
            return
        low, high = np.quantile(values, _SCALE_QUANTILES).tolist()
        span = max(high - low, 1e-6 * abs(high), 1e-12)
        if self._field_range is not None:
            old_low, old_high = self._field_range
            if max(abs(low - old_low), abs(high - old_high)) < _RESCALE_SHARE * span:
                return
        step = 10 ** math.floor(math.log10(span / 3))
        self._field_range = (math.floor(low / step) * step, (math.floor(high / step) + 1) * step)

    def packed(self, layer: str, site: Body, since: int, held_scale_name: str | None) -> bytes:
        """Return the patches that changed after version `since`, or all of them if the page holds another scale."""
        scale = self._scale(layer, site)
        scale_name = f"{layer} {self._name} {scale.low:g} {scale.high:g}"
        patches = [body for version, body in self._patches.values() if version > since or scale_name != held_scale_name]
        values = np.concatenate([np.empty(0, "f4"), *(self._values(layer, patch, site) for patch in patches)])
        levels = levels_of(values, scale.low, scale.high)
        return pack(self._version, scale._asdict() | {"name": scale_name}, patches, levels)

    def _values(self, layer: str, patch: Body, site: Body) -> Cells:
        if layer == "variance":
            variances = cells_of(patch, "variance")
            return np.sqrt(variances) if self._top_error else variances / np.float32(patch["sill"])
        if layer == "field":
            return cells_of(patch, "mean")
        return _probabilities(patch, site)

    def _scale(self, layer: str, site: Body) -> Scale:
        if layer == "variance" and self._top_error:
            unit = "of the logarithm" if site["log"] else site["unit"]
            return Scale(f"Expected error, {unit}", 0, self._top_error)
        if layer == "variance":
            return Scale("Variance, share of the sill", 0, 1)
        if layer == "field":
            low, high = self._field_range or (0.0, 1.0)
            return Scale(_field_title(site), low, high)
        return Scale(_probability_title(site), 0, 1)


def describe_layers(site: Body) -> Body:
    """Return the keys that are added to the `site` message, so that a page need not know the kinds of model."""
    return {"has_probability": _has_probability(site)}


def _quantity(site: Body) -> Quantity | None:
    """Return what the map's values are, or None for a kind of model that only a newer daemon knows."""
    traits = KINDS.get(site["kind"])
    return None if traits is None else traits.quantity


def _has_probability(site: Body) -> bool:
    quantity = _quantity(site)
    if quantity is Quantity.READING:
        return site["threshold"] is not None
    return quantity is not None


def _field_title(site: Body) -> str:
    traits = KINDS.get(site["kind"])
    if traits is None:
        return "Value"
    label = value_caption(traits, site["log"], site["unit"], site.get("reading", "field"))
    return label[0].upper() + label[1:]  # str.capitalize would spoil a unit such as nT


def _probability_title(site: Body) -> str:
    if _quantity(site) is Quantity.DENSITY:
        return "Chance of an event in a cell"
    if site["threshold"] is None:
        return "Chance of a positive"
    return f"Chance of over {site['threshold']:g} {site['unit']}"


def _probabilities(patch: Body, site: Body) -> Cells:
    """Return the chance of a positive, of an event, or of a value over the threshold, in each cell."""
    mean = cells_of(patch, "mean")
    if not _has_probability(site):
        return np.full_like(mean, np.nan)
    quantity = _quantity(site)
    if quantity is Quantity.PROBABILITY:
        return mean
    if quantity is Quantity.DENSITY:
        any_event: Cells = -np.expm1(-mean * patch["cell_m"] ** 2)  # Poisson: 1 - exp(-intensity * area)
        return any_event
    threshold = math.log(max(site["threshold"], 1e-300)) if site["log"] else site["threshold"]
    exceedance: Cells = ndtr((mean - threshold) / np.sqrt(cells_of(patch, "variance") + patch["nugget"] + 1e-30))
    return exceedance
