"""Where a slow driver will be when the next heading takes effect, and how slow the driver is."""

import cmath
import math
from bisect import bisect_right

from guidance.steering.vehicle_state import VehicleState

_MOST_REACTION_S = 3.0
_STANDING_SHARE = 0.1  # of the usual speed
_WANDER_RAD = math.radians(5)  # how far a person's course is from the one that was given
_MOST_SMOOTHING_S = 1.5
_MOST_SAMPLES = 400  # enough for the longest reaction at 100 fixes a second

# The fit of the reaction time.
_HALF_WINDOW_S = 0.3  # a rate of turn is taken over twice this
_AFTER_TURN_S = 0.5  # it goes on for so long after the driver should have ended a turn
_LEAST_RATE_RAD_S = math.radians(4)  # in a slower turn, the driver's wander hides the delay
_MOST_MISFIT_RAD = math.radians(60)  # a driver who is further off than this is not following
_LEAST_FIT_RAD = math.radians(90)  # the first fixes of a turn count for no more than their share of this
_MEMORY_RAD = 4 * math.pi  # the fit is to about so much of the latest turning


class Predictor:
    """A Smith predictor. The driver is taken to repeat, `reaction_s` later, what a prompt vehicle would do.

    The delay is fitted in the turns, so it falls to nothing for a vehicle that has none. Places are x + iy.
    Times are the receiver's, so a simulation that runs faster than real time is steered the same.
    """

    def __init__(self, reaction_s: float, turn_radius_m: float, speed_mps: float) -> None:
        """`reaction_s` is the first guess, and `speed_mps` the usual speed."""
        self.reaction_s = reaction_s
        self._turn_radius_m = turn_radius_m
        self._standing_mps = _STANDING_SHARE * speed_mps
        self._weight_rad2_s = 0.0  # of the fit so far
        self._prompt: _PromptVehicle | None = None  # None unless the vehicle is under way
        self._at_s = -math.inf
        self._turned_s = -math.inf
        self._place = 0j

    @property
    def is_under_way(self) -> bool:
        """Whether the vehicle is moving on a course that was given. If not, it is predicted to stay where it is."""
        return self._prompt is not None

    @property
    def is_turning(self) -> bool:
        """Whether the driver has been given a turn of the route, and is not yet through it."""
        return self._at_s - self._turned_s < self.reaction_s + _AFTER_TURN_S

    @property
    def turn_to_come_rad(self) -> float:
        """How far the driver has been told to turn, anticlockwise, and has yet to."""
        prompt = self._prompt
        return 0.0 if prompt is None else prompt.angle_rad(0.0) - prompt.angle_rad(self.reaction_s)

    def note_turn(self) -> None:
        """Note that the route turns at the latest predicted place.

        The delay is fitted only then. On a leg the courses answer the driver's own wander, which would bias the fit.
        """
        self._turned_s = self._at_s

    def place(self, vehicle: VehicleState, course_rad: float) -> complex:
        """Where the vehicle will be after the reaction time. `course_rad` has stood since the last fix, or is NaN."""
        step_s = vehicle.receiver_s - self._at_s
        if step_s == 0:  # a new route, at the same fix
            return self._place
        self._at_s = vehicle.receiver_s
        here = complex(vehicle.pose.x_m, vehicle.pose.y_m)
        speed_mps = vehicle.latest_mps
        if speed_mps < self._standing_mps or math.isnan(course_rad) or not 0 < step_s < _MOST_REACTION_S:
            self._prompt = None
            self._place = here
            return here

        # The receiver's noise is smoothed against the prompt vehicle's motion, so the smoothing adds no lag.
        smoothing_s = min(vehicle.sigma_m / (speed_mps * _WANDER_RAD), _MOST_SMOOTHING_S)
        if self._prompt is None:
            first_rad = course_rad if math.isnan(vehicle.course_rad) else vehicle.course_rad
            # It sets off on the course that has stood for a reaction time already.
            self._prompt = _PromptVehicle(vehicle.receiver_s - max(step_s, self.reaction_s), first_rad)
            smoothing_s = 0.0
        prompt = self._prompt
        prompt.advance(vehicle.receiver_s, course_rad, self._turn_radius_m / speed_mps)
        if vehicle.receiver_s - self._turned_s < self.reaction_s + _AFTER_TURN_S + step_s:
            self._fit(prompt, vehicle.course_rad, step_s)
        measured = here + speed_mps * prompt.way_s(self.reaction_s)
        reckoned = self._place + speed_mps * prompt.way_s(step_s)
        self._place = measured + (reckoned - measured) * smoothing_s / (smoothing_s + step_s)
        return self._place

    def _fit(self, prompt: "_PromptVehicle", seen_rad: float, step_s: float) -> None:
        """One step of recursive least squares on: misfit in direction = -(rate of turn) (error in the delay)."""
        earlier_s = self.reaction_s + _HALF_WINDOW_S
        later_s = max(self.reaction_s - _HALF_WINDOW_S, 0.0)
        rate_rad_s = (prompt.angle_rad(later_s) - prompt.angle_rad(earlier_s)) / (earlier_s - later_s)
        if abs(rate_rad_s) < _LEAST_RATE_RAD_S or math.isnan(seen_rad):
            return
        misfit_rad = math.remainder(seen_rad - prompt.angle_rad(self.reaction_s), math.tau)
        if abs(misfit_rad) > _MOST_MISFIT_RAD + abs(rate_rad_s) * _HALF_WINDOW_S:
            return
        self._weight_rad2_s *= math.exp(-abs(rate_rad_s) * step_s / _MEMORY_RAD)
        self._weight_rad2_s = max(self._weight_rad2_s + rate_rad_s**2 * step_s, abs(rate_rad_s) * _LEAST_FIT_RAD)
        reaction_s = self.reaction_s - rate_rad_s * misfit_rad * step_s / self._weight_rad2_s
        self.reaction_s = min(max(reaction_s, 0.0), _MOST_REACTION_S)


class _PromptVehicle:
    """The last few seconds of a vehicle that turns at once, at full lock, towards each course that it is given."""

    def __init__(self, at_s: float, angle_rad: float) -> None:
        """It has been going straight until `at_s`."""
        span_s = _MOST_REACTION_S + _HALF_WINDOW_S
        self._times_s = [at_s - span_s, at_s]
        self._angles_rad = [angle_rad, angle_rad]  # unwrapped
        self._ways_s = [0j, cmath.rect(span_s, angle_rad)]  # the integral of exp(i angle) over time

    def advance(self, at_s: float, course_rad: float, s_per_rad: float) -> None:
        """Steer for a course until `at_s`. `s_per_rad` is the inverse of the fastest rate of turn."""
        step_s = at_s - self._times_s[-1]
        before_rad = self._angles_rad[-1]
        turn_rad = math.remainder(course_rad - before_rad, math.tau)
        turning_s = abs(turn_rad) * s_per_rad
        if turning_s > step_s:
            turn_rad *= step_s / turning_s
            turning_s = step_s
        arc_s = cmath.rect(turning_s, before_rad + turn_rad / 2)
        straight_s = cmath.rect(step_s - turning_s, before_rad + turn_rad)
        self._times_s.append(at_s)
        self._angles_rad.append(before_rad + turn_rad)
        self._ways_s.append(self._ways_s[-1] + arc_s + straight_s)
        if len(self._times_s) > _MOST_SAMPLES:
            del self._times_s[0], self._angles_rad[0], self._ways_s[0]

    def angle_rad(self, ago_s: float) -> float:
        """Its direction so long ago."""
        later, share = self._sample(ago_s)
        return (1 - share) * self._angles_rad[later - 1] + share * self._angles_rad[later]

    def way_s(self, ago_s: float) -> complex:
        """Its displacement since so long ago, over its speed."""
        later, share = self._sample(ago_s)
        return self._ways_s[-1] - (1 - share) * self._ways_s[later - 1] - share * self._ways_s[later]

    def _sample(self, ago_s: float) -> tuple[int, float]:
        """The first sample after a time in the past, and how far that time is towards it from the one before."""
        times_s = self._times_s
        at_s = max(times_s[-1] - ago_s, times_s[0])
        later = min(bisect_right(times_s, at_s), len(times_s) - 1)
        return later, (at_s - times_s[later - 1]) / (times_s[later] - times_s[later - 1])
