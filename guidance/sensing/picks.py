"""Find anomalies along the track, and tell which of them come from one object."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from guidance.sensing.georeferencing import PlacedReading

_KEPT_READINGS = 512
_FALL_OFF_SLACK = 3.0  # a dipole's field differs by this much with direction, at one distance
_MOST_WIDTHS = 4.0


class Pick(NamedTuple):
    x_m: float
    y_m: float
    amplitude_nt: float  # signed, of the strongest peak
    width_m: float  # of that peak, at half its height: roughly the object's distance from the sensor
    number: int = 0  # from 1


class PeakFinder:
    """Peaks of either sign in a residual signal. Two peaks are apart if the signal falls to half between them."""

    def __init__(self, threshold_nt: float) -> None:
        self._threshold_nt = threshold_nt
        self._recent: deque[PlacedReading] = deque(maxlen=_KEPT_READINGS)
        self._top_nt = 0.0  # of the peak in progress
        self._dip_nt = 0.0  # the signal nearest to zero since the last one

    def add(self, reading: PlacedReading) -> Pick | None:
        """The peak that this reading ends, if it ends one."""
        found, value_nt = self.flush() if reading.follows_gap else None, reading.value
        self._recent.append(reading)
        if self._top_nt and value_nt / self._top_nt < 0.5:
            found, self._dip_nt = self._close(), value_nt if value_nt * self._top_nt > 0 else 0.0
            self._top_nt = 0.0
        if value_nt * self._dip_nt < self._dip_nt**2:
            self._dip_nt = value_nt if value_nt * self._dip_nt > 0 else 0.0
        if abs(value_nt) >= max(self._threshold_nt, abs(self._top_nt), 2 * abs(self._dip_nt)):
            self._top_nt = value_nt
        return found

    def flush(self) -> Pick | None:
        """End the line."""
        found = self._close() if self._top_nt else None
        self._recent.clear()
        self._top_nt = self._dip_nt = 0.0
        return found

    def _close(self) -> Pick:
        line, half_nt = list(self._recent), self._top_nt / 2
        first = last = max((at for at, it in enumerate(line) if it.value == self._top_nt), default=0)
        while first > 0 and line[first - 1].value / half_nt >= 1:
            first -= 1
        while last + 1 < len(line) and line[last + 1].value / half_nt >= 1:
            last += 1

        def crossing(inside: PlacedReading, outside: PlacedReading) -> complex:
            share = (inside.value - half_nt) / (inside.value - outside.value) if inside.value != outside.value else 0
            return complex(*inside[:2]) * (1 - share) + complex(*outside[:2]) * share

        rise = crossing(line[first], line[max(first - 1, 0)])
        fall = crossing(line[last], line[min(last + 1, len(line) - 1)])
        return Pick((rise + fall).real / 2, (rise + fall).imag / 2, self._top_nt, abs(fall - rise))


class Picks:
    """One pick for each object, however many lobes it has and however often it is crossed."""

    def __init__(self, merge_m: float, widest_m: float, earlier: Iterable[Pick] = ()) -> None:
        self._merge_m, self._widest_m = merge_m, widest_m
        self._side_m = merge_m + _MOST_WIDTHS * widest_m
        self._picks: dict[int, tuple[Pick, float]] = {}  # with the weight of the peaks that place it
        self._squares: dict[tuple[int, int], set[int]] = defaultdict(set)
        for pick in earlier:
            self._file(pick, pick.amplitude_nt**2)
        self._last_number = max(self._picks, default=0)

    def __len__(self) -> int:
        return len(self._picks)

    def latest(self, most: int) -> list[Pick]:
        return [pick for pick, _ in list(self._picks.values())[-most:]]

    def add(self, peak: Pick) -> Pick | None:
        """The new pick that a peak makes, or the old one that it makes stronger; None if it adds little."""
        column, row = self._square(peak)
        squares = [self._squares.get((column + i, row + j), ()) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        near = [self._picks[number] for square in squares for number in sorted(square)]
        if not (same := [entry for entry in near if self._is_one_object(entry[0], peak)]):
            self._last_number += 1
            return self._file(peak._replace(number=self._last_number), peak.amplitude_nt**2)
        old, weight = min(same, key=lambda entry: math.dist(entry[0][:2], peak[:2]))
        self._squares[self._square(old)].remove(old.number)
        share = peak.amplitude_nt**2 / (weight + peak.amplitude_nt**2)
        x_m, y_m = old.x_m + share * (peak.x_m - old.x_m), old.y_m + share * (peak.y_m - old.y_m)
        stronger = max(old, peak, key=lambda it: abs(it.amplitude_nt))
        merged = self._file(stronger._replace(x_m=x_m, y_m=y_m, number=old.number), weight + peak.amplitude_nt**2)
        return merged if share > 0.1 else None

    def _is_one_object(self, one: Pick, other: Pick) -> bool:
        """They are closer than their widths can resolve, or the weaker is no more than the stronger's far field."""
        weak, strong = sorted([one, other], key=lambda it: abs(it.amplitude_nt))
        weak_m, strong_m = (min(max(it.width_m, 0.01), self._widest_m) for it in (weak, strong))
        apart_m = math.dist(one[:2], other[:2]) - self._merge_m
        if apart_m <= (weak_m + strong_m) / 2:
            return True
        far_field = _FALL_OFF_SLACK * (1 + (apart_m / strong_m - 0.5) ** 2) ** -1.5
        is_broader = weak_m > 0.6 * apart_m  # seen from further off, a peak is wider
        return (
            apart_m <= _MOST_WIDTHS * strong_m
            and is_broader
            and abs(weak.amplitude_nt / strong.amplitude_nt) <= far_field
        )

    def _file(self, pick: Pick, weight: float) -> Pick:
        self._picks[pick.number] = pick, weight
        self._squares[self._square(pick)].add(pick.number)
        return pick

    def _square(self, pick: Pick) -> tuple[int, int]:
        return int(pick.x_m // self._side_m), int(pick.y_m // self._side_m)
