"""Simulated firing ranges that are covered and then swept in closed loop, and what is found on them."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from sim.scores import FOUND_M
from tests.support.loops import quick
from tests.support.surveys import UNSET, write_survey

AREA = shapely.box(0, 0, 320, 220)
_SIM = {"target_areas": 2, "target_sigma_m": 18.0, "dipoles": 35, "gps_hz": 2.0, "magnetometer_hz": 8.0}

# Each seed takes the next of these. In the first, objects are seen from about twice the swath that is given.
VARIANTS = (
    {"vehicle": {"swath_m": 4.0}, "conditioning": {"pick_nt": 3.0}},
    {
        "targets": {"smallest_am2": 1.0, "depth_m": 1.0, "height_m": 0.5},
        "sim": {"moments_am2": [0.3, 10.0], "magnetometer_noise_nt": 0.2},
    },
)


class Truth(NamedTuple):
    places: np.ndarray
    moments_am2: np.ndarray  # their sizes


def range_survey(folder, seed, **changes):
    variant = VARIANTS[seed % len(VARIANTS)]
    sections = {
        "model": UNSET | {"kind": "intensity"},
        "vehicle": {"speed_mps": 2.0, "turn_radius_m": 4},
        "plan": {"budget_m": 7000, "seconds": 0.5, "target_variance": 0.45, "sweep": True},
        "journal": {"dir": "journal"},
        "sim": _SIM | {"seed": seed},
    }
    names = sections | variant | changes
    merged = {name: sections.get(name, {}) | variant.get(name, {}) | changes.get(name, {}) for name in names}
    folder.mkdir(exist_ok=True)
    return SurveySetup.load(write_survey(folder, AREA, **merged))


def driven(setup):
    """The loop, once it has run to its end and written its journal."""
    with Journal(setup.config.sections.journal.dir, setup.site, is_durable=False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        loop.run()
    return loop


def truth_of(world):
    return Truth(world.objects, np.linalg.norm(world.moments_am2, axis=1))


def are_listed(truth, targets, spare_m=1.0):
    """Whether each object lies within some target's stated error, and `spare_m` more."""
    tree = KDTree(truth.places)
    is_listed = np.zeros(len(truth.places), bool)
    for target in targets:
        is_listed[tree.query_ball_point(target.point, target.position_error_m + spare_m)] = True
    return is_listed


def are_picked(truth, picks, within_m=FOUND_M):
    """Whether each object has a pick near it."""
    return KDTree([pick[:2] for pick in picks]).query(truth.places)[0] <= within_m
