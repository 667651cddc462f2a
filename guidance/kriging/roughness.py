"""How far apart the data lie, and how rough the field is from place to place.

Nothing here depends on the order of the rows, so a table of prior data counts as a journal of the same survey does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, KDTree, QhullError

from guidance.kriging.covariance import Covariance
from guidance.kriging.supports import VALUE
from guidance.util.arrays import Floats, norms
from guidance.util.jit import kernel

SUPPORTS_PER_GAP = 8  # along a line: more add time, and nothing to the map between the lines
_MAX_TRIANGULATED = 20_000  # places, nearest the middle of the data

# A roughness sample is the error of predicting a row from its neighbours, bar the very nearest.
_NEIGHBOURS = 10
_SKIPPED_GAPS = 0.18
_MOST_SKIPPED = 14  # neighbours
_SAMPLE_RANGE_GAPS = 4.0
_SAMPLE_NOISE = 1e-4
_MOST_PER_SPREAD = 100  # times their variance: a spike does not grow with the lag as the fixed model supposes
_MAX_SAMPLES = 60_000
_CHUNK_SAMPLES = 5_000

_SMOOTHING_GAPS = 0.6
_WIDE_SMOOTHINGS = 3
_WIDE_WEIGHT = 0.05  # of the samples' usual density: where there are fewer, the wider mean takes over
_FLOOR = 0.0025  # of the mean roughness
_NODES_PER_GAP = 5
_MAX_NODES = 1_500  # along a side
_BORDER_GAPS = 5


def line_gap_m(places: Floats) -> float | None:
    """The usual width of the ground between the data; None if they lie along one straight line.

    It is the median, by area, of the diameters of the circles round the Delaunay triangles. For parallel lines that is
    their spacing.
    """
    places = places[:, :2] - np.median(places[:, :2], axis=0)
    if len(places) > _MAX_TRIANGULATED:
        places = places[np.argpartition(norms(places), _MAX_TRIANGULATED)[:_MAX_TRIANGULATED]]
    try:
        corners = places[Delaunay(places).simplices]
    except (QhullError, ValueError):
        return None
    sides = corners - np.roll(corners, 1, axis=1)
    areas_m2 = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    diameters_m = np.linalg.norm(sides, axis=2).prod(axis=1) / np.maximum(2 * areas_m2, 1e-300)
    order = np.argsort(diameters_m)
    gap_m = float(diameters_m[order[np.searchsorted(np.cumsum(areas_m2[order]), areas_m2.sum() / 2)]])
    return gap_m if gap_m < math.hypot(*np.ptp(places, axis=0)) else None


def roughness_samples(rows: Floats, gap_m: float) -> Floats:
    """Rows of x, y and roughness, for all of the rows of x, y, value or an even share of many.

    A row's roughness is its squared error when kriged from its neighbours, over the variance that a fixed model of unit
    sill gives that error. Along a straight line it is much like a squared second difference. Unlike that, it takes no
    slope for roughness on a bend, and needs no line.
    """
    covariance = Covariance("matern", _SAMPLE_RANGE_GAPS * gap_m, 1.5)
    tree = KDTree(rows[:, :2])
    count = min(_NEIGHBOURS, len(rows) - 1)
    chosen = rows[:: len(rows) // _MAX_SAMPLES + 1]
    samples = []
    for probes in np.array_split(chosen, len(chosen) // _CHUNK_SAMPLES + 1):
        apart_m, near = tree.query(probes[:, :2], min(count + _MOST_SKIPPED, len(rows)))
        skipped = (apart_m < _SKIPPED_GAPS * gap_m).sum(axis=1).clip(1, near.shape[1] - count)
        near = np.take_along_axis(near, skipped[:, None] + np.arange(count), axis=1)
        spread = np.var(np.column_stack([probes[:, VALUE], rows[near, VALUE]]), axis=1)
        samples.append(np.minimum(_standardised_errors(covariance, probes, rows[near]) ** 2, _MOST_PER_SPREAD * spread))
    return np.column_stack([chosen[:, :2], np.concatenate(samples)])


def _standardised_errors(covariance: Covariance, probes: Floats, neighbours: Floats) -> Floats:
    """Ordinary kriging's error at each of n rows, over its standard deviation. `neighbours` has shape (n, k, 3).

    With K the correlations of the neighbours and the row, and Q = K^-1 - K^-1 1 1' K^-1 / (1' K^-1 1), it is the last
    entry of Q values, over the root of the last entry of Q's diagonal.
    """
    group = np.concatenate([neighbours, probes[:, None]], axis=1)
    size = group.shape[1]
    xs, ys = group[:, :, 0], group[:, :, 1]
    lags = np.sqrt((xs[:, :, None] - xs[:, None]) ** 2 + (ys[:, :, None] - ys[:, None]) ** 2) / covariance.range_m
    matrices = covariance.at_lags(lags.ravel()).reshape(lags.shape) + _SAMPLE_NOISE * np.eye(size)
    right_sides = np.broadcast_to(np.column_stack([np.eye(size)[-1], np.ones(size)]), (len(group), size, 2))
    last, ones = np.moveaxis(np.linalg.solve(matrices, right_sides), 2, 0)
    weights = last - ones * (ones[:, -1] / ones.sum(axis=1))[:, None]
    values = group[:, :, VALUE] - probes[:, None, VALUE]
    errors: Floats = (weights * values).sum(axis=1) / np.sqrt(weights[:, -1])
    return errors


@dataclass(frozen=True, eq=False)
class RoughnessMap:
    """The local mean of roughness samples, on a lattice. Away from them it tends to their mean over the ground.

    It is a mean and not a median, because a map's expected squared error is one: unseen ground may be rough.
    """

    corner: Floats
    step_m: float
    nodes: Floats  # [column, row]
    near_data: Floats  # the values of the nodes that have samples near them

    @classmethod
    def of(cls, samples: Floats, gap_m: float) -> "RoughnessMap":
        """Smooth the rows that `roughness_samples` gives."""
        corner = samples[:, :2].min(axis=0) - _BORDER_GAPS * gap_m
        extent_m = np.ptp(samples[:, :2], axis=0) + 2 * _BORDER_GAPS * gap_m
        step_m = max(gap_m / _NODES_PER_GAP, float(extent_m.max()) / _MAX_NODES)
        indices = tuple(np.round((samples[:, :2] - corner) / step_m).astype(np.int64).T)
        sums = np.zeros((2, *(np.ceil(extent_m / step_m).astype(np.int64) + 1)))
        np.add.at(sums[0], indices, samples[:, VALUE])
        np.add.at(sums[1], indices, 1)

        sigma = max(_SMOOTHING_GAPS * gap_m / step_m, 1.0)
        total, count = gaussian_filter(sums, (0, sigma, sigma), mode="constant")
        wide_total, wide_count = gaussian_filter(sums, (0, *[_WIDE_SMOOTHINGS * sigma] * 2), mode="constant")
        least = _WIDE_WEIGHT * np.median(count[indices])
        is_near = count > 2 * least
        mean = max(float(np.mean(total[is_near] / count[is_near])), 1e-300)
        wide = (wide_total + least * mean) / (wide_count + least)
        nodes = (total + least * wide) / (count + least) + _FLOOR * mean
        return cls(corner, step_m, nodes, nodes[is_near])

    def at(self, points: Floats) -> Floats:
        """The roughness at frame points."""
        return _interpolate(self.nodes, np.ascontiguousarray((points[:, :2] - self.corner) / self.step_m))


@kernel
def _interpolate(nodes: Floats, places: Floats) -> Floats:
    """Bilinear interpolation at `places` (n, 2), given in steps of the lattice. Its edge values hold beyond it."""
    out = np.empty(len(places))
    for index in range(len(places)):
        x = min(max(places[index, 0], 0.0), nodes.shape[0] - 1.000001)
        y = min(max(places[index, 1], 0.0), nodes.shape[1] - 1.000001)
        column = int(x)
        row = int(y)
        below = nodes[column, row] + (x - column) * (nodes[column + 1, row] - nodes[column, row])
        above = nodes[column, row + 1] + (x - column) * (nodes[column + 1, row + 1] - nodes[column, row + 1])
        out[index] = below + (y - row) * (above - below)
    return out
