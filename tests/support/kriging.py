"""Models and supports for the kriging tests and benchmarks."""

import numpy as np

from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.kriging.tiled import TiledKriging


def model_of(covariance, mean=None, nugget=0.04, neighbourhood_m=None):
    return Model(covariance, 4.0, nugget, 10, neighbourhood_m or default_neighbourhood_m(covariance), mean)


def scatter(rng, count, side_m):
    return np.column_stack([rng.uniform(0, side_m, (count, 2)), rng.normal(5, 2, count)])


def wander(rng, count, side_m):
    """Supports 10 m apart along a track that leaves both clusters and voids."""
    points = [np.full(2, side_m / 2)]
    angle_rad = 0.0
    while len(points) < count:
        angle_rad += rng.normal(0, 0.15)
        point = points[-1] + 10 * np.array([np.cos(angle_rad), np.sin(angle_rad)])
        if point.min() > 0 and point.max() < side_m:
            points.append(point)
        else:
            angle_rad += 0.5
    return np.column_stack([points, np.sin(np.array(points) / 90).sum(axis=1)])


def one_by_one(model, cells, supports):
    kriging = TiledKriging(model, cells)
    for support in supports:
        kriging.add(*support)
    return kriging
