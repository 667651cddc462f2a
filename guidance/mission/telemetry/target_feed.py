"""Publish the dig list, and the map of the smallest object, piece by piece."""

from collections.abc import Iterable

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.mission.target_board import TargetBoard, TargetChanges
from guidance.mission.telemetry.map_feed import UNIT_SQUARE
from guidance.mission.telemetry.payloads import places
from guidance.protocol.message import Body
from guidance.protocol.topics import SmallestPatch, TargetsUpdate
from guidance.site.grid import PATCH_CELLS
from guidance.targets.live import PatchIndex
from guidance.targets.target import Target, points_of, ranked
from guidance.util.arrays import Floats

_REPEATED_TARGETS = 100  # in one message
_SNAPSHOT_TARGETS = 2_000
_PATCHES = 8  # at a time


class TargetFeed:
    """Sends what has changed, and all the rest in turn for late joiners."""

    def __init__(self, setup: SurveySetup, board: TargetBoard) -> None:
        derived = setup.config.derived
        self._board = board
        self._frame = setup.site.frame
        self._cell_m = setup.target_fitter.cell_m
        self._depth_m = setup.config.targets.greatest_depth_m
        self._wanted_am2 = derived.moment_am2 if derived else None
        self._bounds = setup.site.area.bounds
        self._patches: dict[PatchIndex, SmallestPatch] = {}  # in the order in which they are to be sent
        self._next_target = 0

    def changed(self, changes: TargetChanges) -> TargetsUpdate:
        """The message for a worker's answer."""
        seen = self._board.seen_ground
        swath_m = seen.measured_m if seen else None
        return TargetsUpdate(self._bodies(changes.targets), changes.withdrawn, len(self._board.targets), swath_m)

    def repeated(self) -> TargetsUpdate:
        """The message with the next few targets."""
        targets = list(self._board.targets.values())
        first = self._next_target if self._next_target < len(targets) else 0
        self._next_target = first + _REPEATED_TARGETS
        return self.changed(TargetChanges(targets[first : self._next_target], []))

    def snapshot(self) -> list[Body]:
        """The targets of the highest rank."""
        return self._bodies(ranked(self._board.targets.values())[:_SNAPSHOT_TARGETS])

    def add_patches(self, patches: dict[PatchIndex, Floats]) -> None:
        """Have the patches that lie on the site sent next."""
        new = {index: self._patch(index, moments_am2) for index, moments_am2 in patches.items() if self._is_on(index)}
        self._patches = new | {index: patch for index, patch in self._patches.items() if index not in new}

    def take_patches(self) -> list[SmallestPatch]:
        """The patches to publish now."""
        taken = {index: self._patches.pop(index) for index in list(self._patches)[:_PATCHES]}
        self._patches |= taken
        return list(taken.values())

    def _is_on(self, index: PatchIndex) -> bool:
        west, south, east, north = np.array(self._bounds) / (PATCH_CELLS * self._cell_m)
        return bool(west - 1 < index[0] < east and south - 1 < index[1] < north)

    def _patch(self, index: PatchIndex, moments_am2: Floats) -> SmallestPatch:
        column, row = index
        return SmallestPatch(
            column=PATCH_CELLS * column,
            row=PATCH_CELLS * row,
            size=PATCH_CELLS,
            cell_m=self._cell_m,
            corners=places((index + UNIT_SQUARE) * PATCH_CELLS * self._cell_m, self._frame),
            depth_m=self._depth_m,
            wanted_am2=self._wanted_am2,
            smallest_am2=moments_am2.astype("<f4").tobytes(),
        )

    def _bodies(self, targets: Iterable[Target]) -> list[Body]:
        targets = list(targets)
        return [
            {
                "target": target.number,
                "pick": target.pick,
                **place,
                "status": target.status.value,
                "position_error_m": target.position_error_m,
                "below_sensor_m": target.below_sensor_m,
                "depth_m": target.depth_m,
                "moment_am2": target.moment_am2,
                "fit": target.fit,
            }
            for target, place in zip(targets, places(points_of(targets), self._frame) if targets else [], strict=True)
        ]
