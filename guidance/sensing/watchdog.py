"""Tell whether a sensor is still delivering, by the measure of its own rate."""

from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from guidance.sensing.state import MaxLength, Stateful
from guidance.util.arrays import Floats

SILENCE_S = 1.0
MISSED_EPOCHS = 3
RECOVERY_ARRIVALS = 3  # in a row, before a sensor that was stale is trusted again
SLOWEST_EPOCH_S = 10.0
SLOWEST_NEW_EPOCH_S = 2.4  # a sensor that slows to a longer interval is failing, and has not been set to it
_SLOWEST_USUAL_EPOCH_S = 1.1  # receivers are seldom set to less than 1 Hz, and often fail to it
_KEPT_INTERVALS = 9
_SLOW_RATE_WINDOWS = 20  # so many even runs of intervals in a row, before a drop to a slower rate than that is accepted
_FIRST_INTERVALS = 5  # from which a sensor's rate is learned, whatever they are
_EVEN_RATIO = 1.3  # of the longest interval to the shortest, at a rate that has been set


@dataclass
class _State:
    last_s: float | None = None  # of the last arrival
    intervals_s: Annotated[deque[float], MaxLength(_KEPT_INTERVALS)] = field(
        default_factory=lambda: deque(maxlen=_KEPT_INTERVALS)
    )
    epoch_s: float = 0.0
    limit_s: float = SILENCE_S
    arrivals_to_recover: int = 0
    first_epoch_s: float = 0.0
    even_windows: int = 0  # how many times in a row the kept intervals have been even


class Watchdog(Stateful[_State]):
    """Calls a sensor stale after `SILENCE_S`, or after `MISSED_EPOCHS` of its usual interval if that is longer.

    Outages do not become usual. Once the rate is known, the limit rises only for an even run of intervals that are no
    longer than `SLOWEST_NEW_EPOCH_S`, or than those that the sensor began with. Below 1 Hz, the run must be long.
    """

    def __init__(self) -> None:
        self._state = _State()

    @property
    def epoch_s(self) -> float:
        """The usual interval between arrivals: a median, so that one outage does not pass for a slower rate."""
        return self._state.epoch_s

    @property
    def limit_s(self) -> float:
        """The longest silence after which the sensor is still fresh."""
        return self._state.limit_s

    def add_arrival(self, at_s: float) -> None:
        """Note that usable data arrived at a time."""
        state = self._state
        if state.intervals_s and not self.is_fresh(at_s):
            state.arrivals_to_recover = RECOVERY_ARRIVALS - 1
        elif state.arrivals_to_recover:
            state.arrivals_to_recover -= 1
        if state.last_s is not None:
            self._learn(min(at_s - state.last_s, SLOWEST_EPOCH_S))
        state.last_s = at_s

    def restart(self) -> None:
        """Learn the rate afresh, because the data now comes from another sensor."""
        self._state = _State(epoch_s=self._state.epoch_s)

    def is_fresh(self, now_s: float) -> bool:
        """Whether data has arrived within `limit_s`."""
        state = self._state
        return state.last_s is not None and now_s - state.last_s <= state.limit_s

    def is_steady(self, now_s: float) -> bool:
        """Whether the sensor is fresh, and not only just back from being stale."""
        return self.is_fresh(now_s) and not self._state.arrivals_to_recover

    def may_be_slow(self, now_s: float) -> bool:
        """Whether only one record has come, and lately. The rate is then unknown, so a short silence is no fault."""
        state = self._state
        return state.last_s is not None and not state.intervals_s and now_s - state.last_s <= MISSED_EPOCHS * SILENCE_S

    def record_times_s(self, count: int, at_s: float) -> Floats:
        """Times for records that arrived in one read at `at_s`: evenly since the read before, if that was recent."""
        last_s = self._state.last_s
        span_s = at_s - last_s if last_s is not None and self.is_fresh(at_s) else 0.0
        return at_s + np.arange(1.0 - count, 1.0) * (span_s / count)

    def _learn(self, interval_s: float) -> None:
        state = self._state
        state.intervals_s.append(interval_s)
        ordered_s = sorted(state.intervals_s)
        median_s = ordered_s[(len(ordered_s) - 1) // 2]
        is_even = len(ordered_s) == _KEPT_INTERVALS and ordered_s[-1] <= _EVEN_RATIO * ordered_s[0]
        state.even_windows = state.even_windows + 1 if is_even else 0
        is_first = len(ordered_s) <= _FIRST_INTERVALS
        if is_first:
            state.first_epoch_s = median_s
        limit_s = max(SILENCE_S, MISSED_EPOCHS * median_s)
        if limit_s <= state.limit_s or is_first or self._is_set_rate(ordered_s[-1]):
            state.limit_s = limit_s
        if median_s <= state.limit_s:
            state.epoch_s = median_s

    def _is_set_rate(self, longest_s: float) -> bool:
        state = self._state
        if longest_s <= max(_SLOWEST_USUAL_EPOCH_S, _EVEN_RATIO * state.first_epoch_s):
            return state.even_windows > 0
        return longest_s <= SLOWEST_NEW_EPOCH_S and state.even_windows >= _SLOW_RATE_WINDOWS
