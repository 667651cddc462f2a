"""Faults that the simulator injects at set times. docs/reliability.md says what should come of each."""

import math
from collections.abc import Sequence

import numpy as np

from sim.settings import Fault

JUMP_M = 80.0  # how far a "jump" moves a fix, along both x and y

_DAY_S = 86_400
_CLOCK_SHIFTS_S = {"leap-second": -1.0, "week-rollover": -1024 * 7 * _DAY_S, "clock-step": -3600.0}
_NEED_A_MIDNIGHT = ("midnight", "leap-second")


class Faults:
    """The schedule of injected faults: which are in progress, and what they do to the clock and the sensors' bytes."""

    def __init__(self, faults: Sequence[Fault], rng: np.random.Generator) -> None:
        self._faults = faults
        self._rng = rng
        self._last_sent: dict[str, bytes] = {}  # by sensor: what it repeats while frozen
        self._ongoing: set[tuple[str, str | None]] = set()  # each fault's kind and sensor

    def advance(self, time_s: float) -> None:
        """Start and end faults, as of `time_s` into the simulation."""
        self._ongoing = {
            (fault.kind, fault.sensor) for fault in self._faults if fault.at_s <= time_s < fault.at_s + fault.seconds
        }

    @property
    def any_ongoing(self) -> bool:
        """Whether any fault is in progress."""
        return bool(self._ongoing)

    def has(self, kind: str, sensor: str | None = None) -> bool:
        """Return whether a fault is in progress. The kinds that belong to a sensor need `sensor`."""
        return (kind, sensor) in self._ongoing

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
        """Return the bytes that arrive at a sensor's port when it sends `data`."""
        if not self.has("frozen", sensor):
            self._last_sent[sensor] = data or self._last_sent.get(sensor, b"")
        if not self._ongoing or not data:
            return data
        if self.has("unplug", sensor):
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

    def _repeated(self, sensor: str, data: bytes) -> bytes:
        """Return what a frozen sensor sends for `data`: a GPS its last epoch, a magnetometer its last line for each."""
        last = self._last_sent.get(sensor, data)
        if sensor == "gps":
            return last
        last_line = last.splitlines(keepends=True)[-1]
        return last_line * max(data.count(b"\n"), 1)
