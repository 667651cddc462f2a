"""Take the slowly varying background out of a line of readings, which leaves its anomalies."""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterator
from statistics import median

from guidance.sensing.georeferencing import PlacedReading
from guidance.sensing.supports import Support, SupportReducer
from guidance.util.arrays import Floats

STEPS = 200  # in a window. Readings are first averaged over such steps, so no rate or speed can swell the window


class Background:
    """The median over a centred window of track. Results come out half a window late."""

    def __init__(self, window_m: float) -> None:
        self._half_m = window_m / 2
        self._steps = SupportReducer(window_m / STEPS)
        self._follows_gap = True
        self._window: deque[tuple[float, PlacedReading]] = deque()  # by distance along the line
        self._sorted: list[float] = []
        self._waiting: deque[tuple[float, PlacedReading]] = deque()

    def add(self, readings: Floats) -> Iterator[PlacedReading]:
        """The residuals that these rows of `PlacedReading` complete."""
        first = 0
        for gap in readings[:, 3].nonzero()[0].tolist():
            yield from self._take_all(self._steps.add(readings[first:gap]))
            yield from self.flush()
            first = gap
        yield from self._take_all(self._steps.add(readings[first:]))

    def flush(self) -> Iterator[PlacedReading]:
        """End the line."""
        yield from self._take_all(self._steps.flush())
        if self._waiting:
            yield from self._near_an_end(len(self._waiting))
        self._window.clear()
        self._sorted, self._follows_gap = [], True

    def _take_all(self, steps: list[Support]) -> Iterator[PlacedReading]:
        for x_m, y_m, value, readings in steps:
            yield from self._take(PlacedReading(x_m, y_m, value, self._follows_gap, readings))

    def _take(self, step: PlacedReading) -> Iterator[PlacedReading]:
        window, waiting, self._follows_gap = self._window, self._waiting, False
        along_m = window[-1][0] + math.dist(step[:2], window[-1][1][:2]) if window else 0.0
        window.append((along_m, step))
        waiting.append((along_m, step))
        insort(self._sorted, step.value)
        if waiting[0][0] < self._half_m:
            if along_m < 2 * self._half_m and len(window) < 4 * STEPS:
                return
            yield from self._near_an_end(sum(at_m < self._half_m for at_m, _ in waiting))
        while waiting and (waiting[0][0] + self._half_m <= along_m or len(waiting) > 2 * STEPS):
            at_m, due = waiting.popleft()
            while window[0][0] < at_m - self._half_m or len(window) > 4 * STEPS:
                del self._sorted[bisect_left(self._sorted, window.popleft()[1].value)]
            count = len(self._sorted)
            yield due._replace(value=due.value - (self._sorted[count // 2] + self._sorted[(count - 1) // 2]) / 2)

    def _near_an_end(self, count: int) -> Iterator[PlacedReading]:
        """Here no window is centred, and a median would turn a slope into an anomaly. A resistant line does not."""
        points = [(at_m, step.value) for at_m, step in self._window]
        halves = points[: (len(points) + 1) // 2], points[len(points) // 2 :]
        (first_m, first), (last_m, last) = (map(median, zip(*half, strict=True)) for half in halves)
        slope = (last - first) / (last_m - first_m) if last_m > first_m else 0.0
        for _ in range(count):
            at_m, due = self._waiting.popleft()
            yield due._replace(value=due.value - first - slope * (at_m - first_m))
