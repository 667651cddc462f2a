"""What makes one route better than another."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from guidance.util.arrays import Floats

_LEAST_VARIANCE = 1e-12


class GainFunction(Protocol):
    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> tuple[float, Floats | None]:
        """What a route gains, which grows roughly in proportion to its length, and that gain's slope in `after`.

        `before` and `after` are the cells' variances in sills, and `information` is what the route's supports add,
        in nats. A slope of None says that the gain is the information itself.
        """

    def is_real(self, gain: float, current_gain: float) -> bool:
        """Whether a gain is far enough above that of the route in hand to be worth a change of route."""


@dataclass(frozen=True)
class Variance:
    """The log of the factor by which a power mean of the weighted variance falls.

    Power 1 is the mean (A-optimality). A high power stands in for the maximum, and unlike it has a gradient.
    """

    power: float

    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> tuple[float, Floats | None]:
        after = np.maximum(after, _LEAST_VARIANCE)
        (log_before, _), (log_after, shares) = self._log_norm(weights * before), self._log_norm(weights * after)
        return log_before - log_after, -shares / after

    def is_real(self, gain: float, current_gain: float) -> bool:
        return gain > current_gain + 0.005  # half a per cent of the final variance

    def _log_norm(self, values: Floats) -> tuple[float, Floats]:
        largest = max(values.max(initial=0), 1e-300)
        powers = (values / largest) ** self.power
        total = max(powers.sum(), 1.0)
        return float(np.log(largest) + np.log(total) / self.power), powers / total


class DOptimal:
    """The log-determinant of the new supports' covariance given the earlier ones, above that of pure noise.

    Among routes with equally many supports this ranks as the determinant does (Bilisoly and McKenna 2003). It looks
    at the supports alone, so priority weights do not affect it.
    """

    def gain(self, weights: Floats, before: Floats, after: Floats, information: float) -> tuple[float, Floats | None]:
        return information, None

    def is_real(self, gain: float, current_gain: float) -> bool:
        return gain > 1.01 * current_gain + 1


GAIN_FUNCTIONS: dict[str, GainFunction] = {
    "mean-variance": Variance(1),
    "max-variance": Variance(16),
    "d-optimal": DOptimal(),
}
