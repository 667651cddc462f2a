"""The shape of the straight style: corners that may move, each rounded off by a bend.

The work is done in complex numbers. Let a corner P have the step u into it and the step v out of it, so that it turns
by t = arg(v / u). With s the sign of t and R the radius, the point a fraction f of the way round its bend is

    P + q u / |u|,  where  q = s R (-tan(t / 2) - i (exp(i f t) - 1)).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from guidance.planning.bends import MAX_CORNER_RAD, corner_angles_rad, is_held, setbacks_m
from guidance.planning.refining.descent import SHAPE_PENALTY
from guidance.planning.route import Pose
from guidance.planning.scoring.turning import EXCESS_BEND_PRICE, MOST_BENT_SHARE, SHORT_STRAIGHT_PRICE, bent_m
from guidance.util.arrays import Floats, norms

_BEND_FRACTIONS = np.linspace(0, 1, 4)
_AS_COMPLEX = np.array([1, 1j])
_TINY_M = 1e-9  # added to a step that is divided by
_SMOOTH_TURN_RAD = 0.02  # the price of turning is rounded off below this, to have a gradient on a straight
_SMOOTH_SHARE = 0.1  # the prices of short straights and of excess bends set in over this share of their limits


class StraightLimits(NamedTuple):
    """What the straights and bends of a shape should keep to."""

    radius_m: float  # of every bend
    min_straight_m: float
    turn_price_m: float  # of a radian of turning
    clearance_m: float  # from the region's edge


class StraightsShape:
    """A stretch of route as corners. The corner next to an end that has a direction moves only along that direction."""

    def __init__(self, corners: Floats, start: Pose, end: Pose | None, limits: StraightLimits, span_m: float) -> None:
        """The clearance is tested every `span_m` along the straights."""
        self.controls = corners
        self.span_m = span_m
        self._limits = limits
        self._free = slice(1, len(corners) if end is None else -1)
        self._freedoms = np.tile(np.eye(2), (len(corners), 1, 1))  # each projects a corner's move onto what is allowed
        for index, pose in ((1, start), (-2, end)):
            if pose is not None and pose.is_directed:
                direction = np.array([math.cos(pose.angle_rad), math.sin(pose.angle_rad)])
                is_pinned_twice = not np.array_equal(self._freedoms[index], np.eye(2))
                self._freedoms[index] = 0 if is_pinned_twice else np.outer(direction, direction)
        self._freedoms = self._freedoms[self._free]
        self.move_count = 2 * len(self._freedoms)

        angles_rad = corner_angles_rad(corners)
        lengths_m = norms(np.diff(corners, axis=0))
        taken_m = setbacks_m(angles_rad, limits.radius_m)
        # The first and last straights may go on beyond the shape, so they are kept from shrinking.
        present_m = np.clip(lengths_m - taken_m[:-1] - taken_m[1:], 0, limits.min_straight_m)
        self._wanted_m = np.where(is_held(angles_rad), limits.min_straight_m, 0.0)
        self._wanted_m[0] = present_m[0] if start.is_directed else 0.0
        if end is not None and end.is_directed:
            self._wanted_m[-1] = present_m[-1]
        arcs_m = limits.radius_m * np.abs(angles_rad).sum()
        self._most_bent_m = MOST_BENT_SHARE * float(lengths_m.sum() - 2 * taken_m.sum() + arcs_m)

        self._basis = BSpline.design_matrix(*_dense_places(lengths_m, span_m), 1)
        self._basis_transposed = self._basis.T.tocsr()
        self.clearance_m = limits.clearance_m

    def moved(self, moves: Floats) -> Floats:
        """Return the corners after `moves`."""
        corners = self.controls.copy()
        corners[self._free] += self.span_m * np.einsum("ijk,ik->ij", self._freedoms, moves.reshape(-1, 2))
        return corners

    def grad_moves(self, grad_controls: Floats) -> Floats:
        """Return the part of a gradient in the corners that they are free to follow."""
        gradient: Floats = np.einsum("ijk,ik->ij", self._freedoms, grad_controls[self._free]).ravel()
        return gradient

    def points(self, controls: Floats) -> Floats:
        """Return the dense polyline: a few points on each bend, and more between the bends."""
        places, steps, angles_rad = _in_complex(controls)
        offsets, _ = self._offsets(angles_rad)
        on_bends = places[1:-1, None] + (steps[:-1] / np.abs(steps[:-1]))[:, None] * offsets
        points: Floats = self._basis @ _in_pairs(np.concatenate([places[:1], on_bends.ravel(), places[-1:]]))
        return points

    def grad_controls(self, controls: Floats, grad_points: Floats) -> Floats:
        """Chain a gradient in the dense points to the corners."""
        _, steps, angles_rad = _in_complex(controls)
        offsets, offset_slopes = self._offsets(angles_rad)
        grad_path = (self._basis_transposed @ grad_points) @ _AS_COMPLEX
        grad_on_bends = grad_path[1:-1].reshape(-1, len(_BEND_FRACTIONS))
        grad_offsets = grad_on_bends.conj() * (steps[:-1] / np.abs(steps[:-1]))[:, None]
        grad_angles = (grad_offsets * offset_slopes).real.sum(axis=1)
        grad_directions = _undifferenced(grad_angles)
        grad_directions[:-1] -= (grad_offsets * offsets).imag.sum(axis=1)  # the whole bend swings with the step into it
        grad_places = _undifferenced(grad_directions * 1j / steps.conj())
        grad_places += np.concatenate([grad_path[:1], grad_on_bends.sum(axis=1), grad_path[-1:]])
        return _in_pairs(grad_places)

    def turning_cost(self, controls: Floats, points: Floats, stiffness: float) -> tuple[float, Floats]:
        """Return the price of the bends and of short straights, plus a penalty on bends that overlap."""
        limits = self._limits
        _, steps, angles_rad = _in_complex(controls)
        lengths_m = np.abs(steps)
        taken_m = setbacks_m(angles_rad, limits.radius_m)
        straights_m = lengths_m - taken_m[:-1] - taken_m[1:]

        overlaps_m = np.maximum(-straights_m, 0)
        overlap_stiffness = SHAPE_PENALTY * stiffness / max(limits.radius_m, self.span_m / 4)
        lack_m, lack_slopes = _eased(self._wanted_m - straights_m, _SMOOTH_SHARE * limits.min_straight_m)
        cost_m = overlap_stiffness * overlaps_m @ overlaps_m + SHORT_STRAIGHT_PRICE * stiffness * lack_m
        grad_straights = -2 * overlap_stiffness * overlaps_m - SHORT_STRAIGHT_PRICE * stiffness * lack_slopes

        sizes_rad = np.hypot(angles_rad, _SMOOTH_TURN_RAD)
        excess = np.array([bent_m(sizes_rad, limits.radius_m) - (1 - _SMOOTH_SHARE / 2) * self._most_bent_m])
        excess_m, (excess_slope,) = _eased(excess, _SMOOTH_SHARE * self._most_bent_m)
        cost_m += limits.turn_price_m * sizes_rad.sum() + EXCESS_BEND_PRICE * excess_m
        grad_angles = (
            (limits.turn_price_m + EXCESS_BEND_PRICE * excess_slope * limits.radius_m) * angles_rad / sizes_rad
        )

        setback_slopes = np.sign(angles_rad) * limits.radius_m * _half_tangent_slopes(angles_rad)
        grad_angles -= (grad_straights[:-1] + grad_straights[1:]) * setback_slopes
        grad_steps = grad_straights * steps / lengths_m + _undifferenced(grad_angles) * 1j / steps.conj()
        return float(cost_m), _in_pairs(_undifferenced(grad_steps))

    def arc_excess_m(self, controls: Floats) -> float:
        """Return what the dense polyline lacks in length: an arc is longer than its chord by angle^2 / 24 of it."""
        chords = len(_BEND_FRACTIONS) - 1
        return float(self._limits.radius_m * (np.abs(corner_angles_rad(controls)) ** 3).sum() / chords**2 / 24)

    def _offsets(self, angles_rad: Floats) -> tuple[Floats, Floats]:
        """Return q for each point of each bend, [bend, point], and its derivative in the bend's angle."""
        signed_radii_m = (np.sign(angles_rad) * self._limits.radius_m)[:, None]
        turned = np.exp(1j * np.outer(angles_rad, _BEND_FRACTIONS))
        half_tangents = np.tan(angles_rad.clip(-MAX_CORNER_RAD, MAX_CORNER_RAD) / 2)[:, None]
        offsets = signed_radii_m * (-half_tangents - 1j * (turned - 1))
        return offsets, signed_radii_m * (_BEND_FRACTIONS * turned - _half_tangent_slopes(angles_rad)[:, None])


def _dense_places(lengths_m: Floats, span_m: float) -> tuple[Floats, Floats]:
    """Return the dense points' places and the knots, where the ends and the points on bends are at 0, 1, 2, etc."""
    per_bend = len(_BEND_FRACTIONS)
    places = []
    for straight, count in enumerate(np.ceil(lengths_m / span_m).clip(1).astype(int).tolist()):
        places += [straight * per_bend + np.arange(count) / count, straight * per_bend + np.arange(1.0, per_bend)]
    last = (len(lengths_m) - 1) * per_bend + 1
    return np.concatenate([*places[:-1], [last]]), np.r_[0, np.arange(last + 1), last].astype(float)


def _in_complex(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the corners and the steps between them as complex numbers, and the angle turned at each inner corner."""
    places = corners @ _AS_COMPLEX
    steps = places[1:] - places[:-1] + _TINY_M
    return places, steps, np.angle(steps[1:] / steps[:-1])


def _in_pairs(values: Floats) -> Floats:
    return values.view(float).reshape(-1, 2)


def _half_tangent_slopes(angles_rad: Floats) -> Floats:
    """Return the derivative of tan(t / 2) in t, which is zero where the angle is capped."""
    return np.where(np.abs(angles_rad) < MAX_CORNER_RAD, 0.5 / np.cos(angles_rad / 2) ** 2, 0.0)


def _undifferenced(grad_differences: Floats) -> Floats:
    """Chain a gradient in the differences between neighbours to the neighbours: steps to corners, say."""
    gradient = np.zeros(len(grad_differences) + 1, grad_differences.dtype)
    gradient[1:] = grad_differences
    gradient[:-1] -= grad_differences
    return gradient


def _eased(excesses_m: Floats, ease_m: float) -> tuple[float, Floats]:
    """Return the sum of the positive excesses, each eased in as a square up to `ease_m`, and the gradient of that."""
    slopes = np.clip(excesses_m / max(ease_m, _TINY_M), 0, 1)
    return float(slopes @ (excesses_m - slopes * ease_m / 2)), slopes
