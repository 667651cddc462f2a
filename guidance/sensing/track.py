"""Thin the placed readings to a track: the lines along which the sensor measured."""

import math
from dataclasses import dataclass

from guidance.sensing.readings import PlacedReading
from guidance.sensing.state import Stateful
from guidance.sensing.swath import Vertex


@dataclass
class _State:
    last_vertex: PlacedReading | None = None
    line_end: PlacedReading | None = None  # the latest reading, unless it is a vertex already


class TrackThinner(Stateful[_State]):
    """Makes a vertex for each `step_m` of travel, and at both ends of each line."""

    def __init__(self, step_m: float) -> None:
        self._step_m = step_m
        self._state = _State()

    def add(self, readings: list[PlacedReading]) -> list[Vertex]:
        """Add readings, and return the vertices that they make."""
        state = self._state
        vertices = []
        for reading in readings:
            if reading.follows_gap:
                vertices += self.flush()
            last = None if reading.follows_gap else state.last_vertex
            if last is None or math.dist(reading[:2], last[:2]) >= self._step_m:
                vertices.append(Vertex(reading.x_m, reading.y_m, follows_gap=last is None))
                state.last_vertex = reading
                state.line_end = None
            else:
                state.line_end = reading
        return vertices

    def flush(self) -> list[Vertex]:
        """Return a vertex at the latest reading, unless there is one already."""
        end = self._state.line_end
        self._state.line_end = None
        return [] if end is None else [Vertex(end.x_m, end.y_m, follows_gap=False)]
