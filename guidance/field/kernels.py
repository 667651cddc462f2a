"""Compiled arithmetic of kriging. Coordinates are in ranges and variances in sills, so both are near 1."""

import math

import numpy as np

from guidance.arrays import Floats
from guidance.jit import kernel

SPHERICAL, EXPONENTIAL, GAUSSIAN, TABULATED = range(4)

# A tabulated correlation is a cubic in ln(lag^2) between knots, which is smooth even where the origin is a cusp.
TABLE_FIRST, TABLE_STEP, TABLE_KNOTS = -56.0, 1 / 256, 64 * 256

_NEGLIGIBLE_EXPONENT = 40.0  # smaller correlations are zero, which keeps slow subnormal numbers out of the factors


@kernel
def correlate(family: int, table: Floats, x: float, y: float, xs: Floats, ys: Floats, out: Floats) -> None:
    """Fill `out` with the correlations between (x, y) and the first len(out) points of (xs, ys)."""
    for i in range(len(out)):
        out[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2
    if family == SPHERICAL:
        for i in range(len(out)):
            lag = min(math.sqrt(out[i]), 1.0)
            out[i] = (1 - lag) ** 2 * (1 + 0.5 * lag)
    elif family == TABULATED:
        for i in range(len(out)):
            at = (math.log(max(out[i], 1e-300)) - TABLE_FIRST) / TABLE_STEP
            if 0 <= at < TABLE_KNOTS - 1:
                k = int(at)
                t = at - k
                out[i] = ((table[0, k] * t + table[1, k]) * t + table[2, k]) * t + table[3, k]
            else:
                out[i] = 1.0 if at < 0 else 0.0
    else:
        for i in range(len(out)):
            exponent = 3 * (out[i] if family == GAUSSIAN else math.sqrt(out[i]))
            out[i] = math.exp(-exponent) if exponent < _NEGLIGIBLE_EXPONENT else 0.0


@kernel
def correlations(family: int, table: Floats, rows: Floats, columns: Floats) -> Floats:
    """The correlation matrix between two sets of points, each given as [xs, ys]."""
    out = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(len(out)):
        correlate(family, table, rows[0, i], rows[1, i], columns[0], columns[1], out[i])
    return out


@kernel
def append_support(
    family: int,
    table: Floats,
    x: float,
    y: float,
    value: float,
    noise: float,
    n: int,
    supports: Floats,
    factor: Floats,
    reach: Floats,
    cells: Floats,
    sums: Floats,
) -> tuple[float, float, float]:
    """The rank-one update: condition a tile that holds `n` supports on one more.

    With K = L L' the supports' covariance, `factor` is L by rows, packed, and `reach` is V = L^-1 C(supports, cells).
    `supports` is [x, y, u, z], with u = L^-1 1 and z = L^-1 values. `sums` is [V'V's diagonal, V'u, V'z]. Each gains
    the new support's row or term. Returns its d^2 (the variance that was left at its place, plus noise), u and z.
    """
    start = n * (n + 1) // 2
    row = factor[start : start + n]
    correlate(family, table, x, y, supports[0], supports[1], row)
    d2, u, z = 1 + noise, 1.0, value
    for i in range(n):  # forward substitution, l = L^-1 c
        earlier = factor[i * (i + 1) // 2 :]
        known = 0.0
        for j in range(i):
            known += earlier[j] * row[j]
        row[i] = (row[i] - known) / earlier[i]
        d2 -= row[i] ** 2
        u -= row[i] * supports[2, i]
        z -= row[i] * supports[3, i]
    d2 = max(d2, noise)  # rounding must not take away noise, which no other support can explain
    d = math.sqrt(d2)
    u, z = u / d, z / d
    factor[start + n] = d
    supports[0, n], supports[1, n], supports[2, n], supports[3, n] = x, y, u, z

    v = reach[n]
    correlate(family, table, x, y, cells[0], cells[1], v)
    for i in range(n):  # v = (c - V'l) / d
        weight, earlier = row[i], reach[i]
        for j in range(len(v)):
            v[j] -= weight * earlier[j]
    for j in range(len(v)):
        v[j] /= d
        sums[0, j] += v[j] ** 2
        sums[1, j] += v[j] * u
        sums[2, j] += v[j] * z
    return d2, u, z
