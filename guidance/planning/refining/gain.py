"""A criterion's gain as a smooth function of where the new supports lie."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cholesky, get_blas_funcs, get_lapack_funcs

from guidance.kriging.covariance import Covariance
from guidance.planning.refining.slopes import TABLE_STEPS_PER_RANGE, add_pull, correlations_and_slopes
from guidance.planning.scoring.criteria import GainFunction
from guidance.util.arrays import Floats

MIN_NOISE = 1e-4  # in sills: above the error of the interpolated correlations
_ROUGH_NOISE = 1e-3
_FLOOR = 1e-10  # under every correlation: it keeps subnormal numbers, which some processors are slow at, away
_TABLE_RANGES = 8


class Gain:
    """Dense simple kriging of some cells from fixed supports, which are factorised once, and movable ones.

    With A = K^-1 C(supports, cells) and W the gain's slope in each cell's variance, the gain has the derivative
    -2 A W in C and A W A' in K. The information has the derivative K^-1 / 2 in K.
    """

    def __init__(
        self,
        covariance: Covariance,
        criterion: GainFunction,
        cells: Floats,
        weights: Floats,
        fixed: Floats,
        noise: float,
        blur_m: float,
        is_rough: bool = False,
    ) -> None:
        """A rough one works in single precision, at twice the speed, where the noise leaves room for that."""
        self._covariance, self._criterion, self._weights = covariance, criterion, weights
        self._noise, self._blur = max(noise, MIN_NOISE), blur_m / covariance.mean_range_m
        self._dtype: Any = np.float32 if is_rough and noise >= _ROUGH_NOISE else np.float64
        self._table: Floats = _table(covariance).astype(self._dtype)
        self._cells, self._fixed = covariance.scaled(cells), covariance.scaled(fixed)
        self._fixed_inverse = self._inverse_factor(self._correlations(self._fixed, self._fixed, 0.0)[0])
        self._fixed_reach = self._fixed_inverse @ self._correlations(self._fixed, self._cells, self._blur)[0]
        self._before = 1 - _column_squares(self._fixed_reach)

    def __call__(self, points: Floats) -> tuple[float, Floats]:
        """The gain from supports at `points`, and its gradient in them, per metre."""
        new, has_fixed = self._covariance.scaled(points), self._fixed.size > 0
        among, among_slopes = self._correlations(new, new, 0.0)
        across, across_slopes = self._correlations(new, self._cells, self._blur)
        if has_fixed:  # condition on the fixed supports first
            to_fixed, fixed_slopes = self._correlations(new, self._fixed, 0.0)
            shared = to_fixed @ self._fixed_inverse.T
            among -= shared @ shared.T
            across -= shared @ self._fixed_reach
        inverse = self._inverse_factor(among)
        reach = _times(inverse, across, transposed=False)
        after = self._before - _column_squares(reach)
        information = -np.log(inverse.diagonal().astype(float)).sum() - len(points) * np.log(self._noise) / 2
        gain, by_variance = self._criterion.gain(self._weights, self._before, after, information)

        pull = np.zeros_like(new)
        if by_variance is None:
            by_among, by_across = inverse.T @ inverse, np.zeros_like(across)
        else:
            root = np.sqrt(-2 * by_variance).astype(self._dtype)
            by_across = _times(inverse, reach, transposed=True)
            by_across *= root
            by_among = -(by_across @ by_across.T)  # twice the derivative: each pair stands in K twice
            by_across *= root
        add_pull(by_among, among_slopes, new, new, pull)
        add_pull(by_across, across_slopes, new, self._cells, pull)
        if has_fixed:
            by_fixed = -(by_among @ shared + by_across @ self._fixed_reach.T) @ self._fixed_inverse
            add_pull(by_fixed, fixed_slopes, new, self._fixed, pull)
        return gain, pull.T @ self._covariance.to_ranges.T

    def _correlations(self, rows: Floats, columns: Floats, blur: float) -> tuple[Floats, Floats]:
        return correlations_and_slopes(self._table, rows, columns, blur)

    def _inverse_factor(self, among: Floats) -> Floats:
        """L^-1, where L L' is `among` plus noise."""
        if not among.size:
            return among
        among.flat[:: len(among) + 1] += self._noise
        lower = cholesky(among.T, lower=True, overwrite_a=True, check_finite=False)
        inverse: Floats = get_lapack_funcs("trtri", [lower])(lower, lower=1, overwrite_c=1)[0]
        return inverse


def _column_squares(matrix: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->j", matrix, matrix).astype(float)
    return squares


def _times(lower: Floats, matrix: Floats, transposed: bool) -> Floats:
    """A triangular matrix, or its transpose, times `matrix`, which is overwritten."""
    if not matrix.size:
        return matrix
    trmm = get_blas_funcs("trmm", [lower])
    product: Floats = trmm(1.0, lower, matrix.T, side=1, lower=1, trans_a=not transposed, overwrite_b=1).T
    return product


@cache
def _table(covariance: Covariance) -> Floats:
    table = covariance.at_lags(np.arange(_TABLE_RANGES * TABLE_STEPS_PER_RANGE) / TABLE_STEPS_PER_RANGE)
    table[-2:] = 0
    return table + _FLOOR
