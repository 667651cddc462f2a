"""The ground that the sensor has passed near enough to see."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Bools, Floats, Ints

_PIXELS_ACROSS = 8  # a swath
_PIECE_SWATHS = 4  # a long segment is painted in pieces, so that its bounding box stays small
_WHOLE_STRETCH = 0.95  # of its length: so much counts as all of it
_LEAST_WEIGHT_M = 1e-9  # gives a middle to a stretch of no length


class Vertex(NamedTuple):
    """A point of the sensor's track. One that follows a gap begins a new line."""

    x_m: float
    y_m: float
    follows_gap: bool


class Stretch(NamedTuple):
    """The middle of a piece of track, and the area of ground that it was the first to see."""

    x_m: float
    y_m: float
    new_area_m2: float


class Coverage:
    """The ground seen so far, as a sparse bitmap in blocks of 8 by 8 pixels. It grows with that ground, not with time.

    `area_m2` is the area seen. Places are complex: x + iy.
    """

    def __init__(self, swath_m: float) -> None:
        self.swath_m = swath_m
        self.area_m2 = 0.0
        self._pixel_m = swath_m / _PIXELS_ACROSS
        self._blocks: dict[int, int] = {}  # a mask of 64 bits for each block that has any pixel set

    def copy(self) -> "Coverage":
        """A coverage that can be painted without changing this one."""
        other = Coverage(self.swath_m)
        other.area_m2 = self.area_m2
        other._pixel_m = self._pixel_m
        other._blocks = self._blocks.copy()
        return other

    def paint(self, start: complex, end: complex, swath_m: float | None = None) -> float:
        """Mark all within half a swath of a straight segment, and return the area that is new, in square metres.

        The swath is the usual one, unless `swath_m` is given.
        """
        radius = (swath_m or self.swath_m) / self._pixel_m / 2
        pieces = max(math.ceil(abs(end - start) / (_PIECE_SWATHS * self.swath_m)), 1)
        step = (end - start) / pieces
        fresh_pixels = sum(self._paint_piece(start + piece * step, step, radius) for piece in range(pieces))
        new_area_m2 = fresh_pixels * self._pixel_m**2
        self.area_m2 += new_area_m2
        return new_area_m2

    def covers(self, points: Floats) -> Bools:
        """Whether each point has been seen."""
        columns, rows = np.floor(points[:, :2] / self._pixel_m).astype(np.int64).T
        blocks, bits = _addresses(columns, rows)
        return np.array([self._blocks.get(block, 0) >> bit & 1 for block, bit in zip(blocks, bits, strict=True)], bool)

    def _paint_piece(self, start_m: complex, step_m: complex, radius: float) -> int:
        """Set the pixels whose centres are within `radius` pixels of a segment. Returns how many were not yet set."""
        start = start_m / self._pixel_m
        step = step_m / self._pixel_m
        columns = _pixel_range(start.real, step.real, radius)
        rows = _pixel_range(start.imag, step.imag, radius)
        centres = (columns + (0.5 + 0.5j - start))[:, None] + 1j * rows  # from the start
        nearest_fraction = np.clip((centres / step).real, 0, 1) if step else 0.0
        column_indices, row_indices = np.nonzero(np.abs(centres - nearest_fraction * step) <= radius)
        fresh_pixels = 0
        for block, bit in zip(*_addresses(columns[column_indices], rows[row_indices]), strict=True):
            mask = self._blocks.get(block, 0)
            if not mask >> bit & 1:
                self._blocks[block] = mask | 1 << bit
                fresh_pixels += 1
        return fresh_pixels


def _pixel_range(start: float, step: float, radius: float) -> Ints:
    """The pixels along one axis that are within `radius` of a segment. All is in pixels."""
    return np.arange(math.floor(start + min(step, 0) - radius), math.ceil(start + max(step, 0) + radius))


def _addresses(columns: Ints, rows: Ints) -> tuple[list[int], list[int]]:
    """The key of each pixel's block, and the pixel's bit in that block's mask."""
    blocks = (columns >> 3) * 2**32 + (rows >> 3)
    bits = (columns & 7) * 8 + (rows & 7)
    return blocks.tolist(), bits.tolist()


class Swath:
    """Paints a track into its `coverage`, and cuts it into stretches `stretch_m` long."""

    def __init__(self, swath_m: float, stretch_m: float) -> None:
        self.coverage = Coverage(swath_m)
        self._stretch_m = stretch_m
        self._last: complex | None = None
        # Of the stretch in progress:
        self._length_m = 0.0
        self._fresh_m2 = 0.0
        self._moment_m2 = 0j  # the sum of each piece's length times its middle

    def follow(self, vertex: Vertex) -> Iterator[Stretch]:
        """Extend the track to a vertex, and yield the stretches that this completes."""
        here = complex(vertex.x_m, vertex.y_m)
        if vertex.follows_gap or self._last is None:
            yield from self.flush()
            self._last = here
        pieces = max(math.ceil(2 * abs(here - self._last) / self._stretch_m), 1)  # of half a stretch at most
        step = (here - self._last) / pieces
        for _ in range(pieces):
            self._fresh_m2 += self.coverage.paint(self._last, self._last + step)
            weight_m = abs(step) + _LEAST_WEIGHT_M
            self._length_m += weight_m
            self._moment_m2 += weight_m * (self._last + step / 2)
            self._last += step
            if self._length_m >= _WHOLE_STRETCH * self._stretch_m:
                yield from self.flush()

    def flush(self) -> list[Stretch]:
        """Close the stretch in progress, however short, and return it if there is one."""
        if not self._length_m:
            return []
        middle = self._moment_m2 / self._length_m
        stretch = Stretch(middle.real, middle.imag, self._fresh_m2)
        self._length_m = 0.0
        self._fresh_m2 = 0.0
        self._moment_m2 = 0j
        return [stretch]
