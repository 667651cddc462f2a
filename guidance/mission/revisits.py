"""The extra passes that are still wanted, and the share of the budget that is left for them."""

import math

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.mission.target_board import TargetBoard
from guidance.targets.extra_passes import extra_pass
from guidance.targets.target import ranked
from guidance.util.arrays import Floats, norms

MOST_PASSES = 200  # in one plan: those of the highest rank
_DRIVEN_WITHIN_M = 1.5  # of a pass's middle


class Revisits:
    """Each pick gets one extra pass at most, whether or not that fixes it."""

    def __init__(self, setup: SurveySetup, board: TargetBoard, from_m: float | None) -> None:
        """`from_m` is the distance at which an earlier run began the extra passes, if one did."""
        conditioning = setup.config.conditioning
        self._share = setup.config.targets.extra_pass_share
        self._arm_m = abs(conditioning.forward_m) + conditioning.layback_m
        self._board = board
        self._from_m = from_m
        self._driven: set[int] = set()  # picks
        self._planned: list[int] = []
        self._middles = np.empty((0, 2))  # of their passes

    def left_m(self, distance_m: float, budget_m: float) -> float:
        """What is left of their share. It counts from the first time that this is asked."""
        if self._from_m is None:
            self._from_m = distance_m
        return max(self._share * budget_m - (distance_m - self._from_m), 0.0)

    def passes(self) -> Floats:
        """The lines to drive, as [line, end, axis]."""
        wanted = [one for one in self._board.targets.values() if one.needs_pass and one.pick not in self._driven]
        wanted = ranked(wanted)[:MOST_PASSES]
        lines = np.reshape([extra_pass(target, self._arm_m) for target in wanted], (-1, 2, 2))
        self._planned = [target.pick for target in wanted]
        self._middles = lines.mean(axis=1)
        return lines

    def follow(self, x_m: float, y_m: float, stride_m: float) -> None:
        """Note where the vehicle is. `stride_m` is how far it drives between two fixes."""
        is_driven = norms(self._middles - (x_m, y_m)) <= math.hypot(_DRIVEN_WITHIN_M, stride_m / 2)
        self._driven.update(self._planned[index] for index in np.flatnonzero(is_driven))
