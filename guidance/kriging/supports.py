"""The columns of an array of supports, and how to average supports that are too dense to krige."""

import numpy as np

from guidance.util.arrays import Floats, group_means, group_sums, number_squares

# A support is a row of x and y, in metres, and its value. The rows that `TiledKriging` stores add its noise, in sills.
VALUE, NOISE = 2, 3


def averaged_over_squares(
    supports: Floats, noise_variances: Floats | None, side_m: float
) -> tuple[Floats, Floats | None]:
    """Merge the supports in each square of a lattice into one, and return the merged supports and their noises.

    Supports with noises of their own are weighted by their precision (the inverse of the noise), and precisions add up.
    """
    squares = number_squares(supports[:, :2], side_m)
    if noise_variances is None:
        return group_means(squares, supports), None
    weighted_sums = group_sums(squares, supports / noise_variances[:, None])
    precisions = np.bincount(squares, 1 / noise_variances)
    return weighted_sums / precisions[:, None], 1 / precisions
