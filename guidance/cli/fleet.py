"""`guidance plan` for several vehicles, or to visit points."""

import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_fit, stored_progress
from guidance.config.criteria import CRITERIA
from guidance.config.schema import PlanSection
from guidance.fleet.joint import joint_plans
from guidance.fleet.visits import visiting_routes
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.problem import naming_survey_file
from guidance.loader.setup import SurveySetup
from guidance.loader.vehicle import fleet_vehicle
from guidance.loader.warnings import setup_warnings
from guidance.mission.commands import restore
from guidance.planning.deadline import Deadline
from guidance.planning.notes import PlanNote
from guidance.planning.problem import FleetVehicle, PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.warm_up import warm_up_planner
from guidance.util.errors import InputError

_MAX_LISTED_ROWS = 20


class _FleetRoutes(NamedTuple):
    routes: list[Route]  # one for each vehicle
    summary: dict[str, Any]
    notes: list[str]


def vehicle_setups(setup: SurveySetup, count: int | None) -> list[SurveySetup]:
    """Return a setup for each of the first `count` vehicles of the fleet, or for all of them.

    With no fleet, these are `count` copies of the one vehicle. If one is wanted and [vehicle] names it, it is that one.
    """
    if not setup.fleet or (count == 1 and setup.config.vehicle.name):
        return [setup] * (count or 1)
    if count and count > len(setup.fleet):
        raise InputError(f"{setup.config.path}: [[fleet]] has {len(setup.fleet)} vehicles, not {count}")
    return setup.fleet[:count]


def plan_for_fleet(setup: SurveySetup, files: RouteFiles, options: Namespace) -> None:
    """Plan, write and summarise a route for each vehicle.

    Each begins at its start, with its whole budget. What a journal holds counts as prior data.
    """
    if options.visit:
        setup = setup.with_sections(plan=setup.config.sections.plan or PlanSection())
    setups = vehicle_setups(setup, options.vehicles)
    progress = stored_progress(setup)
    all_overrides = [restore(progress, own).overrides for own in setups]
    if fault := all_overrides[0].fault:
        raise InputError(f"{setup.config.path}: {fault.text}")
    problems = [overrides.problem for overrides in all_overrides]
    vehicles = [fleet_vehicle(own.config, own.site) for own in setups]
    with naming_survey_file(setup.config):
        if options.visit:
            planned = _plan_visits(setup, problems, vehicles, options.visit)
        else:
            planned = _plan_survey(setup, problems, vehicles, options.seconds)
    written = files.write(problems[0], planned.routes)

    lengths_m = [route.length_m for route in planned.routes]
    times_s = [length_m / vehicle.speed_mps for length_m, vehicle in zip(lengths_m, vehicles, strict=True)]
    cost = sum(length_m * problem.stopping.cost_per_m for length_m, problem in zip(lengths_m, problems, strict=True))
    warnings = [*dict.fromkeys(planned.notes), *written.notes]
    if len(vehicles) > 1:
        warnings.append("this is not collision avoidance: the routes may meet or cross")
    result = {
        "length_m": sum(lengths_m),
        "time_s": max(times_s),
        "cost": cost or None,
        **planned.summary,
        "names": [own.config.vehicle.name for own in setups] if setup.fleet else None,
        "lengths_m": lengths_m,
        "times_s": times_s,
        **written.summary,
        "warnings": warnings,
    }
    show(result, options.json)


def _plan_survey(
    setup: SurveySetup, problems: list[PlanningProblem], vehicles: list[FleetVehicle], seconds: float | None
) -> _FleetRoutes:
    """Plan routes that together bring the variance down, searching for `seconds` or as long as [plan] says."""
    _check_can_be_shared(setup)
    prior = setup.prior.dataset(stored_progress(setup).measurements).rows()[:, :2]
    notes = setup_warnings(setup)
    if setup.config.model.is_learned and len(prior) >= MIN_POINTS and not setup.spec.keeps_design:
        fit, _ = stored_fit(setup, learns=True, is_stationary=True)
        problems = [problem.with_model(replace(fit.model, support_m=setup.model.support_m)) for problem in problems]
    elif setup.config.model.is_learned:
        if setup.config.plan.target_error_nt and any(math.isinf(vehicle.budget_m) for vehicle in vehicles):
            raise InputError(f"{setup.config.path}: with no model and no data, a fleet's plan needs budget_m in [plan]")
        notes.append("the model is a guess, and the daemons will replace these routes by what they learn")
    problems = [replace(problem, prior=prior) for problem in problems]
    if seconds is None:
        seconds = setup.config.plan.seconds

    warm_up_planner()
    plans = joint_plans(problems, vehicles, PlanRequest(setup.start, 0.0, seconds, prior), Deadline(seconds))
    routes = [plan.route for plan in plans]
    mean_variance = _joint_mean_variance(problems[0], routes)

    # The target is the whole fleet's, so no one vehicle can be said to miss it.
    notes += [note.text for plan in plans for note in plan.notes if note.code != PlanNote.TARGET_MISSED]
    stopping = problems[0].stopping
    if stopping.target_variance and mean_variance > stopping.target_variance:
        notes.append(stopping.shortfall(mean_variance, problems[0].model.sill))
    return _FleetRoutes(routes, {"mean_variance": mean_variance}, notes)


def _check_can_be_shared(setup: SurveySetup) -> None:
    plan = setup.config.plan
    if plan.is_fixed or plan.sweep or CRITERIA[plan.criterion].sweeps:
        sweeping = " or ".join(criterion.name for criterion in CRITERIA.values() if criterion.sweeps)
        raise InputError(
            f"{setup.config.path}: several vehicles cannot share a sweep, a fixed scheme or route, or {sweeping}"
        )


def _joint_mean_variance(problem: PlanningProblem, routes: list[Route]) -> float:
    """Return the mean variance that is left once all the routes have been driven."""
    evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, problem.prior)
    supports = np.vstack([route.supports(evaluator.resolution.spacing_m, problem.run_in_m) for route in routes])
    return evaluator.score_supports(supports, np.zeros(len(supports)), routes[0]).mean_variance


def _plan_visits(
    setup: SurveySetup, problems: list[PlanningProblem], vehicles: list[FleetVehicle], table: Path
) -> _FleetRoutes:
    """Plan routes that share out the points of a table."""
    points = setup.inputs.read_table(table)
    if not len(points):
        raise InputError(f"{table}: has no rows")
    routes = visiting_routes([replace(problem, design=None) for problem in problems], vehicles, points)

    lines = shapely.GeometryCollection([route.line for route in routes])
    distances_m = shapely.distance(lines, shapely.points(points))
    is_visited = distances_m <= _visit_radius_m(problems[0])
    summary = {"visited": int(is_visited.sum()), "furthest_m": float(distances_m[is_visited].max(initial=0))}
    return _FleetRoutes(routes, summary, _missed_notes(np.flatnonzero(~is_visited).tolist()))


def _visit_radius_m(problem: PlanningProblem) -> float:
    """Return how near a route must pass for a point to count as visited: as near as the margin and a turn allow."""
    return 2.5 * problem.turn_radius_m + 2 * problem.allowance_m + problem.margin_m


def _missed_notes(indices: list[int]) -> list[str]:
    if not indices:
        return []
    rows = ", ".join(str(index + 1) for index in indices[:_MAX_LISTED_ROWS])
    if len(indices) > _MAX_LISTED_ROWS:
        rows += ", ..."
    return [f"{len(indices)} points are beyond the budgets, off the site or in a keep-out: rows {rows}"]
