"""Give each reading a position, interpolated in time between the fixes on either side of it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

MAX_WAITING_READINGS = 32_768  # half a minute at 1 kHz
_KEPT_FIXES = 512  # a reading can arrive, or with a lag belong, well after the fix that follows it
_TIME, _X, _Y, _GAP, _ERROR, _UNIX = range(6)  # of a fix


class PlacedReading(NamedTuple):
    """A reading with its position. One that follows a gap does not continue the line of the one before.

    At the sensor's own rate, readings travel as the rows of an array with these columns.
    """

    x_m: float
    y_m: float
    value: float
    follows_gap: bool
    readings: int = 1  # that it is the mean of
    unix_s: float = 0.0


def as_placed(rows: Floats) -> list[PlacedReading]:
    return [
        PlacedReading(x, y, value, gap > 0, int(count), unix_s) for x, y, value, gap, count, unix_s in rows.tolist()
    ]


def as_rows(readings: list[PlacedReading]) -> Floats:
    return np.array(readings, float).reshape(-1, len(PlacedReading._fields))


class Georeferencer:
    """Readings wait for the next fix. Those taken while the position was unknown are dropped, never guessed."""

    def __init__(self, lag_s: float = 0.0) -> None:
        """A reading was taken `lag_s` before its time."""
        self._lag_s = lag_s
        self._fixes: deque[tuple[float, ...]] = deque(maxlen=_KEPT_FIXES)
        self._waiting = np.empty((0, 3))
        self._is_broken = False

    def add_fix(
        self, at_s: float, x_m: float, y_m: float, follows_gap: bool, error: float = 0.0, unix_s: float = 0.0
    ) -> None:
        """`error` is how much too high the readings are there and then."""
        self._fixes.append((at_s, x_m, y_m, float(follows_gap), error, unix_s))
        self._is_broken |= bool(follows_gap)

    def add_readings(self, readings: Floats) -> None:
        """Rows of time, value, and whether the reading follows a gap."""
        self._waiting = np.concatenate([self._waiting, readings])[-MAX_WAITING_READINGS:]

    def take(self) -> Floats:
        """The readings that now have a fix on both sides, as rows of `PlacedReading`."""
        if not (len(self._waiting) and self._fixes):
            return np.empty((0, 6))
        placed, self._waiting, spent, self._is_broken = _placed(
            self._waiting, np.array(self._fixes), self._lag_s, self._is_broken
        )
        for _ in range(spent):
            self._fixes.popleft()
        return placed


@kernel
def _placed(readings: Floats, fixes: Floats, lag_s: float, is_broken: bool) -> tuple[Floats, Floats, int, bool]:
    """The readings that can be placed, those that must wait, how many fixes are spent, and whether a gap is open."""
    placed, count, taken, spent = np.empty((len(readings), 6)), 0, 0, 0
    while taken < len(readings) and readings[taken, 0] - lag_s <= fixes[-1, _TIME]:
        at_s, value, follows_gap = readings[taken, 0] - lag_s, readings[taken, 1], readings[taken, 2] > 0
        taken += 1
        while spent + 1 < len(fixes) and fixes[spent + 1, _TIME] < at_s:
            spent += 1
        before, after = fixes[spent], fixes[min(spent + 1, len(fixes) - 1)]
        if at_s < before[_TIME] or (after[_GAP] and before[_TIME] < at_s < after[_TIME]):
            is_broken = True
            continue
        share = (at_s - before[_TIME]) / (after[_TIME] - before[_TIME]) if after[_TIME] > before[_TIME] else 1.0
        row = placed[count]
        row[0], row[1] = before[_X] + share * (after[_X] - before[_X]), before[_Y] + share * (after[_Y] - before[_Y])
        row[2] = value - before[_ERROR] - share * (after[_ERROR] - before[_ERROR])
        row[3], row[4] = follows_gap or is_broken, 1
        row[5] = after[_UNIX] - (after[_TIME] - at_s) if after[_UNIX] else 0.0
        count, is_broken = count + 1, False
    return placed[:count], readings[taken:], spent, is_broken
