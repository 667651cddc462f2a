"""Move a shape's control points to raise its gain at a given length, by L-BFGS with penalties."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from guidance.planning.deadline import Deadline
from guidance.planning.paths.geometry import clearances
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.refining.kernels import bending_cost, sample_evenly
from guidance.planning.refining.shapes import Shape
from guidance.util.arrays import Floats, norms

_STIFFNESS_BY_ROUND = (0.1, 0.4, 1.0)  # soft penalties first let the route slide past obstacles and through tight turns
_SHAPE_PENALTY = 20  # on clearance, curvature and link length, at full stiffness
_LENGTH_PENALTY = 100
_FIRST_LENGTH_PRICE = 0.8
_TINY_M = 1e-12  # added to a length that is divided by

# The control points of straight lines are the start, and then each line's two ends.
_LINK_STARTS = slice(2, -1, 2)
_LINK_ENDS = slice(3, None, 2)


@dataclass(frozen=True)
class RefineTargets:
    """What a refined shape should keep to."""

    length_m: float
    support_count: int  # spread evenly along the shape
    edges: Floats  # of the region to stay in, as `clearances` takes them
    radius_m: float = 0.0  # of the tightest turn
    turn_price_m: float = 0.0  # of a radian of turning
    min_link_m: float | None = None  # for straight lines: from the end of one to the start of the next. None: a curve


class Objective:
    """Penalties less gain, all in metres of route: the gain is scaled so that the first shape's equals its length.

        cost = -gain + (length_price + k excess / 2) excess + clearance penalty + bending or link penalty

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
        self._basis_transposed = shape.basis.T.tocsr()
        self._zero_gradient = np.zeros((targets.support_count, 2))
        first_gain, _ = gain(self._supports(shape.basis @ shape.controls))
        self._metres_per_gain = targets.length_m / max(first_gain, 1e-12)
        self._polyline_target_m = targets.length_m - shape.arc_excess_m(shape.controls)
        self.stiffness = 1.0
        self.length_price = _FIRST_LENGTH_PRICE

    def controls(self, moves: Floats) -> Floats:
        """Return all the control points after `moves`: the free ones' displacements in spans, flattened."""
        controls = self._shape.controls.copy()
        controls[self._shape.free] += self._shape.span_m * moves.reshape(-1, 2)
        return controls

    def __call__(self, moves: Floats) -> tuple[float, Floats]:
        """Return the cost after `moves`, in spans, and its gradient in them."""
        shape = self._shape
        controls = self.controls(moves)
        points = shape.basis @ controls
        cost_m, grad_points = self._gain_term(points)
        terms = [self._length_term(points), self._clearance_term(points)]
        if self._targets.min_link_m is None:
            terms.append(self._bending_term(points))
        for term_m, grad_term in terms:
            cost_m += term_m
            grad_points += grad_term

        grad_controls = self._basis_transposed @ grad_points
        if self._targets.min_link_m is not None:
            term_m, grad_term = self._link_term(controls, self._targets.min_link_m)
            cost_m += term_m
            grad_controls += grad_term
        return cost_m / shape.span_m, grad_controls[shape.free].ravel()

    def update_length_price(self, moves: Floats) -> None:
        """Take the augmented Lagrangian's step in its multiplier, after a round that ended at `moves`."""
        controls = self.controls(moves)
        length_m, _ = _length_and_gradient(self._shape.basis @ controls)
        self.length_price += self._length_stiffness * (length_m - self._polyline_target_m)
        self._polyline_target_m = self._targets.length_m - self._shape.arc_excess_m(controls)

    @property
    def _length_stiffness(self) -> float:
        return _LENGTH_PENALTY * self.stiffness / self._targets.length_m

    @property
    def _shortfall_stiffness(self) -> float:
        return _SHAPE_PENALTY * self.stiffness / self._shape.span_m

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
        shortfall_m = np.maximum(self._shape.clearances_m - clearance_m.ravel(), 0)
        stiffness = self._shortfall_stiffness
        return stiffness * float(shortfall_m @ shortfall_m), -2 * stiffness * shortfall_m[:, None] * grad_clearance

    def _bending_term(self, points: Floats) -> tuple[float, Floats]:
        span_m = self._shape.span_m
        radius_m = max(self._targets.radius_m, span_m / 4)  # a walker's curve has no use for cusps either
        stiffness = _SHAPE_PENALTY * self.stiffness * radius_m
        return bending_cost(points, radius_m, stiffness, self._targets.turn_price_m, 1 / span_m)

    def _link_term(self, controls: Floats, min_link_m: float) -> tuple[float, Floats]:
        links = controls[_LINK_ENDS] - controls[_LINK_STARTS]
        lengths_m = norms(links)
        shortfall_m = np.maximum(min_link_m - lengths_m, 0)
        stiffness = self._shortfall_stiffness
        grad_links = -2 * stiffness * (shortfall_m / (lengths_m + _TINY_M))[:, None] * links
        grad_controls = np.zeros_like(controls)
        grad_controls[_LINK_ENDS] += grad_links
        grad_controls[_LINK_STARTS] -= grad_links
        return stiffness * float(shortfall_m @ shortfall_m), grad_controls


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
    moves = np.zeros(shape.controls[shape.free].size)
    rounds = len(_STIFFNESS_BY_ROUND)
    options = {"maxiter": math.ceil(iterations / rounds), "maxls": 8, "maxcor": 12, "ftol": 1e-9}
    for rounds_done, stiffness in enumerate(_STIFFNESS_BY_ROUND):
        objective.stiffness = stiffness
        round_deadline = deadline.share(1 / (rounds - rounds_done))
        moves = minimize(objective, moves, jac=True, method="L-BFGS-B", options=options, callback=stop_if_late).x
        objective.update_length_price(moves)
    return objective.controls(moves)
