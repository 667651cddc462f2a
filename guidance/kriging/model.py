"""The geostatistical model that a survey is kriged with."""

from dataclasses import dataclass, replace
from typing import Literal

from guidance.kriging.covariance import Covariance

MIN_NOISE = 1e-9  # of the sill: keeps a repeated point from making the system singular when there is no nugget
_NEARLY_GAUSSIAN_SMOOTHNESS = 4  # a Matern smoother than this needs as wide a neighbourhood as the Gaussian
_GAPS_PER_RANGE = 2.5  # with a shorter range, one place between two lines is as good to drive as another
_LEAST_PLANNED_NOISE = 2e-3  # of the sill: with less, a planner takes twice as long and its routes are no better


@dataclass(frozen=True)
class Parts:
    """The parameters of a field with a regional part and a local one. `varying` gives its covariance.

    Journals store the fields by position, so their order must not change.
    """

    gap_m: float  # between the lines that it was fitted to
    local_range_m: float
    local_sill: float  # where the ground has the reference roughness, in the value's units squared
    regional_range_m: float
    regional_sill: float
    noise: float  # of one support, as a share of the local variance there
    power: float
    reference_roughness: float
    minor_ratio: float = 1.0  # of both parts, as for a `Covariance`; the ranges above are geometric means
    strike_rad: float = 0.0

    @property
    def sill(self) -> float:
        """The variance of the whole field, where the ground has the reference roughness."""
        return self.local_sill + self.regional_sill

    def scaled(self, factor: float) -> "Parts":
        """The same field with every variance multiplied by `factor`."""
        return replace(self, local_sill=self.local_sill * factor, regional_sill=self.regional_sill * factor)


@dataclass(frozen=True)
class Model:
    """A random field, the noise on its supports, and how far away kriging looks for them.

    Journals store the fields by position, so their order must not change.
    """

    covariance: Covariance
    sill: float  # the variance of the noise-free field, in the value's units squared
    nugget: float  # the noise variance of one support, in the same units
    support_m: float  # the length of track that one support stands for
    neighbourhood_m: float  # a tile's margin along the major axis; it narrows across that axis as the range does
    # A number: simple kriging. "unknown": ordinary kriging. None: simple kriging about the data's own mean.
    mean: float | Literal["unknown"] | None = None
    parts: Parts | None = None  # if given, the amplitude varies; `covariance` is then the local part's

    @property
    def noise(self) -> float:
        """The nugget as a fraction of the sill, and at least `MIN_NOISE`."""
        return max(self.nugget / self.sill, MIN_NOISE)

    def for_line_gap(
        self, gap_m: float, noise: float = 0.0, minor_ratio: float = 1.0, strike_rad: float = 0.0
    ) -> "Model":
        """A stationary model of this sill, for planning among lines `gap_m` apart. `noise` is a share of the sill."""
        range_m = _GAPS_PER_RANGE * gap_m / minor_ratio**0.5
        covariance = Covariance("matern", range_m, 1.5, minor_ratio, strike_rad)
        return replace(self, covariance=covariance, nugget=max(noise, _LEAST_PLANNED_NOISE) * self.sill, parts=None)


def default_neighbourhood_m(covariance: Covariance) -> float:
    """Return the tile margin that keeps every cell's variance within 0.005 of the sill of a dense solve.

    Near supports screen far ones best under the exponential model, and worst where the field is smooth.
    """
    if covariance.family == "exponential":
        return covariance.range_m
    is_smooth = covariance.family == "gaussian" or (covariance.smoothness or 0) > _NEARLY_GAUSSIAN_SMOOTHNESS
    return covariance.range_m * (2.0 if is_smooth else 1.5)
