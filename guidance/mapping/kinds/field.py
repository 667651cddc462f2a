"""kind = "field": the measured field itself, or its logarithm."""

import math
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from guidance.kriging.model import Model
from guidance.mapping.kinds.field_fit import FieldFit
from guidance.mapping.kinds.values import ValueSpec
from guidance.mapping.maps import KrigedMap
from guidance.mapping.notes import ModelNote
from guidance.mapping.rows import VALUE
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.notes import Note

_LEAST_LOGGED = 0.01  # a smaller value is raised to this before its logarithm is taken
_TINY = 1e-300
_MOSTLY_NUGGET_SILLS = 2
_OFF_LEVEL_SIGMAS = 20
_USE_ANOTHER_KIND = 'for buried objects, use kind = "intensity" or "exceedance" in [model]'


class FieldMap(KrigedMap):
    """The kriged field. With a threshold, it also gives the chance of passing that."""

    def chance(self) -> Floats | None:
        """Phi((mean - threshold) / sqrt(variance + nugget)); None if there is no threshold."""
        threshold = self._settings.threshold
        if threshold is None:
            return None
        if self._settings.log:
            threshold = math.log(max(threshold, _TINY))
        chance: Floats = ndtr((self.mean() - threshold) / np.sqrt(self.variance() + self.model.nugget + _TINY))
        return chance

    @property
    def _undecided_chance(self) -> float:
        """Even odds, which is where the threshold's contour lies."""
        return 0.5


class FieldSpec(ValueSpec):
    """Simple or ordinary kriging of the supports' values."""

    fit_class = FieldFit
    map_class = FieldMap
    spacing_remedy = _USE_ANOTHER_KIND
    fit_remedy = _USE_ANOTHER_KIND

    @property
    def meaning(self) -> str:
        """The kind's name, or "log" for logarithms."""
        return "log" if self.settings.log else self.kind

    def transform(self, values: Floats) -> Floats:
        """The values, or their natural logarithms if `log` is set."""
        return np.log(np.maximum(values, _LEAST_LOGGED)) if self.settings.log else values

    def advice(self, model: Model, spacing_m: float | None) -> list[Note]:
        """Advise on the spacing of the lines or, if that will do, on a nugget far larger than the sill."""
        notes = super().advice(model, spacing_m)
        if not notes and model.noise > _MOSTLY_NUGGET_SILLS:
            text = "most of the variation is over less than support_m, too short to map between lines"
            notes.append(Note(ModelNote.MOSTLY_NUGGET, f"{text}; {_USE_ANOTHER_KIND}"))
        return notes

    def misfits(self, model: Model, rows: Floats) -> list[Note]:
        """Note a mean or a threshold so far from the values that it must have left out their background."""
        if not len(rows):
            return []
        values = rows[:, VALUE]
        level = float(np.median(values))
        sigma = max(math.sqrt(model.sill), float(values.std()), abs(level) / 100)
        threshold = None if self.settings.log else self.settings.threshold
        notes = []
        for code, key, given in (
            (ModelNote.MEAN_OFF_LEVEL, "mean", self.settings.given_mean),
            (ModelNote.THRESHOLD_OFF_LEVEL, "threshold", threshold),
        ):
            if given is not None and abs(given - level) > _OFF_LEVEL_SIGMAS * sigma:
                text = f"{key} is {given:g} in [model], but the values are near {level:,.0f}"
                notes.append(Note(code, f"{text}; it must include their background"))
        return notes

    def _check_prior(self, path: Path, values: Floats) -> None:
        if self.settings.log and (values <= 0).any():
            raise InputError(f"{path}: has a value of {values.min():g}, but log = true needs them above zero")
