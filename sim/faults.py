"""Faults that the simulator injects at set times. docs/reliability.md says what should come of each."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.settings import Fault

JUMP_M = 80.0  # how far a "jump" moves a fix, along both x and y
WILD_FIX_M = 500.0  # the default of `off_m`, for a wild fix
SECOND_RECEIVER_M = 5.0  # and for a second receiver

_DAY_S = 86_400
_CLOCK_SHIFTS_S = {"leap-second": -1.0, "week-rollover": -1024 * 7 * _DAY_S, "clock-step": -3600.0}
_NEED_A_MIDNIGHT = ("midnight", "leap-second")
_SPOILING_KINDS = ("unplug", "dropout", "wrong-baud", "endless-line")
_MOST_DELAYED = 100_000  # writes by one sensor; a buffer that is full loses its oldest
_ROUNDING_S = 1e-9


class _Delayed(NamedTuple):
    sent_s: float
    due_s: float
    data: bytes


class Faults:
    """The schedule of injected faults: which are in progress, and what they do to the clock and the sensors' bytes."""

    def __init__(self, faults: Sequence[Fault], rng: np.random.Generator) -> None:
        self.arrived_until_s = {"gps": 0.0, "magnetometer": 0.0}  # what was sent up to then is no longer on its way
        self._faults = list(faults)
        self._rng = rng
        self._delay_rng, self._fix_rng = rng.spawn(2)  # these leave the draws of `rng` as they are
        self._time_s = 0.0
        self._delayed = {sensor: deque[_Delayed](maxlen=_MOST_DELAYED) for sensor in self.arrived_until_s}
        self._let_through_s: dict[str, float] = {}  # by kind: when a fault that thins something out last spared it
        self._last_sent: dict[str, bytes] = {}  # by sensor: what it repeats while frozen
        self._ongoing: dict[tuple[str, str | None], Fault] = {}  # by kind and sensor

    def add(self, fault: Fault) -> None:
        """Schedule another fault. One that needs a midnight gets it only if it was known at the start."""
        self._faults.append(fault)

    def advance(self, time_s: float) -> None:
        """Start and end faults, as of `time_s` into the simulation."""
        self._time_s = time_s
        self._ongoing = {
            (fault.kind, fault.sensor): fault
            for fault in self._faults
            if fault.at_s <= time_s < fault.at_s + fault.seconds
        }

    @property
    def any_ongoing(self) -> bool:
        """Whether any fault is in progress."""
        return bool(self._ongoing)

    def has(self, kind: str, sensor: str | None = None) -> bool:
        """Return whether a fault is in progress. The kinds that belong to a sensor need `sensor`."""
        return (kind, sensor) in self._ongoing

    def ongoing(self, kind: str, sensor: str | None = None) -> Fault | None:
        """Return the fault of a kind that is in progress. Of several, that is the last in the schedule."""
        return self._ongoing.get((kind, sensor))

    def spoils(self, sensor: str) -> bool:
        """Return whether what arrives from a sensor now is lost, or is not what it measured."""
        repeats = self.has("frozen", sensor) and not self.has("garbage", sensor)  # as `on_the_wire` ranks them
        return repeats or any(self.has(kind, sensor) for kind in _SPOILING_KINDS)

    @property
    def next_arrival_s(self) -> float:
        """When the next bytes that are delayed will arrive; infinite if there are none."""
        return min((queue[0].due_s for queue in self._delayed.values() if queue), default=math.inf)

    def lets_through(self, kind: str) -> bool:
        """Return whether a fault that spares one epoch in `every_s` spares this one. Ask once for each epoch."""
        fault = self.ongoing(kind)
        if fault and self._time_s - self._let_through_s.get(kind, -math.inf) < fault.every_s - _ROUNDING_S:
            return False
        self._let_through_s[kind] = self._time_s
        return True

    def fix_error_m(self) -> complex:
        """Return how far a jump or a wild fix moves this epoch's position, as x + iy."""
        error_m = complex(JUMP_M, JUMP_M) if self.has("jump") else 0j
        if wild := self.ongoing("wild-fix"):
            error_m += cmath.rect(wild.off_m or WILD_FIX_M, self._fix_rng.uniform(0, math.tau))
        return error_m

    def interleaved(self, first: bytes, second: bytes) -> bytes:
        """Return two receivers' epochs as they share a line: either may come first."""
        return first + second if self._fix_rng.random() < 0.5 else second + first

    def start_unix_s(self, usual_s: float) -> float:
        """Return the simulation's start: `usual_s`, unless moved so that the first fault to need a midnight has one."""
        times_s = [fault.at_s for fault in self._faults if fault.kind in _NEED_A_MIDNIGHT]
        if not times_s:
            return usual_s
        next_midnight_s = math.ceil(usual_s / _DAY_S) * _DAY_S
        return next_midnight_s - min(times_s)

    def clock(self, unix_s: float, time_s: float) -> tuple[float, bool]:
        """Return the time that the receiver reports, and whether that second is a leap second's repeat of 23:59:59.

        `unix_s` is the true time, `time_s` into the simulation. A shift of the clock outlasts its fault.
        """
        shift_s = sum(_CLOCK_SHIFTS_S.get(fault.kind, 0.0) for fault in self._faults if fault.at_s <= time_s)
        is_leap_second = any(fault.kind == "leap-second" and 0 <= time_s - fault.at_s < 1 for fault in self._faults)
        return unix_s + shift_s, is_leap_second

    def on_the_wire(self, sensor: str, data: bytes) -> bytes:
        """Return the bytes that arrive at a sensor's port when it sends `data`, which may be nothing."""
        data = self._after_delay(sensor, data)
        if not self.has("frozen", sensor):
            self._last_sent[sensor] = data or self._last_sent.get(sensor, b"")
        if not self._ongoing or not data:
            return data
        if self.has("unplug", sensor) or self.has("dropout", sensor):
            return b""
        if self.has("wrong-baud", sensor):
            return bytes(byte | 0x80 for byte in self._rng.bytes(len(data)))
        if self.has("endless-line", sensor):
            return b"5" * (10 * len(data))
        if self.has("garbage", sensor):
            return self._rng.bytes(200) + b"\xff\r\n" + data
        if self.has("frozen", sensor):
            return self._repeated(sensor, data)
        return data

    def _after_delay(self, sensor: str, data: bytes) -> bytes:
        """Queue `data` behind what is delayed already, and return all that is due by now."""
        queue = self._delayed[sensor]
        if data:
            queue.append(_Delayed(self._time_s, self._due_s(sensor), data))
        arrived = []
        while queue and queue[0].due_s <= self._time_s + _ROUNDING_S:
            self.arrived_until_s[sensor], _, sent = queue.popleft()
            arrived.append(sent)
        if not queue:
            self.arrived_until_s[sensor] = self._time_s
        return b"".join(arrived)

    def _due_s(self, sensor: str) -> float:
        """Return when bytes that are sent now will arrive, if nothing is ahead of them."""
        if backlog := self.ongoing("backlog", sensor):
            return backlog.at_s + backlog.seconds
        if late := self.ongoing("late", sensor):
            return self._time_s + self._delay_rng.uniform(0, late.delay_s)
        return self._time_s

    def _repeated(self, sensor: str, data: bytes) -> bytes:
        """Return what a frozen sensor sends for `data`: a GPS its last epoch, a magnetometer its last line for each."""
        last = self._last_sent.get(sensor, data)
        if sensor == "gps":
            return last
        last_line = last.splitlines(keepends=True)[-1]
        return last_line * max(data.count(b"\n"), 1)
