"""Why a survey has ended, and what the operator can do about it."""

from enum import Enum
from typing import NamedTuple

from guidance.planning.stopping import STOP_REASONS, StopRule


class EndCause(Enum):
    """What can end a survey, apart from its stopping rules."""

    OPERATOR = "the operator has finished the survey"
    ARRIVED = "the end point is reached"
    SHORT_OF_TARGET = "no route is found that would bring the mean variance to its target"
    NO_USEFUL_ROUTE = "no useful route is found, though some of the budget is left"
    SWEEP_STALLED = "the sweep is given up, because the vehicle was not covering its lanes; flagged ground may be left"


class Ending(NamedTuple):
    """Why a survey is done."""

    cause: StopRule | EndCause
    is_at_end_point: bool = False

    @property
    def text(self) -> str:
        """What the operator is told."""
        reason = self.cause.value if isinstance(self.cause, EndCause) else STOP_REASONS[self.cause]
        if not self.is_at_end_point or self.cause is EndCause.ARRIVED:
            return reason
        if self.cause is EndCause.SHORT_OF_TARGET:
            return "the end point is reached, just short of the target"
        return f"the end point is reached, and {reason}"

    @property
    def is_by_gain(self) -> bool:
        """Whether a rule on the variance or on the rate of gain ended it. The operator may drive past those."""
        return self.is_at_target or self.cause in (
            StopRule.DETERMINANT,
            StopRule.GAIN_PER_COST,
            EndCause.SHORT_OF_TARGET,
        )

    @property
    def is_at_target(self) -> bool:
        """Whether the map has reached its target."""
        return isinstance(self.cause, StopRule) and self.cause.is_target


def true_cause(rule: StopRule, is_budget_spent: bool, has_hit_target: bool, has_end_point: bool) -> StopRule | EndCause:
    """Why there is nothing more to drive. The planner's `rule` is a forecast, and counts only if it came true."""
    if rule is StopRule.BUDGET and not is_budget_spent:
        return EndCause.ARRIVED if has_end_point else EndCause.NO_USEFUL_ROUTE
    if rule.is_target and not has_hit_target:
        return EndCause.SHORT_OF_TARGET
    return rule
