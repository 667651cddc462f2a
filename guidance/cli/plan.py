"""`guidance plan`."""

import logging
from argparse import Namespace
from dataclasses import replace

from guidance.cli.fleet import crew_of, plan_for_fleet
from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_progress
from guidance.loader.setup import Job
from guidance.mission.mission import Campaign, Progress
from guidance.planning.problem import Request
from guidance.planning.route import Pose
from guidance.planning.stages import Stages
from guidance.planning.warm_up import warm_up_planner
from guidance.sensing.pipeline import Harvest

log = logging.getLogger(__name__)


def plan(options: Namespace) -> None:
    """From the start, or from the last support if the journal shows that the survey is under way."""
    job = Job(options.survey)
    files = RouteFiles.of(job, options, options.visit)
    if options.visit or (options.vehicles or len(job.sections.fleet)) > 1:
        return plan_for_fleet(job, files, options)
    job = crew_of(job, 1)[0]
    brief, progress = job.brief, stored_progress(job)
    start = Pose(*progress.harvest.supports[-1][:2]) if progress.harvest.supports else job.start
    if progress.harvest.supports:
        log.info("the journal holds %.0f m of this survey; planning the rest", progress.distance_m)
    seconds = job.search_s if options.seconds is None else options.seconds
    request = Request(start, max(job.budget_m - progress.distance_m, 0), seconds)
    notes: list[str] = []
    if job.adapts or progress.commands:
        request, notes = _studied(job, progress, request)
    else:
        request = replace(request, earlier=job.earlier.evidence(progress.harvest, keeps_all=True).rows()[:, :2])
    for warning in job.warnings:
        log.warning(warning)
    with job.blamed():
        planner = Stages(brief)
        warm_up_planner()
        result = planner.plan(request)
    route = result.route
    written = files.write(request.brief or brief, [route])
    forecast = {
        "length_m": route.length_m,
        "time_s": route.length_m / brief.speed_mps,
        "cost": route.length_m * brief.stopping.cost_per_m or None,
        "mean_variance": result.mean_variance,
        "ends_by": result.ends_by,
        "lawnmower_m": result.lawnmower_m,
        "first_route_s": result.first_route_s,
        **written.summary,
        "warnings": [*result.notes, *notes, *written.notes],
    }
    return show(forecast, options.json)


def _studied(job: Job, progress: Progress, request: Request) -> tuple[Request, list[str]]:
    """The request that the daemon would make, once it had studied the data in hand, and what to say of it."""
    campaign, notes = Campaign(job, progress), []
    while lesson := campaign.lesson():
        campaign.learn(findings := job.student.study(lesson))
        campaign.advance(Harvest(), progress.distance_m)
        notes = findings.notes
    budget_m = max(campaign.orders.budget_m - progress.distance_m, 0)
    request = campaign.briefed(replace(request, budget_m=budget_m, earlier=campaign.chart.cover.supports))
    if campaign.is_guessing:
        notes.append("mean_variance rests on a guessed model, and may be far out")
    if request.opening_m:
        notes.append(f"after about {request.opening_m:,.0f} m, the daemon will replace this route by what it has seen")
    elif job.plan.sweep and campaign.stage == "cover":
        notes.append("the sweep is not included: it depends on what this route finds")
    return request, notes
