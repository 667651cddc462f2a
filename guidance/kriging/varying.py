"""A field with a regional part, and a local part whose amplitude follows the roughness of the ground.

    C(x, x') = regional sill M(r / regional range; 2.5) + s(x) s(x') M(r / local range; 1.5)
    s(x)^2   = local sill (roughness(x) / reference roughness)^power

M is the Matern correlation of the given smoothness, and r the distance. A support's noise is a share of s(x)^2.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from guidance.kriging import kernels
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Parts
from guidance.kriging.roughness import RoughnessMap
from guidance.util.arrays import Floats

LOCAL_SMOOTHNESS = 1.5
_LEAST_NOISE = 1e-10  # of the regional sill: it keeps very quiet ground from making the system singular


@dataclass(frozen=True, eq=False)
class VaryingField:
    """The parameters of the two parts, with the roughness of one set of data.

    What it gives to the kernels is in sills, as everywhere in kriging.
    """

    parts: Parts
    roughness: RoughnessMap
    most_amplitude: float = math.inf  # in the value's units: beside a spike, the power of the roughness overshoots

    @cached_property
    def local(self) -> Covariance:
        """The correlation of the local part. Kriging measures distance in its range."""
        parts = self.parts
        major_m = parts.local_range_m / math.sqrt(parts.minor_ratio)
        return Covariance("matern", major_m, LOCAL_SMOOTHNESS, parts.minor_ratio, parts.strike_rad)

    @cached_property
    def regional(self) -> tuple[float, float]:
        """What kernels take of the regional part: its variance, and the local range over its own."""
        parts = self.parts
        return parts.regional_sill / parts.sill, parts.local_range_m / parts.regional_range_m

    def amplitudes(self, points: Floats) -> Floats:
        """The local part's standard deviation at frame points."""
        parts = self.parts
        variances = parts.local_sill * (self.roughness.at(points) / parts.reference_roughness) ** parts.power
        amplitudes: Floats = np.sqrt(np.minimum(variances, self.most_amplitude**2) / parts.sill)
        return amplitudes

    def noises(self, amplitudes: Floats) -> Floats:
        """The noise variance of supports at which the local part has these amplitudes."""
        variance, _ = self.regional
        return self.parts.noise * amplitudes**2 + _LEAST_NOISE * variance

    def between(self, rows: Floats, columns: Floats) -> Floats:
        """The covariances between points given as [xs, ys, amplitudes], with xs and ys in local ranges."""
        return kernels.varying_covariances(*self.local.compiled, *self.regional, rows, columns)

    def semivariances(self, lags_m: Floats, places: Floats) -> Floats:
        """The variogram that rows at `places` should show, in the value's units squared."""
        parts = self.parts
        regional = Covariance("matern", parts.regional_range_m, kernels.REGIONAL_SMOOTHNESS)
        local_sill = parts.sill * float(np.mean(self.amplitudes(places) ** 2))
        local_part = local_sill * (1 + parts.noise - self.local.at_lags(lags_m / parts.local_range_m))
        return local_part + parts.regional_sill * (1 - regional.at_lags(lags_m / parts.regional_range_m))
