"""What a simulated survey found, against the truth that only the simulator knows."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from guidance.loader.setup import SurveySetup
from guidance.mapping.maps import is_dug
from guidance.mapping.objects_left import objects_left
from guidance.mapping.summaries import objects_left_keys
from guidance.sensing.picks import Pick
from guidance.util.arrays import Bools, Floats
from sim.truth import World

FOUND_M = 3.0  # an object with a pick this near is found
FALSE_M = 6.0  # a pick with no object this near is false
_MAX_SCORED_CELLS = 10_000
_READINGS_PER_SUPPORT = 50


def pick_scores(world: World, picks: Iterable[Pick]) -> dict[str, int | None]:
    """Count the buried objects that picks found, and the false picks. Without target areas, their counts are None."""
    places = np.reshape([(pick.x_m, pick.y_m) for pick in picks], (-1, 2))
    is_found = _is_near(world.objects, places, FOUND_M)
    is_false = ~_is_near(places, world.objects, FALSE_M)
    has_targets = world.is_target.any()
    return {
        "picks": len(places),
        "false_picks": int(is_false.sum()),
        "objects": len(world.objects),
        "objects_found": int(is_found.sum()),
        "target_objects": int(world.is_target.sum()) if has_targets else None,
        "target_objects_found": int(is_found[world.is_target].sum()) if has_targets else None,
    }


def decision_scores(
    setup: SurveySetup, world: World, background_nt: float, chance: Floats
) -> dict[str, float | int | None]:
    """Score the decision to dig or leave each cell of the live map, whose `chance` of passing the threshold is given.

    The scores are shares of the cells, except `objects_left`. A cell's truth is the support that a pass through its
    centre would have given.
    """
    rng = np.random.default_rng(0)
    points = setup.grid.points
    is_flagged = is_dug(chance, setup.config.model.reliability)
    scored = rng.permutation(len(points))[:_MAX_SCORED_CELLS]
    angles_rad = rng.uniform(0, math.pi, len(scored))
    values = _true_support_values(setup, world, background_nt, points[scored], angles_rad)
    is_positive = setup.spec.exceeds_threshold(values)
    left_count = None
    if len(world.objects):
        _, cell_of_object = KDTree(points).query(world.objects)
        left_count = int((~is_flagged[cell_of_object]).sum())
    return {
        "dug": float(is_flagged[scored].mean()),
        "false_positives": float((is_flagged[scored] & ~is_positive).mean()),
        "false_negatives": float((~is_flagged[scored] & is_positive).mean()),
        "objects_left": left_count,
    }


def stated_scores(setup: SurveySetup, rows: Floats, chance: Floats) -> dict[str, float]:
    """What the survey's own `rows` say of the objects left by the decision that `decision_scores` scores."""
    is_flagged = is_dug(chance, setup.config.model.reliability)
    return objects_left_keys(objects_left(setup.spec, rows, is_flagged, setup.grid))


def _true_support_values(
    setup: SurveySetup, world: World, background_nt: float, centres: Floats, angles_rad: Floats
) -> Floats:
    """The value of a noise-free support at each centre, from a pass in the direction given for it."""
    conditioning = setup.config.conditioning
    along_m = np.linspace(-0.5, 0.5, _READINGS_PER_SUPPORT) * setup.model.support_m
    directions = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
    passes = centres[:, None] + directions[:, None] * along_m[:, None]
    readings_nt = np.array([world.field_nt(points) for points in passes]) + background_nt
    if conditioning.background_m:
        readings_nt -= background_nt + np.array([world.geology(points) for points in passes])
    is_maximum = conditioning.support_value == "maximum"
    values: Floats = np.abs(readings_nt).max(axis=1) if is_maximum else readings_nt.mean(axis=1)
    return values


def _is_near(points: Floats, others: Floats, limit_m: float) -> Bools:
    """Whether each point has one of the others within `limit_m`."""
    distances_m, _ = KDTree(others).query(points)
    is_near: Bools = distances_m <= limit_m
    return is_near
