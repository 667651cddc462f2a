"""Distance driven and speed, from noisy positions."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from guidance.sensing.state import MaxLength, Stateful

MAX_SPEED_MPS = 1_000.0  # a longer leap between fixes is a fault in the receiver, not distance driven
_LEAP_TIME_S = 1.0  # the least time that a leap is taken to have had
_SPEED_WINDOW_S = 2.0
_KEPT_MARKS = 256
# A step is so many times the receiver's error, and the positions' scatter.
_STEP_WANDERS = 20
_STEP_SCATTERS = 10

_Point = tuple[float, float]


def _shifted(point: _Point, offset: complex) -> _Point:
    return point[0] + offset.real, point[1] + offset.imag


class Milestone(NamedTuple):
    """A reading of the odometer that it can go back to, and where that was; None if that is not known."""

    distance_m: float
    point: _Point | None

    def shifted(self, offset: complex) -> "Milestone":
        """The same, for an antenna that is `offset` from the last."""
        return Milestone(self.distance_m, self.point and _shifted(self.point, offset))


class _Mark(NamedTuple):
    """Where the vehicle was at a time, and what the odometer read."""

    at_s: float
    point: _Point
    distance_m: float


@dataclass
class _State:
    stepped_m: float  # in whole steps
    partial_m: float = 0.0  # straight from `step_start`
    step_start: _Point | None = None
    has_stepped: bool = False
    speed_mps: float = 0.0
    recent: Annotated[deque[_Mark], MaxLength(_KEPT_MARKS)] = field(default_factory=lambda: deque(maxlen=_KEPT_MARKS))


class Odometer(Stateful[_State]):
    """Adds up straight steps. Summing fix to fix would count the receiver's noise as travel.

    A step is long enough to swamp that noise, and short enough to cut few corners: from `least_step_m` to
    `most_step_m`, or more where the positions scatter widely.
    """

    def __init__(self, least_step_m: float, most_step_m: float, distance_m: float = 0.0) -> None:
        """`distance_m` has been driven already."""
        self._least_step_m = least_step_m
        self._most_step_m = most_step_m
        self._state = _State(distance_m)

    @property
    def distance_m(self) -> float:
        """The distance driven, with the step in progress."""
        return self._state.stepped_m + self._state.partial_m

    @property
    def speed_mps(self) -> float:
        """The mean speed over the last two seconds or so."""
        return self._state.speed_mps

    @property
    def has_stepped(self) -> bool:
        """Whether the vehicle has moved by a whole step, which noise alone would not do."""
        return self._state.has_stepped

    def zero(self) -> None:
        """Count from the latest position."""
        state = self._state
        state.stepped_m = 0.0
        state.partial_m = 0.0
        state.step_start = state.recent[-1].point if state.recent else None
        state.recent.clear()

    def skip_to_next(self) -> None:
        """Leave out the way to the next position, which is not reached by driving."""
        self._begin_step(None)
        self._state.recent.clear()

    def milestone(self) -> Milestone:
        """The reading now, and the latest position."""
        state = self._state
        return Milestone(self.distance_m, state.recent[-1].point if state.recent else state.step_start)

    def go_back(self, milestone: Milestone) -> None:
        """Take back what was counted since a milestone, and count on from there."""
        state = self._state
        state.stepped_m = milestone.distance_m
        state.partial_m = 0.0
        state.step_start = milestone.point
        state.recent.clear()

    def end_step(self) -> None:
        """End the step at the latest position, where the track doubles back."""
        self._begin_step(self.milestone().point)

    def shift(self, offset: complex) -> None:
        """Go on with an antenna that is `offset`, x + iy, from the last."""
        state = self._state
        state.step_start = state.step_start and _shifted(state.step_start, offset)
        moved = [mark._replace(point=_shifted(mark.point, offset)) for mark in state.recent]
        state.recent = deque(moved, maxlen=_KEPT_MARKS)

    def advance(self, at_s: float, x_m: float, y_m: float, wander_m: float, scatter_m: float) -> None:
        """Add a position. `wander_m` is the error that the receiver may have, and `scatter_m` the noise seen."""
        state = self._state
        point = x_m, y_m
        if state.recent:
            last = state.recent[-1]
            if math.dist(point, last.point) > MAX_SPEED_MPS * max(at_s - last.at_s, _LEAP_TIME_S):
                self._begin_step(point)
        if state.step_start is None:
            state.step_start = point
        state.partial_m = math.dist(point, state.step_start)
        step_m = max(self._least_step_m, min(_STEP_WANDERS * wander_m, self._most_step_m), _STEP_SCATTERS * scatter_m)
        if state.partial_m >= step_m:
            self._begin_step(point)
            state.has_stepped = True
        self._update_speed(_Mark(at_s, point, self.distance_m))

    def _begin_step(self, start: _Point | None) -> None:
        state = self._state
        state.stepped_m += state.partial_m
        state.partial_m = 0.0
        state.step_start = start

    def _update_speed(self, latest: _Mark) -> None:
        recent = self._state.recent
        recent.append(latest)
        while len(recent) > 2 and latest.at_s - recent[1].at_s >= _SPEED_WINDOW_S:
            recent.popleft()
        first = recent[0]
        if latest.at_s > first.at_s:
            driven_m = max(latest.distance_m - first.distance_m, 0)
            self._state.speed_mps = min(driven_m / (latest.at_s - first.at_s), MAX_SPEED_MPS)
