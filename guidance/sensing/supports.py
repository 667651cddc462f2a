"""Reduce placed readings to supports, the data points that kriging sees."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from guidance.sensing.readings import PLACED_UNIX
from guidance.sensing.state import Rows, Stateful
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

# The sums of one support: how many readings; their total x, y and value; the greatest size; where the first one was.
_SUM_COLUMNS = 7
_COUNT, _TOTAL_X, _TOTAL_Y, _TOTAL_VALUE, _GREATEST, _FIRST_X, _FIRST_Y = range(_SUM_COLUMNS)


class Support(NamedTuple):
    """The mean position of the readings along one stretch of track, and their mean or greatest size."""

    x_m: float
    y_m: float
    value: float
    readings: int


@dataclass
class _State:
    # One row, for the support in progress.
    sums: Annotated[Floats, Rows(_SUM_COLUMNS, 1)] = field(default_factory=lambda: np.zeros((1, _SUM_COLUMNS)))

    def __post_init__(self) -> None:
        if len(self.sums) != 1 or self.sums[0, _COUNT] < 0 or self.sums[0, _COUNT] % 1:
            raise ValueError("the support in progress is not one row with a count of readings")


class SupportReducer(Stateful[_State]):
    """Makes one support for each `support_m` of travel.

    Travel is measured straight from a support's first reading, so the wandering fixes of a parked vehicle close none.
    """

    def __init__(self, support_m: float, is_maximum: bool = False) -> None:
        """With `is_maximum`, a support's value is the greatest size of its readings, and not their mean."""
        self._support_m = float(support_m)
        self._is_maximum = is_maximum
        self._state = _State()

    def add(self, readings: Floats) -> list[Support]:
        """Add an array of placed readings, and return the supports that they close."""
        sums = _sum_supports(self._state.sums, readings, self._support_m)
        self._state.sums = sums[-1:]
        return [self._support(row) for row in sums[:-1].tolist()] if len(sums) > 1 else []

    def flush(self) -> list[Support]:
        """Close the support in progress, however short, and return it if there is one."""
        (row,) = self._state.sums.tolist()
        self._state = _State()
        return [self._support(row)] if row[_COUNT] else []

    def _support(self, sums: list[float]) -> Support:
        count = sums[_COUNT]
        value = sums[_GREATEST] if self._is_maximum else sums[_TOTAL_VALUE] / count
        return Support(sums[_TOTAL_X] / count, sums[_TOTAL_Y] / count, value, int(count))


@kernel
def _sum_supports(begun: Floats, readings: Floats, support_m: float) -> Floats:
    """Rows of sums: for the support that was `begun`, of shape (1, 7), and for each that the placed readings begin.

    A reading begins a support if it follows a gap, or is `support_m` or more from the first reading of the last one.
    Totals are weighted by the number of readings that a row stands for. The last row returned is still in progress.
    """
    sums = np.concatenate((begun, np.zeros((len(readings), _SUM_COLUMNS))))
    last = 0
    for index in range(len(readings)):
        x_m, y_m, value, follows_gap, count = readings[index, :PLACED_UNIX]
        if sums[last, _COUNT] and (
            follows_gap or math.hypot(x_m - sums[last, _FIRST_X], y_m - sums[last, _FIRST_Y]) >= support_m
        ):
            last += 1
        row = sums[last]
        if not row[_COUNT]:
            row[_FIRST_X], row[_FIRST_Y] = x_m, y_m
        row[_COUNT] += count
        row[_TOTAL_X] += count * x_m
        row[_TOTAL_Y] += count * y_m
        row[_TOTAL_VALUE] += count * value
        row[_GREATEST] = max(row[_GREATEST], abs(value))
    return sums[: last + 1]


class MinSpacingFilter:
    """Admits a support only where there is none within half of `support_m`.

    The map's data then grows with the ground covered, not with time: driving a line again adds nothing.
    """

    def __init__(self, support_m: float) -> None:
        self._radius_m = support_m / 2
        self._squares: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)

    def admits(self, x_m: float, y_m: float) -> bool:
        """Return whether a place is new, and remember it if so."""
        column, row = int(x_m // self._radius_m), int(y_m // self._radius_m)
        for near_column in (column - 1, column, column + 1):
            for near_row in (row - 1, row, row + 1):
                for other in self._squares.get((near_column, near_row), ()):
                    if math.dist((x_m, y_m), other) < self._radius_m:
                        return False
        self._squares[column, row].append((x_m, y_m))
        return True
