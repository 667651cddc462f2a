"""Give each reading a position, interpolated in time between the fixes on either side of it."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from guidance.sensing.readings import (
    DETAIL_COS,
    DETAIL_GRADE,
    DETAIL_SIN,
    DETAIL_VX,
    DETAIL_VY,
    DETAILED_COLUMNS,
    PLACED_GAP,
    PLACED_READINGS,
    PLACED_UNIX,
    PLACED_VALUE,
    PLACED_X,
    PLACED_Y,
    TIMED_COLUMNS,
    TIMED_GAP,
    TIMED_S,
    TIMED_VALUE,
    no_timed_readings,
)
from guidance.sensing.state import FloatOrNan, MaxLength, Rows, Stateful
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

MAX_WAITING_READINGS = 32_768  # half a minute at 1 kHz
_KEPT_FIXES = 512  # a reading can arrive, or with a lag belong, well after the fix that follows it

# A fix as the kernel takes it: the arguments of `Georeferencer.add_fix`.
_FixRow = tuple[float, float, float, float, float, float, FloatOrNan, float]
_TIME, _X, _Y, _GAP, _ERROR, _UNIX, _ANGLE, _GRADE = range(8)


@dataclass
class _State:
    fixes: Annotated[deque[_FixRow], MaxLength(_KEPT_FIXES)] = field(default_factory=lambda: deque(maxlen=_KEPT_FIXES))
    waiting: Annotated[Floats, Rows(TIMED_COLUMNS, MAX_WAITING_READINGS)] = field(default_factory=no_timed_readings)
    is_gap_open: bool = False  # whether the next reading to be placed follows a gap


class Georeferencer(Stateful[_State]):
    """Holds readings until the next fix. Those taken while the position was unknown are dropped, never guessed."""

    def __init__(self, lag_s: float = 0.0) -> None:
        """A reading was taken `lag_s` before its time."""
        self._lag_s = lag_s
        self._state = _State()

    @property
    def is_half_full(self) -> bool:
        """Whether so many fixes have placed no reading that the oldest will soon be forgotten."""
        return len(self._state.fixes) > _KEPT_FIXES // 2

    def add_fix(
        self,
        at_s: float,
        x_m: float,
        y_m: float,
        follows_gap: bool,
        error_nt: float = 0.0,
        unix_s: float = 0.0,
        angle_rad: float = math.nan,
        grade: int = 0,
    ) -> None:
        """Add the sensor's position at a time. `error_nt` is how much too high the readings are there and then.

        `angle_rad` is the direction that the sensor points in, if that is known, and `grade` is the fix's.
        """
        self._state.fixes.append((at_s, x_m, y_m, float(follows_gap), error_nt, unix_s, angle_rad, float(grade)))
        if follows_gap:
            self._state.is_gap_open = True

    def add_readings(self, readings: Floats) -> None:
        """Add an array of timed readings. If too many wait for a fix, the oldest are dropped."""
        self._state.waiting = np.concatenate([self._state.waiting, readings])[-MAX_WAITING_READINGS:]

    def take(self) -> Floats:
        """Remove the readings that now have a fix on both sides, and return them as an array of detailed readings."""
        state = self._state
        if not (len(state.waiting) and state.fixes):
            return np.empty((0, DETAILED_COLUMNS))
        placed, state.waiting, spent, state.is_gap_open = _place(
            state.waiting, np.array(state.fixes), self._lag_s, state.is_gap_open
        )
        for _ in range(spent):
            state.fixes.popleft()
        return placed


@kernel
def _place(readings: Floats, fixes: Floats, lag_s: float, is_gap_open: bool) -> tuple[Floats, Floats, int, bool]:
    """Place timed readings among one or more rows of `_FixRow`. Both are in order of time.

    A reading taken at t, between fixes at t0 and t1, has f = (t - t0) / (t1 - t0). Its position is p0 + f (p1 - p0),
    and the error that is taken from its value is interpolated likewise.

    Returns the detailed readings, the timed readings that must wait, how many of the first fixes are no longer needed,
    and whether a gap is open.
    """
    placed = np.empty((len(readings), DETAILED_COLUMNS))
    count = 0
    used = 0
    spent = 0
    while used < len(readings) and readings[used, TIMED_S] - lag_s <= fixes[-1, _TIME]:
        at_s = readings[used, TIMED_S] - lag_s
        value = readings[used, TIMED_VALUE]
        follows_gap = readings[used, TIMED_GAP] > 0
        used += 1
        while spent + 1 < len(fixes) and fixes[spent + 1, _TIME] < at_s:
            spent += 1
        if spent + 2 < len(fixes) and fixes[spent + 1, _TIME] == at_s and fixes[spent + 1, _GAP]:
            spent += 1  # at the very start of a line, the velocity is that which follows
        before = fixes[spent]
        after = fixes[min(spent + 1, len(fixes) - 1)]
        if at_s < before[_TIME] or (after[_GAP] and before[_TIME] < at_s < after[_TIME]):
            is_gap_open = True
            continue
        fraction = (at_s - before[_TIME]) / (after[_TIME] - before[_TIME]) if after[_TIME] > before[_TIME] else 1.0
        row = placed[count]
        row[PLACED_X] = before[_X] + fraction * (after[_X] - before[_X])
        row[PLACED_Y] = before[_Y] + fraction * (after[_Y] - before[_Y])
        row[PLACED_VALUE] = value - before[_ERROR] - fraction * (after[_ERROR] - before[_ERROR])
        row[PLACED_GAP] = follows_gap or is_gap_open
        row[PLACED_READINGS] = 1
        row[PLACED_UNIX] = after[_UNIX] - (after[_TIME] - at_s) if after[_UNIX] else 0.0
        _add_details(row, before, after, fraction)
        count += 1
        is_gap_open = False
    return placed[:count], readings[used:], spent, is_gap_open


@kernel
def _add_details(row: Floats, before: Floats, after: Floats, fraction: float) -> None:
    """Fill in a reading's details from the fixes on either side. If no direction is known, that of travel stands."""
    step_s = after[_TIME] - before[_TIME]
    is_moving = step_s > 0 and not after[_GAP]
    row[DETAIL_VX] = (after[_X] - before[_X]) / step_s if is_moving else 0.0
    row[DETAIL_VY] = (after[_Y] - before[_Y]) / step_s if is_moving else 0.0
    turn_rad = (after[_ANGLE] - before[_ANGLE] + math.pi) % math.tau - math.pi
    angle_rad = before[_ANGLE] + fraction * turn_rad
    if math.isnan(angle_rad):
        angle_rad = math.atan2(row[DETAIL_VY], row[DETAIL_VX])
    row[DETAIL_COS] = math.cos(angle_rad)
    row[DETAIL_SIN] = math.sin(angle_rad)
    row[DETAIL_GRADE] = min(before[_GRADE], after[_GRADE])
