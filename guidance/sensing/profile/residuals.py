"""Take the background out of the readings so that an end, a step or a slope leaves no peak."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from guidance.sensing.conditioning.background import STEPS
from guidance.sensing.readings import PLACED_GAP
from guidance.sensing.state import Restorable, Rows, Stateful
from guidance.sensing.supports import Support, SupportReducer
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

_MOST_HALF_STEPS = 2 * STEPS  # the wandering fixes of a parked vehicle make steps that get nowhere
_BATCH_STEPS = 10  # fewer new steps than this wait for more

# The readings have stepped to another level if two changes add up to so many times each of those around them.
_LEVEL_CHANGE_FACTOR = 6.0
_AROUND_STEPS = 4
_CONTEXT_STEPS = _AROUND_STEPS + 3  # on each side of a step, to tell that

SIGMAS_PER_MEDIAN_DIFFERENCE = 1 / (0.6745 * math.sqrt(70))  # of white noise, from its fourth difference
_SECOND_HARMONIC_SHARE = 0.25  # of a heading error, beside the first

_STEP_COLUMNS = 5
_X, _Y, _VALUE, _GAP, _ALONG = range(_STEP_COLUMNS)
_MOST_KEPT_STEPS = 2 * (_MOST_HALF_STEPS + _CONTEXT_STEPS) + _BATCH_STEPS + 2


class Residual(NamedTuple):
    """One step of track less its background, with what else could have made that."""

    x_m: float
    y_m: float
    value: float  # the mean of its readings
    residual_nt: float
    follows_gap: float  # 1 if a line begins here
    follows_break: float  # 1 if a line begins here, or the readings have stepped to another level
    half_window_m: float  # which is less near an end
    noise_nt: float  # from the fourth difference
    slope_nt_per_m: float  # of the background, along the track
    crest_nt: float  # what the background would leave, if it is a parabola with its top or its bottom here
    bend_m: float  # from the chord across the middle half of the window
    swing: float  # the residual that a heading error of 1 nT would leave


_RESIDUAL_COLUMNS = len(Residual._fields)


@dataclass
class _State:
    steps: Annotated[Floats, Rows(_STEP_COLUMNS, _MOST_KEPT_STEPS)] = field(
        default_factory=lambda: np.empty((0, _STEP_COLUMNS))
    )
    done: int = 0  # of those, how many have had their residual
    fresh: int = 0  # and how many have come since the last batch
    follows_gap: bool = True  # whether the next step begins a line

    def __post_init__(self) -> None:
        if self.done > len(self.steps):
            raise ValueError("more steps are done than are kept")


class ResidualFilter(Stateful[_State]):
    """Subtracts the median of a window that has as many steps on each side. Residuals come out half a window late.

    The window shrinks towards an end. So any signal that only rises or only falls has no residual at all.
    """

    def __init__(self, window_m: float) -> None:
        self._half_window_m = window_m / 2
        self._reducer = SupportReducer(window_m / STEPS)
        self._state = _State()

    def add(self, readings: Floats, is_last: bool = False) -> list[Residual]:
        """Add an array of placed readings, and return the residuals that they complete. `is_last` ends the line."""
        state = self._state
        first = 0
        for gap in readings[:, PLACED_GAP].nonzero()[0].tolist():
            self._add_steps(self._reducer.add(readings[first:gap]) + self._reducer.flush())
            state.follows_gap = True
            first = gap
        self._add_steps(self._reducer.add(readings[first:]) + (self._reducer.flush() if is_last else []))
        if state.fresh < _BATCH_STEPS and not is_last:
            return []
        rows, needed_from = _residuals(state.steps, state.done, self._half_window_m, is_last)
        state.steps = state.steps[needed_from:].copy()
        state.done += len(rows) - needed_from
        state.fresh = 0
        state.follows_gap |= is_last
        return list(map(Residual._make, rows.tolist()))

    def _add_steps(self, steps: list[Support]) -> None:
        state = self._state
        if not steps:
            return
        rows = []
        last_x_m, last_y_m, _, _, along_m = state.steps[-1].tolist() if len(state.steps) else [0.0] * _STEP_COLUMNS
        for x_m, y_m, value, _ in steps:
            along_m = 0.0 if state.follows_gap else along_m + math.hypot(x_m - last_x_m, y_m - last_y_m)
            rows.append((x_m, y_m, value, float(state.follows_gap), along_m))
            last_x_m, last_y_m = x_m, y_m
            state.follows_gap = False
        state.steps = np.concatenate([state.steps, rows])
        state.fresh += len(rows)

    def _parts(self) -> Mapping[str, Restorable]:
        return {"reducer": self._reducer}


@kernel
def _residuals(steps: Floats, done: int, half_m: float, is_last: bool) -> tuple[Floats, int]:
    """Rows of `Residual` for the steps from number `done` on, as far as their windows are known.

    Also returns the number of the first step that later windows may need.
    """
    count = len(steps)
    breaks = _breaks(steps)
    known = count if is_last else count - _CONTEXT_STEPS
    rows = np.empty((count - done, _RESIDUAL_COLUMNS))
    for index in range(done, count):
        low = high = index
        along_m = steps[index, _ALONG]
        while low > 0 and not breaks[low] and index - low < _MOST_HALF_STEPS and along_m - steps[low, _ALONG] < half_m:
            low -= 1
        while high + 1 < known and not breaks[high + 1] and high - index < _MOST_HALF_STEPS:
            if steps[high, _ALONG] - along_m >= half_m:
                break
            high += 1
        if high + 1 >= known and not is_last:
            return rows[: index - done], max(low - _CONTEXT_STEPS, 0)
        _describe(rows[index - done], steps, index, low, high, breaks[index])
    return rows, count


@kernel
def _breaks(steps: Floats) -> Floats:
    """1 at each step that begins a line or a new level. A step that is caught between two levels stands alone."""
    breaks = steps[:, _GAP].copy()
    values = steps[:, _VALUE]
    for index in range(_AROUND_STEPS + 1, len(steps) - _AROUND_STEPS - 1):
        around_nt = 0.0
        for offset in range(1, _AROUND_STEPS + 1):
            around_nt = max(around_nt, abs(values[index - offset] - values[index - offset - 1]))
            around_nt = max(around_nt, abs(values[index + offset + 1] - values[index + offset]))
        is_on_one_line = not steps[index - _AROUND_STEPS : index + _AROUND_STEPS + 2, _GAP].any()
        if is_on_one_line and abs(values[index + 1] - values[index - 1]) > _LEVEL_CHANGE_FACTOR * around_nt > 0:
            breaks[index] = breaks[index + 1] = 1.0
    return breaks


@kernel
def _describe(row: Floats, steps: Floats, index: int, low: int, high: int, follows_break: float) -> None:
    """Fill in the `Residual` of a step, whose unbroken neighbours within half a window run from `low` to `high`."""
    half = min(index - low, high - index)
    values, along_m = steps[:, _VALUE], steps[:, _ALONG]
    behind, ahead = index - half // 2, index + half // 2
    slope = crest_nt = 0.0
    if half:  # the lesser of the two outer quarters', since an anomaly may lie in one
        slope_behind = (values[behind] - values[index - half]) / max(along_m[behind] - along_m[index - half], 1e-6)
        slope_ahead = (values[index + half] - values[ahead]) / max(along_m[index + half] - along_m[ahead], 1e-6)
        slope = min(abs(slope_behind), abs(slope_ahead))
        if slope_behind * slope_ahead < 0:
            crest_nt = slope * (along_m[ahead] - along_m[behind]) / 6
    chord = max(half // 20, 1)
    facing = _direction(steps, index, chord, low, high)
    facing_behind = _direction(steps, behind, chord, low, high)
    facing_ahead = _direction(steps, ahead, chord, low, high)
    row[:3] = steps[index, :3]
    row[3] = values[index] - np.median(values[index - half : index + half + 1])
    row[4] = steps[index, _GAP]
    row[5] = follows_break
    row[6] = (along_m[index + half] - along_m[index - half]) / 2
    row[7] = _noise_nt(values[low : high + 1])
    row[8] = slope
    row[9] = crest_nt
    row[10] = abs(_place(steps, index) - (_place(steps, behind) + _place(steps, ahead)) / 2)
    row[11] = _swing(facing_behind, facing, facing_ahead)
    row[11] += _SECOND_HARMONIC_SHARE * _swing(facing_behind**2, facing**2, facing_ahead**2)


@kernel
def _noise_nt(values: Floats) -> float:
    if len(values) < 5:
        return 0.0
    differences = values[:-4] - 4 * values[1:-3] + 6 * values[2:-2] - 4 * values[3:-1] + values[4:]
    return float(np.median(np.abs(differences))) * SIGMAS_PER_MEDIAN_DIFFERENCE


@kernel
def _place(steps: Floats, index: int) -> complex:
    return complex(steps[index, _X], steps[index, _Y])


@kernel
def _direction(steps: Floats, index: int, chord: int, low: int, high: int) -> complex:
    """The unit vector of travel at a step, from `chord` steps before it to as many after."""
    travel = _place(steps, min(index + chord, high)) - _place(steps, max(index - chord, low))
    return travel / max(abs(travel), 1e-9)


@kernel
def _swing(behind: complex, here: complex, ahead: complex) -> float:
    """How far a harmonic of the heading stands out from its values on both sides. It is 0 beside a turn."""
    return min(abs(here - behind), abs(here - ahead), abs(here - (behind + ahead) / 2))
