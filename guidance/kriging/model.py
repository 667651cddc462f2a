"""The geostatistical model that a survey is kriged with."""

from dataclasses import dataclass
from typing import Literal

from guidance.kriging.covariance import Covariance

MIN_NOISE = 1e-9  # of the sill: keeps a repeated point from making the system singular when there is no nugget
_NEARLY_GAUSSIAN_SMOOTHNESS = 4  # a Matern smoother than this needs as wide a neighbourhood as the Gaussian


@dataclass(frozen=True)
class Model:
    """A stationary random field, the noise on its supports, and how far away kriging looks for them.

    Journals store the fields by position, so their order must not change.
    """

    covariance: Covariance
    sill: float  # the variance of the noise-free field, in the value's units squared
    nugget: float  # the noise variance of one support, in the same units
    support_m: float  # the length of track that one support stands for
    neighbourhood_m: float  # a tile's margin along the major axis; it narrows across that axis as the range does
    # A number: simple kriging. "unknown": ordinary kriging. None: simple kriging about the data's own mean.
    mean: float | Literal["unknown"] | None = None

    @property
    def noise(self) -> float:
        """The nugget as a fraction of the sill, and at least `MIN_NOISE`."""
        return max(self.nugget / self.sill, MIN_NOISE)


def default_neighbourhood_m(covariance: Covariance) -> float:
    """Return the tile margin that keeps every cell's variance within 0.005 of the sill of a dense solve.

    Near supports screen far ones best under the exponential model, and worst where the field is smooth.
    """
    if covariance.family == "exponential":
        return covariance.range_m
    is_smooth = covariance.family == "gaussian" or (covariance.smoothness or 0) > _NEARLY_GAUSSIAN_SMOOTHNESS
    return covariance.range_m * (2.0 if is_smooth else 1.5)
