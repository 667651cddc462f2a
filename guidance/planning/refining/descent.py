"""Move a shape's control points to raise its gain at a given length, by L-BFGS with penalties."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from guidance.planning.deadline import Deadline
from guidance.planning.paths.geometry import clearances
from guidance.planning.refining.gain import Gain
from guidance.planning.refining.shapes import Shape
from guidance.planning.refining.slopes import bending, spread_along
from guidance.util.arrays import Floats, norms

_ROUNDS = (0.1, 0.4, 1.0)  # soft penalties first let the route slide past obstacles and through tight turns


@dataclass(frozen=True)
class RefineTargets:
    length_m: float
    samples: int
    edges: Floats
    radius_m: float = 0.0
    price_m: float = 0.0  # of a radian of turning
    least_link_m: float | None = None  # straight style: between the end of one line and the start of the next


class Objective:
    """Penalties less gain, all in metres of route: the gain is scaled so that the first route is worth its length.

    The length is held by an augmented Lagrangian. A penalty guarantees nothing; the result is mended and checked.
    """

    def __init__(self, shape: Shape, gain: Gain, wants: RefineTargets) -> None:
        self._shape, self._gain, self._wants = shape, gain, wants
        self._transposed = shape.basis.T.tocsr()
        self._no_pull = np.zeros((wants.samples, 2))
        points = shape.basis @ shape.controls
        self._metres_per_gain = wants.length_m / max(gain(spread_along(points, self._no_pull)[0])[0], 1e-12)
        self._chords_m = wants.length_m - shape.bulge_m(shape.controls)  # what the dense polyline is to come to
        self.stiffness = 1.0
        self.length_price = 0.8  # the Lagrange multiplier: the last metre's gain over that of an average one

    def controls(self, moves: Floats) -> Floats:
        controls = self._shape.controls.copy()
        controls[self._shape.free] += self._shape.span_m * moves.reshape(-1, 2)
        return controls

    def __call__(self, moves: Floats) -> tuple[float, Floats]:
        """The value and gradient for moves of the free control points, in spans."""
        shape, wants, controls = self._shape, self._wants, self.controls(moves)
        points = shape.basis @ controls
        gain, by_samples = self._gain(spread_along(points, self._no_pull)[0])
        cost_m = -self._metres_per_gain * gain
        by_points = spread_along(points, -self._metres_per_gain * by_samples)[1]

        length_m, by_length = _length_and_slopes(points)
        excess_m = length_m - self._chords_m
        cost_m += (self.length_price + self._length_stiffness / 2 * excess_m) * excess_m
        by_points += (self.length_price + self._length_stiffness * excess_m) * by_length

        near = clearances(points, wants.edges)
        short_m, weight = np.maximum(shape.clearances_m - near[:, 0], 0), 20 * self.stiffness / shape.span_m
        cost_m += weight * float(short_m @ short_m)
        by_points -= 2 * weight * short_m[:, None] * near[:, 1:]

        by_controls = np.zeros_like(controls)
        if wants.least_link_m is None:
            radius_m = max(wants.radius_m, shape.span_m / 4)  # a walker's curve has no use for cusps either
            bend_m, by_bend = bending(points, radius_m, 20 * self.stiffness * radius_m, wants.price_m, 1 / shape.span_m)
            cost_m += bend_m
            by_points += by_bend
        else:
            links = controls[3::2] - controls[2:-1:2]
            short_m = np.maximum(wants.least_link_m - norms(links), 0)
            cost_m += weight * float(short_m @ short_m)
            by_links = -2 * weight * (short_m / (norms(links) + 1e-12))[:, None] * links
            by_controls[3::2] += by_links
            by_controls[2:-1:2] -= by_links
        by_controls += self._transposed @ by_points
        return cost_m / shape.span_m, by_controls[shape.free].ravel()

    def reprice(self, moves: Floats) -> None:
        controls = self.controls(moves)
        excess_m = _length_and_slopes(self._shape.basis @ controls)[0] - self._chords_m
        self.length_price += self._length_stiffness * excess_m
        self._chords_m = self._wants.length_m - self._shape.bulge_m(controls)

    @property
    def _length_stiffness(self) -> float:
        return 100 * self.stiffness / self._wants.length_m


def _length_and_slopes(points: Floats) -> tuple[float, Floats]:
    steps, slopes = points[1:] - points[:-1], np.zeros_like(points)
    lengths_m = norms(steps) + 1e-12
    slopes[1:] = units = steps / lengths_m[:, None]
    slopes[:-1] -= units
    return float(lengths_m.sum()), slopes


def descend(shape: Shape, gain: Gain, wants: RefineTargets, iterations: int, deadline: Deadline) -> Floats:
    """The control points after about `iterations` steps, or as many as there is time for."""

    def stop_if_late(_: Floats) -> None:
        if round_deadline.has_passed:
            raise StopIteration

    objective = Objective(shape, gain, wants)
    moves = np.zeros(shape.controls[shape.free].size)
    options = {"maxiter": math.ceil(iterations / len(_ROUNDS)), "maxls": 8, "maxcor": 12, "ftol": 1e-9}
    for done, stiffness in enumerate(_ROUNDS):
        objective.stiffness, round_deadline = stiffness, deadline.share(1 / (len(_ROUNDS) - done))
        moves = minimize(objective, moves, jac=True, method="L-BFGS-B", options=options, callback=stop_if_late).x
        objective.reprice(moves)
    return objective.controls(moves)
