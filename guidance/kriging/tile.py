"""One tile's kriging system: solved at once for the supports that it has, then extended one support at a time.

The package's docstring defines K, L, C, V, u and z.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.linalg.blas import dtpsv, dtrsm
from scipy.linalg.lapack import dtrttp

from guidance.kriging import kernels
from guidance.kriging.kernels import AMPLITUDE, SUPPORT_ROWS, WHITENED_ONE
from guidance.kriging.model import Model
from guidance.kriging.supports import VALUE
from guidance.kriging.varying import VaryingField
from guidance.util.arrays import Floats

_CHUNK_ENTRIES = 4_000_000  # how much of V is held at a time, where it is not kept
_MIN_SPARE_SUPPORTS = 32  # a tile's arrays grow by this many supports, or by an eighth if that is more


def points_of(model: Model, varying: VaryingField | None, places: Floats) -> Floats:
    """Convert n frame points to the (3, n) array that kernels take: xs and ys in ranges, and amplitudes."""
    if varying:
        return np.vstack([varying.local.scaled(places), varying.amplitudes(places)])
    return np.vstack([model.covariance.scaled(places), np.ones(len(places))])


def _covariances(model: Model, varying: VaryingField | None, rows: Floats, columns: Floats) -> Floats:
    return (
        varying.between(rows, columns) if varying else kernels.correlations(*model.covariance.compiled, rows, columns)
    )


class Solution:
    """The dense Cholesky factorisation of n supports' covariance matrix.

    `points` (3, n) are the supports as `points_of` gives them, `lower` (n, n) is L, and `u_z` (2, n) stacks u and z.
    """

    def __init__(
        self,
        model: Model,
        supports: Floats,
        noises: Floats | None = None,
        varying: VaryingField | None = None,
        amplitudes: Floats | None = None,
    ) -> None:
        """Factorise rows of x, y, value. `noises` are in sills, and default to the model's.

        With `varying`, the covariances and the default noises are that field's, and so are the `amplitudes` by default.
        """
        self._model = model
        self._varying = varying
        self.points = points_of(model, varying, supports)
        if amplitudes is not None:
            self.points[AMPLITUDE] = amplitudes
        default_noise = varying.noises(self.points[AMPLITUDE]) if varying else model.noise
        self.lower = self._factorise(default_noise if noises is None else noises)
        ones_and_values = np.column_stack([np.ones(len(supports)), supports[:, VALUE]])
        self.u_z: Floats = solve_triangular(self.lower, ones_and_values, lower=True, check_finite=False).T

    def whitened_cross_cov(self, cells: Floats) -> Floats:
        """Return the whitened cross-covariance V = L^-1 C, (n, m), for `cells` as `points_of` gives them.

        A stationary field needs only their first two rows.
        """
        cross_cov = _covariances(self._model, self._varying, self.points, np.ascontiguousarray(cells))
        if not cross_cov.size:
            return cross_cov
        # BLAS is column-major, so solving V' L' = C' needs no copy.
        whitened: Floats = dtrsm(1.0, self.lower, cross_cov.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return whitened

    def cell_sums(self, cells: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield each chunk of `cells` with its [diag(V'V), V'u, V'z]. Chunks bound the memory that V takes."""
        chunk_cells = max(_CHUNK_ENTRIES // max(len(self.lower), 1), 1)
        for start in range(0, cells.shape[1], chunk_cells):
            chunk = slice(start, start + chunk_cells)
            whitened = self.whitened_cross_cov(cells[:, chunk])
            variance_reduction = np.einsum("ij,ij->j", whitened, whitened)
            yield chunk, np.vstack([variance_reduction, self.u_z @ whitened])

    def _factorise(self, noise: Floats | float) -> Floats:
        """Return L, raising the noise tenfold for as long as K is not positive definite."""
        while True:
            matrix = _covariances(self._model, self._varying, self.points, self.points)
            matrix.flat[:: len(matrix) + 1] += noise
            try:
                lower: Floats = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            except LinAlgError:  # rounding, with a smooth covariance and no nugget
                noise = 10 * noise
            else:
                return lower


class Tile:
    """The factors L, V, u and z that let a tile add one more support cheaply.

    They are only a cache: the map itself is in the cell table, so a tile can be dropped and built again.
    """

    def __init__(
        self,
        model: Model,
        supports: Floats,
        cells: Floats,
        span: slice,
        noises: Floats | None = None,
        varying: VaryingField | None = None,
    ) -> None:
        """Factorise `supports`. They, `noises` and `varying` are given as for a `Solution`.

        `cells` is the whole cell table, and `span` the tile's columns. Their sums must already account for `supports`.
        """
        self._model = model
        self._varying = varying
        self._compiled = (
            (*varying.local.compiled, *varying.regional) if varying else (*model.covariance.compiled, 0.0, 0.0)
        )
        self._cells = cells
        self._start = span.start
        self.count = len(supports)
        if self.count:
            solution = Solution(model, supports, noises, varying)
            self._supports = np.vstack([solution.points, solution.u_z])
            self._factor: Floats = dtrttp(solution.lower.T)[0]
            self._whitened_cross_cov = solution.whitened_cross_cov(cells[: AMPLITUDE + 1, span])
        else:
            self._supports = np.empty((SUPPORT_ROWS, 0))
            self._factor = np.empty(0)
            self._whitened_cross_cov = np.empty((0, span.stop - span.start))
        self._grow()

    def append(
        self, x: float, y: float, amplitude: float, value: float, noise: float
    ) -> tuple[float, float, float, float, float]:
        """Add a support at (x, y), in ranges, with `noise` in sills. Returns what `kernels.append_support` does."""
        n = self.count
        if n == len(self._whitened_cross_cov):
            self._grow()
        self.count = n + 1
        arrays = self._supports, self._factor, self._whitened_cross_cov, self._cells
        return kernels.append_support(*self._compiled, x, y, amplitude, value, noise, n, *arrays, self._start)

    def sums_at(self, x: float, y: float, amplitude: float) -> Floats:
        """Return [V'V, V'u, V'z] for any one point (x, y), in ranges, whether or not it is a cell."""
        n = self.count
        if not n:
            return np.zeros(3)
        point = np.array([[x], [y], [amplitude]])
        cross_cov = _covariances(self._model, self._varying, point, self._supports[: AMPLITUDE + 1, :n].copy())[0]
        whitened = dtpsv(n, self._factor, cross_cov, trans=1)  # L packed by rows is L' packed by columns
        u_z = self._supports[WHITENED_ONE:, :n]
        return np.array([whitened @ whitened, *u_z @ whitened])

    def _grow(self) -> None:
        """Copy the factors, which are full, into arrays with spare capacity."""
        n = self.count
        capacity = n + max(_MIN_SPARE_SUPPORTS, n // 8)
        supports = np.empty((SUPPORT_ROWS, capacity))
        factor = np.empty(capacity * (capacity + 1) // 2)
        whitened_cross_cov = np.empty((capacity, self._whitened_cross_cov.shape[1]))
        supports[:, :n] = self._supports
        factor[: len(self._factor)] = self._factor
        whitened_cross_cov[:n] = self._whitened_cross_cov
        self._supports = supports
        self._factor = factor
        self._whitened_cross_cov = whitened_cross_cov
        self.nbytes = supports.nbytes + factor.nbytes + whitened_cross_cov.nbytes


def max_supports(cell_count: int, max_bytes: float) -> int:
    """Return how many supports a tile can hold: the n at which n^2 / 2 + n cell_count doubles fill `max_bytes`."""
    return int(math.sqrt(cell_count**2 + max_bytes / 4) - cell_count)
