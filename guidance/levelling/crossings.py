"""Where the track crosses itself, and how much its two passes differ there."""

from typing import NamedTuple

import numpy as np
import shapely

from guidance.kriging.supports import VALUE
from guidance.levelling.circumstances import BEGINS_LINE, OWN, SOURCE
from guidance.util.arrays import Floats, norms

_MOST_STEP = 2.5  # times the usual one: rows further apart are not joined
_LEAST_SINE = 0.25  # of the angle at a crossing. Lines that run together would cross again and again
_LEAST_ROWS_APART = 5
_MOST_SEGMENTS = 200_000  # the latest, of a very large survey


class Crossings(NamedTuple):
    """Each crossing's place, and the later pass's value less the earlier one's."""

    points: Floats
    differences: Floats

    @property
    def median_size(self) -> float:
        """The median of the differences' sizes. There must be a crossing."""
        return float(np.median(np.abs(self.differences)))

    @property
    def rms(self) -> float:
        """The root mean square of the differences. A few crossings on steep anomalies can decide it."""
        return float(np.sqrt(np.mean(self.differences**2)))


def crossings_of(rows: Floats, circumstances: Floats) -> Crossings:
    """The crossings of this vehicle's lines. A line is straight, and its value linear, from each row to the next."""
    is_own = circumstances[:, SOURCE] == OWN
    rows, begins_line = rows[is_own], circumstances[is_own, BEGINS_LINE] > 0
    steps = np.diff(rows, axis=0)
    steps_m = norms(steps[:, :2])
    if len(steps_m) <= _LEAST_ROWS_APART:
        return Crossings(np.empty((0, 2)), np.empty(0))
    starts = np.flatnonzero(~begins_line[1:] & (steps_m < _MOST_STEP * np.median(steps_m)))[-_MOST_SEGMENTS:]
    segments = shapely.linestrings(np.stack([rows[starts, :2], rows[starts + 1, :2]], axis=1))
    first, second = starts[shapely.STRtree(segments).query(segments)]

    areas_m2 = _cross(steps[first], steps[second])
    is_candidate = (second >= first + _LEAST_ROWS_APART) & (
        np.abs(areas_m2) > _LEAST_SINE * steps_m[first] * steps_m[second]
    )
    first, second, areas_m2 = first[is_candidate], second[is_candidate], areas_m2[is_candidate]
    between = rows[second] - rows[first]
    along_first, along_second = _cross(between, steps[second]) / areas_m2, _cross(between, steps[first]) / areas_m2
    crosses = (np.floor(along_first) == 0) & (np.floor(along_second) == 0)
    earlier = (rows[first] + along_first[:, None] * steps[first])[crosses]
    later = (rows[second] + along_second[:, None] * steps[second])[crosses]
    return Crossings(earlier[:, :2], later[:, VALUE] - earlier[:, VALUE])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
