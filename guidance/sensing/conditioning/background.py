"""Take the slowly varying background out of a line of readings, which leaves its anomalies."""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from guidance.sensing.readings import PLACED_GAP, PlacedReading
from guidance.sensing.state import Restorable, Stateful
from guidance.sensing.supports import Support, SupportReducer
from guidance.util.arrays import Floats

STEPS = 200  # in a window. Readings are first averaged over such steps, so no rate or speed can swell the window

# The wandering fixes of a parked vehicle make steps that get nowhere, so their number is limited too.
_MAX_WINDOW_STEPS = 4 * STEPS
_MAX_WAITING_STEPS = 2 * STEPS

_Step = tuple[float, PlacedReading]  # the distance along the line in metres, and the mean of the readings there


@dataclass
class _State:
    window: deque[_Step] = field(default_factory=deque)
    waiting: deque[_Step] = field(default_factory=deque)  # the window's last steps, which have no residual yet
    follows_gap: bool = True  # whether the next step begins a line

    def __post_init__(self) -> None:
        count = len(self.waiting)
        if count > _MAX_WINDOW_STEPS or list(self.waiting) != list(self.window)[len(self.window) - count :]:
            raise ValueError("the waiting steps are not the last of the window")


class Background(Stateful[_State]):
    """Subtracts the median over a centred window of track. Residuals come out half a window late."""

    def __init__(self, window_m: float) -> None:
        self._half_window_m = window_m / 2
        self._steps = SupportReducer(window_m / STEPS)
        self._state = _State()
        self._sorted_values: list[float] = []  # of the window

    def add(self, readings: Floats) -> Iterator[PlacedReading]:
        """Add an array of placed readings, and yield the residuals that they complete."""
        first = 0
        for gap in readings[:, PLACED_GAP].nonzero()[0].tolist():
            yield from self._add_steps(self._steps.add(readings[first:gap]))
            yield from self.flush()
            first = gap
        yield from self._add_steps(self._steps.add(readings[first:]))

    def flush(self) -> Iterator[PlacedReading]:
        """End the line, and yield its remaining residuals."""
        state = self._state
        yield from self._add_steps(self._steps.flush())
        if state.waiting:
            yield from self._residuals_near_an_end(len(state.waiting))
        state.window.clear()
        self._sorted_values.clear()
        state.follows_gap = True

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved state, and sort its window again."""
        super().restore(state)
        self._sorted_values = sorted(step.value for _, step in self._state.window)

    def _parts(self) -> Mapping[str, Restorable]:
        return {"steps": self._steps}

    def _add_steps(self, steps: list[Support]) -> Iterator[PlacedReading]:
        for x_m, y_m, value, readings in steps:
            yield from self._add_step(PlacedReading(x_m, y_m, value, self._state.follows_gap, readings))

    def _add_step(self, step: PlacedReading) -> Iterator[PlacedReading]:
        window = self._state.window
        waiting = self._state.waiting
        half_m = self._half_window_m
        self._state.follows_gap = False
        along_m = 0.0
        if window:
            previous_m, previous = window[-1]
            along_m = previous_m + math.dist(step[:2], previous[:2])
        window.append((along_m, step))
        waiting.append((along_m, step))
        insort(self._sorted_values, step.value)

        if _first_m(waiting) < half_m:  # the start of a line, which waits for a whole window
            if along_m < 2 * half_m and len(window) < _MAX_WINDOW_STEPS:
                return
            yield from self._residuals_near_an_end(sum(step_m < half_m for step_m, _ in waiting))
        while waiting and (_first_m(waiting) + half_m <= along_m or len(waiting) > _MAX_WAITING_STEPS):
            yield self._centred_residual(*waiting.popleft())

    def _centred_residual(self, along_m: float, step: PlacedReading) -> PlacedReading:
        """Move the window's start up to half a window before a step, and subtract the median from that step."""
        window = self._state.window
        values = self._sorted_values
        while _first_m(window) < along_m - self._half_window_m or len(window) > _MAX_WINDOW_STEPS:
            _, oldest = window.popleft()
            del values[bisect_left(values, oldest.value)]
        count = len(values)
        return step._replace(value=step.value - (values[count // 2] + values[(count - 1) // 2]) / 2)

    def _residuals_near_an_end(self, count: int) -> Iterator[PlacedReading]:
        """Yield the next residuals from a resistant line: the one through the medians of the window's two halves.

        Near an end no window is centred, and a median would turn a slope into an anomaly.
        """
        points = [(along_m, step.value) for along_m, step in self._state.window]
        first_m, first_value = _median_point(points[: (len(points) + 1) // 2])
        last_m, last_value = _median_point(points[len(points) // 2 :])
        slope = (last_value - first_value) / (last_m - first_m) if last_m > first_m else 0.0
        for _ in range(count):
            along_m, step = self._state.waiting.popleft()
            yield step._replace(value=step.value - first_value - slope * (along_m - first_m))


def _first_m(steps: deque[_Step]) -> float:
    along_m, _ = steps[0]
    return along_m


def _median_point(points: list[tuple[float, float]]) -> tuple[float, float]:
    distances_m, values = zip(*points, strict=True)
    return median(distances_m), median(values)
