"""Survey the same simulated ground with a lawnmower, and measure each survey's map against the truth."""

import itertools
import logging
import tempfile
from pathlib import Path
from typing import NamedTuple

from guidance.cli.stored import stored_fit
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.seeding.patterns import Lawnmower, edge_angles_rad, mow, width_m
from guidance.planning.stopping import StopRule
from guidance.sensing.measurements import Measurements
from guidance.site.grid import Grid
from guidance.util.arrays import Floats
from sim import closed_loop
from sim.rig import Rig
from sim.settings import Settings

_DIRECTIONS = 4
_EXTRA_LINES = (-2, -1, 0, 1)  # beside as many as would fill the length if turns took none of it
_EDGE_GAPS = (0.35, 0.5)  # in line spacings
_CORNERS = (0, 1, 2, 3, 4)


class SurveyedMap(NamedTuple):
    """A simulated survey's map, on the cells of some grid."""

    track: Floats  # where the vehicle really went
    length_m: float
    anomaly_nt: Floats
    rmse_nt: float  # against the true field
    expected_nt: float  # what kriging expects of that, on average over fields of the model


def surveyed_map(setup: SurveySetup, rig: Rig, measurements: Measurements, grid: Grid) -> SurveyedMap:
    """Krige what a rig measured with the survey's given model, and compare that with the rig's true field."""
    fit, _ = stored_fit(setup, learns=False, measurements=measurements)
    kriged_map = fit.kriged_map(grid.points)
    mapped_nt = kriged_map.mean()
    return SurveyedMap(
        track=rig.track[:, :2],
        length_m=rig.vehicle.distance_m,
        anomaly_nt=mapped_nt - rig.settings.background_nt,
        rmse_nt=rig.map_rmse_nt(grid.points, mapped_nt),
        expected_nt=float(kriged_map.variance().mean() ** 0.5),
    )


def lawnmower_map(setup: SurveySetup, length_m: float, grid: Grid) -> SurveyedMap:
    """Survey the same true field with the best lawnmower of a length, and map it in the same way."""
    with tempfile.TemporaryDirectory() as folder:
        rig, measurements = _drive(setup, best_lawnmower(setup, length_m), Path(folder))
    return surveyed_map(setup, rig, measurements, grid)


def best_lawnmower(setup: SurveySetup, length_m: float) -> Route:
    """Return the lawnmower that leaves the least variance for a length, of many directions, spacings and corners.

    It has the survey's start, margin and turn radius. Like the planner, it knows the model and not the true field.
    """
    problem = setup.problem
    free_space = FreeSpace(problem, Settings.of(setup).drift_mps / problem.speed_mps)
    builder = RouteBuilder(problem, free_space, PlanRequest(setup.start, length_m, 0.0))
    evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, problem.prior)
    area = builder.survey_area
    leg_m = length_m - builder.ways_in_and_out_m
    routes = []
    for angle_rad in edge_angles_rad(area, _DIRECTIONS):
        filling_count = round(leg_m * width_m(area, angle_rad) / area.area)
        for extra, edge_gap, corner in itertools.product(_EXTRA_LINES, _EDGE_GAPS, _CORNERS):
            leg = mow(builder, area, Lawnmower(angle_rad, max(filling_count + extra, 1), edge_gap, corner), leg_m)
            routes.append(builder.complete_route(builder.trim_to(leg, leg_m)))
    return min(routes, key=lambda route: evaluator(route).mean_variance)


def _drive(setup: SurveySetup, route: Route, journal_folder: Path) -> tuple[Rig, Measurements]:
    """Drive a route with the survey's vehicle, steering and sensors, and return the rig and what it measured."""
    level = closed_loop.log.level
    closed_loop.log.setLevel(logging.WARNING)  # its events would be taken for the guided survey's
    try:
        with Journal(journal_folder, setup.site, is_durable=False) as journal:
            loop = _FixedRouteLoop(setup, route, journal)
            loop.run()
    finally:
        closed_loop.log.setLevel(level)
    journal.check_written()
    return loop.rig, read_journal(journal_folder, setup.site).measurements


class _FixedRouteLoop(closed_loop.ClosedLoop):
    """A closed loop that is given one route, and keeps what is left of it whenever it would search for another."""

    def __init__(self, setup: SurveySetup, route: Route, journal: Journal) -> None:
        super().__init__(setup, journal=journal)
        self._first_route: Route | None = route

    def _plan(self, request: PlanRequest) -> Plan:
        route = self._first_route or request.current_route or Route.through(request.start.point[None])
        self._first_route = None
        is_new = route is not request.current_route
        return Plan(route, route.along_m, is_new, 0.0, StopRule.DESIGN, lawnmower_m=None, first_route_s=0.0)
