"""Drop spikes and dropouts, and keep real anomalies however large."""

import math

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

LONGEST_SPIKE = 3  # readings
_LEAP_USUAL, _LEAP_FLANKS = 50.0, 100.0  # a leap exceeds the usual step, and any flank before it, by these factors
_USUAL_READINGS = 32
_MEMORY = 0.8  # of a step's size, for each reading since
_TOTAL_FIELD_NT = 10_000.0

# The last value passed; the largest step of late; the usual step, and how many it is the mean of; the zeros in a row.
_Memory = tuple[float, float, float, float, float]


class Despiker:
    """A spike leaps out of a calm signal and comes straight back. An anomaly has flanks, so it never leaps like that.

    A flank is a recent step well above the usual one. A leap that does not come back is a real change of level, and is
    passed on late. No other reading is delayed.
    """

    def __init__(self, least_nt: float) -> None:
        self.dropped = 0
        self._least_nt = least_nt
        self._memory: _Memory = (math.nan, 0.0, 0.0, 0.0, 0.0)
        self._held = np.empty((0, 3))

    def feed(self, readings: Floats) -> Floats:
        """Rows of time, value, and whether the reading follows a gap."""
        offered = len(self._held) + len(readings)
        passed, self._held, self._memory = _despiked(self._held, readings, self._least_nt, self._memory)
        self.dropped += offered - len(passed) - len(self._held)
        return passed

    def flush(self) -> Floats:
        """Give up waiting for a leap to come back."""
        held, self._held = self._held, np.empty((0, 3))
        self._memory = (*_after(held, *self._memory[:2]), *self._memory[2:])
        return held


@kernel
def _after(leap: Floats, last_nt: float, flank_nt: float) -> tuple[float, float]:
    """The last value and the largest recent step, once a leap is let through."""
    for at in range(len(leap)):
        last_nt, flank_nt = leap[at, 1], max(abs(leap[at, 1] - last_nt), _MEMORY * flank_nt)
    return last_nt, flank_nt


@kernel
def _despiked(held: Floats, readings: Floats, least_nt: float, memory: _Memory) -> tuple[Floats, Floats, _Memory]:
    """The readings that pass, those that are held now, and the memory."""
    last_nt, flank_nt, usual_nt, steps, zeros = memory
    out = np.concatenate((held, readings))
    passed, kept = 0, len(held)  # the rows of `out` between the two are held
    for at in range(len(readings)):
        value_nt, follows_gap = readings[at, 1], readings[at, 2] > 0
        if value_nt == 0 and abs(last_nt) > _TOTAL_FIELD_NT:  # how many counters report a lost lock
            zeros += 1 + LONGEST_SPIKE * follows_gap
            continue
        follows_gap, zeros = follows_gap or zeros > LONGEST_SPIKE, 0.0
        if follows_gap or math.isnan(last_nt):
            last_nt, flank_nt, passed = value_nt, _after(out[passed:kept], last_nt, flank_nt)[1], kept
        step_nt = abs(value_nt - last_nt)
        if kept == passed:
            is_held = step_nt > max(least_nt, _LEAP_USUAL * usual_nt, _LEAP_FLANKS * (flank_nt - 3 * usual_nt))
        else:
            is_held = step_nt > least_nt / 10 + 3 * flank_nt
            kept = kept if is_held else passed  # it came back, so that was a spike
        out[kept, 0], out[kept, 1], out[kept, 2] = readings[at, 0], value_nt, follows_gap
        kept += 1
        if not is_held:
            last_nt, flank_nt, passed = value_nt, max(step_nt, _MEMORY * flank_nt), kept
            steps = min(steps + 1, _USUAL_READINGS)
            usual_nt += (min(step_nt, 2 * usual_nt + 0.05) - usual_nt) / steps
        elif kept - passed > LONGEST_SPIKE:
            last_nt, flank_nt = _after(out[passed:kept], last_nt, flank_nt)
            passed = kept
    return out[:passed], out[passed:kept], (last_nt, flank_nt, usual_nt, steps, zeros)
