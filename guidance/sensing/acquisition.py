"""How each support was measured: when, in what motion, and how cleanly. Levelling and the quality checks need that."""

import math
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from guidance.sensing.readings import (
    DETAIL_COS,
    DETAIL_GRADE,
    DETAIL_SIN,
    DETAIL_VX,
    DETAIL_VY,
    DETAILED_COLUMNS,
    PLACED_GAP,
    PLACED_UNIX,
    PLACED_VALUE,
    PLACED_X,
    PLACED_Y,
)
from guidance.sensing.state import Rows, Stateful
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

# The qualities of a fix, from the worst. A fix's grade is its place in this list, and a table's rows have none.
FIX_GRADES = ("unknown", "autonomous", "differential", "rtk-float", "rtk-fixed")
_DAY_S = 86_400.0

# Of white noise of unit variance, the fourth difference has a variance of 70, and its logarithm this mean.
_MEAN_LOG_DIFFERENCE = math.log(math.sqrt(70)) - (np.euler_gamma + math.log(2)) / 2
_LEAST_DIFFERENCE_NT = 1e-3  # keeps the logarithm finite

# The sums of one support.
_SUM_COLUMNS = 17
_COUNT, _X, _Y, _FIRST_X, _FIRST_Y, _FIRST_UNIX, _SINCE_FIRST_S, _VX, _VY, _COS, _SIN = range(11)
_DIFFERENCES, _LOG_DIFFERENCE, _LONGEST_STEP, _GAP, _WORST_GRADE, _SPEED = range(11, _SUM_COLUMNS)
_RECENT = 4  # readings before the present one, in a fourth difference


class Acquisition(NamedTuple):
    """The circumstances of the readings along one support's length. Directions are true, clockwise from north."""

    x_m: float  # the support's own place
    y_m: float
    unix_s: float  # a time of day if the receiver sends no date, and 0 if there is no time
    speed_mps: float
    east_mps: float  # the mean velocity
    north_mps: float
    facing_east: float  # the mean of the unit vector that the sensor points along
    facing_north: float
    noise_nt: float  # from the fourth difference; -1 if there are too few readings
    step_m: float  # the longest from one reading to the next
    gap_m: float  # from the reading before to the first, if a gap lies between; -1 if the line goes on unbroken
    fix_grade: int  # the worst; see FIX_GRADES


def fix_grade(quality: str) -> int:
    """The grade of a fix of a quality. Any other measured fix counts as autonomous."""
    return FIX_GRADES.index(quality if quality in FIX_GRADES else "autonomous")


@dataclass
class _State:
    sums: Annotated[Floats, Rows(_SUM_COLUMNS, 1)] = field(default_factory=lambda: np.zeros((1, _SUM_COLUMNS)))
    recent: Annotated[Floats, Rows(DETAILED_COLUMNS, _RECENT)] = field(
        default_factory=lambda: np.empty((0, DETAILED_COLUMNS))
    )

    def __post_init__(self) -> None:
        if len(self.sums) != 1 or self.sums[0, _COUNT] < 0:
            raise ValueError("the support in progress is not one row with a count of readings")


class AcquisitionMeter(Stateful[_State]):
    """Cuts the readings as `SupportReducer` does, so that each `Acquisition` has exactly the place of its support."""

    def __init__(self, support_m: float, north_rad: float) -> None:
        """`north_rad` is the direction of true north in the site's frame."""
        self._support_m = float(support_m)
        self._to_compass = complex(math.sin(north_rad), math.cos(north_rad))  # turns x + iy into east + i north
        self._state = _State()

    def add(self, readings: Floats) -> list[Acquisition]:
        """Add an array of detailed readings, and return what they close."""
        state = self._state
        with_recent = np.concatenate([state.recent, readings])
        sums = _sum_acquisitions(state.sums, with_recent, len(state.recent), self._support_m)
        state.sums = sums[-1:]
        state.recent = with_recent[-_RECENT:]
        return [self._acquisition(row) for row in sums[:-1].tolist()] if len(sums) > 1 else []

    def flush(self) -> list[Acquisition]:
        """Close the support in progress, however short, and return its record if there is one."""
        (row,) = self._state.sums.tolist()
        self._state.sums = np.zeros((1, _SUM_COLUMNS))
        return [self._acquisition(row)] if row[_COUNT] else []

    def _acquisition(self, sums: list[float]) -> Acquisition:
        count = sums[_COUNT]
        velocity = complex(sums[_VX], sums[_VY]) * self._to_compass / count
        facing = complex(sums[_COS], sums[_SIN]) * self._to_compass / count
        differences = sums[_DIFFERENCES]
        return Acquisition(
            x_m=sums[_X] / count,
            y_m=sums[_Y] / count,
            unix_s=sums[_FIRST_UNIX] + sums[_SINCE_FIRST_S] / count,
            speed_mps=sums[_SPEED] / count,
            east_mps=velocity.real,
            north_mps=velocity.imag,
            facing_east=facing.real,
            facing_north=facing.imag,
            noise_nt=math.exp(sums[_LOG_DIFFERENCE] / differences - _MEAN_LOG_DIFFERENCE) if differences else -1.0,
            step_m=sums[_LONGEST_STEP],
            gap_m=sums[_GAP],
            fix_grade=int(sums[_WORST_GRADE]),
        )


@kernel
def _sum_acquisitions(begun: Floats, readings: Floats, first: int, support_m: float) -> Floats:
    """As `_sum_supports`, for the detailed readings from number `first` on. Those before it have been summed already.

    The noise is taken from the mean logarithm of the fourth difference, which one sharp anomaly hardly moves.
    """
    sums = np.concatenate((begun, np.zeros((len(readings), _SUM_COLUMNS))))
    last = 0
    unbroken = 0  # readings before the present one, on its line
    for index in range(len(readings)):
        reading = readings[index]
        follows_gap = reading[PLACED_GAP] > 0 or index == 0
        unbroken = 0 if follows_gap else unbroken + 1
        if index < first:
            continue
        x_m, y_m = reading[PLACED_X], reading[PLACED_Y]
        if sums[last, _COUNT] and (
            follows_gap or math.hypot(x_m - sums[last, _FIRST_X], y_m - sums[last, _FIRST_Y]) >= support_m
        ):
            last += 1
        row = sums[last]
        before = readings[max(index - 1, 0)]
        step_m = math.hypot(x_m - before[PLACED_X], y_m - before[PLACED_Y])
        if not row[_COUNT]:
            row[_FIRST_X], row[_FIRST_Y], row[_FIRST_UNIX] = x_m, y_m, reading[PLACED_UNIX]
            row[_GAP] = step_m if follows_gap else -1.0
            row[_WORST_GRADE] = reading[DETAIL_GRADE]
        row[_COUNT] += 1
        row[_X] += x_m
        row[_Y] += y_m
        row[_SINCE_FIRST_S] += (reading[PLACED_UNIX] - row[_FIRST_UNIX] + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        row[_SPEED] += math.hypot(reading[DETAIL_VX], reading[DETAIL_VY])
        row[_VX] += reading[DETAIL_VX]
        row[_VY] += reading[DETAIL_VY]
        row[_COS] += reading[DETAIL_COS]
        row[_SIN] += reading[DETAIL_SIN]
        row[_WORST_GRADE] = min(row[_WORST_GRADE], reading[DETAIL_GRADE])
        if not follows_gap:
            row[_LONGEST_STEP] = max(row[_LONGEST_STEP], step_m)
        if unbroken >= _RECENT:
            a, b, c, d, e = readings[index - _RECENT : index + 1, PLACED_VALUE]
            row[_DIFFERENCES] += 1
            row[_LOG_DIFFERENCE] += math.log(max(abs(a - 4 * b + 6 * c - 4 * d + e), _LEAST_DIFFERENCE_NT))
    return sums[: last + 1]
