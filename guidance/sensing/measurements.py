"""What a survey measures: what its own sensors give, what a person observes, and what its peers pass on."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from guidance.sensing.acquisition import Acquisition
from guidance.sensing.picks import Pick
from guidance.sensing.profile.rows import no_profile
from guidance.sensing.readings import PlacedReading
from guidance.sensing.supports import Support
from guidance.sensing.swath import Vertex
from guidance.util.arrays import Floats, norms

_SAME_START_M = 1.0
_GAP_SUPPORTS = 2  # supports further apart than so many times `support_m` are on separate lines


class Observation(NamedTuple):
    """A person's yes or no at a place."""

    x_m: float
    y_m: float
    is_positive: bool


class SharedSupport(NamedTuple):
    """A support that a vehicle of the fleet has passed on."""

    x_m: float
    y_m: float
    value: float  # or a count
    size: float  # of a count
    vehicle: str  # that measured it
    meaning: str  # as a `ModelSpec` has it


@dataclass
class Measurements:
    """A batch of what has been measured. A pick that was made stronger comes again, under the same number."""

    supports: list[Support] = field(default_factory=list)
    picks: list[Pick] = field(default_factory=list)
    track: list[Vertex] = field(default_factory=list)
    observations: list[Observation] = field(default_factory=list)
    shared: list[SharedSupport] = field(default_factory=list)
    readings: list[PlacedReading] = field(default_factory=list)  # only from a pipeline that `keeps_readings`
    given: int = 0  # how many of the supports, at the start, were not driven for: they came through `condition`
    acquisitions: list[Acquisition] = field(default_factory=list)
    profile: Floats = field(default_factory=no_profile, compare=False)  # only where anomalies are picked

    @classmethod
    def joined(cls, batches: Iterable["Measurements"]) -> "Measurements":
        """What one pipeline gave in several batches. Each pick is as it was last."""
        whole = cls()
        profiles = [whole.profile]
        for batch in batches:
            whole.supports += batch.supports
            whole.acquisitions += batch.acquisitions
            whole.track += batch.track
            whole.picks += batch.picks
            profiles.append(batch.profile)
        whole.picks = list({pick.number: pick for pick in whole.picks}.values())
        whole.profile = np.vstack(profiles)
        return whole

    def __bool__(self) -> bool:
        lists = self.supports, self.picks, self.track, self.observations, self.shared, self.acquisitions
        return any(lists) or len(self.profile) > 0

    @property
    def has_whole_profile(self) -> bool:
        """Whether the profile begins where the supports do. It does not if an earlier run kept none."""
        if not (self.supports and len(self.profile)):
            return not self.supports
        first = self.supports[0]
        step_m = math.dist(first[:2], self.supports[min(1, len(self.supports) - 1)][:2])
        return len(self.supports) == 1 or math.dist(first[:2], self.profile[0, :2]) <= step_m + _SAME_START_M

    def acquisition_numbers(self) -> list[int | None]:
        """For each support, the number of the acquisition at its very place.

        There is none in a journal of an earlier version, or where supports are of the readings less their background.
        """
        by_place = defaultdict(list)
        for number, acquisition in reversed(list(enumerate(self.acquisitions))):
            by_place[acquisition[:2]].append(number)
        return [by_place[support[:2]].pop() if by_place[support[:2]] else None for support in self.supports]

    def lines(self, support_m: float) -> list[Floats]:
        """The points of each unbroken line that was measured along.

        Without a swath there is no track, and the lines run through the supports.
        """
        if self.track:
            vertices = np.array(self.track)
            _, _, follows_gap = vertices.T
            return np.split(vertices[:, :2], np.flatnonzero(follows_gap[1:]) + 1)
        if not self.supports:
            return []
        points = np.array(self.supports)[:, :2]
        steps_m = norms(np.diff(points, axis=0))
        usual_m = np.full(len(steps_m), support_m)
        if self.given > 1:  # their length follows their own table
            usual_m[: self.given - 1] = np.median(steps_m[: self.given - 1])
        is_gap = steps_m > _GAP_SUPPORTS * usual_m
        return np.split(points, np.flatnonzero(is_gap) + 1)

    def given_m(self, support_m: float) -> float:
        """The length of the lines along which the given supports were measured."""
        lines = Measurements(self.supports[: self.given], given=self.given).lines(support_m)
        return float(sum(norms(np.diff(line, axis=0)).sum() for line in lines))
