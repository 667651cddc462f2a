"""Correlation as a function of the lag between two points."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import gamma, kv

from guidance.kriging import kernels
from guidance.util.arrays import Floats, axes_at

_FAMILIES = {
    "spherical": kernels.SPHERICAL,
    "exponential": kernels.EXPONENTIAL,
    "gaussian": kernels.GAUSSIAN,
    "matern": kernels.TABULATED,
}


@dataclass(frozen=True)
class Covariance:
    """A family with a practical range. With h the lag in ranges, the correlation is

    spherical 1 - 1.5 h + 0.5 h^3 up to h = 1; exponential exp(-3 h); gaussian exp(-3 h^2);
    matern 2^(1 - s) / Gamma(s) z^s K_s(z), where s is the smoothness and z = sqrt(8 s) h.
    """

    family: str
    range_m: float  # along the major axis
    smoothness: float | None = None
    minor_ratio: float = 1.0  # the range across the major axis, over the range along it
    major_angle_rad: float = 0.0

    @property
    def minor_range_m(self) -> float:
        return self.range_m * self.minor_ratio

    @property
    def mean_range_m(self) -> float:
        return self.range_m * math.sqrt(self.minor_ratio)

    @cached_property
    def to_ranges(self) -> Floats:
        """`points @ to_ranges` are coordinates in which the correlation is isotropic and the range is 1."""
        scaled: Floats = axes_at(self.major_angle_rad) / (self.range_m, self.minor_range_m)
        return scaled

    @cached_property
    def compiled(self) -> tuple[int, Floats]:
        """The first two arguments of every kernel."""
        table = np.zeros((1, 4)) if self.smoothness is None else _matern_table(self.smoothness)
        return _FAMILIES[self.family], table

    def scaled(self, points: Floats) -> Floats:
        """Frame points as the kernels take them: [xs, ys] in ranges."""
        return np.ascontiguousarray((points[:, :2] @ self.to_ranges).T)

    def between(self, rows: Floats, columns: Floats) -> Floats:
        """The correlation matrix between two sets of frame points."""
        return kernels.correlations(*self.compiled, self.scaled(rows), self.scaled(columns))

    def at_lags(self, lags: Floats) -> Floats:
        """The correlation at distances given in ranges."""
        row: Floats = kernels.correlations(*self.compiled, np.zeros((2, 1)), np.array([lags, 0 * lags]))[0]
        return row


@cache
def _matern_table(smoothness: float) -> Floats:
    """Cubic Hermite coefficients, highest power first. numba has no Bessel function of real order."""
    squares = (np.arange(kernels.TABLE_FIRST, kernels.TABLE_LAST + 2) << kernels.TABLE_SPARE_BITS).view(np.float64)
    z = np.sqrt(8 * smoothness * squares)
    scale = 2 ** (1 - smoothness) / gamma(smoothness) * z**smoothness
    value, slope = scale * kv(smoothness, z), -scale * kv(smoothness - 1, z) * z / 2 / squares
    negligible = value < 1e-18
    value[negligible], slope[negligible] = 0, 0
    rise, leaving, arriving = np.diff(value), slope[:-1] * np.diff(squares), slope[1:] * np.diff(squares)
    table = np.column_stack([leaving + arriving - 2 * rise, 3 * rise - 2 * leaving - arriving, leaving, value[:-1]])
    table[0] = 0, 0, 0, 1  # serves every smaller lag, and zero
    return table
