"""Find anomalies along the track, and tell which of them come from one object."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from guidance.sensing.readings import PlacedReading
from guidance.sensing.state import MaxLength, Stateful

_KEPT_READINGS = 512
_LEAST_WIDTH_M = 0.01
_FAR_FIELD_WIDTHS = 4.0  # how far from a peak another may still be its far field
_FAR_FIELD_SLACK = 3.0  # a dipole's field differs by this much with direction, at one distance
_FAR_FIELD_BROADENING = 0.6  # seen from further off, a peak is wider: by at least this share of the distance
_REPORTED_SHARE = 0.1  # of a pick's weight: a peak that adds less is not worth reporting the pick again


class Pick(NamedTuple):
    """An anomaly that is taken to be one object, or a single peak before it is numbered."""

    x_m: float
    y_m: float
    amplitude_nt: float  # signed, of the strongest peak
    width_m: float  # of that peak, at half its height: roughly the object's distance from the sensor
    number: int = 0  # from 1


@dataclass
class _PeakState:
    recent: Annotated[deque[PlacedReading], MaxLength(_KEPT_READINGS)] = field(
        default_factory=lambda: deque(maxlen=_KEPT_READINGS)
    )
    top_nt: float | None = None  # of the peak in progress
    dip_nt: float = 0.0  # the signal nearest to zero since the last peak; 0 once it has changed sign

    def __post_init__(self) -> None:
        if self.top_nt is not None and not (self.top_nt / 2 and self.recent):
            raise ValueError("the peak in progress has no height, or no readings")


class PeakFinder(Stateful[_PeakState]):
    """Finds peaks of either sign in a residual signal. Two peaks are apart if the signal falls to half between them."""

    def __init__(self, threshold_nt: float) -> None:
        """`threshold_nt`, which is above zero, is the height of the smallest peak."""
        self._threshold_nt = threshold_nt
        self._state = _PeakState()

    def add(self, reading: PlacedReading, raised_nt: float = 0.0) -> Pick | None:
        """Add a residual, and return the peak that it ends, if it ends one. The threshold may be `raised_nt` here."""
        peak = self.flush() if reading.follows_gap else None
        state = self._state
        value_nt = reading.value
        state.recent.append(reading)
        if state.top_nt is not None and value_nt / state.top_nt < 0.5:
            peak = _measure_peak(list(state.recent), state.top_nt)
            state.dip_nt = value_nt if value_nt * state.top_nt > 0 else 0.0
            state.top_nt = None
        if value_nt * state.dip_nt < state.dip_nt**2:
            state.dip_nt = value_nt if value_nt * state.dip_nt > 0 else 0.0
        least_nt = abs(state.top_nt) if state.top_nt else max(self._threshold_nt, raised_nt)
        if abs(value_nt) >= max(least_nt, 2 * abs(state.dip_nt)):
            state.top_nt = value_nt
        return peak

    def flush(self) -> Pick | None:
        """End the line, and return the peak in progress, if there is one."""
        state = self._state
        self._state = _PeakState()
        return None if state.top_nt is None else _measure_peak(list(state.recent), state.top_nt)


def _measure_peak(line: list[PlacedReading], top_nt: float) -> Pick:
    """The line's latest peak of that height. It lies midway between the places where it passes half its height."""
    half_nt = top_nt / 2
    first = last = max((index for index, reading in enumerate(line) if reading.value == top_nt), default=0)
    while first > 0 and line[first - 1].value / half_nt >= 1:
        first -= 1
    while last + 1 < len(line) and line[last + 1].value / half_nt >= 1:
        last += 1
    rise = _crossing(line[first], line[max(first - 1, 0)], half_nt)
    fall = _crossing(line[last], line[min(last + 1, len(line) - 1)], half_nt)
    return Pick((rise + fall).real / 2, (rise + fall).imag / 2, top_nt, abs(fall - rise))


def _crossing(inside: PlacedReading, outside: PlacedReading, level_nt: float) -> complex:
    """Where the signal passes a level between two readings, as x + iy."""
    fraction = (inside.value - level_nt) / (inside.value - outside.value) if inside.value != outside.value else 0
    return complex(inside.x_m, inside.y_m) * (1 - fraction) + complex(outside.x_m, outside.y_m) * fraction


class _WeightedPick(NamedTuple):
    pick: Pick
    weight_nt2: float  # the sum of the squared amplitudes of the peaks that place it


@dataclass
class _CatalogueState:
    picks: dict[int, _WeightedPick] = field(default_factory=dict)  # by number, oldest first
    last_number: int = 0

    def __post_init__(self) -> None:
        for number, (pick, weight_nt2) in self.picks.items():
            if pick.number != number or number > self.last_number or weight_nt2 < 0:
                raise ValueError("a pick is misnumbered, or has a weight below zero")


class PickCatalogue(Stateful[_CatalogueState]):
    """Keeps one pick for each object, however many lobes it has and however often it is crossed."""

    def __init__(self, merge_m: float, widest_m: float, previous: Iterable[Pick] = ()) -> None:
        """`merge_m` is the position error to allow for. No peak counts as wider than `widest_m`.

        `previous` are the picks of the survey's runs before this one.
        """
        self._merge_m = merge_m
        self._widest_m = widest_m
        self._square_m = merge_m + _FAR_FIELD_WIDTHS * widest_m  # no two peaks of one object are further apart
        self._numbers_by_square: dict[tuple[int, int], set[int]] = defaultdict(set)
        self._state = _CatalogueState()
        for pick in previous:
            self._store(pick, pick.amplitude_nt**2)
        self._state.last_number = max(self._state.picks, default=0)

    def __len__(self) -> int:
        return len(self._state.picks)

    def latest(self, most: int) -> list[Pick]:
        """The newest picks, up to `most` of them, oldest first."""
        return [pick for pick, _ in list(self._state.picks.values())[-most:]]

    def add(self, peak: Pick) -> Pick | None:
        """Add a peak. Returns the new pick that it makes, or the old one that it strengthens; None if it adds little.

        A pick lies at the mean of its peaks' places, weighted by their squared amplitudes.
        """
        peak_weight_nt2 = peak.amplitude_nt**2
        matches = [entry for entry in self._near(peak) if self._is_one_object(entry.pick, peak)]
        if not matches:
            self._state.last_number += 1
            new = peak._replace(number=self._state.last_number)
            self._store(new, peak_weight_nt2)
            return new
        old, old_weight_nt2 = min(matches, key=lambda entry: math.dist(entry.pick[:2], peak[:2]))
        weight_nt2 = old_weight_nt2 + peak_weight_nt2
        share = peak_weight_nt2 / weight_nt2
        merged = max(old, peak, key=_strength_nt)._replace(
            x_m=old.x_m + share * (peak.x_m - old.x_m), y_m=old.y_m + share * (peak.y_m - old.y_m), number=old.number
        )
        self._numbers_by_square[self._square(old)].remove(old.number)
        self._store(merged, weight_nt2)
        return merged if share > _REPORTED_SHARE else None

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved state, and index its picks by place again."""
        super().restore(state)
        self._numbers_by_square.clear()
        for pick, _ in self._state.picks.values():
            self._numbers_by_square[self._square(pick)].add(pick.number)

    def _near(self, peak: Pick) -> list[_WeightedPick]:
        """The picks in a peak's square and in the eight around it."""
        column, row = self._square(peak)
        return [
            self._state.picks[number]
            for near_column in (column - 1, column, column + 1)
            for near_row in (row - 1, row, row + 1)
            for number in sorted(self._numbers_by_square.get((near_column, near_row), ()))
        ]

    def _is_one_object(self, one: Pick, other: Pick) -> bool:
        """Whether two peaks are closer than their widths can resolve, or the weaker is the stronger's far field.

        For a width w, which is about its depth, a dipole is taken to fall off with distance d as
        (1 + (d / w - 1/2)^2)^(-3/2).
        """
        weak, strong = sorted([one, other], key=_strength_nt)
        weak_width_m = min(max(weak.width_m, _LEAST_WIDTH_M), self._widest_m)
        strong_width_m = min(max(strong.width_m, _LEAST_WIDTH_M), self._widest_m)
        apart_m = math.dist(one[:2], other[:2]) - self._merge_m
        if apart_m <= (weak_width_m + strong_width_m) / 2:
            return True
        far_field_ratio = _FAR_FIELD_SLACK * (1 + (apart_m / strong_width_m - 0.5) ** 2) ** -1.5
        return (
            apart_m <= _FAR_FIELD_WIDTHS * strong_width_m
            and weak_width_m > _FAR_FIELD_BROADENING * apart_m
            and abs(weak.amplitude_nt / strong.amplitude_nt) <= far_field_ratio
        )

    def _store(self, pick: Pick, weight_nt2: float) -> None:
        self._state.picks[pick.number] = _WeightedPick(pick, weight_nt2)
        self._numbers_by_square[self._square(pick)].add(pick.number)

    def _square(self, pick: Pick) -> tuple[int, int]:
        return int(pick.x_m // self._square_m), int(pick.y_m // self._square_m)


def _strength_nt(pick: Pick) -> float:
    return abs(pick.amplitude_nt)
