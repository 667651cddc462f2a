"""Settle the model for a set of rows, whatever its kind, and check it on rows that it is not shown."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.kriging.fitting.selection import cross_validate, held_out, learn
from guidance.kriging.model import Model
from guidance.mapping.counts.links import LINKS
from guidance.mapping.counts.regression import Regression
from guidance.mapping.maps import Chart, CountChart
from guidance.mapping.model_spec import Recipe
from guidance.util.arrays import Floats

OTHER_KINDS = 'for buried objects, use kind = "intensity" or "exceedance" in [model]'


@dataclass(frozen=True, eq=False)
class Fit:
    recipe: Recipe
    rows: Floats
    model: Model
    regression: Regression | None = None  # for counts
    cutoff_m: float | None = None  # of the variogram that shows a learned model best

    @classmethod
    def of(cls, recipe: Recipe, rows: Floats, model: Model, learns: bool) -> "Fit":
        """With `model` as it stands, or learned anew. Raises ValueError if the rows cannot show one."""
        if recipe.is_counted:
            covariance, sill = model.covariance, model.sill
            if learns:
                covariance, sill = Regression.most_probable(recipe, rows, covariance, sill)
            regression = Regression.of(recipe, rows, covariance, sill)
            return cls(recipe, rows, recipe.model_of(covariance, sill, None, rows), regression)
        if not learns:
            return cls(recipe, rows, model)
        fit, cutoff_m = learn(rows, recipe.shape, is_indicator=recipe.kind == "exceedance")
        return cls(recipe, rows, recipe.model_of(*fit), None, cutoff_m)

    def chart(self, cells: Floats, weights: Floats | None = None, is_live: bool = False) -> Chart:
        if self.regression:
            return CountChart(self.recipe, self.regression, cells, weights, self.rows, is_live)
        return Chart(self.recipe, self.model, cells, weights, self.rows, is_live)

    def cross_validation(self) -> dict[str, float]:
        if self.regression:
            return self.regression.held_out_deviances()
        if self.recipe.kind == "field":
            return cross_validate(self.model, self.rows)._asdict()
        rows, chances, _ = held_out(self.model, self.rows)
        deviance, passed, ones = LINKS["logit"].deviance, rows[:, 2], np.ones(len(rows))
        least = min(passed.mean(), 1 - passed.mean()) / 10  # kriging can give a chance of nothing, or less
        return {
            "deviance": deviance(chances.clip(least, 1 - least), passed, ones),
            "constant_rate_deviance": deviance(passed.mean() * ones, passed, ones),
        }


def misfits(recipe: Recipe, model: Model, rows: Floats) -> list[str]:
    """Given values that the data shows to be in other terms than its own."""
    if recipe.kind != "field" or not len(rows):
        return []
    level, threshold = float(np.median(rows[:, 2])), None if recipe.settings.log else recipe.settings.threshold
    far = 20 * max(math.sqrt(model.sill), float(rows[:, 2].std()), abs(level) / 100)
    return [
        f"{key} is {given:g} in [model], but the values are near {level:,.0f}; it must include their background"
        for key, given in (("mean", recipe.given_rate), ("threshold", threshold))
        if given is not None and abs(given - level) > far
    ]


def advice(recipe: Recipe, model: Model, spacing_m: float | None) -> list[str]:
    """Why a model is of little use to lines `spacing_m` apart, and what would help."""
    range_m = model.covariance.range_m
    remedy = OTHER_KINDS if recipe.kind == "field" else "raise budget_m, or survey less ground"
    if recipe.kind == "exceedance":
        remedy = 'kind = "intensity" in [model] can make use of scattered anomalies'
    if spacing_m and spacing_m > 2 * range_m:
        return [
            f"the budget puts lines {spacing_m:,.0f} m apart, but the range is {range_m:.3g} m: "
            f"most of the site will stay unknown on any route; {remedy}"
        ]
    if recipe.kind == "field" and model.noise > 2:
        return [f"most of the variation is over less than support_m, too short to map between lines; {remedy}"]
    return []
