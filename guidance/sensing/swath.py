"""The ground that the sensor has passed near enough to see."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Bools, Floats, Ints

_PIXELS_ACROSS = 8
_PIECE_SWATHS = 4  # a long leg is painted in pieces, so that its bounding box stays small


class Vertex(NamedTuple):
    """A point of the sensor's track. One that follows a gap begins a new line."""

    x_m: float
    y_m: float
    follows_gap: bool


class Stretch(NamedTuple):
    """The middle of a piece of track, and the ground that it was the first to see."""

    x_m: float
    y_m: float
    fresh_m2: float


class Coverage:
    """A sparse bitmap, in blocks of 8 by 8 pixels. It grows with the ground seen, not with time."""

    def __init__(self, swath_m: float) -> None:
        self.swath_m, self.area_m2 = swath_m, 0.0
        self._pixel_m = swath_m / _PIXELS_ACROSS
        self._blocks: dict[int, int] = {}

    def copy(self) -> "Coverage":
        other = Coverage(self.swath_m)
        other.area_m2, other._blocks = self.area_m2, self._blocks.copy()
        return other

    def paint(self, start: complex, end: complex) -> float:
        """Mark all within half a swath of a straight leg. Returns the area that is new."""
        pieces = max(math.ceil(abs(end - start) / (_PIECE_SWATHS * self.swath_m)), 1)
        step = (end - start) / pieces
        fresh_m2 = sum(self._paint(start + at * step, step) for at in range(pieces)) * self._pixel_m**2
        self.area_m2 += fresh_m2
        return fresh_m2

    def covers(self, points: Floats) -> Bools:
        blocks, bits = _addresses(*np.floor(points[:, :2] / self._pixel_m).astype(np.int64).T)
        return np.array([self._blocks.get(block, 0) >> bit & 1 for block, bit in zip(blocks, bits, strict=True)], bool)

    def _paint(self, start: complex, step: complex) -> int:
        start, step, radius = start / self._pixel_m, step / self._pixel_m, _PIXELS_ACROSS / 2
        columns, rows = (
            np.arange(math.floor(at + min(by, 0) - radius), math.ceil(at + max(by, 0) + radius))
            for at, by in ((start.real, step.real), (start.imag, step.imag))
        )
        offsets = (columns + (0.5 + 0.5j - start))[:, None] + 1j * rows
        along = np.clip((offsets / step).real, 0, 1) if step else 0.0
        across, up = np.nonzero(np.abs(offsets - along * step) <= radius)
        fresh = 0
        for block, bit in zip(*_addresses(columns[across], rows[up]), strict=True):
            if not (mask := self._blocks.get(block, 0)) >> bit & 1:
                self._blocks[block] = mask | 1 << bit
                fresh += 1
        return fresh


def _addresses(columns: Ints, rows: Ints) -> tuple[list[int], list[int]]:
    return ((columns >> 3) * 2**32 + (rows >> 3)).tolist(), ((columns & 7) * 8 + (rows & 7)).tolist()


class Swath:
    """Paints a track into a coverage, and cuts it into stretches `stretch_m` long."""

    def __init__(self, swath_m: float, stretch_m: float) -> None:
        self.coverage, self._stretch_m = Coverage(swath_m), stretch_m
        self._last: complex | None = None
        self._length_m = self._fresh_m2 = 0.0
        self._moment = 0j

    def follow(self, vertex: Vertex) -> Iterator[Stretch]:
        """The stretches that this vertex completes."""
        here = complex(vertex.x_m, vertex.y_m)
        if vertex.follows_gap or self._last is None:
            yield from self.flush()
            self._last = here
        pieces = max(math.ceil(2 * abs(here - self._last) / self._stretch_m), 1)
        step = (here - self._last) / pieces
        for _ in range(pieces):
            self._fresh_m2 += self.coverage.paint(self._last, self._last + step)
            weight_m = abs(step) + 1e-9
            self._length_m, self._moment = self._length_m + weight_m, self._moment + weight_m * (self._last + step / 2)
            self._last += step
            if self._length_m >= 0.95 * self._stretch_m:
                yield from self.flush()

    def flush(self) -> list[Stretch]:
        """The stretch in progress, however short."""
        if not self._length_m:
            return []
        middle, fresh_m2 = self._moment / self._length_m, self._fresh_m2
        self._length_m, self._fresh_m2, self._moment = 0.0, 0.0, 0j
        return [Stretch(middle.real, middle.imag, fresh_m2)]
