"""Check a dig list against objects that were buried on purpose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from guidance.targets.target import LEAST_FIT, Status, Target, points_of


class Seed(NamedTuple):
    """A known object."""

    name: str
    x_m: float
    y_m: float
    depth_m: float | None = None


class SeedResult(NamedTuple):
    """What a dig list has for a seed."""

    seed: Seed
    is_found: bool
    target: Target | None  # that found it, or else the nearest that found no other
    offset_m: float | None  # from the seed to that target

    @property
    def is_by_poor_fit(self) -> bool:
        """Whether it was found by a target that one dipole does not describe, which may be geology or other objects."""
        return self.is_found and self.target is not None and self.target.status is Status.POOR_FIT

    @property
    def depth_offset_m(self) -> float | None:
        """How much too deep the target is; None unless it found the seed and both depths are known."""
        depth_m = self.target.depth_m if self.target and self.is_found and self.target.fit >= LEAST_FIT else None
        return None if depth_m is None or self.seed.depth_m is None else depth_m - self.seed.depth_m


def check_seeds(seeds: Sequence[Seed], targets: Sequence[Target], within_m: float) -> list[SeedResult]:
    """A seed is found if a target lies within `within_m` of it. One target finds one seed at most."""
    apart_m = cdist(np.reshape([(seed.x_m, seed.y_m) for seed in seeds], (-1, 2)), points_of(targets))
    pairs = zip(*linear_sum_assignment(np.where(apart_m <= within_m, apart_m, 1e3 * within_m)), strict=True)
    finders = {seed: target for seed, target in pairs if apart_m[seed, target] <= within_m}
    others = sorted(set(range(len(targets))) - set(finders.values()))
    results = []
    for index, seed in enumerate(seeds):
        nearest = finders.get(index, others[int(apart_m[index, others].argmin())] if others else None)
        if nearest is None:
            results.append(SeedResult(seed, False, None, None))
        else:
            results.append(SeedResult(seed, index in finders, targets[nearest], float(apart_m[index, nearest])))
    return results
