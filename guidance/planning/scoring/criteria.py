"""The gain functions: what makes one route better than another.

To add one, write a class with the members of `GainFunction`, give it a key in `GAIN_FUNCTIONS`, and name that key in a
row of `guidance.config.criteria.CRITERIA`. The planner knows a criterion only through this interface.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from guidance.util.arrays import Floats

_MIN_VARIANCE = 1e-12  # in sills: keeps logs finite


class Gain(NamedTuple):
    """What a route gains, and how that changes with the variance that it leaves."""

    value: float
    variance_gradient: Floats | None  # for each cell, and never positive; None: the value is the information itself


class GainFunction(Protocol):
    """What the search maximises. It is either a smooth function of the cells' variances, or the information."""

    @property
    def uses_cells(self) -> bool:
        """Whether the gain depends on the cells' variances. If not, refinement saves time by kriging no cells."""

    @property
    def minimises_mean_variance(self) -> bool:
        """Whether the best route leaves the least mean variance. If so, losing to a lawnmower on that earns a note."""

    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> Gain:
        """Return what a route gains, and the gradient of that in `after`.

        The gain must be 0 for a route that measures nothing, and grow roughly in proportion to the route's length,
        because turning and excess length are priced against it in metres.

        Args:
            weights: Of each cell. In refinement the cells are only those near a window, so there may be none, and
                their weights need not sum to 1.
            before: Each cell's simple kriging variance without the route, in sills.
            after: The same with the route. Rounding can take it just below zero.
            information: What the route's supports add, in nats.
        """

    def is_clearly_better(self, gain: float, current_gain: float) -> bool:
        """Return whether a gain is far enough above that of the current route to justify a change of route."""


@dataclass(frozen=True)
class VarianceReduction:
    """The log of the factor by which a norm of the weighted variance falls.

        gain = log |w before|_p - log |w after|_p,  where |x|_p = (sum of x^p)^(1/p)

    Power 1 is the mean (A-optimality). A high power approximates the maximum, and unlike it has a gradient.
    """

    power: float
    uses_cells = True

    @property
    def minimises_mean_variance(self) -> bool:
        """Whether the norm is the weighted mean."""
        return self.power == 1

    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> Gain:
        """Return the gain. Its gradient is minus each cell's fraction of the sum of powers, over its variance."""
        after = np.maximum(after, _MIN_VARIANCE)
        log_before, _ = self._log_norm(weights * before)
        log_after, fractions = self._log_norm(weights * after)
        return Gain(log_before - log_after, -fractions / after)

    def is_clearly_better(self, gain: float, current_gain: float) -> bool:
        """Ask for half a per cent off the final variance."""
        return gain > current_gain + 0.005

    def _log_norm(self, values: Floats) -> tuple[float, Floats]:
        """Return the log of the p-norm, and each value's fraction of the sum of powers, without underflow."""
        largest = max(values.max(initial=0), 1e-300)
        powers = (values / largest) ** self.power
        total = max(powers.sum(), 1.0)
        return float(np.log(largest) + np.log(total) / self.power), powers / total


class DOptimal:
    """Half the log-determinant of the new supports' covariance given the earlier ones, above that of pure noise.

    Among routes with equally many supports this ranks as the determinant does (Bilisoly and McKenna 2003). It looks
    at the supports alone, so priority weights do not affect it.
    """

    uses_cells = False
    minimises_mean_variance = False

    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> Gain:
        """Return the information as the gain."""
        return Gain(information, None)

    def is_clearly_better(self, gain: float, current_gain: float) -> bool:
        """Ask for one per cent more information, and one nat."""
        return gain > 1.01 * current_gain + 1


MEAN_VARIANCE = VarianceReduction(power=1)

# `PlanningProblem.criterion` holds one of these keys.
GAIN_FUNCTIONS: dict[str, GainFunction] = {
    "mean-variance": MEAN_VARIANCE,
    "max-variance": VarianceReduction(power=16),
    "d-optimal": DOptimal(),
}


def log_reduction(before: float, after: float) -> float:
    """Return the log of the factor by which a variance falls, which grows about in proportion to a route's length."""
    return math.log(before / max(after, _MIN_VARIANCE))
