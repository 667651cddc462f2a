"""Sites with buried objects, on which to judge a decision to dig or leave."""

import numpy as np
import shapely

from guidance.loader.setup import SurveySetup
from tests.support.surveys import UNSET, lon_lat, write_survey

SITE = shapely.box(0, 0, 240, 200).difference(shapely.box(20, 150, 50, 180))
KINDS = {
    "exceedance": ({"kind": "exceedance", "threshold": 5.0}, {"focus": "threshold"}),
    "risk": ({"kind": "risk"}, {"criterion": "max-risk"}),
}
LAYOUTS = {  # the size and the standard deviation of each cluster, and the number of scattered objects
    "cluster": ([(120, 18)], 0),
    "clutter": ([(50, 12), (50, 12)], 40),
    "sparse": ([], 25),
}


def draw_objects(layout, seed):
    rng = np.random.default_rng([seed, 7])
    clusters, scattered = LAYOUTS[layout]
    parts = [rng.normal(rng.uniform((40, 40), (200, 160)), sigma_m, (count, 2)) for count, sigma_m in clusters]
    places = np.vstack([*parts, rng.uniform((0, 0), (240, 200), (scattered, 2))])
    return places[shapely.contains_xy(SITE, *places.T)]


def buried_site(folder, kind, layout, seed, budget_m=2500, model=None):
    """A survey with a 5 m swath. `model` has further keys of [model]."""
    np.savetxt(folder / "objects.csv", lon_lat(draw_objects(layout, seed)), "%.9f", ",", header="lon,lat")
    kind_keys, plan = KINDS[kind]
    sections = {
        "model": UNSET | kind_keys | (model or {}),
        "vehicle": {"turn_radius_m": 4, "swath_m": 5, "speed_mps": 2.0},
        "plan": {"budget_m": budget_m} | plan,
        "conditioning": {"pick_nt": 2.5},
        "sim": {"truth": "objects", "table": "objects.csv", "gps_hz": 2.0, "magnetometer_hz": 6.0, "seed": seed},
    }
    return SurveySetup.load(write_survey(folder, SITE, **sections))
