"""Compiled pieces of the refinement's objective, each with its analytic gradient."""

import math

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

TABLE_STEPS_PER_RANGE = 2048
_SMOOTH_TURN_RAD = 0.02  # the price of turning is rounded off below this, to have a gradient on a straight


@kernel
def correlations_and_slopes(table: Floats, rows: Floats, columns: Floats, blur: float) -> tuple[Floats, Floats]:
    """Correlations c(h) between two sets of [xs, ys] in ranges, and c'(h) / h, by linear interpolation in `table`.

    The lag h is sqrt(distance^2 + blur^2). A blur rounds off the cusp that would draw a route through cell centres.
    """
    shape = rows.shape[1], columns.shape[1]
    values, slopes = np.empty(shape, table.dtype), np.empty(shape, table.dtype)
    xs, ys, last = columns[0], columns[1], len(table) - 2
    for i in range(len(values)):
        value, slope = values[i], slopes[i]
        for j in range(len(value)):
            value[j] = math.sqrt((xs[j] - rows[0, i]) ** 2 + (ys[j] - rows[1, i]) ** 2 + blur * blur)
            slope[j] = TABLE_STEPS_PER_RANGE / max(value[j], 1e-9)
        for j in range(len(value)):
            at = min(value[j] * TABLE_STEPS_PER_RANGE, last)
            k = np.uint64(at)
            rise = table[k + np.uint64(1)] - table[k]
            value[j] = table[k] + rise * (at - k)
            slope[j] *= rise
    return values, slopes


@kernel
def add_pull(by_value: Floats, slopes: Floats, rows: Floats, columns: Floats, pull: Floats) -> None:
    """Chain a gradient in the correlations through their slopes to the points `rows`, adding it to `pull`."""
    xs, ys = columns[0], columns[1]
    for i in range(len(by_value)):
        x, y, along_x, along_y = rows[0, i], rows[1, i], 0.0, 0.0
        for j in range(len(xs)):
            weight = by_value[i, j] * slopes[i, j]
            along_x += weight * (x - xs[j])
            along_y += weight * (y - ys[j])
        pull[0, i] += along_x
        pull[1, i] += along_y


@kernel
def spread_along(points: Floats, by_samples: Floats) -> tuple[Floats, Floats]:
    """len(by_samples) samples evenly along a polyline, and the gradient `by_samples` chained to its vertices.

    Moving a vertex moves the samples beside it, and slides all the others by changing the lengths.
    """
    count, lengths, total = len(by_samples), np.empty(len(points) - 1), 0.0
    for j in range(len(lengths)):
        lengths[j] = math.hypot(points[j + 1, 0] - points[j, 0], points[j + 1, 1] - points[j, 1]) + 1e-12
        total += lengths[j]
    samples, by_points = np.empty((count, 2)), np.zeros((len(points), 2))
    own, passed, by_total, j, before = np.zeros(len(lengths)), np.zeros(len(lengths)), 0.0, 0, 0.0
    for k in range(count):
        at = (k + 0.5) / count * total
        while j < len(lengths) - 1 and before + lengths[j] < at:
            before, j = before + lengths[j], j + 1
        share, forward = (at - before) / lengths[j], 0.0
        for axis in range(2):
            step = points[j + 1, axis] - points[j, axis]
            samples[k, axis] = points[j, axis] + share * step
            by_points[j, axis] += (1 - share) * by_samples[k, axis]
            by_points[j + 1, axis] += share * by_samples[k, axis]
            forward += by_samples[k, axis] * step / lengths[j]
        by_total += forward * (k + 0.5) / count
        own[j] += forward * share
        passed[j] += forward
    later = 0.0
    for j in range(len(lengths) - 1, -1, -1):
        by_length = by_total - own[j] - later
        later += passed[j]
        for axis in range(2):
            push = by_length * (points[j + 1, axis] - points[j, axis]) / lengths[j]
            by_points[j, axis] -= push
            by_points[j + 1, axis] += push
    return samples, by_points


@kernel
def bending(points: Floats, radius_m: float, stiffness: float, price_m: float, evenness: float) -> tuple[float, Floats]:
    """What a polyline's shape costs, in metres, and the gradient of that.

    Each radian costs `price_m`. Turning more than `radius_m` allows costs `stiffness` times the excess squared, and
    neighbouring segments of unequal length cost `evenness` times the difference squared.
    """
    cost, gradient = 0.0, np.zeros((len(points), 2))
    for i in range(1, len(points) - 1):
        ax, ay = points[i, 0] - points[i - 1, 0], points[i, 1] - points[i - 1, 1]
        bx, by = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        a, b = math.hypot(ax, ay) + 1e-12, math.hypot(bx, by) + 1e-12
        turn = math.atan2(ax * by - ay * bx, ax * bx + ay * by)
        size = math.hypot(turn, _SMOOTH_TURN_RAD)
        excess = max(abs(turn) - (a + b) / (2 * radius_m), 0.0)
        cost += price_m * size + stiffness * excess**2 + evenness * (a - b) ** 2
        by_turn = price_m * turn / size + math.copysign(2 * stiffness * excess, turn)
        by_a = 2 * evenness * (a - b) - stiffness * excess / radius_m
        by_b = 2 * evenness * (b - a) - stiffness * excess / radius_m
        by_ax, by_ay = by_a * ax / a + by_turn * ay / a**2, by_a * ay / a - by_turn * ax / a**2
        by_bx, by_by = by_b * bx / b - by_turn * by / b**2, by_b * by / b + by_turn * bx / b**2
        gradient[i - 1, 0] -= by_ax
        gradient[i - 1, 1] -= by_ay
        gradient[i, 0] += by_ax - by_bx
        gradient[i, 1] += by_ay - by_by
        gradient[i + 1, 0] += by_bx
        gradient[i + 1, 1] += by_by
    return cost, gradient
