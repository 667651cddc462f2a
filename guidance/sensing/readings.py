"""The two forms of a reading on its way through the pipeline: timed, and then placed.

At the sensor's own rate, readings travel as the rows of arrays. Kernels in other files are compiled with these column
numbers, and numba's cache does not notice an edit here: clear it after changing them.
"""

from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats

# A timed reading: its time in seconds, its value, and 1 if it follows a gap.
TIMED_COLUMNS = 3
TIMED_S, TIMED_VALUE, TIMED_GAP = range(TIMED_COLUMNS)

# A placed reading: the fields of `PlacedReading`.
PLACED_COLUMNS = 6
PLACED_X, PLACED_Y, PLACED_VALUE, PLACED_GAP, PLACED_READINGS, PLACED_UNIX = range(PLACED_COLUMNS)

# A detailed reading is a placed one with more columns: the sensor's velocity, the cosine and sine of the direction that
# it points in, and the grade of the fix.
DETAILED_COLUMNS = 11
DETAIL_VX, DETAIL_VY, DETAIL_COS, DETAIL_SIN, DETAIL_GRADE = range(PLACED_COLUMNS, DETAILED_COLUMNS)


class PlacedReading(NamedTuple):
    """A reading with its position. One that follows a gap does not continue the line of the one before."""

    x_m: float
    y_m: float
    value: float
    follows_gap: bool
    readings: int = 1  # how many it is the mean of
    unix_s: float = 0.0  # 0 if the time is not known


def no_timed_readings() -> Floats:
    """An empty array of timed readings."""
    return np.empty((0, TIMED_COLUMNS))


def as_placed(rows: Floats) -> list[PlacedReading]:
    """Turn an array of placed or detailed readings into a list."""
    return [
        PlacedReading(x_m, y_m, value, gap > 0, int(count), unix_s)
        for x_m, y_m, value, gap, count, unix_s in rows[:, :PLACED_COLUMNS].tolist()
    ]


def as_rows(readings: list[PlacedReading]) -> Floats:
    """Turn a list of placed readings into an array."""
    return np.array(readings, float).reshape(-1, PLACED_COLUMNS)
