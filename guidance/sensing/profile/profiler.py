"""Turn placed readings into a profile and its peaks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from guidance.sensing.picks import PeakFinder, Pick
from guidance.sensing.profile.heights import HeightLog
from guidance.sensing.profile.residuals import ResidualFilter
from guidance.sensing.profile.rows import PROFILE_HEIGHT, UNKNOWN_HEIGHT_M, no_profile
from guidance.sensing.profile.threshold import PickThreshold
from guidance.sensing.readings import PlacedReading
from guidance.sensing.state import Restorable
from guidance.util.arrays import Floats


class Profiled(NamedTuple):
    """What some readings complete."""

    profile: Floats
    residuals: list[PlacedReading]  # one for each row
    peaks: list[Pick]


class Profiler:
    """Finds the peaks that pass a threshold, which is raised in turns and may follow the noise."""

    def __init__(self, window_m: float, least_nt: float, follows_noise: bool, heights: HeightLog | None) -> None:
        self._filter = ResidualFilter(window_m)
        self._threshold = PickThreshold(least_nt, follows_noise, window_m)
        self._finder = PeakFinder(least_nt)
        self._heights = heights

    def add(self, readings: Floats, is_last: bool) -> Profiled:
        """Add an array of placed readings. `is_last` ends the line."""
        steps = self._filter.add(readings, is_last)
        if not (steps or is_last):
            return Profiled(no_profile(), [], [])
        rows = []
        residuals = []
        peaks = []
        for step in steps:
            threshold_nt = self._threshold.add(step)
            least_nt = self._threshold.least_anomaly_nt(step, threshold_nt)
            rows.append((step.x_m, step.y_m, step.value, least_nt, UNKNOWN_HEIGHT_M, step.follows_break))
            residuals.append(PlacedReading(step.x_m, step.y_m, step.residual_nt, step.follows_gap > 0))
            peaks.append(self._finder.add(residuals[-1], threshold_nt))
        if is_last:
            peaks.append(self._finder.flush())
        profile = np.array(rows) if rows else no_profile()
        if self._heights and rows:
            profile[:, PROFILE_HEIGHT] = self._heights.at(profile)
        return Profiled(profile, residuals, list(filter(None, peaks)))

    def parts(self) -> Mapping[str, Restorable]:
        """The objects that hold its changing state, by the names that they are saved under."""
        return {"residuals": self._filter, "threshold": self._threshold, "finder": self._finder}
