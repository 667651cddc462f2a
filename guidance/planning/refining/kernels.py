"""Compiled pieces of the refinement's objective, each with its analytic gradient."""

import math

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

TABLE_STEPS_PER_RANGE = 2048
_SMOOTH_TURN_RAD = 0.02  # the price of turning is rounded off below this, to have a gradient on a straight
_TINY_M = 1e-12  # added to a length that is divided by


@kernel
def correlations_and_slopes(table: Floats, rows: Floats, columns: Floats, blur: float) -> tuple[Floats, Floats]:
    """Return the correlations c(h) between two sets of points, and c'(h) / h, by linear interpolation in `table`.

    `rows` is [2, n] and `columns` is [2, m], as [xs, ys] in ranges. Both results are [n, m], in the table's precision.
    The lag h is sqrt(distance^2 + blur^2). A blur rounds off the cusp that would draw a route through cell centres.
    """
    row_xs, row_ys = rows[0], rows[1]
    xs, ys = columns[0], columns[1]
    shape = len(row_xs), len(xs)
    values = np.empty(shape, table.dtype)
    slopes = np.empty(shape, table.dtype)
    last_interval = len(table) - 2
    for i in range(len(values)):
        value = values[i]
        slope = slopes[i]
        # The lags are found in a loop of their own, which has no look-ups and so can be vectorised.
        for j in range(len(value)):
            value[j] = math.sqrt((xs[j] - row_xs[i]) ** 2 + (ys[j] - row_ys[i]) ** 2 + blur * blur)
            slope[j] = TABLE_STEPS_PER_RANGE / max(value[j], 1e-9)
        for j in range(len(value)):
            position = min(value[j] * TABLE_STEPS_PER_RANGE, last_interval)
            interval = np.uint64(position)
            rise = table[interval + np.uint64(1)] - table[interval]
            value[j] = table[interval] + rise * (position - interval)
            slope[j] *= rise
    return values, slopes


@kernel
def add_point_gradient(grad_values: Floats, slopes: Floats, rows: Floats, columns: Floats, grad_rows: Floats) -> None:
    """Chain a gradient in the correlations to the points `rows`, and add it to `grad_rows`.

        grad_rows[:, i] += sum over j of grad_values[i, j] slopes[i, j] (rows[:, i] - columns[:, j])

    Shapes and units are those of `correlations_and_slopes`.
    """
    xs, ys = columns[0], columns[1]
    for i in range(len(grad_values)):
        x, y = rows[0, i], rows[1, i]
        along_x, along_y = 0.0, 0.0
        for j in range(len(xs)):
            weight = grad_values[i, j] * slopes[i, j]
            along_x += weight * (x - xs[j])
            along_y += weight * (y - ys[j])
        grad_rows[0, i] += along_x
        grad_rows[1, i] += along_y


@kernel
def sample_evenly(points: Floats, grad_samples: Floats) -> tuple[Floats, Floats]:
    """Return samples spread evenly along a polyline, and the gradient `grad_samples` chained to its vertices.

    `points` is [vertex, axis] in metres. `grad_samples` is [sample, axis], and sets the number of samples n: sample k
    lies (k + 1/2) / n of the way along. Moving a vertex moves the samples beside it, and slides all the others by
    changing the segments' lengths.
    """
    count = len(grad_samples)
    lengths = np.empty(len(points) - 1)
    total = 0.0
    for j in range(len(lengths)):
        lengths[j] = math.hypot(points[j + 1, 0] - points[j, 0], points[j + 1, 1] - points[j, 1]) + _TINY_M
        total += lengths[j]

    samples = np.empty((count, 2))
    grad_points = np.zeros((len(points), 2))
    # A sample slides forward as the total length grows, and back as its own segment or an earlier one does.
    grad_own_length = np.zeros(len(lengths))
    grad_earlier_length = np.zeros(len(lengths))
    grad_total = 0.0
    j = 0
    segment_start = 0.0
    for k in range(count):
        distance = (k + 0.5) / count * total
        while j < len(lengths) - 1 and segment_start + lengths[j] < distance:
            segment_start += lengths[j]
            j += 1
        fraction = (distance - segment_start) / lengths[j]
        grad_slide = 0.0
        for axis in range(2):
            step = points[j + 1, axis] - points[j, axis]
            samples[k, axis] = points[j, axis] + fraction * step
            grad_points[j, axis] += (1 - fraction) * grad_samples[k, axis]
            grad_points[j + 1, axis] += fraction * grad_samples[k, axis]
            grad_slide += grad_samples[k, axis] * step / lengths[j]
        grad_total += grad_slide * (k + 0.5) / count
        grad_own_length[j] += grad_slide * fraction
        grad_earlier_length[j] += grad_slide

    from_later_segments = 0.0
    for j in range(len(lengths) - 1, -1, -1):
        grad_length = grad_total - grad_own_length[j] - from_later_segments
        from_later_segments += grad_earlier_length[j]
        for axis in range(2):
            grad_step = grad_length * (points[j + 1, axis] - points[j, axis]) / lengths[j]
            grad_points[j, axis] -= grad_step
            grad_points[j + 1, axis] += grad_step
    return samples, grad_points


@kernel
def bending_cost(
    points: Floats, radius_m: float, stiffness: float, price_m: float, evenness: float
) -> tuple[float, Floats]:
    """Return what a polyline's shape costs, in metres, and the gradient of that in `points`, [vertex, axis].

    A vertex that turns by t radians, between segments of lengths a and b, costs

        price_m |t| + stiffness max(|t| - (a + b) / (2 radius_m), 0)^2 + evenness (a - b)^2

    for its turning, for turning more than the radius allows, and for uneven spacing.
    """
    cost = 0.0
    gradient = np.zeros((len(points), 2))
    for i in range(1, len(points) - 1):
        ax, ay = points[i, 0] - points[i - 1, 0], points[i, 1] - points[i - 1, 1]
        bx, by = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        a = math.hypot(ax, ay) + _TINY_M
        b = math.hypot(bx, by) + _TINY_M
        turn = math.atan2(ax * by - ay * bx, ax * bx + ay * by)
        smooth_turn = math.hypot(turn, _SMOOTH_TURN_RAD)
        excess = max(abs(turn) - (a + b) / (2 * radius_m), 0.0)
        cost += price_m * smooth_turn + stiffness * excess**2 + evenness * (a - b) ** 2

        grad_turn = price_m * turn / smooth_turn + math.copysign(2 * stiffness * excess, turn)
        grad_a = 2 * evenness * (a - b) - stiffness * excess / radius_m
        grad_b = 2 * evenness * (b - a) - stiffness * excess / radius_m
        grad_ax = grad_a * ax / a + grad_turn * ay / a**2
        grad_ay = grad_a * ay / a - grad_turn * ax / a**2
        grad_bx = grad_b * bx / b - grad_turn * by / b**2
        grad_by = grad_b * by / b + grad_turn * bx / b**2
        gradient[i - 1, 0] -= grad_ax
        gradient[i - 1, 1] -= grad_ay
        gradient[i, 0] += grad_ax - grad_bx
        gradient[i, 1] += grad_ay - grad_by
        gradient[i + 1, 0] += grad_bx
        gradient[i + 1, 1] += grad_by
    return cost, gradient
