"""A lattice of square tiles, and which points each tile is kriged from."""

import math

import numpy as np

from guidance.kriging.covariance import Covariance
from guidance.util.arrays import Floats, Ints, norms

Key = tuple[int, int]  # a tile's column and row


class Tiling:
    """A tile draws on the points within `margin_m` of it, measured as the covariance measures distance."""

    def __init__(self, covariance: Covariance, centre: Floats, side_m: float, margin_m: float) -> None:
        self._to_ranges = covariance.to_ranges
        self._corner = centre - side_m / 2  # a site smaller than a tile lies wholly in one
        self._side_m = side_m
        self.margin = margin_m / covariance.range_m  # in ranges
        self._half_box = side_m / 2 * np.abs(self._to_ranges).sum(axis=0)  # the tile's bounding box, in ranges
        reach_m = (self._half_box + self.margin) @ np.abs(np.linalg.inv(self._to_ranges))
        most = np.ceil(reach_m / side_m - 0.5 - 1e-9).astype(np.int64)
        offsets = np.indices(2 * most + 1).reshape(2, -1).T - most
        self._offsets = offsets[self._gaps(offsets * side_m, 2 * self._half_box) <= self.margin]
        self._around = np.hstack([self._offsets, self._offsets * side_m @ self._to_ranges]).tolist()

    def keys(self, points: Floats) -> Ints:
        """The tile that each point lies in."""
        return np.floor((points[:, :2] - self._corner) / self._side_m).astype(np.int64)

    def key(self, x_m: float, y_m: float) -> Key:
        return math.floor((x_m - self._corner[0]) / self._side_m), math.floor((y_m - self._corner[1]) / self._side_m)

    def group(self, points: Floats) -> dict[Key, Ints]:
        """The indices, ascending, of the points in each tile that has any."""
        if not len(points):
            return {}
        keys = self.keys(points)
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
        return dict(zip(map(tuple, keys[order[starts]].tolist()), np.split(order, starts[1:]), strict=True))

    def around(self, key: Key) -> list[Key]:
        """The tiles whose points this one may draw on."""
        return list(map(tuple, (self._offsets + key).tolist()))

    def drawing_on(self, x_m: float, y_m: float) -> dict[Key, float]:
        """The tiles that draw on a point, and its distance from each, in ranges."""
        column, row = self.key(x_m, y_m)
        x, y = (((x_m, y_m) - self._centres(np.array([column, row]))) @ self._to_ranges).tolist()
        half_x, half_y = self._half_box.tolist()
        gaps = {}
        for columns, rows, tile_x, tile_y in self._around:
            gap = math.hypot(max(abs(x - tile_x) - half_x, 0), max(abs(y - tile_y) - half_y, 0))
            if gap <= self.margin:
                gaps[column + int(columns), row + int(rows)] = gap
        return gaps

    def gaps(self, key: Key, points: Floats) -> Floats:
        """Each point's distance from a tile, in ranges."""
        return self._gaps(points[:, :2] - self._centres(np.array(key)), self._half_box)

    def _centres(self, keys: Ints) -> Floats:
        return self._corner + (keys + 0.5) * self._side_m

    def _gaps(self, offsets_m: Floats, half_box: Floats) -> Floats:
        return norms(np.maximum(np.abs(offsets_m @ self._to_ranges) - half_box, 0))


class TiledPoints:
    """Rows that begin with x and y, filed by tile so that finding a tile's rows costs the same however many exist."""

    def __init__(self, tiling: Tiling, rows: Floats) -> None:
        self._tiling = tiling
        self._rows = rows
        self._count = len(rows)
        self._filed = tiling.group(rows)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]

    @property
    def occupied(self) -> list[Key]:
        return list(self._filed)

    def append(self, *row: float) -> None:
        if self._count == len(self._rows):
            self._rows = np.vstack([self._rows, np.empty((max(self._count, 256), len(row)))])
        self._rows[self._count] = row
        key = self._tiling.key(row[0], row[1])
        self._filed[key] = np.append(self._filed.get(key, np.empty(0, np.int64)), self._count)
        self._count += 1

    def near(self, key: Key) -> Ints:
        """The indices, ascending, of the rows that a tile draws on."""
        filed = [self._filed[other] for other in self._tiling.around(key) if other in self._filed]
        indices = np.sort(np.concatenate(filed)) if filed else np.empty(0, np.int64)
        return indices[self._tiling.gaps(key, self._rows[indices]) <= self._tiling.margin]
