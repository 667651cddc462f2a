"""Dipole fits against objects whose fields come from choclo."""

import time
from dataclasses import replace

import numpy as np

from guidance.targets.conditions import POSITION_ERRORS_M
from guidance.targets.position_error import measured_position_error_m
from guidance.targets.search import find_targets
from guidance.targets.target import Status
from tests.support import buried

SEED = 7  # the method was tuned on seed 0
INCLINATIONS_DEG = (70, 10, -65)
COLUMNS, ROWS, APART_M = 10, 5, 14.0


def trial(seed, inclination_deg, error_m=0.02, is_one_pass=False, pair_m=None, separation_m=0.0, shape=(COLUMNS, ROWS)):
    """Objects of 0.2 to 3 A m^2, 0.8 to 2 m below lines 1.5 m apart, with 0.3 nT of noise on each sensor."""
    rng = np.random.default_rng([seed, inclination_deg + 90])
    columns, rows = shape
    main = buried.direction(inclination_deg, 5.0)
    centres = buried.lattice(rng, columns, rows, APART_M)
    if pair_m:
        angles = rng.uniform(0, 2 * np.pi, len(centres))
        centres = np.vstack([centres, centres + pair_m * np.column_stack([np.cos(angles), np.sin(angles)])])
    objects = buried.bury(rng, centres, main)
    offsets_m = APART_M * np.arange(1, rows + 1) if is_one_pass else np.arange(5, APART_M * (rows + 1) - 5, 1.5)
    points, line_numbers = buried.lines(APART_M * (columns + 1), offsets_m)
    values = buried.total_nt(points, objects, main) + rng.normal(0, 0.3, len(points))
    if separation_m:
        values -= buried.total_nt(points, objects, main, separation_m) + rng.normal(0, 0.3, len(points))
    else:
        values += 0.2 * points[:, 0] + 2.0 * (line_numbers % 2)  # a regional slope, and a heading error
    places = buried.misplaced(rng, points, line_numbers, error_m)
    profile, picks = buried.profile_and_picks(places, values, line_numbers, pick_nt=2.0)
    conditions = buried.conditions_of(inclination_deg, 5.0, separation_m)
    conditions = replace(
        conditions, position_error_m=measured_position_error_m(conditions, profile, picks) or POSITION_ERRORS_M[0]
    )
    return buried.errors_of(objects, find_targets(conditions, profile, picks))


def describe(results):
    position_m, depth_m, moment = (np.concatenate(part) for part in list(zip(*results, strict=True))[:3])
    targets = [target for result in results for target in result.targets if target]
    is_found = np.isfinite(position_m)
    found_m = position_m[is_found]
    figures = [np.quantile(errors[is_found], [0.5, 0.9]) for errors in (position_m, depth_m, 100 * moment)]
    in_radius = np.mean(found_m <= [target.position_error_m for target in targets])
    in_depth = np.mean(depth_m[is_found] <= [target.depth_error_m for target in targets])
    return (
        f"{len(position_m)} objects, {is_found.mean():.0%} listed, {sum(result.extra for result in results)} extra; "
        f"{np.concatenate([result.within_limits for result in results]).mean():.0%} within all limits; "
        "median (90%): position {:.2f} ({:.2f}) m, depth {:.2f} ({:.2f}) m, moment {:.0f} ({:.0f})%; ".format(
            *np.ravel(figures)
        )
        + f"stated errors hold {in_radius:.0%} and {in_depth:.0%}; "
        + ", ".join(f"{status} {np.mean([target.status is status for target in targets]):.0%}" for status in Status)
    )


def run(folder, shared, seed=SEED):
    for inclination_deg in INCLINATIONS_DEG:
        began_s = time.process_time()
        print(f"inclination {inclination_deg}:", describe([trial(seed, inclination_deg)]), end="; ")
        print(f"{time.process_time() - began_s:.1f} s", flush=True)
    cases = {
        "gradient": {"separation_m": 1.0},
        "one pass": {"is_one_pass": True},
        "0.5 m of position error": {"error_m": 0.5},
        "pairs 3 m apart": {"pair_m": 3.0},
        "pairs 2 m apart": {"pair_m": 2.0},
        "pairs 1 m apart": {"pair_m": 1.0},
    }
    for name, case in cases.items():
        print(f"{name}:", describe([trial(seed, angle_deg, **case) for angle_deg in INCLINATIONS_DEG]), flush=True)
