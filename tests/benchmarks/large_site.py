"""A 5 km site with a 100 m range and a 300 km budget, against the best of several lawnmowers."""

import itertools

import numpy as np
import shapely

from guidance.kriging.tiled import TiledKriging
from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from guidance.site.tables import read_points
from tests.benchmarks.scaling import command
from tests.support.surveys import write_survey

SIDE_M = 5000
BUDGET_M = 300_000


def score(setup, route):
    """The mean variance left, by the map's kriging at scattered points and not by the planner's own cells."""
    cells = np.random.default_rng(0).uniform(-SIDE_M / 2, SIDE_M / 2, (100_000, 2))
    kriging = TiledKriging(setup.model, cells, is_live=False)
    points = route.at(np.arange(0, min(route.length_m, BUDGET_M), setup.model.support_m))
    kriging.load(np.column_stack([points, np.zeros(len(points))]))
    return kriging.mean_variance


def lawnmower(count, inset):
    """Lines `inset` spacings from the edge, shortened to fit the budget, with corners that no vehicle could drive."""
    xs = ((np.arange(count) + inset) / (count - 1 + 2 * inset) - 0.5) * SIDE_M
    half_m = min((BUDGET_M - np.ptp(xs)) / count, SIDE_M) / 2
    corners = [(x, y) for line, x in enumerate(xs) for y in (-half_m, half_m)[:: (-1) ** line]]
    return Route.through(np.array(corners))


def run(folder, shared):
    changes = {"model": {"range_m": 100}, "vehicle": {"turn_radius_m": 7}, "plan": {"budget_m": BUDGET_M}}
    survey = write_survey(folder, shapely.box(0, 0, SIDE_M, SIDE_M), start=(20, 20), **changes)
    setup = SurveySetup.load(survey)
    tuned = min(score(setup, lawnmower(count, inset)) for count, inset in itertools.product((59, 60, 61), (0.4, 0.5)))
    print(f"the best lawnmower leaves {tuned:.4f}")
    for seconds in ("0", "0", "20"):  # the first run fills the cache
        forecast, spent_s, peak_mb = command("plan", survey, "--out", folder / "route.csv", "--seconds", seconds)
        print(f"--seconds {seconds}: written after {spent_s:.1f} s,", end=" ")
        left = score(setup, Route.through(read_points(folder / "route.csv", setup.site.frame)))
        print(f"first legal route {forecast['first_route_s']:.2f} s into the search, {peak_mb:.0f} MB,", end=" ")
        print(f"leaves {left:.4f}, {left / tuned:.3f} of the lawnmower")
