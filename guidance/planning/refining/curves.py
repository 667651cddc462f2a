"""The shape of the meander style: a smooth curve.

Its dense polyline is a fixed linear function of a few control points, so moving one changes the route only near it.
That conditions the search far better than headings do, where each swings the whole tail.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from guidance.planning.refining.descent import SHAPE_PENALTY
from guidance.planning.refining.kernels import bending_cost
from guidance.planning.route import Pose, Route
from guidance.util.arrays import Floats

_DEGREE = 3  # a spline of n spans has n + _DEGREE control points
_MIN_SPANS = 4
_POINTS_PER_SPAN = 3
_TRACE_POINTS_PER_SPAN = 48
_TRACE_STEP_RAD = 0.03


class CurveLimits(NamedTuple):
    """What a curve should keep to."""

    radius_m: float  # of the tightest turn
    turn_price_m: float  # of a radian of turning
    clearance_m: float  # from the region's edge


class CurveShape:
    """A stretch of route as a cubic B-spline. A direction at an end is held by pinning the control point next to it."""

    def __init__(self, route: Route, start: Pose, end: Pose | None, limits: CurveLimits, span_m: float) -> None:
        """Fit the spline to `route` by least squares, leaving `start` and meeting `end`."""
        spans = max(math.ceil(route.length_m / span_m), _MIN_SPANS)
        self.span_m = route.length_m / spans
        head = [start.point]
        if start.is_directed:
            head.append(start.ahead(self.span_m / _DEGREE).point)
        tail = []
        if end is not None:
            if end.is_directed:
                tail.append(end.ahead(-self.span_m / _DEGREE).point)
            tail.append(end.point)

        self._limits = limits
        self._basis = _spline_basis(spans, _POINTS_PER_SPAN)
        self._basis_transposed = self._basis.T.tocsr()
        point_count, control_count = self._basis.shape
        self._free = slice(len(head), control_count - len(tail))
        free_basis = self._basis[:, self._free]
        self.move_count: int = 2 * free_basis.shape[1]
        self.controls = np.vstack([*head, np.zeros((free_basis.shape[1], 2)), *tail])
        residuals = route.at(np.linspace(0, route.length_m, point_count)) - self._basis @ self.controls
        self.controls[self._free] = spsolve((free_basis.T @ free_basis).tocsc(), free_basis.T @ residuals)
        self.clearance_m = limits.clearance_m

    def moved(self, moves: Floats) -> Floats:
        """Return the control points after `moves`."""
        controls = self.controls.copy()
        controls[self._free] += self.span_m * moves.reshape(-1, 2)
        return controls

    def grad_moves(self, grad_controls: Floats) -> Floats:
        """Return the part of a gradient that is in the free control points."""
        return grad_controls[self._free].ravel()

    def points(self, controls: Floats) -> Floats:
        """Return the dense polyline."""
        points: Floats = self._basis @ controls
        return points

    def grad_controls(self, controls: Floats, grad_points: Floats) -> Floats:
        """Chain a gradient in the dense points to the control points."""
        gradient: Floats = self._basis_transposed @ grad_points
        return gradient

    def turning_cost(self, controls: Floats, points: Floats, stiffness: float) -> tuple[float, Floats]:
        """Return the price of the turning, plus penalties on tight turns and on uneven spacing."""
        radius_m = max(self._limits.radius_m, self.span_m / 4)  # a walker's curve has no use for cusps either
        cost_m, grad_points = bending_cost(
            points, radius_m, SHAPE_PENALTY * stiffness * radius_m, self._limits.turn_price_m, 1 / self.span_m
        )
        return cost_m, self.grad_controls(controls, grad_points)

    def arc_excess_m(self, controls: Floats) -> float:
        """Return what the dense polyline lacks in length: an arc is longer than its chord by angle^2 / 24 of it."""
        polyline = Route.through(self.points(controls))
        chords_m = np.diff(polyline.along_m)[1:]
        turns_rad = np.diff(polyline.angles_rad).clip(-1, 1)
        return float(chords_m @ turns_rad**2) / 24


def trace_curve(controls: Floats) -> Route:
    """Return a spline as a route, with a vertex wherever it has turned a little, and two in every span."""
    fine = Route.through(_spline_basis(len(controls) - _DEGREE, _TRACE_POINTS_PER_SPAN) @ controls)
    steps_turned = np.floor(np.r_[0, np.cumsum(np.abs(np.diff(fine.angles_rad)))] / _TRACE_STEP_RAD)
    is_kept = np.r_[True, np.diff(steps_turned) > 0, True]
    is_kept[:: _TRACE_POINTS_PER_SPAN // 2] = True
    is_kept[[1, -2]] = True  # short first and last segments keep the directions at the ends
    return Route.through(fine.points[is_kept])


def _spline_basis(spans: int, points_per_span: int) -> sparse.csr_array:
    """Return the clamped uniform B-spline's basis, [point, control point], at even steps of its parameter."""
    knots = np.r_[[0] * _DEGREE, np.arange(spans + 1), [spans] * _DEGREE].astype(float)
    return BSpline.design_matrix(np.linspace(0, spans, spans * points_per_span + 1), knots, _DEGREE)
