"""The ground that the sensor has passed near enough to see."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Bools, Floats, Ints
from guidance.util.jit import kernel

_PIXELS_ACROSS = 8  # a swath
_WHOLE_BLOCK = 2**64 - 1  # the mask with every pixel set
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
        start = complex(start_m / self._pixel_m)
        step = complex(step_m / self._pixel_m)
        fresh_pixels = 0
        for block, mask in _masks_near(start, step, float(radius)).tolist():
            seen = self._blocks.get(block, 0)
            if fresh := mask & ~seen & _WHOLE_BLOCK:
                self._blocks[block] = seen | fresh
                fresh_pixels += fresh.bit_count()
        return fresh_pixels


@kernel
def _masks_near(start: complex, step: complex, radius: float) -> Ints:
    """Rows of a block's key and a signed mask, for the pixels whose centres are within `radius` of a segment.

    All is in pixels. Keys and bits are those of `_addresses`.
    """
    west = math.floor(start.real + min(step.real, 0) - radius)
    east = math.ceil(start.real + max(step.real, 0) + radius)
    south = math.floor(start.imag + min(step.imag, 0) - radius)
    north = math.ceil(start.imag + max(step.imag, 0) + radius)
    blocks_high = (north >> 3) - (south >> 3) + 1
    masks = np.zeros((((east >> 3) - (west >> 3) + 1) * blocks_high, 2), np.int64)
    squared_length = step.real**2 + step.imag**2
    for column in range(west, east):
        for row in range(south, north):
            x, y = column + 0.5 - start.real, row + 0.5 - start.imag
            fraction = min(max((x * step.real + y * step.imag) / squared_length, 0.0), 1.0) if squared_length else 0.0
            if (x - fraction * step.real) ** 2 + (y - fraction * step.imag) ** 2 <= radius**2:
                index = ((column >> 3) - (west >> 3)) * blocks_high + (row >> 3) - (south >> 3)
                masks[index, 0] = (column >> 3) * 2**32 + (row >> 3)
                masks[index, 1] |= np.int64(1) << ((column & 7) * 8 + (row & 7))
    return masks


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
