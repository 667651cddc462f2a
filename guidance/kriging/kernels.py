"""Compiled arithmetic of kriging. Coordinates are in ranges and variances in sills, so both are near 1."""

import math

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

SPHERICAL, EXPONENTIAL, GAUSSIAN, TABULATED = range(4)

# The rows of a table of cells. The last three are V'V's diagonal, V'u and V'z; see `append_support`.
X, Y, WEIGHT, VARIANCE_REDUCTION, WEIGHT_SUM, VALUE = range(6)

# A tabulated correlation is a cubic in the squared lag, between knots that are the doubles with 8 bits of mantissa.
# They crowd towards the cusp at the origin as a logarithm's would, and the bits of a double say which it lies between.
TABLE_SPARE_BITS = 52 - 8
TABLE_FIRST, TABLE_LAST = (1023 - 81) << 8, (1023 + 12) << 8  # the leading bits of 2^-81 and of 2^12

_NEGLIGIBLE_EXPONENT = 40.0  # smaller correlations are zero, which keeps slow subnormal numbers out of the factors
_TAYLOR = tuple(1 / math.factorial(power) for power in range(9, -1, -1))


@kernel
def _decay(exponent: float) -> float:
    """exp(-exponent) within 1e-13, as the 256th power of a series. Unlike a call to libm, it vectorises."""
    small, value = -min(exponent, _NEGLIGIBLE_EXPONENT) / 256, 0.0
    for coefficient in _TAYLOR:
        value = value * small + coefficient
    for _ in range(8):
        value *= value
    return value if exponent < _NEGLIGIBLE_EXPONENT else 0.0


@kernel
def correlate(family: int, table: Floats, x: float, y: float, xs: Floats, ys: Floats, out: Floats) -> None:
    """Fill `out` with the correlations between (x, y) and the first len(out) points of (xs, ys)."""
    for i in range(len(out)):
        out[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2
    if family == SPHERICAL:
        for i in range(len(out)):
            lag = min(math.sqrt(out[i]), 1.0)
            out[i] = (1 - lag) ** 2 * (1 + 0.5 * lag)
    elif family == EXPONENTIAL:
        for i in range(len(out)):
            out[i] = _decay(3 * math.sqrt(out[i]))
    elif family == GAUSSIAN:
        for i in range(len(out)):
            out[i] = _decay(3 * out[i])
    else:
        bits = out.view(np.int64)
        for i in range(len(out)):
            k = np.uint64(min(max(bits[i] >> TABLE_SPARE_BITS, TABLE_FIRST), TABLE_LAST) - TABLE_FIRST)
            t = (bits[i] & (2**TABLE_SPARE_BITS - 1)) / 2**TABLE_SPARE_BITS
            out[i] = ((table[k, 0] * t + table[k, 1]) * t + table[k, 2]) * t + table[k, 3]


@kernel
def correlations(family: int, table: Floats, rows: Floats, columns: Floats) -> Floats:
    """The correlation matrix between two sets of points, each given as [xs, ys]."""
    out = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(len(out)):
        correlate(family, table, rows[0, i], rows[1, i], columns[0], columns[1], out[i])
    return out


@kernel
def substitute(factor: Floats, row: Floats, first: int) -> None:
    """Replace `row`, which is zero before `first`, by L^-1 row. L is packed by rows, and is read two at a time."""
    i, solved = first, row[first:]
    while i < len(row):
        following, count = min(i + 1, len(row) - 1), i - first
        one, two = factor[i * (i + 1) // 2 + first :], factor[following * (following + 1) // 2 + first :]
        known_one = known_two = 0.0
        for j in range(count):
            known_one += one[j] * solved[j]
            known_two += two[j] * solved[j]
        row[i] = (row[i] - known_one) / one[count]
        if following > i:
            row[following] = (row[following] - known_two - two[count] * row[i]) / two[count + 1]
        i += 2


@kernel
def subtract_rows(reach: Floats, weights: Floats, first: int, out: Floats) -> None:
    """out -= weights @ reach, over the rows from `first`. Four at a time spare three passes over `out`."""
    odd = first + (len(weights) - first) % 4
    for i in range(first, odd):
        weight, row = weights[i], reach[i]
        for j in range(len(out)):
            out[j] -= weight * row[j]
    for i in range(odd, len(weights), 4):
        w0, w1, w2, w3 = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        r0, r1, r2, r3 = reach[i], reach[i + 1], reach[i + 2], reach[i + 3]
        for j in range(len(out)):
            out[j] -= w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]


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
    start: int,
) -> tuple[float, float, float, float, float]:
    """The rank-one update: condition a tile that holds `n` supports on one more.

    With K = L L' the supports' covariance, `factor` is L by rows, packed, and `reach` is V = L^-1 C(supports, cells).
    `supports` is [x, y, u, z], with u = L^-1 1 and z = L^-1 values. Each gains a row, and the sums in the tile's
    columns of `cells`, from `start`, gain a term. Returns the new support's d^2 (the variance that was left at its
    place, plus noise), u and z; and the changes in the weighted sums of V'V and of (1 - V'u)^2.
    """
    row = factor[n * (n + 1) // 2 :][:n]
    correlate(family, table, x, y, supports[0], supports[1], row)
    first = 0
    while first < n and row[first] == 0:  # the oldest supports are often out of range, and then cost nothing
        first += 1
    substitute(factor, row, first)  # l = L^-1 c
    d2, u, z = 1 + noise, 1.0, value
    for i in range(n):
        d2 -= row[i] ** 2
        u -= row[i] * supports[2, i]
        z -= row[i] * supports[3, i]
    d2 = max(d2, noise)  # rounding must not take away noise, which no other support can explain
    d = math.sqrt(d2)
    u, z = u / d, z / d
    factor[n * (n + 1) // 2 + n] = d
    supports[0, n], supports[1, n], supports[2, n], supports[3, n] = x, y, u, z

    v = reach[n]
    correlate(family, table, x, y, cells[X][start:], cells[Y][start:], v)
    subtract_rows(reach, row, first, v)  # v = (c - V'l) / d
    weights, explained = cells[WEIGHT][start:], cells[VARIANCE_REDUCTION][start:]
    reached, values = cells[WEIGHT_SUM][start:], cells[VALUE][start:]
    more_explained = more_unreached = 0.0
    for j in range(len(v)):
        term = v[j] = v[j] / d
        more_explained += weights[j] * term**2
        more_unreached += weights[j] * term * u * (term * u - 2 * (1 - reached[j]))
        explained[j] += term**2
        reached[j] += term * u
        values[j] += term * z
    return d2, u, z, more_explained, more_unreached
