"""What a simulated survey found, against the truth that only the simulator knows."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from guidance.config.defaults import ANOMALY_NT
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import is_dug
from guidance.sensing.picks import Pick
from guidance.util.arrays import Bools, Floats
from sim.truth import World

FOUND_M = 3.0  # an object with a pick this near is found
FALSE_M = 6.0  # a pick with no object this near is false
_MOST_CELLS, _SAMPLES = 10_000, 50


def pick_scores(world: World, picks: Iterable[Pick]) -> dict[str, int | None]:
    places = np.reshape([pick[:2] for pick in picks], (-1, 2))
    is_found, has_targets = _is_near(world.objects, places, FOUND_M), world.is_target.any()
    return {
        "picks": len(places),
        "false_picks": int((~_is_near(places, world.objects, FALSE_M)).sum()),
        "objects": len(world.objects),
        "objects_found": int(is_found.sum()),
        "target_objects": int(world.is_target.sum()) if has_targets else None,
        "target_objects_found": int(is_found[world.is_target].sum()) if has_targets else None,
    }


def decision_scores(
    setup: SurveySetup, world: World, background_nt: float, chance: Floats
) -> dict[str, float | int | None]:
    """Shares of the map's cells, each judged by the support that a pass through its centre would have given."""
    rng, points, settings = np.random.default_rng(0), setup.grid.points, setup.config.conditioning
    is_flagged = is_dug(chance, setup.config.model.reliability)
    cells = rng.permutation(len(points))[:_MOST_CELLS]
    angles_rad, along_m = rng.uniform(0, math.pi, len(cells)), np.linspace(-0.5, 0.5, _SAMPLES) * setup.model.support_m
    lines = points[cells, None] + np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])[:, None] * along_m[:, None]
    fields_nt = np.array([world.field_nt(line) for line in lines]) + background_nt
    if settings.background_m:
        fields_nt -= background_nt + np.array([world.geology(line) for line in lines])
    values = np.abs(fields_nt).max(axis=1) if settings.support_value == "maximum" else fields_nt.mean(axis=1)
    passes = values > (ANOMALY_NT if setup.config.model.threshold is None else setup.config.model.threshold)
    return {
        "dug": float(is_flagged[cells].mean()),
        "false_positives": float((is_flagged[cells] & ~passes).mean()),
        "false_negatives": float((~is_flagged[cells] & passes).mean()),
        "objects_left": int((~is_flagged[KDTree(points).query(world.objects)[1]]).sum())
        if len(world.objects)
        else None,
    }


def _is_near(points: Floats, others: Floats, limit_m: float) -> Bools:
    is_near: Bools = KDTree(others).query(points)[0] <= limit_m
    return is_near
