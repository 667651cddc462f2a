"""The targets of a running survey, and when to have them fitted again."""

import math
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.sensing.measurements import Measurements
from guidance.sensing.picks import Pick
from guidance.site.grid import PATCH_CELLS
from guidance.targets.conditions import POSITION_ERRORS_M
from guidance.targets.findings import Findings
from guidance.targets.live import PatchIndex, TargetRequest, TargetResult
from guidance.targets.profile_store import ProfileStore
from guidance.targets.seen_ground import SeenGround
from guidance.targets.sightings import SIGHTING_COLUMNS, Sightings
from guidance.targets.target import Target, points_of, ranked
from guidance.targets.window import radius_of
from guidance.util.arrays import Floats, norms

FIT_EVERY_S = 5.0  # unless work is left over from the last request
_MAP_EVERY_S = 15.0
_MOST_PICKS = 12  # in a request, apart from those that belong to their targets
_MOST_PATCHES = 32
_MOST_UNFILED = 16  # batches of the profile that wait to be filed by place, which is quicker for many at once
_NEW_PASS_RADII = 0.7  # of a pick's window: readings that come nearer have it fitted again


class TargetChanges(NamedTuple):
    """What a worker's answer has changed."""

    targets: list[Target]  # new, or fitted again
    withdrawn: list[int]  # the numbers of those that proved to be part of another


class TargetBoard:
    """One request is out at a time. A pick is fitted once the sensor has left it, and again after each new pass."""

    def __init__(self, setup: SurveySetup, measurements: Measurements) -> None:
        """`measurements` are those of earlier runs, with their profile."""
        fitter = setup.target_fitter
        derived = setup.config.derived
        self.targets: dict[int, Target] = {}
        self.seen_ground: SeenGround | None = None  # if a smallest object is stated
        if derived and derived.moment_am2 and derived.swath_m:
            self.seen_ground = SeenGround(setup.planning_conditions, derived.moment_am2, derived.swath_m)
        self._conditions = fitter.conditions
        self._patch_m = PATCH_CELLS * fitter.cell_m
        self._reach_m = fitter.reach_m
        self._has_whole_profile = measurements.has_whole_profile
        self._store = ProfileStore(self._conditions.window_m / 2)
        self._sightings = Sightings(self._conditions)
        self._unfiled: list[Floats] = []  # not yet in the store, the sightings or the stale patches
        self._picks: dict[int, Pick] = {}
        self._circles = np.empty((0, 4))  # the x, y, window's radius and number of each pick
        self._stale_picks: dict[int, None] = {}  # ordered sets
        self._stale_patches: dict[PatchIndex, None] = {}
        self._asked: list[int] | None = None  # the picks of the request that is out
        self._last_place = (math.inf, math.inf)
        self._fix_grade = 0
        self._fit_due_s = self._map_due_s = -math.inf
        self.add(measurements)
        self._file_profile()

    @property
    def is_busy(self) -> bool:
        """Whether any pick that the sensor has left is still to be fitted."""
        return bool(self._asked) or any(map(self._is_left_behind, self._stale_picks))

    @property
    def is_settled(self) -> bool:
        """Whether every pick has been fitted to all its readings, even one that the sensor is still at."""
        return not (self._asked or self._stale_picks)

    def findings(self) -> Findings | None:
        """All that is known now; None if an earlier run kept no profile. A pick that waits for its fit is left out."""
        if not self._has_whole_profile:
            return None
        self._file_profile()
        return Findings(self._conditions, ranked(self.targets.values()), self._sightings.rows())

    def add(self, measurements: Measurements) -> None:
        """Take in what has been measured."""
        if measurements.acquisitions:
            self._fix_grade = measurements.acquisitions[-1].fix_grade
        if len(measurements.profile):
            self._add_profile(measurements.profile)
        if measurements.picks:
            self._picks |= {pick.number: pick for pick in measurements.picks}
            self._stale_picks |= dict.fromkeys(pick.number for pick in measurements.picks)
            circles = [(*pick[:2], radius_of(self._conditions, pick), pick.number) for pick in measurements.picks]
            is_kept = ~np.isin(self._circles[:, 3], [pick.number for pick in measurements.picks])
            self._circles = np.vstack([self._circles[is_kept], circles])

    def take_request(self, now_s: float, is_stopped: bool) -> TargetRequest | None:
        """The work that is due now, if any is. A vehicle that `is_stopped` will add nothing to a pass."""
        if self._asked is not None or now_s < self._fit_due_s:
            return None
        self._file_profile()
        ready = (number for number in self._stale_picks if is_stopped or self._is_left_behind(number))
        numbers = list(islice(ready, _MOST_PICKS))
        patches = list(islice(self._stale_patches, _MOST_PATCHES)) if now_s >= self._map_due_s else []
        self._fit_due_s = now_s + (FIT_EVERY_S if len(numbers) < _MOST_PICKS else 0.0)
        if not (numbers or patches):
            return None
        if patches:
            self._map_due_s = now_s + (_MAP_EVERY_S if len(patches) < _MOST_PATCHES else 0.0)
        for patch in patches:
            del self._stale_patches[patch]
        self._asked = numbers = self._with_their_own(numbers)
        for number in numbers:
            self._stale_picks.pop(number, None)
        picks = [self._picks[number] for number in numbers]
        return TargetRequest(
            picks,
            self._store.round_about([pick[:2] for pick in picks], 0.75 * self._conditions.window_m),
            self._known_near(picks),
            self._conditions.settings.position_error_m or POSITION_ERRORS_M[self._fix_grade],
            patches,
            self._sightings_near(patches),
        )

    def apply(self, result: TargetResult | None) -> TargetChanges:
        """Take in a worker's answer. After a failure, which is None, the targets stand until the next pass."""
        asked, self._asked = set(self._asked or ()), None
        if result is None:
            return TargetChanges([], [])
        replaced = {number for number, target in self.targets.items() if target.pick in asked}
        for number in replaced:
            del self.targets[number]
        self.targets |= {target.number: target for target in result.targets}
        return TargetChanges(result.targets, sorted(replaced - self.targets.keys()))

    def _add_profile(self, profile: Floats) -> None:
        self._unfiled.append(profile)
        if len(self._unfiled) >= _MOST_UNFILED:
            self._file_profile()
        if self.seen_ground:
            self.seen_ground.add(profile)
        self._last_place = x_m, y_m = tuple(profile[-1, :2].tolist())
        xs_m, ys_m, radii_m, numbers = self._circles.T
        is_passed = np.hypot(xs_m - x_m, ys_m - y_m) < _NEW_PASS_RADII * radii_m
        self._stale_picks |= dict.fromkeys(map(int, numbers[is_passed].tolist()))

    def _file_profile(self) -> None:
        if not self._unfiled:
            return
        profile = np.vstack(self._unfiled)
        self._unfiled = []
        self._store.add(profile)
        self._sightings.add(profile)
        lows, highs = (np.floor((profile[:, :2] + side * self._reach_m) / self._patch_m) for side in (-1, 1))
        for west, south, east, north in dict.fromkeys(map(tuple, np.hstack([lows, highs]).astype(int).tolist())):
            self._stale_patches |= dict.fromkeys(product(range(west, east + 1), range(south, north + 1)))

    def _is_left_behind(self, number: int) -> bool:
        pick = self._picks[number]
        return math.dist(pick[:2], self._last_place) > radius_of(self._conditions, pick)

    def _with_their_own(self, numbers: list[int]) -> list[int]:
        """Some picks, and those near them that have no target because they are part of another's anomaly."""
        owners = {target.pick for target in self.targets.values()}
        near: set[int] = set()
        for number in numbers:
            is_near = norms(self._circles - (*self._picks[number][:2], 0, 0)) < self._conditions.window_m / 2
            near.update(self._circles[is_near, 3].astype(int).tolist())
        return numbers + sorted(near - owners - self._stale_picks.keys())

    def _known_near(self, picks: list[Pick]) -> list[Target]:
        numbers = {pick.number for pick in picks}
        others = [target for target in self.targets.values() if target.pick not in numbers]
        points = points_of(others)
        is_near = np.zeros(len(others), bool)
        for pick in picks:
            is_near |= norms(points - pick[:2]) < 2 * self._conditions.window_m
        return [others[index] for index in np.flatnonzero(is_near)]

    def _sightings_near(self, patches: list[PatchIndex]) -> Floats:
        if not patches:
            return np.empty((0, SIGHTING_COLUMNS))
        low = np.min(patches, axis=0) * self._patch_m - self._reach_m
        high = (np.max(patches, axis=0) + 1) * self._patch_m + self._reach_m
        return self._sightings.within(low, high)
