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
from guidance.loader.setup import Job
from guidance.mission.overrides import Orders
from guidance.planning.deadline import Deadline
from guidance.planning.problem import Brief, Request
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import Judge
from guidance.planning.warm_up import warm_up_planner
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

NO_AVOIDANCE = "this is not collision avoidance: the routes may meet or cross"

log = logging.getLogger(__name__)


def crew_of(job: Job, count: int | None) -> list[Job]:
    """The first vehicles of the fleet, or as many like the one vehicle. A vehicle that is named comes alone."""
    if not job.fleet or (count == 1 and job.vehicle.name):
        return [job] * (count or 1)
    if count and count > len(job.fleet):
        raise InputError(f"{job.path}: [[fleet]] has {len(job.fleet)} vehicles, not {count}")
    return job.fleet[:count]


def plan_for_fleet(job: Job, files: RouteFiles, options: Namespace) -> None:
    """Each vehicle begins at its start, with its whole budget. What a journal holds counts as earlier data."""
    job = job.changed(plan=job.sections.plan or PlanSection()) if options.visit else job
    crew, progress = crew_of(job, options.vehicles), stored_progress(job)
    briefs, members = [Orders(it, progress.commands).brief for it in crew], [it.member for it in crew]
    with job.blamed():
        if options.visit:
            places = job.read(options.visit)
            if not len(places):
                raise InputError(f"{options.visit}: has no rows")
            routes = visiting_routes([replace(it, design=None) for it in briefs], members, places)
            summary, notes = _visited(routes, places, briefs[0])
        elif job.plan.is_fixed or job.plan.sweep or job.plan.criterion == "max-intensity":
            raise InputError(
                f"{job.path}: several vehicles cannot share a sweep, a fixed scheme or route, or max-intensity"
            )
        else:
            routes, summary, notes = _surveyed(job, crew, briefs, options)
    written, lengths_m = files.write(briefs[0], routes), [route.length_m for route in routes]
    times_s = [length_m / it.speed_mps for length_m, it in zip(lengths_m, members, strict=True)]
    cost = sum(length_m * it.stopping.cost_per_m for length_m, it in zip(lengths_m, briefs, strict=True))
    totals = {"length_m": sum(lengths_m), "time_s": max(times_s), "cost": cost or None}
    each = {
        "names": [it.vehicle.name for it in crew] if job.fleet else None,
        "lengths_m": lengths_m,
        "times_s": times_s,
    }
    warnings = [*dict.fromkeys(notes), *written.notes, *([NO_AVOIDANCE] if len(crew) > 1 else [])]
    show(totals | summary | each | written.summary | {"warnings": warnings}, options.json)


def _surveyed(
    job: Job, crew: list[Job], briefs: list[Brief], options: Namespace
) -> tuple[list[Route], dict[str, Any], list[str]]:
    earlier, notes = job.earlier.evidence(stored_progress(job).harvest).rows()[:, :2], job.warnings
    model = job.model
    if job.settings.is_learned and len(earlier) >= MIN_POINTS and not job.recipe.keeps_design:
        model = replace(stored_fit(job, learns=True)[0].model, support_m=model.support_m)
    elif job.settings.is_learned:
        notes.append("the model is a guess, and the daemons will replace these routes by what they learn")
    briefs = [replace(it, model=model, prior=earlier) for it in briefs]
    seconds = job.search_s if options.seconds is None else options.seconds
    warm_up_planner()
    plans = joint_plans(
        briefs, [it.member for it in crew], Request(job.start, 0.0, seconds, earlier), Deadline(seconds)
    )
    judge, routes = Judge(briefs[0], Resolutions.of(briefs[0]).verdict, earlier), [plan.route for plan in plans]
    places = np.vstack([it.supports(judge.resolution.spacing_m, briefs[0].run_in_m) for it in routes])
    mean_variance, target = judge.at(places, 0 * places[:, 0], routes[0]).mean_variance, job.plan.target_variance
    notes += [note for plan in plans for note in plan.notes if "target_variance" not in note]
    if target and mean_variance > target:
        notes.append(f"the mean variance was brought only to {mean_variance:.3g}, not to target_variance")
    return routes, {"mean_variance": mean_variance}, notes


def _visited(routes: list[Route], places: Floats, brief: Brief) -> tuple[dict[str, Any], list[str]]:
    """A point counts as visited where the route passes as near as the margin and a turn allow."""
    track = shapely.GeometryCollection([it.line for it in routes])
    apart_m = shapely.distance(track, shapely.points(places))
    is_visited = apart_m <= 2.5 * brief.turn_radius_m + 2 * brief.allowance_m + brief.margin_m
    summary = {"visited": int(is_visited.sum()), "furthest_m": float(apart_m[is_visited].max(initial=0))}
    if not (missed := (np.flatnonzero(~is_visited) + 1).tolist()):
        return summary, []
    rows = ", ".join(map(str, missed[:20])) + (", ..." if len(missed) > 20 else "")
    return summary, [f"{len(missed)} points are beyond the budgets, off the site or in a keep-out: rows {rows}"]
