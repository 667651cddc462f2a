"""Array types, and small operations on them.

Points are rows of (x, y) in the site's metric frame unless a name says otherwise.
"""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def norms(vectors: Floats) -> Floats:
    """The length of each row of (x, y)."""
    lengths: Floats = np.hypot(vectors[:, 0], vectors[:, 1])
    return lengths


def axes_at(angle_rad: float) -> Floats:
    """The rotation matrix whose columns are the unit vectors along a direction and to its left.

    `points @ axes_at(angle)` are the points' coordinates on those axes, and the transpose turns them back.
    """
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin], [sin, cos]])


def group_sums(groups: Ints, columns: Floats) -> Floats:
    """The sum of the rows of `columns` in each group. Groups are numbered from 0 and none is empty."""
    return np.column_stack([np.bincount(groups, column) for column in columns.T])


def group_means(groups: Ints, columns: Floats) -> Floats:
    """The mean of the rows of `columns` in each group. Groups are numbered from 0 and none is empty."""
    return group_sums(groups, columns) / np.bincount(groups)[:, None]


def number_squares(points: Floats, side: float) -> Ints:
    """For each point, the number of the lattice square that holds it. Occupied squares are numbered from 0."""
    squares = np.floor(points / side)
    keys = squares[:, 0] + 1j * squares[:, 1]  # one number for each square, which sorts faster than rows do
    _, numbers = np.unique(keys, return_inverse=True)
    return numbers
