"""Reduce positioned readings to supports, the points that kriging sees."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats
from guidance.util.jit import kernel

_SUMS = 7  # the count; the sums of x, y and the value; the greatest size; and the first reading's x and y


class Support(NamedTuple):
    """The mean position of the readings along one stretch of track, and their mean or greatest size."""

    x_m: float
    y_m: float
    value: float
    readings: int


class SupportReducer:
    """One support for each `support_m` of travel.

    Travel is measured straight from a support's first reading, so the wandering fixes of a parked vehicle close none.
    """

    def __init__(self, support_m: float, is_maximum: bool = False) -> None:
        self._support_m, self._is_maximum = float(support_m), is_maximum
        self._open = np.zeros((1, _SUMS))  # the support in progress

    def add(self, readings: Floats) -> list[Support]:
        """The supports that these rows of `PlacedReading` close."""
        sums = _summed(self._open, readings, self._support_m)
        self._open = sums[-1:]
        return [self._support(*row) for row in sums[:-1].tolist()] if len(sums) > 1 else []

    def flush(self) -> list[Support]:
        """Close the support in progress, however short."""
        row, self._open = self._open[0].tolist(), np.zeros((1, _SUMS))
        return [self._support(*row)] if row[0] else []

    def _support(self, count: float, x_m: float, y_m: float, value: float, greatest: float, *_: float) -> Support:
        return Support(x_m / count, y_m / count, greatest if self._is_maximum else value / count, int(count))


@kernel
def _summed(begun: Floats, readings: Floats, support_m: float) -> Floats:
    """A row of sums for the support that was `begun`, and one for each that the readings begin."""
    sums, last = np.concatenate((begun, np.zeros((len(readings), _SUMS)))), 0
    for at in range(len(readings)):
        x_m, y_m, value, follows_gap, count, _ = readings[at]
        if sums[last, 0] and (follows_gap or math.hypot(x_m - sums[last, 5], y_m - sums[last, 6]) >= support_m):
            last += 1
        row = sums[last]
        if not row[0]:
            row[5], row[6] = x_m, y_m
        row[0], row[1], row[2] = row[0] + count, row[1] + count * x_m, row[2] + count * y_m
        row[3], row[4] = row[3] + count * value, max(row[4], abs(value))
    return sums[: last + 1]


class MinSpacingFilter:
    """Admits a support only where there is none within half of `support_m`.

    The state then grows with the ground covered, not with time: driving a line again adds nothing.
    """

    def __init__(self, support_m: float) -> None:
        self._radius_m = support_m / 2
        self._squares: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)

    def admits(self, x_m: float, y_m: float) -> bool:
        """True, and remembered, if the place is new."""
        column, row = int(x_m // self._radius_m), int(y_m // self._radius_m)
        for i in (column - 1, column, column + 1):
            for j in (row - 1, row, row + 1):
                if any(math.dist((x_m, y_m), other) < self._radius_m for other in self._squares.get((i, j), ())):
                    return False
        self._squares[column, row].append((x_m, y_m))
        return True
