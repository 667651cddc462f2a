"""The compiled arithmetic of kriging. The package's docstring defines K, L, C, V, u and z.

Coordinates are in ranges and variances in sills, so both are near 1. Arrays of points hold one quantity to a row
([xs, ys, ...]), so that loops over points read contiguous memory and vectorise. L is packed by rows: row i has i + 1
entries and starts at i (i + 1) / 2.
"""

import math

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

SPHERICAL, EXPONENTIAL, GAUSSIAN, TABULATED = range(4)

# Every array of points begins with these rows.
X, Y = 0, 1
AMPLITUDE = 2  # of a varying field's local part, in the cell table and the support table; 1 for a stationary field

# The further rows of the cell table, which has a column for each cell.
WEIGHT = 3  # the cell's weight in the mean variance
VARIANCE_REDUCTION = 4  # diag(V'V)
WEIGHT_SUM = 5  # V'u: the sum of the cell's simple-kriging weights
WEIGHTED_VALUE = 6  # V'z: the supports' values, summed with those weights
CELL_ROWS = 7

# The further rows of a tile's support table, which has a column for each support.
WHITENED_ONE = 3  # u
WHITENED_VALUE = 4  # z
SUPPORT_ROWS = 5

# A tabulated correlation is a cubic in the squared lag, between knots that are the doubles with 8 bits of mantissa.
# The knots crowd towards the cusp at the origin as a logarithm's would. A double's leading bits are the number of its
# interval, and the spare bits are its position in that interval.
TABLE_SPARE_BITS = 52 - 8
TABLE_FIRST = (1023 - 81) << 8  # the leading bits of 2^-81
TABLE_LAST = (1023 + 12) << 8  # the leading bits of 2^12

REGIONAL_SMOOTHNESS = 2.5
_REGIONAL_RATE = math.sqrt(8 * REGIONAL_SMOOTHNESS)

_NEGLIGIBLE_EXPONENT = 40.0  # smaller correlations are zero, which keeps slow subnormal numbers out of the factors
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(9, -1, -1))  # highest power first


@kernel
def _decay(exponent: float) -> float:
    """Return exp(-exponent) within 1e-13, as exp(-exponent / 256)^256 by a series. Unlike libm's, it vectorises."""
    small = -min(exponent, _NEGLIGIBLE_EXPONENT) / 256
    value = 0.0
    for coefficient in _EXP_SERIES:
        value = value * small + coefficient
    for _ in range(8):
        value *= value
    return value if exponent < _NEGLIGIBLE_EXPONENT else 0.0


@kernel
def correlate(family: int, table: Floats, x: float, y: float, xs: Floats, ys: Floats, out: Floats) -> None:
    """Fill `out` with the correlations between (x, y) and the first len(out) points of (xs, ys), all in ranges.

    `family` and `table` are `Covariance.compiled`, and `Covariance` gives each family's formula.
    """
    for i in range(len(out)):
        out[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2  # the squared lag, until it is replaced below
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
            piece = np.uint64(min(max(bits[i] >> TABLE_SPARE_BITS, TABLE_FIRST), TABLE_LAST) - TABLE_FIRST)
            t = (bits[i] & (2**TABLE_SPARE_BITS - 1)) / 2**TABLE_SPARE_BITS
            out[i] = ((table[piece, 0] * t + table[piece, 1]) * t + table[piece, 2]) * t + table[piece, 3]


@kernel
def correlations(family: int, table: Floats, rows: Floats, columns: Floats) -> Floats:
    """Return the (n, m) correlation matrix between `rows` (2, n) and `columns` (2, m), each [xs, ys] in ranges."""
    out = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(len(out)):
        correlate(family, table, rows[X, i], rows[Y, i], columns[X], columns[Y], out[i])
    return out


@kernel
def _vary(
    regional: float, lag_scale: float, x: float, y: float, amplitude: float, points: Floats, start: int, out: Floats
) -> None:
    """Turn the local correlations in `out` into a varying field's covariances, with the `points` from `start` on.

    With z = sqrt(20) lag_scale distance, each becomes amplitude amplitudes[i] out[i] + regional (1 + z + z^2 / 3) e^-z.
    """
    xs, ys, amplitudes = points[X][start:], points[Y][start:], points[AMPLITUDE][start:]
    for i in range(len(out)):
        z = _REGIONAL_RATE * lag_scale * math.sqrt((xs[i] - x) ** 2 + (ys[i] - y) ** 2)
        out[i] = amplitude * amplitudes[i] * out[i] + regional * (1 + z + z * z / 3) * _decay(z)


@kernel
def varying_covariances(
    family: int, table: Floats, regional: float, lag_scale: float, rows: Floats, columns: Floats
) -> Floats:
    """Return a varying field's (n, m) covariances between `rows` (3, n) and `columns` (3, m).

    Each is [xs, ys, amplitudes]. `regional` and `lag_scale` are `VaryingField.regional`.
    """
    out = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(len(out)):
        correlate(family, table, rows[X, i], rows[Y, i], columns[X], columns[Y], out[i])
        _vary(regional, lag_scale, rows[X, i], rows[Y, i], rows[AMPLITUDE, i], columns, 0, out[i])
    return out


@kernel
def forward_substitute(factor: Floats, vector: Floats, first: int) -> None:
    """Replace `vector` (n,), which is zero before `first`, by L^-1 vector. `factor` is L, packed.

    Entry i becomes (vector[i] - sum over j < i of L[i, j] vector[j]) / L[i, i]. Rows are solved in pairs, which share
    one pass over the entries that are already solved.
    """
    solved = vector[first:]
    i = first
    while i < len(vector):
        next_i = min(i + 1, len(vector) - 1)  # a last odd row is paired with itself
        count = i - first
        row = factor[i * (i + 1) // 2 + first :]
        next_row = factor[next_i * (next_i + 1) // 2 + first :]
        dot = next_dot = 0.0
        for j in range(count):
            dot += row[j] * solved[j]
            next_dot += next_row[j] * solved[j]
        vector[i] = (vector[i] - dot) / row[count]
        if next_i > i:
            vector[next_i] = (vector[next_i] - next_dot - next_row[count] * vector[i]) / next_row[count + 1]
        i += 2


@kernel
def subtract_rows(matrix: Floats, weights: Floats, first: int, out: Floats) -> None:
    """Compute out -= weights[first:] @ matrix[first:n], for `weights` (n,), `matrix` (n or more, m) and `out` (m,).

    Rows are taken four at a time, which spares three passes over `out`.
    """
    fours_start = first + (len(weights) - first) % 4
    for i in range(first, fours_start):
        weight = weights[i]
        row = matrix[i]
        for j in range(len(out)):
            out[j] -= weight * row[j]
    for i in range(fours_start, len(weights), 4):
        w0, w1, w2, w3 = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        r0, r1, r2, r3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(len(out)):
            out[j] -= w0 * r0[j] + w1 * r1[j] + w2 * r2[j] + w3 * r3[j]


@kernel
def append_support(
    family: int,
    table: Floats,
    regional: float,
    lag_scale: float,
    x: float,
    y: float,
    amplitude: float,
    value: float,
    noise: float,
    n: int,
    supports: Floats,
    factor: Floats,
    whitened_cross_cov: Floats,
    cells: Floats,
    start: int,
) -> tuple[float, float, float, float, float]:
    """Condition a tile that holds `n` supports on one more: the rank-one update, in O(n^2 + n m) for m cells.

    The new support is at (x, y), in ranges, and its `noise` is in sills. With k (n,) its correlations with the old
    supports and c (m,) those with the tile's cells,

        l     = L^-1 k                  L gains the row [l, d]
        d^2   = 1 + noise - l'l         the variance that was left at its place, plus its noise
        u_new = (1 - l'u) / d
        z_new = (value - l'z) / d
        v     = (c - V'l) / d           V gains the row v

    and each cell's diag(V'V), V'u and V'z gain v^2, v u_new and v z_new.

    For a stationary field `regional` is 0 and `amplitude` is 1. For a varying one, k and c are as `_vary` gives them,
    and the 1 in d^2 is regional + amplitude^2.

    Four arrays are changed in place. The first three must have capacity for more than `n` supports.

        supports            (SUPPORT_ROWS, capacity)         the tile's support table
        factor              (capacity (capacity + 1) / 2,)   L, packed
        whitened_cross_cov  (capacity, m)                    V
        cells               (CELL_ROWS, all cells)           the cell table; the tile's m columns begin at `start`

    Returns d^2, u_new, z_new, and the changes in the sums over the cells of weight diag(V'V) and of weight (1 - V'u)^2.
    The tuple is a plain one because a named one is slower to return from compiled code.
    """
    # Extend L, u and z.
    new_row = factor[n * (n + 1) // 2 :][:n]
    correlate(family, table, x, y, supports[X], supports[Y], new_row)
    if regional:
        _vary(regional, lag_scale, x, y, amplitude, supports, 0, new_row)
    first = 0
    while first < n and new_row[first] == 0:  # the oldest supports are often out of range, and then cost nothing
        first += 1
    forward_substitute(factor, new_row, first)
    d2 = regional + amplitude**2 + noise
    u = 1.0
    z = value
    for i in range(n):
        d2 -= new_row[i] ** 2
        u -= new_row[i] * supports[WHITENED_ONE, i]
        z -= new_row[i] * supports[WHITENED_VALUE, i]
    d2 = max(d2, noise)  # rounding must not take away noise, which no other support can explain
    d = math.sqrt(d2)
    u = u / d
    z = z / d
    factor[n * (n + 1) // 2 + n] = d
    supports[X, n] = x
    supports[Y, n] = y
    supports[AMPLITUDE, n] = amplitude
    supports[WHITENED_ONE, n] = u
    supports[WHITENED_VALUE, n] = z

    # Extend V, and add its new row's terms to the cells' sums.
    v = whitened_cross_cov[n]
    correlate(family, table, x, y, cells[X][start:], cells[Y][start:], v)
    if regional:
        _vary(regional, lag_scale, x, y, amplitude, cells, start, v)
    subtract_rows(whitened_cross_cov, new_row, first, v)
    weights = cells[WEIGHT][start:]
    variance_reduction = cells[VARIANCE_REDUCTION][start:]
    weight_sum = cells[WEIGHT_SUM][start:]
    weighted_value = cells[WEIGHTED_VALUE][start:]
    reduction_change = deficit_change = 0.0
    for j in range(len(v)):
        term = v[j] / d
        v[j] = term
        reduction_change += weights[j] * term**2
        deficit_change += weights[j] * term * u * (term * u - 2 * (1 - weight_sum[j]))
        variance_reduction[j] += term**2
        weight_sum[j] += term * u
        weighted_value[j] += term * z
    return d2, u, z, reduction_change, deficit_change
