"""How likely the rows are, given the field's covariance, a lag, and priors on the errors that add to their values."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from guidance.kriging.model import Model
from guidance.kriging.supports import VALUE
from guidance.kriging.tile import Solution
from guidance.kriging.varying import VaryingField
from guidance.util.arrays import Floats, Ints

_ONE_BLOCK_ROWS = 800
_BLOCK_ROWS = 600
_MAX_BLOCKS = 24
_TINY = 1e-9  # keeps a logarithm finite where the rows lie along one line
_STUDENT_DEGREES = 4.0  # of the distribution that a whitened residual is taken to have


class Posterior(NamedTuple):
    """The factors of the linear model's columns."""

    mean: Floats
    covariance: Floats
    deviance: float  # minus twice the log of the marginal likelihood, at the best scale of the field's variances


class Whitened:
    """The values and the linear model's columns, multiplied by the inverse of the field's Cholesky factor."""

    def __init__(self, table: Floats, planes: list[Floats], log_det: float, weights: Floats | None) -> None:
        """`table` has the values in its first column. `planes` are each block's whitened columns of 1, x and y.

        Each block has an unknown plane of its own, so that a regional slope is never taken for drift.
        """
        self._table = table
        self._planes = planes
        self._log_det = log_det
        self.weights = np.ones(len(table)) if weights is None else weights
        self._freedom = len(table) - sum(plane.shape[1] for plane in planes)

        roots = np.sqrt(self.weights)[:, None]
        self._centred = table * roots
        self._mean_log_det = 0.0
        first = 0
        for plane in planes:
            span = slice(first, first := first + len(plane))
            basis, triangle = np.linalg.qr(plane * roots[span])
            self._centred[span] -= basis @ (basis.T @ self._centred[span])
            self._mean_log_det += 2 * float(np.log(np.abs(triangle.diagonal()) + _TINY).sum())
        self._products = self._centred.T @ self._centred
        self.scale = max(float(self._products[0, 0]) / self._freedom, 1e-300)  # of the field's variances

    def posterior(self, root: Floats) -> Posterior:
        """With a normal prior of covariance `root` `root`'. The field's variances are multiplied by `scale`."""
        products = self._products / self.scale
        projected = root.T @ products[1:, 0]
        factor = cho_factor(np.eye(root.shape[1]) + root.T @ products[1:, 1:] @ root, check_finite=False)
        solved = cho_solve(factor, np.column_stack([projected, root.T]), check_finite=False)
        squares = max(float(products[0, 0] - projected @ solved[:, 0]), 1e-300)
        log_det = self._log_det + self._mean_log_det + 2 * float(np.log(factor[0].diagonal()).sum())
        return Posterior(
            root @ solved[:, 0], root @ solved[:, 1:], log_det + self._freedom * math.log(squares * self.scale)
        )

    def reweighted(self, factors: Floats) -> "Whitened":
        """With less weight on rows that the field and these factors explain badly, and the scale that is left."""
        residuals = (self._centred[:, 0] - self._centred[:, 1:] @ factors) / np.sqrt(self.weights)
        variance = max(float(np.mean(self.weights * residuals**2)), 1e-300)
        weights = (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + residuals**2 / variance)
        other = Whitened(self._table, self._planes, self._log_det, weights)
        other.scale = max(float(np.mean(weights * residuals**2)), 1e-300)
        return other


class Blocks:
    """The rows, in compact blocks that are taken to be independent. Of a very large survey, an even share of blocks."""

    def __init__(
        self, model: Model, varying: VaryingField | None, rows: Floats, velocities: Floats, matrix: sparse.csr_array
    ) -> None:
        self._model = model
        self._varying = varying
        self._rows = rows
        self._velocities = velocities
        self._matrix = matrix
        blocks = [np.arange(len(rows))]
        if len(rows) > _ONE_BLOCK_ROWS:
            blocks = _split(rows[:, :2], blocks[0], math.ceil(len(rows) / _BLOCK_ROWS))
        self._blocks = [
            blocks[at] for at in np.unique(np.linspace(0, len(blocks) - 1, _MAX_BLOCKS).round().astype(int))
        ]

    def whitened(self, lag_s: float, weights: Floats | None = None) -> Whitened:
        """With each row moved back along its track by the lag. Its amplitude stays, having been measured along it."""
        tables, planes = [], []
        log_det = 0.0
        for block in self._blocks:
            rows = self._rows[block]
            amplitudes = self._varying.amplitudes(rows) if self._varying else None
            rows[:, :2] -= lag_s * self._velocities[block]
            rows[:, VALUE] -= np.median(rows[:, VALUE])
            solution = Solution(self._model, rows, varying=self._varying, amplitudes=amplitudes)
            plane = np.column_stack([np.ones(len(rows)), rows[:, :2] - rows[0, :2]])
            columns = np.column_stack([plane, rows[:, VALUE], self._matrix[block].toarray()])
            columns = solve_triangular(solution.lower, columns, lower=True, check_finite=False)
            planes.append(columns[:, : plane.shape[1]])
            tables.append(columns[:, plane.shape[1] :])
            log_det += 2 * float(np.log(solution.lower.diagonal()).sum())
        return Whitened(np.vstack(tables), planes, log_det, weights)


def _split(places: Floats, indices: Ints, count: int) -> list[Ints]:
    """`count` equal parts, made by cutting across the longer side again and again. Each keeps the rows' order."""
    if count == 1:
        return [np.sort(indices)]
    own = places[indices]
    ordered = indices[np.argsort(own[:, np.argmax(np.ptp(own, axis=0))], kind="stable")]
    half = count // 2
    cut = len(indices) * half // count
    return _split(places, ordered[:cut], half) + _split(places, ordered[cut:], count - half)
