"""Move a shape's control points to raise its gain at a given length, by L-BFGS with penalties."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from guidance.planning.deadline import Deadline
from guidance.planning.paths.geometry import clearances
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.refining.kernels import sample_evenly
from guidance.util.arrays import Floats, norms

SHAPE_PENALTY = 20  # on too little clearance and on too tight a turn, at full stiffness
_STIFFNESS_BY_ROUND = (0.1, 0.4, 1.0)  # soft penalties first let the route slide past obstacles and through tight turns
_LENGTH_PENALTY = 100
_FIRST_LENGTH_PRICE = 0.8
_TINY_M = 1e-12  # added to a length that is divided by


class Shape(Protocol):
    """A stretch of route as control points, from which a dense polyline follows. Points are [point, axis] in metres.

    Attributes:
        controls: The control points before any move.
        move_count: The length of a vector of moves, which are the free control points' displacements in spans.
        span_m: The scale on which control points move.
        clearance_m: What each dense point should keep from the region's edge.
    """

    controls: Floats
    move_count: int
    span_m: float
    clearance_m: float

    def moved(self, moves: Floats) -> Floats:
        """Return all the control points after `moves`."""

    def grad_moves(self, grad_controls: Floats) -> Floats:
        """Chain a gradient in the control points to the moves, divided by `span_m`."""

    def points(self, controls: Floats) -> Floats:
        """Return the dense polyline."""

    def grad_controls(self, controls: Floats, grad_points: Floats) -> Floats:
        """Chain a gradient in the dense points to the control points."""

    def turning_cost(self, controls: Floats, points: Floats, stiffness: float) -> tuple[float, Floats]:
        """Return what the shape's turning costs in metres, and the gradient of that in the control points."""

    def arc_excess_m(self, controls: Floats) -> float:
        """Return how much longer the route is than its dense polyline."""


@dataclass(frozen=True)
class RefineTargets:
    """What a refined shape should keep to."""

    length_m: float
    support_count: int  # spread evenly along the shape
    edges: Floats  # of the region to stay in, as `clearances` takes them


class Objective:
    """Penalties less gain, all in metres of route: the gain is scaled so that the first shape's equals its length.

        cost = -gain + (length_price + k excess / 2) excess + clearance penalty + the shape's turning cost

    The second term is an augmented Lagrangian on the excess length. A penalty guarantees nothing, so the result is
    mended and checked afterwards.

    Attributes:
        stiffness: The factor on every penalty.
        length_price: The Lagrange multiplier: the last metre's gain over that of an average one.
    """

    def __init__(self, shape: Shape, gain: SmoothGain, targets: RefineTargets) -> None:
        self._shape = shape
        self._gain = gain
        self._targets = targets
        self._zero_gradient = np.zeros((targets.support_count, 2))
        first_gain, _ = gain(self._supports(shape.points(shape.controls)))
        self._metres_per_gain = targets.length_m / max(first_gain, 1e-12)
        self._polyline_target_m = targets.length_m - shape.arc_excess_m(shape.controls)
        self.stiffness = 1.0
        self.length_price = _FIRST_LENGTH_PRICE

    def __call__(self, moves: Floats) -> tuple[float, Floats]:
        """Return the cost after `moves`, in spans, and its gradient in them."""
        shape = self._shape
        controls = shape.moved(moves)
        points = shape.points(controls)
        cost_m, grad_points = self._gain_term(points)
        for term_m, grad_term in (self._length_term(points), self._clearance_term(points)):
            cost_m += term_m
            grad_points += grad_term
        turning_m, grad_controls = shape.turning_cost(controls, points, self.stiffness)
        grad_controls += shape.grad_controls(controls, grad_points)
        return (cost_m + turning_m) / shape.span_m, shape.grad_moves(grad_controls)

    def update_length_price(self, moves: Floats) -> None:
        """Take the augmented Lagrangian's step in its multiplier, after a round that ended at `moves`."""
        controls = self._shape.moved(moves)
        length_m, _ = _length_and_gradient(self._shape.points(controls))
        self.length_price += self._length_stiffness * (length_m - self._polyline_target_m)
        self._polyline_target_m = self._targets.length_m - self._shape.arc_excess_m(controls)

    @property
    def _length_stiffness(self) -> float:
        return _LENGTH_PENALTY * self.stiffness / self._targets.length_m

    def _supports(self, points: Floats) -> Floats:
        supports, _ = sample_evenly(points, self._zero_gradient)
        return supports

    # Each term returns its cost in metres, and the gradient of that in its first argument.

    def _gain_term(self, points: Floats) -> tuple[float, Floats]:
        gain, grad_supports = self._gain(self._supports(points))
        _, grad_points = sample_evenly(points, -self._metres_per_gain * grad_supports)
        return -self._metres_per_gain * gain, grad_points

    def _length_term(self, points: Floats) -> tuple[float, Floats]:
        length_m, grad_length = _length_and_gradient(points)
        excess_m = length_m - self._polyline_target_m
        cost_m = (self.length_price + self._length_stiffness / 2 * excess_m) * excess_m
        return cost_m, (self.length_price + self._length_stiffness * excess_m) * grad_length

    def _clearance_term(self, points: Floats) -> tuple[float, Floats]:
        clearance_m, grad_clearance = np.hsplit(clearances(points, self._targets.edges), [1])
        shortfall_m = np.maximum(self._shape.clearance_m - clearance_m.ravel(), 0)
        stiffness = SHAPE_PENALTY * self.stiffness / self._shape.span_m
        return stiffness * float(shortfall_m @ shortfall_m), -2 * stiffness * shortfall_m[:, None] * grad_clearance


def _length_and_gradient(points: Floats) -> tuple[float, Floats]:
    """Return a polyline's length, and the gradient of that in its vertices."""
    steps = points[1:] - points[:-1]
    lengths_m = norms(steps) + _TINY_M
    directions = steps / lengths_m[:, None]
    grad_points = np.zeros_like(points)
    grad_points[1:] = directions
    grad_points[:-1] -= directions
    return float(lengths_m.sum()), grad_points


def descend(shape: Shape, gain: SmoothGain, targets: RefineTargets, iterations: int, deadline: Deadline) -> Floats:
    """Return the control points after about `iterations` steps, or as many as there is time for.

    The steps and the time are split evenly among rounds of rising stiffness.
    """

    def stop_if_late(_: Floats) -> None:
        if round_deadline.has_passed:
            raise StopIteration

    objective = Objective(shape, gain, targets)
    moves = np.zeros(shape.move_count)
    rounds = len(_STIFFNESS_BY_ROUND)
    options = {"maxiter": math.ceil(iterations / rounds), "maxls": 8, "maxcor": 12, "ftol": 1e-9}
    for rounds_done, stiffness in enumerate(_STIFFNESS_BY_ROUND):
        objective.stiffness = stiffness
        round_deadline = deadline.share(1 / (rounds - rounds_done))
        moves = minimize(objective, moves, jac=True, method="L-BFGS-B", options=options, callback=stop_if_late).x
        objective.update_length_price(moves)
    return shape.moved(moves)
