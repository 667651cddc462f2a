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

_POINTS_PER_SPAN = 3
_TRACE_POINTS_PER_SPAN = 48
_TRACE_STEP_RAD = 0.03


@dataclass(frozen=True)
class Shape:
    controls: Floats
    free: slice  # the control points that may move
    basis: sparse.csr_array  # dense points = basis @ controls
    clearances_m: Floats  # wanted at each dense point
    span_m: float  # the scale on which control points move
    is_curved: bool = False

    def bulge_m(self, controls: Floats) -> float:
        """What the dense polyline lacks in length: an arc exceeds its chord by its angle squared over 24."""
        if not self.is_curved:
            return 0.0
        chords = Route.through(self.basis @ controls)
        return float(np.diff(chords.along_m)[1:] @ np.diff(chords.angles_rad).clip(-1, 1) ** 2) / 24


def curve_of(route: Route, start: Pose, end: Pose | None, span_m: float, clearance_m: float) -> Shape:
    """The cubic B-spline nearest to `route` that leaves `start` and meets `end`, in their directions if given."""
    spans = max(math.ceil(route.length_m / span_m), 4)
    span_m = route.length_m / spans
    basis = _spline_basis(spans, _POINTS_PER_SPAN)
    head = [start.point, start.ahead(span_m / 3).point] if start.is_directed else [start.point]
    tail = [] if end is None else [end.ahead(-span_m / 3).point, end.point] if end.is_directed else [end.point]
    free = slice(len(head), spans + 3 - len(tail))
    controls = np.vstack([*head, np.zeros((free.stop - free.start, 2)), *tail])
    wanted = route.at(np.linspace(0, route.length_m, basis.shape[0])) - basis @ controls
    movable = basis[:, free]
    controls[free] = spsolve((movable.T @ movable).tocsc(), movable.T @ wanted)
    return Shape(controls, free, basis, np.full(basis.shape[0], clearance_m), span_m, is_curved=True)


def traced(controls: Floats) -> Route:
    """The spline as a route, with a vertex wherever it has turned a little, and two in every span."""
    fine = Route.through(_spline_basis(len(controls) - 3, _TRACE_POINTS_PER_SPAN) @ controls)
    turned = np.floor(np.r_[0, np.cumsum(np.abs(np.diff(fine.angles_rad)))] / _TRACE_STEP_RAD)
    is_kept = np.r_[True, np.diff(turned) > 0, True]
    is_kept[:: _TRACE_POINTS_PER_SPAN // 2] = is_kept[1] = is_kept[-2] = True
    return Route.through(fine.points[is_kept])


def lines_of(lines: Floats, start: Pose, end: Pose | None, span_m: float, clearance_m: float, turn_m: float) -> Shape:
    """The polyline through the ends of `lines`. The ends keep `turn_m` clear; links between lines may cut corners."""
    controls = np.vstack([start.point, lines.reshape(-1, 2), *([end.point] if end else [])])
    places, clearances_m = [0.0], [-math.inf]
    for index in range(len(controls) - 1):
        is_line = index % 2 == 1
        steps = math.ceil(math.dist(controls[index], controls[index + 1]) / span_m) if is_line else 1
        places += (index + np.arange(1, steps + 1) / steps).tolist()
        clearances_m += [clearance_m] * (steps - 1) + [clearance_m + turn_m]
    knots = np.r_[0, np.arange(len(controls)), len(controls) - 1].astype(float)
    basis = BSpline.design_matrix(places, knots, 1)
    return Shape(controls, slice(1, 1 + 2 * len(lines)), basis, np.array(clearances_m), span_m)


def _spline_basis(spans: int, points_per_span: int) -> sparse.csr_array:
    knots = np.r_[[0] * 3, np.arange(spans + 1), [spans] * 3].astype(float)
    return BSpline.design_matrix(np.linspace(0, spans, spans * points_per_span + 1), knots, 3)
