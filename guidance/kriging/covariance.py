"""Correlation as a function of the lag between two points."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import gamma, kv

from guidance.kriging import kernels
from guidance.util.arrays import Floats, axes_at

_FAMILY_CODES = {
    "spherical": kernels.SPHERICAL,
    "exponential": kernels.EXPONENTIAL,
    "gaussian": kernels.GAUSSIAN,
    "matern": kernels.TABULATED,
}
_NEGLIGIBLE_CORRELATION = 1e-18


@dataclass(frozen=True)
class Covariance:
    """A correlation function: a family, its practical range, and geometric anisotropy. The sill is the `Model`'s.

    With h the lag in ranges, the correlation is

        spherical    1 - 1.5 h + 0.5 h^3 up to h = 1, and 0 beyond
        exponential  exp(-3 h)
        gaussian     exp(-3 h^2)
        matern       2^(1 - s) / Gamma(s) z^s K_s(z), where s is the smoothness and z = sqrt(8 s) h

    Journals store the fields by position, so their order must not change.
    """

    family: str
    range_m: float  # along the major axis
    smoothness: float | None = None  # of the Matern family only
    minor_ratio: float = 1.0  # the range across the major axis, over the range along it
    major_angle_rad: float = 0.0  # anticlockwise from the frame's x axis

    @property
    def minor_range_m(self) -> float:
        """The range across the major axis."""
        return self.range_m * self.minor_ratio

    @property
    def mean_range_m(self) -> float:
        """The geometric mean of the ranges along and across the major axis."""
        return self.range_m * math.sqrt(self.minor_ratio)

    @cached_property
    def to_ranges(self) -> Floats:
        """The (2, 2) matrix for which `points @ to_ranges` have an isotropic correlation with a range of 1."""
        matrix: Floats = axes_at(self.major_angle_rad) / (self.range_m, self.minor_range_m)
        return matrix

    @cached_property
    def compiled(self) -> tuple[int, Floats]:
        """The family's code and its table, which kernels take as their first two arguments.

        Only the Matern family reads the table. The others pass one of the same type, so one compilation serves all.
        """
        table = np.zeros((1, 4)) if self.smoothness is None else _matern_table(self.smoothness)
        return _FAMILY_CODES[self.family], table

    def scaled(self, points: Floats) -> Floats:
        """Convert n frame points to the form that kernels take: a (2, n) array of xs and ys, in ranges."""
        return np.ascontiguousarray((points[:, :2] @ self.to_ranges).T)

    def between(self, rows: Floats, columns: Floats) -> Floats:
        """Return the correlation matrix between two sets of frame points."""
        return kernels.correlations(*self.compiled, self.scaled(rows), self.scaled(columns))

    def at_lags(self, lags: Floats) -> Floats:
        """Return the correlation at distances given in ranges."""
        origin = np.zeros((2, 1))
        along_x = np.array([lags, 0 * lags])
        correlations: Floats = kernels.correlations(*self.compiled, origin, along_x)[0]
        return correlations


@cache
def _matern_table(smoothness: float) -> Floats:
    """Tabulate the Matern correlation against the squared lag, because numba has no Bessel function of real order.

    Each row is a cubic Hermite piece between two knots, highest power first. `kernels` says where the knots lie.
    """
    knot_bits = np.arange(kernels.TABLE_FIRST, kernels.TABLE_LAST + 2) << kernels.TABLE_SPARE_BITS
    squared_lags = knot_bits.view(np.float64)
    z = np.sqrt(8 * smoothness * squared_lags)
    scale = 2 ** (1 - smoothness) / gamma(smoothness) * z**smoothness
    value = scale * kv(smoothness, z)
    slope = -scale * kv(smoothness - 1, z) * z / 2 / squared_lags
    is_negligible = value < _NEGLIGIBLE_CORRELATION
    value[is_negligible] = 0
    slope[is_negligible] = 0

    rise = np.diff(value)
    start_slope = slope[:-1] * np.diff(squared_lags)  # per interval, so that each cubic runs over 0 <= t < 1
    end_slope = slope[1:] * np.diff(squared_lags)
    cubic = start_slope + end_slope - 2 * rise
    quadratic = 3 * rise - 2 * start_slope - end_slope
    table = np.column_stack([cubic, quadratic, start_slope, value[:-1]])
    table[0] = 0, 0, 0, 1  # the first piece also serves every smaller lag, and zero
    return table
