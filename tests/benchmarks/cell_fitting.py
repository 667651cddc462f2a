"""What a route gains by being fitted to the referee's own cells and sample places, on the exponential site."""

import copy
from dataclasses import replace
from unittest import mock

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.planner import Planner
from guidance.planning.refining import refine
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from tests.support.referee import load_referee


def run(folder, shared):
    setup = SurveySetup.load(shared / "scenarios/square-exponential/survey.toml")
    coarse = load_referee(shared).Scenario(setup.config.path)
    fine = copy.copy(coarse)
    low, high = np.reshape(coarse.site.bounds, (2, 2))
    fine.grid = low + (np.indices((97, 97)).reshape(2, -1).T + 0.5) / 97 * (high - low)
    fine.weights = np.full(97**2, 97.0**-2)

    planner = Planner(setup.problem)
    step_m = setup.model.support_m
    planned = planner.plan(PlanRequest(setup.start, setup.config.budget_m, 20)).route
    # The referee samples at the start and the planner half a step in, so fit a route that begins half a step earlier.
    early = Pose(*planned.pose_at(0).ahead(-step_m / 2)[:2])
    builder = RouteBuilder(setup.problem, planner.free_space, PlanRequest(early, setup.config.budget_m + step_m, 0))
    refiner = refine.Refiner(setup.problem, builder, np.empty((0, 2)))
    fitted = Route.through(np.vstack([early.point, planned.points]))
    cells = replace(planner.resolutions.fine, points=coarse.grid, weights=coarse.weights)
    with mock.patch.object(refine, "_BLUR_CELLS", 0.1):
        extra_m = setup.config.budget_m + step_m - fitted.length_m
        fitted = refiner.refine(fitted, refine.Window(0, fitted.length_m), extra_m, cells, 900, Deadline(120))
    fitted = fitted.cut(step_m / 2, setup.config.budget_m + step_m / 2)
    for name, route in (("as planned", planned), ("fitted", fitted)):
        points = coarse.metres(setup.site.frame.lon_lat(route.points))
        print(f"{name}: {coarse.score(points):.4f} on the referee's 33 x 33 cells, {fine.score(points):.4f} on 97 x 97")
