"""The rules that end a survey, and the forecast along a route that they are applied to."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats

TARGET_RESERVE = 0.99  # routes are planned for this fraction of a target, so that the track as driven reaches it


class StopRule(StrEnum):
    """What sets a route's length. These values are published as `ends_by`, and the journal keeps them."""

    BUDGET = "budget_m"
    TARGET = "target_variance"
    ERROR = "target_error_nt"
    DETERMINANT = "determinant_ratio"
    GAIN_PER_COST = "min_gain_per_cost"
    DESIGN = "design"
    SWEEP = "sweep"
    PASSES = "extra_pass_share"

    @property
    def is_target(self) -> bool:
        """Whether it is a target for the map, as a share of the sill or in nT."""
        return self in (StopRule.TARGET, StopRule.ERROR)


# What the operator is told when each rule ends a survey.
STOP_REASONS = {
    StopRule.BUDGET: "the budget is used",
    StopRule.TARGET: "the mean variance has reached its target",
    StopRule.ERROR: "the map's expected error has fallen to its target",
    StopRule.DETERMINANT: "more driving would barely shrink the determinant",
    StopRule.GAIN_PER_COST: "more driving would gain too little for its cost",
    StopRule.DESIGN: "the design has been driven",
    StopRule.SWEEP: "no flagged ground is left that can be swept; the rest of the site is sampled, not cleared",
    StopRule.PASSES: "the extra passes are done, as far as their share allows; the site is surveyed, not cleared",
}


class Forecast(NamedTuple):
    """What a route will have achieved by each distance along it.

    The arrays have one entry for the start, before anything is driven, and one for each of the route's supports.
    """

    along_m: Floats
    mean_variance: Floats  # as a fraction of the sill
    information: Floats  # in nats: minus half the log of the ratio of the error covariance's determinant to today's


@dataclass(frozen=True)
class StoppingRules:
    """The rules besides the budget: a target variance, and at most one of the two rules on the rate of gain."""

    target_variance: float | None = None  # as a fraction of the sill
    determinant_ratio: float | None = None  # per support
    min_gain_per_cost: float | None = None  # fraction of the sill per unit of cost
    cost_per_m: float = 0.0  # with the cost of time folded in
    target_error_nt: float | None = None  # `for_sill` turns it into `target_variance`, once the sill is known

    def for_sill(self, sill: float) -> "StoppingRules":
        """The rules for a model with this sill."""
        return replace(self, target_variance=self.target_error_nt**2 / sill) if self.target_error_nt else self

    @property
    def target_rule(self) -> StopRule:
        """The name of the target."""
        return StopRule.ERROR if self.target_error_nt else StopRule.TARGET

    def shortfall(self, mean_variance: float, sill: float) -> str:
        """Say that a route misses the target."""
        if self.target_error_nt:
            error_nt = math.sqrt(mean_variance * sill)
            return f"the route brings the expected error only to {error_nt:.3g} nT, not to target_error_nt"
        return f"the mean variance was brought only to {mean_variance:.3g}, not to target_variance"

    @property
    def rate_rule(self) -> StopRule | None:
        """The rule on the rate of gain that is in force, if there is one."""
        if self.determinant_ratio is not None:
            return StopRule.DETERMINANT
        if self.min_gain_per_cost is not None:
            return StopRule.GAIN_PER_COST
        return None

    def surplus_m(self, forecast: Forecast, support_m: float) -> float:
        """Return the distance that a route's gain would justify at the least acceptable rate, less its length.

        A survey should end where this is greatest. That is where the rate falls below the rule's for good, not where
        it first dips, so crossing old ground to reach new ground does not end it.
        """
        if self.determinant_ratio is not None:
            justified_m = forecast.information[-1] * support_m * 2 / -math.log(self.determinant_ratio)
        else:
            least_gain_per_m = (self.min_gain_per_cost or math.inf) * self.cost_per_m
            justified_m = (forecast.mean_variance[0] - forecast.mean_variance[-1]) / least_gain_per_m
        return float(justified_m - forecast.along_m[-1])

    def reached_m(self, forecast: Forecast) -> float | None:
        """Return the distance at which the target variance is reached; None if it is not, or there is no target."""
        if self.target_variance is None or forecast.mean_variance[-1] > self.target_variance:
            return None
        return float(forecast.along_m[np.argmax(forecast.mean_variance <= self.target_variance)])
