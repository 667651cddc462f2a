"""`guidance plan`."""

import logging
import math
from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

from guidance.cli.fleet import plan_for_fleet, vehicle_setups
from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_progress
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter, needs_refits
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mission.mission import Mission
from guidance.mission.progress import Progress
from guidance.mission.stages import StageKind
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from guidance.planning.stages import StagePlanner
from guidance.planning.warm_up import warm_up_planner
from guidance.sensing.measurements import Measurements
from guidance.util.errors import InputError

log = logging.getLogger(__name__)


class RemainingRoute(NamedTuple):
    """A plan for the rest of a survey, and what to say of it."""

    plan: Plan
    problem: PlanningProblem  # that it was made for, with what has been learned and commanded
    error_now_nt: float | None
    error_nt: float | None  # after it
    warnings: list[str]


class _Asked(NamedTuple):
    """A request, and what to say of it."""

    request: PlanRequest
    notes: list[str]
    is_guessed: bool = False  # the model
    error_now_nt: float | None = None  # where the data in hand have been mapped


def plan(options: Namespace) -> None:
    """Plan the route that remains, write it, and print its forecast."""
    setup = SurveySetup.load(options.survey)
    files = RouteFiles.of(setup, options, options.visit)
    if options.visit or (options.vehicles or len(setup.config.sections.fleet)) > 1:
        plan_for_fleet(setup, files, options)
    else:
        _plan_for_one(vehicle_setups(setup, 1)[0], files, options)


def plan_remaining(setup: SurveySetup, seconds: float | None) -> RemainingRoute:
    """Plan what is left of one vehicle's survey, searching for `seconds` or as long as [plan] says."""
    problem = setup.problem
    if seconds is None:
        seconds = setup.config.plan.seconds
    request, notes, is_guessed, error_now_nt = _request(setup, seconds)
    with naming_survey_file(setup.config):
        planner = StagePlanner(problem)
        warm_up_planner()
        result = planner.plan(request)
    planned_for = request.problem or problem
    has_error = setup.config.model.is_in_reading_units and not is_guessed
    error_nt = math.sqrt(result.mean_variance * planned_for.model.sill) if has_error else None
    return RemainingRoute(result, planned_for, error_now_nt, error_nt, [*(note.text for note in result.notes), *notes])


def _plan_for_one(setup: SurveySetup, files: RouteFiles, options: Namespace) -> None:
    problem = setup.problem
    for warning in setup_warnings(setup):
        log.warning(warning)
    remaining = plan_remaining(setup, options.seconds)
    result = remaining.plan
    route = result.route
    written = files.write(remaining.problem, [route])
    forecast = {
        "length_m": route.length_m,
        "time_s": route.length_m / problem.speed_mps,
        "cost": route.length_m * problem.stopping.cost_per_m or None,
        "mean_variance": result.mean_variance,
        "error_now_nt": remaining.error_now_nt,
        "error_nt": remaining.error_nt,
        "ends_by": result.ends_by,
        "lawnmower_m": result.lawnmower_m,
        "first_route_s": result.first_route_s,
        **written.summary,
        "warnings": [*remaining.warnings, *written.notes],
    }
    show(forecast, options.json)


def _request(setup: SurveySetup, seconds: float) -> _Asked:
    """If the journal shows a survey under way, it starts at the last support."""
    progress = stored_progress(setup)
    measurements = progress.measurements
    supports = measurements.supports[measurements.given :]
    start = Pose(supports[-1].x_m, supports[-1].y_m) if supports else setup.start
    if measurements.given:
        given_m = measurements.given_m(setup.model.support_m)
        log.info("the journal holds %.0f m of earlier lines, which use none of the budget", given_m)
    if supports:
        log.info("the journal holds %.0f m of this survey; planning the rest", progress.distance_m)
    request = PlanRequest(start, max(setup.config.budget_m - progress.distance_m, 0), seconds)
    if needs_refits(setup) or progress.commands:
        return _as_the_daemon_would_ask(setup, progress, request)
    places = setup.prior.dataset(progress.measurements, keeps_all=True).rows()[:, :2]
    return _Asked(replace(request, earlier_supports=places), [])


def _as_the_daemon_would_ask(setup: SurveySetup, progress: Progress, request: PlanRequest) -> _Asked:
    """Take up the journal's commands, and refit the data that there is."""
    mission = Mission(setup, progress)
    if mission.overrides.fault:
        raise InputError(f"{setup.config.path}: {mission.overrides.fault.text}")
    notes = []
    while refit_request := mission.take_refit_request():
        refit = build_refitter(setup).refit(refit_request)
        mission.apply_refit(refit)
        mission.add_measurements(Measurements(), progress.distance_m)
        notes = [note.text for note in refit.notes]
    budget_m = max(mission.overrides.budget_m - progress.distance_m, 0)
    request = mission.complete_request(
        replace(request, budget_m=budget_m, earlier_supports=mission.live_map.measured_places)
    )
    notes += [note.text for note in mission.restore_notes]
    if mission.is_guessing:
        notes.append("mean_variance rests on a guessed model, and may be far out")
    if request.opening_m:
        notes.append(
            "the daemon plans its own route from its first fix, "
            f"and after about {request.opening_m:,.0f} m shapes the rest by what it has seen"
        )
    elif setup.config.plan.sweep and mission.state.stage is StageKind.COVER:
        notes.append("the sweep is not included: it depends on what this route finds")
    return _Asked(request, notes, mission.is_guessing, mission.error_nt)
