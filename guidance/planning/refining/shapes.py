"""The two forms in which a stretch of route can be moved: a smooth curve, or straight lines with free ends.

In both, a dense polyline is a fixed linear function of a few control points, so moving one changes the route only
near it. That conditions the search far better than headings do, where each swings the whole tail.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from guidance.planning.route import Pose, Route
from guidance.util.arrays import Floats

_DEGREE = 3  # a spline of n spans has n + _DEGREE control points
_MIN_SPANS = 4
_POINTS_PER_SPAN = 3
_TRACE_POINTS_PER_SPAN = 48
_TRACE_STEP_RAD = 0.03


@dataclass(frozen=True)
class Shape:
    """A stretch of route as control points, from which a dense polyline follows."""

    controls: Floats
    free: slice  # the control points that may move
    basis: sparse.csr_array  # dense points = basis @ controls
    clearances_m: Floats  # wanted at each dense point
    span_m: float  # the scale on which control points move
    is_curved: bool = False

    def arc_excess_m(self, controls: Floats) -> float:
        """Return what the dense polyline lacks in length: an arc is longer than its chord by angle^2 / 24 of it."""
        if not self.is_curved:
            return 0.0
        polyline = Route.through(self.basis @ controls)
        chords_m = np.diff(polyline.along_m)[1:]
        turns_rad = np.diff(polyline.angles_rad).clip(-1, 1)
        return float(chords_m @ turns_rad**2) / 24


def curve_shape(route: Route, start: Pose, end: Pose | None, span_m: float, clearance_m: float) -> Shape:
    """Fit a cubic B-spline to `route` by least squares, leaving `start` and meeting `end`, in any direction given.

    A direction is held by pinning the control point next to that end.
    """
    spans = max(math.ceil(route.length_m / span_m), _MIN_SPANS)
    span_m = route.length_m / spans
    head = [start.point]
    if start.is_directed:
        head.append(start.ahead(span_m / _DEGREE).point)
    tail = []
    if end is not None:
        if end.is_directed:
            tail.append(end.ahead(-span_m / _DEGREE).point)
        tail.append(end.point)

    basis = _spline_basis(spans, _POINTS_PER_SPAN)
    point_count, control_count = basis.shape
    free = slice(len(head), control_count - len(tail))
    controls = np.vstack([*head, np.zeros((free.stop - free.start, 2)), *tail])
    residuals = route.at(np.linspace(0, route.length_m, point_count)) - basis @ controls
    free_basis = basis[:, free]
    controls[free] = spsolve((free_basis.T @ free_basis).tocsc(), free_basis.T @ residuals)
    return Shape(controls, free, basis, np.full(point_count, clearance_m), span_m, is_curved=True)


def trace_curve(controls: Floats) -> Route:
    """Return a spline as a route, with a vertex wherever it has turned a little, and two in every span."""
    fine = Route.through(_spline_basis(len(controls) - _DEGREE, _TRACE_POINTS_PER_SPAN) @ controls)
    steps_turned = np.floor(np.r_[0, np.cumsum(np.abs(np.diff(fine.angles_rad)))] / _TRACE_STEP_RAD)
    is_kept = np.r_[True, np.diff(steps_turned) > 0, True]
    is_kept[:: _TRACE_POINTS_PER_SPAN // 2] = True
    is_kept[[1, -2]] = True  # short first and last segments keep the directions at the ends
    return Route.through(fine.points[is_kept])


def lines_shape(
    lines: Floats, start: Pose, end: Pose | None, span_m: float, clearance_m: float, turn_m: float
) -> Shape:
    """Make the polyline from `start` through the ends of `lines`, [line, end, axis], and on to any `end`.

    Lines keep `clearance_m` from the edge, and their ends `turn_m` more. The links between lines may cut corners.
    """
    controls = np.vstack([start.point, lines.reshape(-1, 2)])
    free = slice(1, len(controls))
    if end is not None:
        controls = np.vstack([controls, end.point])

    parameters = [0.0]  # of each dense point: control point i is at i
    clearances_m = [-math.inf]  # the start cannot move
    for index in range(len(controls) - 1):
        is_line = index % 2 == 1
        steps = math.ceil(math.dist(controls[index], controls[index + 1]) / span_m) if is_line else 1
        parameters += (index + np.arange(1, steps + 1) / steps).tolist()
        clearances_m += [clearance_m] * (steps - 1) + [clearance_m + turn_m]
    knots = np.r_[0, np.arange(len(controls)), len(controls) - 1].astype(float)
    basis = BSpline.design_matrix(parameters, knots, 1)
    return Shape(controls, free, basis, np.array(clearances_m), span_m)


def _spline_basis(spans: int, points_per_span: int) -> sparse.csr_array:
    """Return the clamped uniform B-spline's basis, [point, control point], at even steps of its parameter."""
    knots = np.r_[[0] * _DEGREE, np.arange(spans + 1), [spans] * _DEGREE].astype(float)
    return BSpline.design_matrix(np.linspace(0, spans, spans * points_per_span + 1), knots, _DEGREE)
