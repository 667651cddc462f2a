"""One tile's kriging system: solved at once for supports in hand, then extended one support at a time."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.linalg.blas import dtpsv, dtrsm
from scipy.linalg.lapack import dtrttp

from guidance.kriging import kernels
from guidance.kriging.model import Model
from guidance.util.arrays import Floats

_CHUNK_ENTRIES = 4_000_000  # of V, at a time, where it is not kept
_SPARE_ROWS = 32


class Solution:
    """The dense factorisation of supports: rows of x, y, value and, if it is not the model's, noise in sills."""

    def __init__(self, model: Model, supports: Floats) -> None:
        self._compiled = model.covariance.compiled
        self.points = model.covariance.scaled(supports)
        self.lower = self._factorise(supports[:, 3] if supports.shape[1] > 3 else model.noise)
        ones_and_values = np.column_stack([np.ones(len(supports)), supports[:, 2]])
        self.u_z: Floats = solve_triangular(self.lower, ones_and_values, lower=True, check_finite=False).T

    def reach(self, cells: Floats) -> Floats:
        """V = L^-1 C(supports, cells), for cells as [xs, ys] in ranges."""
        across = kernels.correlations(*self._compiled, self.points, np.ascontiguousarray(cells))
        if not across.size:
            return across
        solved: Floats = dtrsm(1.0, self.lower, across.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return solved

    def sums(self, cells: Floats) -> Iterator[tuple[slice, Floats]]:
        """[V'V's diagonal, V'u, V'z] for runs of cells short enough to bound the memory used."""
        step = max(_CHUNK_ENTRIES // max(len(self.lower), 1), 1)
        for start in range(0, cells.shape[1], step):
            reach = self.reach(cells[:, start : start + step])
            yield slice(start, start + step), np.vstack([np.einsum("ij,ij->j", reach, reach), self.u_z @ reach])

    def _factorise(self, noise: Floats | float) -> Floats:
        while True:
            matrix = kernels.correlations(*self._compiled, self.points, self.points)
            matrix.flat[:: len(matrix) + 1] += noise
            try:
                lower: Floats = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            except LinAlgError:  # rounding, with a smooth covariance and no nugget
                noise = 10 * noise
            else:
                return lower


class Tile:
    """The factors that let a tile take one more support cheaply. They can be dropped and made again."""

    def __init__(self, model: Model, supports: Floats, cells: Floats, span: slice) -> None:
        """The tile's are a `span` of the table of `cells`. Their sums must already account for `supports`."""
        self._compiled = model.covariance.compiled
        self._cells, self._start = cells, span.start
        self.count = len(supports)
        self._supports, self._factor, self._reach = np.empty((4, 0)), np.empty(0), np.empty((0, span.stop - span.start))
        if self.count:
            solution = Solution(model, supports)
            self._supports = np.vstack([solution.points, solution.u_z])
            self._factor = dtrttp(solution.lower.T)[0]
            self._reach = solution.reach(cells[:2, span])
        self._grow()

    def append(self, x: float, y: float, value: float, noise: float) -> tuple[float, float, float, float, float]:
        """Take a support at (x, y), in ranges. Returns what `kernels.append_support` does."""
        if self.count == len(self._reach):
            self._grow()
        n, self.count = self.count, self.count + 1
        arrays = self._supports, self._factor, self._reach, self._cells
        return kernels.append_support(*self._compiled, x, y, value, noise, n, *arrays, self._start)

    def sums_at(self, x: float, y: float) -> Floats:
        """[V'V, V'u, V'z] for a point that is no cell."""
        if not (n := self.count):
            return np.zeros(3)
        across = kernels.correlations(*self._compiled, np.array([[x], [y]]), self._supports[:2, :n].copy())[0]
        reach = dtpsv(n, self._factor, across, trans=1)  # L by rows is L' by columns
        return np.array([reach @ reach, *self._supports[2:, :n] @ reach])

    def _grow(self) -> None:
        n, rows = self.count, self.count + max(_SPARE_ROWS, self.count // 8)
        supports, factor = np.empty((4, rows)), np.empty(rows * (rows + 1) // 2)
        reach = np.empty((rows, self._reach.shape[1]))
        supports[:, :n], factor[: len(self._factor)], reach[:n] = self._supports, self._factor, self._reach
        self._supports, self._factor, self._reach = supports, factor, reach
        self.nbytes = supports.nbytes + factor.nbytes + reach.nbytes


def most_supports(cells: int, max_bytes: float) -> int:
    """How many supports a tile can hold: the n at which n^2 / 2 + n cells doubles fill `max_bytes`."""
    return int(math.sqrt(cells**2 + max_bytes / 4) - cells)
