"""A lattice of square tiles, and which points each tile is kriged from."""

import math

import numpy as np

from guidance.kriging.covariance import Covariance
from guidance.util.arrays import Floats, Ints, norms

Key = tuple[int, int]  # a tile's column and row

_MIN_SPARE_ROWS = 256


class Tiling:
    """Square tiles, each of which uses the points that lie within a margin of it.

    A point's gap is its distance from a tile as the covariance measures distance: in ranges, from the tile's bounding
    box along the axes of anisotropy. Points are rows that begin with x and y, in metres.
    """

    def __init__(self, covariance: Covariance, centre: Floats, side_m: float, margin_m: float) -> None:
        """One tile is centred on `centre`, so a site smaller than a tile lies wholly in one."""
        self.margin = margin_m / covariance.range_m  # in ranges
        self._to_ranges = covariance.to_ranges
        self._corner = centre - side_m / 2
        self._side_m = side_m
        self._half_box = side_m / 2 * np.abs(self._to_ranges).sum(axis=0)  # half a tile's bounding box, in ranges

        half_extent_m = (self._half_box + self.margin) @ np.abs(np.linalg.inv(self._to_ranges))  # margin included
        max_offset = np.ceil(half_extent_m / side_m - 0.5 - 1e-9).astype(np.int64)
        offsets = np.indices(2 * max_offset + 1).reshape(2, -1).T - max_offset
        self._neighbour_offsets = offsets[self._gaps(offsets * side_m, 2 * self._half_box) <= self.margin]
        # Each neighbour's offset in tiles and in ranges, as lists: for one point, plain Python is faster than numpy.
        offsets_in_ranges = self._neighbour_offsets * side_m @ self._to_ranges
        self._neighbours = np.hstack([self._neighbour_offsets, offsets_in_ranges]).tolist()

    def keys(self, points: Floats) -> Ints:
        """Return the column and row of the tile that each point lies in."""
        return np.floor((points[:, :2] - self._corner) / self._side_m).astype(np.int64)

    def key(self, x_m: float, y_m: float) -> Key:
        """Return the tile that one point lies in."""
        return math.floor((x_m - self._corner[0]) / self._side_m), math.floor((y_m - self._corner[1]) / self._side_m)

    def group(self, points: Floats) -> dict[Key, Ints]:
        """Return the indices, ascending, of the points in each tile that has any."""
        if not len(points):
            return {}
        keys = self.keys(points)
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
        occupied = map(tuple, keys[order[starts]].tolist())
        return dict(zip(occupied, np.split(order, starts[1:]), strict=True))

    def neighbours(self, key: Key) -> list[Key]:
        """Return the tiles, this one included, whose points may lie within this one's margin."""
        return list(map(tuple, (self._neighbour_offsets + key).tolist()))

    def tiles_using(self, x_m: float, y_m: float) -> dict[Key, float]:
        """Return the tiles that have a point within their margin, each with the point's gap."""
        column, row = self.key(x_m, y_m)
        x, y = (((x_m, y_m) - self._centres(np.array([column, row]))) @ self._to_ranges).tolist()
        half_x, half_y = self._half_box.tolist()
        gaps = {}
        for column_offset, row_offset, tile_x, tile_y in self._neighbours:
            gap = math.hypot(max(abs(x - tile_x) - half_x, 0), max(abs(y - tile_y) - half_y, 0))
            if gap <= self.margin:
                gaps[column + int(column_offset), row + int(row_offset)] = gap
        return gaps

    def gaps(self, key: Key, points: Floats) -> Floats:
        """Return each point's distance from a tile, in ranges."""
        return self._gaps(points[:, :2] - self._centres(np.array(key)), self._half_box)

    def _centres(self, keys: Ints) -> Floats:
        return self._corner + (keys + 0.5) * self._side_m

    def _gaps(self, offsets_m: Floats, half_box: Floats) -> Floats:
        """Return the distances, in ranges, from a box to points given by their offsets from its centre."""
        return norms(np.maximum(np.abs(offsets_m @ self._to_ranges) - half_box, 0))


class TiledPoints:
    """Rows that begin with x and y, indexed by tile so that finding a tile's rows costs the same however many exist."""

    def __init__(self, tiling: Tiling, rows: Floats) -> None:
        self._tiling = tiling
        self._buffer = rows
        self._count = len(rows)
        self._indices_by_tile = tiling.group(rows)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Floats:
        """All the rows, oldest first."""
        return self._buffer[: self._count]

    @property
    def occupied(self) -> list[Key]:
        """The tiles that any row lies in."""
        return list(self._indices_by_tile)

    def append(self, x_m: float, y_m: float, *columns: float) -> None:
        """Add one row."""
        row = (x_m, y_m, *columns)
        if self._count == len(self._buffer):
            spare = np.empty((max(self._count, _MIN_SPARE_ROWS), len(row)))
            self._buffer = np.vstack([self._buffer, spare])
        self._buffer[self._count] = row
        key = self._tiling.key(x_m, y_m)
        self._indices_by_tile[key] = np.append(self._indices_by_tile.get(key, np.empty(0, np.int64)), self._count)
        self._count += 1

    def near(self, key: Key) -> Ints:
        """Return the indices, ascending, of the rows within a tile's margin."""
        by_tile = self._indices_by_tile
        groups = [by_tile[neighbour] for neighbour in self._tiling.neighbours(key) if neighbour in by_tile]
        indices = np.sort(np.concatenate(groups)) if groups else np.empty(0, np.int64)
        return indices[self._tiling.gaps(key, self._buffer[indices]) <= self._tiling.margin]
