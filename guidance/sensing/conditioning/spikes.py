"""Drop spikes and dropouts, and keep real anomalies however large."""

import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from guidance.sensing.readings import TIMED_COLUMNS, TIMED_GAP, TIMED_S, TIMED_VALUE, no_timed_readings
from guidance.sensing.state import FloatOrNan, Rows, Stateful
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

LONGEST_SPIKE = 3  # readings
_LEAP_USUAL_STEPS = 50.0  # a leap exceeds the usual step by this factor,
_LEAP_FLANKS = 100.0  # and any flank before it by this one
_NOISE_USUAL_STEPS = 3  # so much of a flank may be noise
_RETURN_FLANKS = 3  # a leap has come back when it is within so many flanks,
_RETURN_DIVISOR = 10  # plus the smallest spike over this
_FLANK_DECAY = 0.8  # of a step's size, for each reading since
_USUAL_READINGS = 32  # the usual step is a running mean over about so many
_USUAL_GROWTH_NT = 0.05  # lets the usual step grow from zero
_TOTAL_FIELD_NT = 10_000.0  # a value above this is a total field, and no gradient

# The fields of `_State` from `last_nt` to `zeros`. numba takes a plain tuple faster than a named one.
_History = tuple[float, float, float, float, float]


@dataclass
class _State:
    last_nt: FloatOrNan = math.nan  # the last value passed
    flank_nt: float = 0.0  # the largest step of late
    usual_step_nt: float = 0.0
    steps: float = 0.0  # how many the usual step is the mean of
    zeros: float = 0.0  # dropouts in a row
    held: Annotated[Floats, Rows(TIMED_COLUMNS, LONGEST_SPIKE)] = field(default_factory=no_timed_readings)
    dropped: int = 0


class Despiker(Stateful[_State]):
    """Drops readings that leap out of a calm signal and come straight back, and the zeros of a lost lock.

    An anomaly has flanks, so it never leaps like that. A flank is a recent step well above the usual one. A leap that
    does not come back is a real change of level, and is passed on late. No other reading is delayed.
    """

    def __init__(self, least_nt: float) -> None:
        """`least_nt` is the smallest spike that is dropped."""
        self._least_nt = least_nt
        self._state = _State()

    @property
    def dropped(self) -> int:
        """How many readings have been dropped."""
        return self._state.dropped

    def feed(self, readings: Floats) -> Floats:
        """Add an array of timed readings, and return those that can be passed on now."""
        state = self._state
        offered = len(state.held) + len(readings)
        history = state.last_nt, state.flank_nt, state.usual_step_nt, state.steps, state.zeros
        passed, state.held, history = _despike(state.held, readings, self._least_nt, history)
        state.last_nt, state.flank_nt, state.usual_step_nt, state.steps, state.zeros = history
        state.dropped += offered - len(passed) - len(state.held)
        return passed

    def flush(self) -> Floats:
        """Give up waiting for a leap to come back, and return its readings."""
        state = self._state
        held = state.held
        state.held = no_timed_readings()
        state.last_nt, state.flank_nt = _accept_leap(held, state.last_nt, state.flank_nt)
        return held


@kernel
def _accept_leap(leap: Floats, last_nt: float, flank_nt: float) -> tuple[float, float]:
    """The last value and the flank once a leap's timed readings have passed: flank = max(|step|, decay * flank)."""
    for index in range(len(leap)):
        value_nt = leap[index, TIMED_VALUE]
        flank_nt = max(abs(value_nt - last_nt), _FLANK_DECAY * flank_nt)
        last_nt = value_nt
    return last_nt, flank_nt


@kernel
def _despike(held: Floats, readings: Floats, least_nt: float, history: _History) -> tuple[Floats, Floats, _History]:
    """Return the readings that pass, those that are held now, and the new history. All arrays are timed readings.

    With step = |value - last value passed|, in nT, a leap begins where

        step > max(least, 50 usual step, 100 (flank - 3 usual step))

    and has come back where step <= least / 10 + 3 flank.
    """
    last_nt, flank_nt, usual_step_nt, steps, zeros = history
    out = np.concatenate((held, readings))
    passed = 0  # out[:passed] have passed,
    kept = len(held)  # and out[passed:kept] are held
    for index in range(len(readings)):
        value_nt = readings[index, TIMED_VALUE]
        follows_gap = readings[index, TIMED_GAP] > 0
        if value_nt == 0 and abs(last_nt) > _TOTAL_FIELD_NT:  # many counters report a lost lock as zero
            zeros += 1
            if follows_gap:  # hand the gap on to the next good reading
                zeros += LONGEST_SPIKE
            continue
        follows_gap = follows_gap or zeros > LONGEST_SPIKE
        zeros = 0.0
        if follows_gap or math.isnan(last_nt):
            _, flank_nt = _accept_leap(out[passed:kept], last_nt, flank_nt)
            last_nt = value_nt
            passed = kept

        step_nt = abs(value_nt - last_nt)
        if kept == passed:
            above_noise_nt = flank_nt - _NOISE_USUAL_STEPS * usual_step_nt
            is_held = step_nt > max(least_nt, _LEAP_USUAL_STEPS * usual_step_nt, _LEAP_FLANKS * above_noise_nt)
        else:
            is_held = step_nt > least_nt / _RETURN_DIVISOR + _RETURN_FLANKS * flank_nt
            if not is_held:  # it came back, so what was held was a spike
                kept = passed
        out[kept, TIMED_S] = readings[index, TIMED_S]
        out[kept, TIMED_VALUE] = value_nt
        out[kept, TIMED_GAP] = follows_gap
        kept += 1

        if not is_held:
            last_nt = value_nt
            flank_nt = max(step_nt, _FLANK_DECAY * flank_nt)
            passed = kept
            steps = min(steps + 1, _USUAL_READINGS)
            clipped_step_nt = min(step_nt, 2 * usual_step_nt + _USUAL_GROWTH_NT)
            usual_step_nt += (clipped_step_nt - usual_step_nt) / steps
        elif kept - passed > LONGEST_SPIKE:
            last_nt, flank_nt = _accept_leap(out[passed:kept], last_nt, flank_nt)
            passed = kept
    return out[:passed], out[passed:kept], (last_nt, flank_nt, usual_step_nt, steps, zeros)
