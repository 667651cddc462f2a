"""The geostatistical model that a survey is kriged with."""

from dataclasses import dataclass
from typing import Literal

from guidance.kriging.covariance import Covariance

MIN_NOISE = 1e-9  # of the sill: keeps a repeated point from making the system singular when there is no nugget


@dataclass(frozen=True)
class Model:
    covariance: Covariance
    sill: float  # the variance of the noise-free field, in the value's units squared
    nugget: float  # the noise variance of one support, in the same units
    support_m: float
    neighbourhood_m: float  # along the major axis; it narrows across it as the range does
    mean: float | Literal["unknown"] | None = None  # None: the data's own mean, used as if known

    @property
    def noise(self) -> float:
        """The nugget as a fraction of the sill."""
        return max(self.nugget / self.sill, MIN_NOISE)


def default_neighbourhood_m(covariance: Covariance) -> float:
    """The margin that keeps every cell's variance within 0.005 of the sill of a dense solve.

    Near supports screen far ones best under the exponential model, and worst where the field is smooth.
    """
    if covariance.family == "exponential":
        return covariance.range_m
    is_smooth = covariance.family == "gaussian" or (covariance.smoothness or 0) > 4
    return covariance.range_m * (2.0 if is_smooth else 1.5)
