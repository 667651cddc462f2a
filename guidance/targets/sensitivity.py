"""How strong a peak an object is sure to give, by its distance from the track."""

import math

import numpy as np

from guidance.targets.dipole import Sensor
from guidance.util.arrays import Floats

SEEN_SHARE = 0.95  # of the ways in which an object can be magnetised and passed
_DISTANCES_M = np.geomspace(0.05, 500, 49)
_PASSES = 144
_MOMENTS = 64
_GOLDEN_RAD = math.pi * (3 - math.sqrt(5))
_MOST_ANGLE_RAD = math.radians(75)  # from straight down, of the object as seen from the track
_ALONG_DISTANCES = np.linspace(-2, 2, 33)
BACKGROUND_WINDOWS = 0.25  # the median of a window is about the anomaly's value so far from its middle


class Sensitivity:
    """The peak that a moment of 1 A m^2 passes in 95% of cases, on a straight pass at each slant distance.

    A pass between an anomaly's two lobes sees little, so this is about a third of the usual 100 / r^3.
    """

    def __init__(self, sensor: Sensor, window_m: float) -> None:
        """`window_m` is the background's, which takes some of a wide anomaly with it."""
        lines, offsets = _passes()
        moments = _even_directions(_MOMENTS).T
        peaks_nt = []
        for distance_m in _DISTANCES_M:
            along_m = np.append(_ALONG_DISTANCES * distance_m, np.array([-1, 1]) * BACKGROUND_WINDOWS * window_m)
            points = distance_m * offsets[:, None] + along_m[:, None] * lines[:, None]
            readings = (sensor.responses(points.reshape(-1, 3), np.zeros(3)) @ moments).reshape(
                len(lines), -1, _MOMENTS
            )
            background = readings[:, -2:].mean(axis=1, keepdims=True)
            in_window = np.abs(along_m[:-2]) <= BACKGROUND_WINDOWS * window_m
            peaks = np.abs(readings[:, :-2][:, in_window] - background).max(axis=1)
            peaks_nt.append(np.quantile(peaks, 1 - SEEN_SHARE))
        self._log_distances = np.log(_DISTANCES_M)
        self._log_peaks = np.minimum.accumulate(np.log(np.maximum(peaks_nt, 1e-300)))

    def peak_nt(self, distances_m: Floats | float) -> Floats:
        """For 1 A m^2 at each slant distance. It is 0 beyond 500 m."""
        logs = np.interp(np.log(np.maximum(distances_m, 1e-9)), self._log_distances, self._log_peaks, right=-np.inf)
        return np.asarray(np.exp(logs))

    def swath_m(self, moment_am2: float, threshold_nt: Floats | float, below_m: Floats | float) -> Floats:
        """The width of ground in which an object `below_m` under the sensor passes the threshold; 0 if it does not."""
        wanted = np.log(np.maximum(threshold_nt, 1e-300) / moment_am2)
        reach_m = np.exp(np.interp(-wanted, -self._log_peaks, self._log_distances))
        return np.asarray(2 * np.sqrt(np.maximum(reach_m**2 - np.square(below_m), 0)))


def _passes() -> tuple[Floats, Floats]:
    """Evenly spread passes: the direction of each, and the unit vector from the object to its nearest point."""
    azimuths_rad = _GOLDEN_RAD * np.arange(_PASSES)
    angles_rad = _MOST_ANGLE_RAD * (np.arange(_PASSES) + 0.5) / _PASSES
    cos, sin = np.cos(azimuths_rad), np.sin(azimuths_rad)
    lines = np.column_stack([cos, sin, np.zeros(len(cos))])
    return lines, np.column_stack([-sin * np.sin(angles_rad), cos * np.sin(angles_rad), np.cos(angles_rad)])


def _even_directions(count: int) -> Floats:
    """Unit vectors on a Fibonacci spiral over the upper half of a sphere. The opposite ones give the same peaks."""
    up = (np.arange(count) + 0.5) / count
    angles_rad = _GOLDEN_RAD * np.arange(count)
    level = np.sqrt(1 - up**2)
    return np.column_stack([level * np.cos(angles_rad), level * np.sin(angles_rad), up])
