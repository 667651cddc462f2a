"""The ground that has failed a check, and that nothing has made good since."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.quality.checks import Check, CheckName
from guidance.sensing.acquisition import Acquisition
from guidance.util.arrays import Bools, Floats, norms

LEAST_RUN = 3  # supports in a row that fail: fewer are not worth a return
_NEAR_STEPS = 1.0  # ground is made good by a later support that passes within this many usual steps of it
_MOST_GAP_POINTS = 1000


class FailedLine(NamedTuple):
    """A stretch of track to drive again."""

    points: Floats
    checks: list[CheckName]  # that it failed

    @property
    def length_m(self) -> float:
        """Along its points."""
        return float(norms(np.diff(self.points, axis=0)).sum())


class FailedGround:
    """Which supports have been replaced by better ones, and which stretches are still to be driven again."""

    def __init__(self, acquisitions: Sequence[Acquisition], checks: list[Check]) -> None:
        self._places = np.reshape([(row.x_m, row.y_m) for row in acquisitions], (-1, 2))
        self._begins_line = np.array([row.gap_m >= 0 for row in acquisitions], bool)
        self._failures = {check.name: check.failures for check in checks}
        self._follows_gap = self._failures.pop(CheckName.GAPS)
        self._is_bad: Bools = np.any(list(self._failures.values()), axis=0)
        steps_m = norms(np.diff(self._places, axis=0))
        self._near_m = _NEAR_STEPS * float(np.median(steps_m)) if len(steps_m) else 0.0
        self._good = np.flatnonzero(~self._is_bad)
        self._good_tree = KDTree(self._places[self._good])
        self.has_failed = np.zeros(len(self._places), bool)  # with enough of its neighbours
        self.is_replaced = np.zeros(len(self._places), bool)
        for run in self._runs():
            self.has_failed[run] = True
            self.is_replaced[run] = self._are_made_good(self._places[run], after=run[-1])
        self.is_gap_filled = np.zeros(len(self._places), bool)  # of the gap before each support
        for after in np.flatnonzero(self._follows_gap).tolist():
            start, end = self._places[after - 1 : after + 1]
            count = min(int(math.dist(start, end) / (self._near_m or 1.0)) + 3, _MOST_GAP_POINTS)
            self.is_gap_filled[after] = self._are_made_good(np.linspace(start, end, count)[1:-1], after).all()

    def lines(self) -> list[FailedLine]:
        """The stretches that failed and the gaps, in the order in which they were driven."""
        found: dict[int, FailedLine] = {}
        for run in self._runs():
            if (~self.is_replaced[run]).sum() >= LEAST_RUN:
                left = [index for index in run if not self.is_replaced[index]]
                names = [name for name, failures in self._failures.items() if failures[left].any()]
                found[2 * left[0] + 1] = FailedLine(self._places[left[0] : left[-1] + 1], names)
        for after in np.flatnonzero(self._follows_gap & ~self.is_gap_filled).tolist():
            found[2 * after] = FailedLine(self._places[after - 1 : after + 1], [CheckName.GAPS])
        return [found[key] for key in sorted(found)]

    def _runs(self) -> list[list[int]]:
        """The numbers of each unbroken run of enough failed supports."""
        bad = np.flatnonzero(self._is_bad)
        runs = np.split(bad, np.flatnonzero((np.diff(bad) > 1) | self._begins_line[bad[1:]]) + 1)
        return [run.tolist() for run in runs if len(run) >= LEAST_RUN]

    def _are_made_good(self, points: Floats, after: int) -> Bools:
        """Whether a support that passes lies near each point, and is clearly later than number `after`."""
        near = self._good_tree.query_ball_point(points, self._near_m)
        return np.array([bool(found) and self._good[max(found)] > after + LEAST_RUN for found in near], bool)
