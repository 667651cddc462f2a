"""The independent scorer of routes that is kept with the reference data, and its sites."""

import importlib.util

import numpy as np
import shapely

SITES = [
    "square-spherical",
    "square-exponential",
    "square-gaussian",
    "range-matern",
    "l-with-pond",
    "second-phase",
    "priorities",
]
_STRAIGHT_BELOW_RAD = 0.01


def load_referee(shared):
    spec = importlib.util.spec_from_file_location("referee", shared / "referee.py")
    referee = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(referee)
    return referee


def straight_share(points, step_m):
    """The share of a polyline's steps of `step_m` that go the same way as the one before, to about half a degree."""
    line = shapely.LineString(points)
    steps = np.diff(shapely.get_coordinates(line.interpolate(np.arange(0, line.length, step_m))), axis=0)
    return np.mean(abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0])))) < _STRAIGHT_BELOW_RAD)
