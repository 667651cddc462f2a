"""Array types. Points are rows of (x, y) in the site's metric frame unless a name says otherwise."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def norms(vectors: Floats) -> Floats:
    """The length of each row."""
    lengths: Floats = np.hypot(vectors[:, 0], vectors[:, 1])
    return lengths


def axes_at(angle_rad: float) -> Floats:
    """`points @ axes_at(angle)` are their coordinates along that direction and to its left."""
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin], [sin, cos]])


def group_sums(groups: Ints, columns: Floats) -> Floats:
    """The sum of the rows of `columns` in each group. Groups are numbered from 0 and none is empty."""
    return np.column_stack([np.bincount(groups, column) for column in columns.T])


def group_means(groups: Ints, columns: Floats) -> Floats:
    return group_sums(groups, columns) / np.bincount(groups)[:, None]


def number_squares(points: Floats, side: float) -> Ints:
    """For each point, the number of the lattice square that holds it. Occupied squares are numbered from 0."""
    keys = np.floor(points / side)
    return np.unique(keys[:, 0] + 1j * keys[:, 1], return_inverse=True)[1]
