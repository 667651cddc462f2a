"""`guidance plan` for several vehicles, or to visit points."""

import logging
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_fit, stored_progress
from guidance.config.schema import PlanSection
from guidance.fleet.joint import joint_plans
from guidance.fleet.visits import visiting_routes
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.problem import naming_survey_file
from guidance.loader.setup import SurveySetup
from guidance.loader.vehicle import fleet_vehicle
from guidance.loader.warnings import setup_warnings
from guidance.mission.overrides import OperatorOverrides
from guidance.planning.deadline import Deadline
from guidance.planning.notes import PlanNote
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.warm_up import warm_up_planner
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

NO_AVOIDANCE = "this is not collision avoidance: the routes may meet or cross"

log = logging.getLogger(__name__)


def crew_of(setup: SurveySetup, count: int | None) -> list[SurveySetup]:
    """The first vehicles of the fleet, or as many like the one vehicle. A vehicle that is named comes alone."""
    if not setup.fleet or (count == 1 and setup.config.vehicle.name):
        return [setup] * (count or 1)
    if count and count > len(setup.fleet):
        raise InputError(f"{setup.config.path}: [[fleet]] has {len(setup.fleet)} vehicles, not {count}")
    return setup.fleet[:count]


def plan_for_fleet(setup: SurveySetup, files: RouteFiles, options: Namespace) -> None:
    """Each vehicle begins at its start, with its whole budget. What a journal holds counts as earlier data."""
    setup = setup.with_sections(plan=setup.config.sections.plan or PlanSection()) if options.visit else setup
    crew, progress = crew_of(setup, options.vehicles), stored_progress(setup)
    problems, members = (
        [OperatorOverrides(it, progress.commands).problem for it in crew],
        [fleet_vehicle(it.config, it.site) for it in crew],
    )
    with naming_survey_file(setup.config):
        if options.visit:
            places = setup.inputs.read_table(options.visit)
            if not len(places):
                raise InputError(f"{options.visit}: has no rows")
            routes = visiting_routes([replace(it, design=None) for it in problems], members, places)
            summary, notes = _visited(routes, places, problems[0])
        elif setup.config.plan.is_fixed or setup.config.plan.sweep or setup.config.plan.criterion == "max-intensity":
            raise InputError(
                f"{setup.config.path}: several vehicles cannot share a sweep, a fixed scheme or route, or max-intensity"
            )
        else:
            routes, summary, notes = _surveyed(setup, crew, problems, options)
    written, lengths_m = files.write(problems[0], routes), [route.length_m for route in routes]
    times_s = [length_m / it.speed_mps for length_m, it in zip(lengths_m, members, strict=True)]
    cost = sum(length_m * it.stopping.cost_per_m for length_m, it in zip(lengths_m, problems, strict=True))
    totals = {"length_m": sum(lengths_m), "time_s": max(times_s), "cost": cost or None}
    each = {
        "names": [it.config.vehicle.name for it in crew] if setup.fleet else None,
        "lengths_m": lengths_m,
        "times_s": times_s,
    }
    warnings = [*dict.fromkeys(notes), *written.notes, *([NO_AVOIDANCE] if len(crew) > 1 else [])]
    show(totals | summary | each | written.summary | {"warnings": warnings}, options.json)


def _surveyed(
    setup: SurveySetup, crew: list[SurveySetup], problems: list[PlanningProblem], options: Namespace
) -> tuple[list[Route], dict[str, Any], list[str]]:
    earlier, notes = setup.prior.dataset(stored_progress(setup).measurements).rows()[:, :2], setup_warnings(setup)
    model = setup.model
    if setup.config.model.is_learned and len(earlier) >= MIN_POINTS and not setup.spec.keeps_design:
        model = replace(stored_fit(setup, learns=True)[0].model, support_m=model.support_m)
    elif setup.config.model.is_learned:
        notes.append("the model is a guess, and the daemons will replace these routes by what they learn")
    problems = [replace(it, model=model, prior=earlier) for it in problems]
    seconds = setup.config.plan.seconds if options.seconds is None else options.seconds
    warm_up_planner()
    plans = joint_plans(
        problems,
        [fleet_vehicle(it.config, it.site) for it in crew],
        PlanRequest(setup.start, 0.0, seconds, earlier),
        Deadline(seconds),
    )
    evaluator, routes = (
        RouteEvaluator(problems[0], Resolutions.of(problems[0]).final, earlier),
        [plan.route for plan in plans],
    )
    places = np.vstack([it.supports(evaluator.resolution.spacing_m, problems[0].run_in_m) for it in routes])
    mean_variance, target = (
        evaluator.at(places, 0 * places[:, 0], routes[0]).mean_variance,
        setup.config.plan.target_variance,
    )
    notes += [note.text for plan in plans for note in plan.notes if note.code != PlanNote.TARGET_MISSED]
    if target and mean_variance > target:
        notes.append(f"the mean variance was brought only to {mean_variance:.3g}, not to target_variance")
    return routes, {"mean_variance": mean_variance}, notes


def _visited(routes: list[Route], places: Floats, problem: PlanningProblem) -> tuple[dict[str, Any], list[str]]:
    """A point counts as visited where the route passes as near as the margin and a turn allow."""
    track = shapely.GeometryCollection([it.line for it in routes])
    apart_m = shapely.distance(track, shapely.points(places))
    is_visited = apart_m <= 2.5 * problem.turn_radius_m + 2 * problem.allowance_m + problem.margin_m
    summary = {"visited": int(is_visited.sum()), "furthest_m": float(apart_m[is_visited].max(initial=0))}
    if not (missed := (np.flatnonzero(~is_visited) + 1).tolist()):
        return summary, []
    rows = ", ".join(map(str, missed[:20])) + (", ..." if len(missed) > 20 else "")
    return summary, [f"{len(missed)} points are beyond the budgets, off the site or in a keep-out: rows {rows}"]
