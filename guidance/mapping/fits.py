"""Settle the model for a set of rows, whatever its kind, and check it on rows that it is not shown."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.kriging.fitting.selection import cross_validate, held_out, learn
from guidance.kriging.model import Model
from guidance.mapping.counts.links import LINKS
from guidance.mapping.counts.regression import Regression
from guidance.mapping.maps import CountMap, KrigedMap
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.notes import ModelNote
from guidance.util.arrays import Floats
from guidance.util.notes import Note

OTHER_KINDS = 'for buried objects, use kind = "intensity" or "exceedance" in [model]'


@dataclass(frozen=True, eq=False)
class Fit:
    spec: ModelSpec
    rows: Floats
    model: Model
    regression: Regression | None = None  # for counts
    cutoff_m: float | None = None  # of the variogram that shows a learned model best

    @classmethod
    def of(cls, spec: ModelSpec, rows: Floats, model: Model, learns: bool) -> "Fit":
        """With `model` as it stands, or learned anew. Raises ValueError if the rows cannot show one."""
        if spec.is_counted:
            covariance, sill = model.covariance, model.sill
            if learns:
                covariance, sill = Regression.most_probable(spec, rows, covariance, sill)
            regression = Regression.of(spec, rows, covariance, sill)
            return cls(spec, rows, spec.model_of(covariance, sill, None, rows), regression)
        if not learns:
            return cls(spec, rows, model)
        fit, cutoff_m = learn(rows, spec.shape, is_indicator=spec.kind == "exceedance")
        return cls(spec, rows, spec.model_of(*fit), None, cutoff_m)

    def kriged_map(self, cells: Floats, weights: Floats | None = None, is_live: bool = False) -> KrigedMap:
        if self.regression:
            return CountMap(self.spec, self.regression, cells, weights, self.rows, is_live)
        return KrigedMap(self.spec, self.model, cells, weights, self.rows, is_live)

    def cross_validation(self) -> dict[str, float]:
        if self.regression:
            return self.regression.held_out_deviances()
        if self.spec.kind == "field":
            return cross_validate(self.model, self.rows)._asdict()
        rows, chances, _ = held_out(self.model, self.rows)
        deviance, passed, ones = LINKS["logit"].deviance, rows[:, 2], np.ones(len(rows))
        least = min(passed.mean(), 1 - passed.mean()) / 10  # kriging can give a chance of nothing, or less
        return {
            "deviance": deviance(chances.clip(least, 1 - least), passed, ones),
            "constant_rate_deviance": deviance(passed.mean() * ones, passed, ones),
        }


def misfits(spec: ModelSpec, model: Model, rows: Floats) -> list[Note]:
    """Given values that the data shows to be in other terms than its own."""
    if spec.kind != "field" or not len(rows):
        return []
    level, threshold = float(np.median(rows[:, 2])), None if spec.settings.log else spec.settings.threshold
    far = 20 * max(math.sqrt(model.sill), float(rows[:, 2].std()), abs(level) / 100)
    return [
        Note(
            code,
            f"{key} is {given:g} in [model], but the values are near {level:,.0f}; it must include their background",
        )
        for code, key, given in (
            (ModelNote.MEAN_OFF_LEVEL, "mean", spec.given_rate),
            (ModelNote.THRESHOLD_OFF_LEVEL, "threshold", threshold),
        )
        if given is not None and abs(given - level) > far
    ]


def advice(spec: ModelSpec, model: Model, spacing_m: float | None) -> list[Note]:
    """Why a model is of little use to lines `spacing_m` apart, and what would help."""
    range_m = model.covariance.range_m
    remedy = OTHER_KINDS if spec.kind == "field" else "raise budget_m, or survey less ground"
    if spec.kind == "exceedance":
        remedy = 'kind = "intensity" in [model] can make use of scattered anomalies'
    if spacing_m and spacing_m > 2 * range_m:
        return [
            Note(
                ModelNote.LINES_TOO_FAR_APART,
                f"the budget puts lines {spacing_m:,.0f} m apart, but the range is {range_m:.3g} m: "
                f"most of the site will stay unknown on any route; {remedy}",
            )
        ]
    if spec.kind == "field" and model.noise > 2:
        return [
            Note(
                ModelNote.MOSTLY_NUGGET,
                f"most of the variation is over less than support_m, too short to map between lines; {remedy}",
            )
        ]
    return []
