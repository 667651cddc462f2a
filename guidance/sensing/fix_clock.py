"""Time each fix by its own stamp, on the monotonic clock, so that a late fix is known to be late."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from guidance.sensing.state import Stateful

_DAY_S = 86_400
_DRIFT = 5e-4  # the most by which the computer's clock is taken to gain on the receiver's
_ROUNDING_S = 0.002  # a delay this small may be only the rounding of a stamp
_LEAP_S = 10.0  # a stamp that gains this much on the computer's clock is of another clock
_SMALL_STEP_BACK_S = 1.0  # as at a leap second
_ON_THE_BEAT = 0.75  # of an epoch: a fix that comes sooner after the last is not the next one

# A simulation is running fast while its stamps have lately gained `_FAST_GAIN_S`. No one fix can show that.
_FAST_GAIN_S = 1.0
_MOST_GAIN_PER_FIX_S = 0.4
_GAIN_MEMORY_S = 5.0
_FASTEST_PACE = 200

# A delay that came at one stroke, and is then level over two windows, is a step of the clock: a backlog would drain.
_LEAST_STROKE_S = 0.1
_WINDOW_S = 2.5
_LEVEL_S = 0.03


class FixTime(NamedTuple):
    """When a fix was made."""

    at_s: float  # on the monotonic clock: when it would have arrived with the least delay
    receiver_s: float  # on the receiver's clock, with its steps and midnights taken out


class _Stamp(NamedTuple):
    utc_time_of_day_s: float
    arrived_s: float


@dataclass
class _State:
    last: _Stamp | None = None
    stray: _Stamp | None = None  # one that did not follow from `last`, and may be the first of a new clock
    receiver_s: float = 0.0
    step_s: float = 0.0  # between the last two stamps of one clock
    at_s: float | None = None  # of the last fix
    least_offset_s: float = 0.0  # the lower envelope of arrival less `receiver_s`
    late_s: float = 0.0
    gained_s: float = 0.0
    stroke_s: float = 0.0  # the greatest rise of the delay from one fix to the next, since it was last level
    window_ends_s: float = 0.0
    window_late_s: float = 0.0  # the least delay in this window
    last_window_late_s: float = 0.0
    slipped_s: float = 0.0


class FixClock(Stateful[_State]):
    """Follows the lower envelope of arrival less UTC. What a fix has above that is its delay.

    The least delay itself cannot be seen, and is left to `lag_s`. Stamps that run faster than real time are a
    simulation's, and its fixes are timed by arrival.
    """

    def __init__(self) -> None:
        self._state = _State()

    @property
    def late_s(self) -> float:
        """How much later than the promptest fixes the last one arrived."""
        return self._state.late_s

    @property
    def slipped_s(self) -> float:
        """The lasting delay that has been put down to steps of the receiver's clock."""
        return self._state.slipped_s

    def add(self, utc_times_of_day_s: list[float], arrived_s: float) -> list[FixTime | None]:
        """Time the fixes of one read. One whose stamp is out of order gets None, and is not to be used."""
        state = self._state
        receiver_times_s = [self._advance(_Stamp(utc_s, arrived_s)) for utc_s in utc_times_of_day_s]
        if len(receiver_times_s) == 1 and (receiver_s := receiver_times_s[0]) is not None:  # as is usual
            at_s = self._prompt_arrival_s(arrived_s)
            if state.at_s is None or at_s > state.at_s:
                state.at_s = at_s
                return [FixTime(at_s, receiver_s)]
        known_s = [time_s for time_s in receiver_times_s if time_s is not None]
        if not known_s:
            return [None] * len(receiver_times_s)
        latest_s = self._prompt_arrival_s(arrived_s)
        times_s = [latest_s - (known_s[-1] - time_s) for time_s in known_s]
        if state.at_s is not None and times_s[0] <= state.at_s:  # the stamps have run ahead of the arrivals
            interval_s = max(latest_s - state.at_s, 0.0) / len(known_s)
            times_s = [state.at_s + interval_s * (index + 1) for index in range(len(known_s))]
        state.at_s = times_s[-1]
        in_turn = iter(times_s)
        return [None if time_s is None else FixTime(next(in_turn), time_s) for time_s in receiver_times_s]

    def _prompt_arrival_s(self, arrived_s: float) -> float:
        """When the last fix would have arrived with the least delay."""
        late_s = self._state.late_s
        return arrived_s - late_s if late_s > _ROUNDING_S else arrived_s

    @property
    def _is_fast(self) -> bool:
        return self._state.gained_s > _FAST_GAIN_S

    def _advance(self, stamp: _Stamp) -> float | None:
        """Move the receiver's clock on to a stamp, and return its time; None if the stamp is a stray."""
        state = self._state
        if state.last is None:
            state.receiver_s = stamp.utc_time_of_day_s
            state.least_offset_s = stamp.arrived_s - state.receiver_s
        elif (step_s := self._step_s(state.last, stamp)) is not None:
            state.receiver_s += step_s
            state.step_s = step_s
            self._update_envelope(stamp.arrived_s - state.receiver_s, step_s)
        elif self._is_new_clock(state.last, stamp):
            state.receiver_s += max(stamp.arrived_s - state.last.arrived_s, state.step_s)
            state.least_offset_s = stamp.arrived_s - state.receiver_s
            state.late_s = 0.0
        else:
            state.stray = stamp
            return None
        state.last = stamp
        state.stray = None
        return state.receiver_s

    def _step_s(self, before: _Stamp, stamp: _Stamp) -> float | None:
        """The time from one stamp to another; None unless it is forwards, and can really have passed."""
        day_s = _DAY_S + 1 if before.utc_time_of_day_s >= _DAY_S else _DAY_S  # it has a leap second
        step_s = math.remainder(stamp.utc_time_of_day_s - before.utc_time_of_day_s, day_s)
        passed_s = (stamp.arrived_s - before.arrived_s) * (_FASTEST_PACE if self._is_fast else 1)
        return step_s if 0 < step_s <= passed_s + self._state.late_s + _LEAP_S else None

    def _is_new_clock(self, last: _Stamp, stamp: _Stamp) -> bool:
        """Whether a stamp that does not follow from the last shows a step of the clock, and is not an old fix's.

        Old fixes that are sent again come off the beat, and faster than their stamps.
        """
        state = self._state
        back_s = math.remainder(last.utc_time_of_day_s - stamp.utc_time_of_day_s, _DAY_S)
        if back_s < 0 or self._is_fast:
            return True
        if back_s <= _SMALL_STEP_BACK_S and stamp.arrived_s - last.arrived_s >= _ON_THE_BEAT * state.step_s:
            return True
        if state.stray is None or (step_s := self._step_s(state.stray, stamp)) is None:
            return False
        return stamp.arrived_s - state.stray.arrived_s >= _ON_THE_BEAT * step_s

    def _update_envelope(self, offset_s: float, step_s: float) -> None:
        state = self._state
        gain_s = max(state.least_offset_s - offset_s, 0.0)
        state.gained_s *= math.exp(-step_s / _GAIN_MEMORY_S)
        state.gained_s = min(state.gained_s + min(gain_s, _MOST_GAIN_PER_FIX_S), 2 * _FAST_GAIN_S)
        state.slipped_s = max(state.slipped_s - gain_s, 0.0)
        state.least_offset_s = offset_s if self._is_fast else min(offset_s, state.least_offset_s + _DRIFT * step_s)
        late_s = offset_s - state.least_offset_s
        state.stroke_s = max(state.stroke_s, late_s - state.late_s)
        state.late_s = late_s
        state.window_late_s = min(state.window_late_s, late_s)
        if state.receiver_s >= state.window_ends_s:
            self._end_window()

    def _end_window(self) -> None:
        """Put a level delay down to the clock, as far as it came at one stroke. What has crept up stays a delay."""
        state = self._state
        if abs(state.window_late_s - state.last_window_late_s) < _LEVEL_S:
            if state.stroke_s > _LEAST_STROKE_S:
                slip_s = min(state.stroke_s, state.window_late_s, state.last_window_late_s)
                state.least_offset_s += slip_s
                state.slipped_s += slip_s
                state.late_s -= slip_s
                state.window_late_s -= slip_s
            if state.late_s - state.window_late_s < _LEAST_STROKE_S:  # else a stroke fell within this window
                state.stroke_s = 0.0
        state.last_window_late_s = state.window_late_s
        state.window_late_s = state.late_s
        state.window_ends_s = state.receiver_s + _WINDOW_S
