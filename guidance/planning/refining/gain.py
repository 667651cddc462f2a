"""A route's gain as a smooth function of where its supports lie."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cholesky, get_blas_funcs, get_lapack_funcs

from guidance.kriging.covariance import Covariance
from guidance.planning.refining.kernels import TABLE_STEPS_PER_RANGE, add_point_gradient, correlations_and_slopes
from guidance.planning.scoring.criteria import GainFunction
from guidance.util.arrays import Floats

MIN_NOISE = 1e-4  # in sills: above the error of the interpolated correlations
_MIN_SINGLE_PRECISION_NOISE = 1e-3
_CORRELATION_FLOOR = 1e-10  # added to all: it keeps subnormal numbers, which some processors are slow at, away
_TABLE_RANGES = 8


class SmoothGain:
    """Dense simple kriging of some cells from fixed supports, which are factorised once, and movable ones.

    Let K be the movable supports' covariance, with noise, and C their covariance with the cells, both given the fixed
    supports. With A = K^-1 C, and W the diagonal matrix of the gain's gradient in the cells' variances, the gain has
    the derivative -2 A W in C and A W A' in K. The information has the derivative K^-1 / 2 in K.
    """

    def __init__(
        self,
        covariance: Covariance,
        gain_function: GainFunction,
        cells: Floats,
        weights: Floats,
        fixed_supports: Floats,
        noise: float,
        blur_m: float,
        prefer_single_precision: bool = False,
    ) -> None:
        """Factorise the fixed supports.

        Args:
            covariance: The field's correlation.
            gain_function: What is made of the cells' variances and the information.
            cells: [cell, axis] in metres.
            weights: Of each cell.
            fixed_supports: [support, axis] in metres.
            noise: Of every support, in sills.
            blur_m: Added in quadrature to each distance from a support to a cell: see `correlations_and_slopes`.
            prefer_single_precision: Work at twice the speed, where the noise leaves room for the rounding.
        """
        self._covariance = covariance
        self._gain_function = gain_function
        self._weights = weights
        self._noise = max(noise, MIN_NOISE)
        self._blur = blur_m / covariance.mean_range_m
        is_single = prefer_single_precision and noise >= _MIN_SINGLE_PRECISION_NOISE
        self._dtype: Any = np.float32 if is_single else np.float64
        self._table: Floats = _correlation_table(covariance).astype(self._dtype)
        self._cells = covariance.scaled(cells)
        self._fixed = covariance.scaled(fixed_supports)

        fixed_cov, _ = self._correlations(self._fixed, self._fixed)
        fixed_cross_cov, _ = self._correlations(self._fixed, self._cells, self._blur)
        self._fixed_inverse_factor = self._inverse_factor(fixed_cov)
        self._fixed_whitened_cross_cov = self._fixed_inverse_factor @ fixed_cross_cov
        self._variance_before = 1 - _column_squares(self._fixed_whitened_cross_cov)

    def __call__(self, points: Floats) -> tuple[float, Floats]:
        """Return the gain from supports at `points`, [support, axis] in metres, and its gradient in them."""
        movable = self._covariance.scaled(points)
        has_fixed = self._fixed.size > 0
        cov, cov_slopes = self._correlations(movable, movable)
        cross_cov, cross_slopes = self._correlations(movable, self._cells, self._blur)
        if has_fixed:  # condition on the fixed supports first
            to_fixed, to_fixed_slopes = self._correlations(movable, self._fixed)
            whitened_to_fixed = to_fixed @ self._fixed_inverse_factor.T
            cov -= whitened_to_fixed @ whitened_to_fixed.T
            cross_cov -= whitened_to_fixed @ self._fixed_whitened_cross_cov

        inverse_factor = self._inverse_factor(cov)
        whitened_cross_cov = _triangular_product(inverse_factor, cross_cov, transposed=False)
        variance_after = self._variance_before - _column_squares(whitened_cross_cov)
        half_log_det = -np.log(inverse_factor.diagonal().astype(float)).sum()
        information = half_log_det - len(points) * np.log(self._noise) / 2
        gain, grad_variance = self._gain_function.gain(
            self._weights, self._variance_before, variance_after, information
        )

        grad_cov, grad_cross_cov = self._covariance_gradients(inverse_factor, whitened_cross_cov, grad_variance)
        grad_movable = np.zeros_like(movable)
        add_point_gradient(grad_cov, cov_slopes, movable, movable, grad_movable)
        add_point_gradient(grad_cross_cov, cross_slopes, movable, self._cells, grad_movable)
        if has_fixed:
            grad_whitened = -(grad_cov @ whitened_to_fixed + grad_cross_cov @ self._fixed_whitened_cross_cov.T)
            add_point_gradient(
                grad_whitened @ self._fixed_inverse_factor, to_fixed_slopes, movable, self._fixed, grad_movable
            )
        return gain, grad_movable.T @ self._covariance.to_ranges.T

    def _covariance_gradients(
        self, inverse_factor: Floats, whitened_cross_cov: Floats, grad_variance: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return twice the gain's derivative in K, where each pair of supports stands twice, and its derivative in C.

        `whitened_cross_cov` is overwritten.
        """
        if grad_variance is None:
            return inverse_factor.T @ inverse_factor, np.zeros_like(whitened_cross_cov)
        root = np.sqrt(-2 * grad_variance).astype(self._dtype)
        scaled_weights = _triangular_product(inverse_factor, whitened_cross_cov, transposed=True)  # A
        scaled_weights *= root  # A sqrt(-2 W)
        grad_cov = -(scaled_weights @ scaled_weights.T)
        scaled_weights *= root  # -2 A W
        return grad_cov, scaled_weights

    def _correlations(self, rows: Floats, columns: Floats, blur: float = 0.0) -> tuple[Floats, Floats]:
        return correlations_and_slopes(self._table, rows, columns, blur)

    def _inverse_factor(self, cov: Floats) -> Floats:
        """Return L^-1, where L L' is `cov` plus noise. `cov` is overwritten."""
        if not cov.size:
            return cov
        cov.flat[:: len(cov) + 1] += self._noise
        lower = cholesky(cov.T, lower=True, overwrite_a=True, check_finite=False)
        inverse: Floats = get_lapack_funcs("trtri", [lower])(lower, lower=1, overwrite_c=1)[0]
        return inverse


def _column_squares(matrix: Floats) -> Floats:
    """Return each column's sum of squares, as doubles."""
    squares: Floats = np.einsum("ij,ij->j", matrix, matrix).astype(float)
    return squares


def _triangular_product(lower: Floats, matrix: Floats, transposed: bool) -> Floats:
    """Return a lower triangular matrix, or its transpose, times `matrix`, which is overwritten."""
    if not matrix.size:
        return matrix
    trmm = get_blas_funcs("trmm", [lower])
    product: Floats = trmm(1.0, lower, matrix.T, side=1, lower=1, trans_a=not transposed, overwrite_b=1).T
    return product


@cache
def _correlation_table(covariance: Covariance) -> Floats:
    """Tabulate the correlation at even steps of lag. The last interval is flat, and serves every longer lag."""
    table = covariance.at_lags(np.arange(_TABLE_RANGES * TABLE_STEPS_PER_RANGE) / TABLE_STEPS_PER_RANGE)
    table[-2:] = 0
    return table + _CORRELATION_FLOOR
