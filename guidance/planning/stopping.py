"""The rules that end a survey, other than running out of budget."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from guidance.arrays import Floats

# Why a survey ends, by the name of the key that says so.
VERDICTS = {
    "budget_m": "the budget is used",
    "target_variance": "the mean variance has reached its target",
    "determinant_ratio": "more driving would barely shrink the determinant",
    "min_gain_per_cost": "more driving would gain too little for its cost",
}


class Outlook(NamedTuple):
    """What a route will have achieved by each distance along it, starting from zero."""

    along_m: Floats
    mean_variance: Floats  # as a fraction of the sill
    information: Floats  # in nats: minus half the log of the ratio of the error covariance's determinant to today's


@dataclass(frozen=True)
class Stopping:
    target_variance: float | None = None
    determinant_ratio: float | None = None  # per support
    min_gain_per_cost: float | None = None  # fraction of the sill per unit of cost
    cost_per_m: float = 0.0  # with the cost of time folded in

    def stop(self, outlook: Outlook, support_m: float) -> tuple[float, str]:
        """The distance at which the first rule says stop, and its name; infinite if none does.

        A rule on the rate of gain stops where the gain's lead over that rate is greatest, not where the rate first
        dips, so crossing old ground to reach new ground does not end a survey.
        """
        stops = [(math.inf, "budget_m")]
        if self.target_variance is not None and outlook.mean_variance[-1] <= self.target_variance:
            reached = np.argmax(outlook.mean_variance <= self.target_variance)
            stops.append((float(outlook.along_m[reached]), "target_variance"))
        leads = {}
        if self.determinant_ratio is not None:
            rate = -math.log(self.determinant_ratio) / 2 / support_m
            leads["determinant_ratio"] = outlook.information - rate * outlook.along_m
        if self.min_gain_per_cost is not None:
            rate = self.min_gain_per_cost * self.cost_per_m
            leads["min_gain_per_cost"] = -outlook.mean_variance - rate * outlook.along_m
        for name, lead in leads.items():
            if (best := np.argmax(lead)) < len(lead) - 1:
                stops.append((float(outlook.along_m[best]), name))
        return min(stops)
