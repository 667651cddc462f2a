"""`guidance plan` and `guidance compare`."""

import logging
from argparse import Namespace
from dataclasses import replace

from guidance.campaign import Campaign, Progress
from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_fit, stored_progress
from guidance.errors import InputError
from guidance.job import Job
from guidance.planning.brief import Brief, Request
from guidance.planning.paths.course import MAX_ROUTE_SUPPORTS
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.judge import Judge
from guidance.planning.stages import Stages
from guidance.planning.warm_up import warm_up_planner
from guidance.sensing.chain import Harvest

log = logging.getLogger(__name__)


def plan(options: Namespace) -> None:
    """From the start, or from the last support if the journal shows that the survey is under way."""
    job = Job(options.survey)
    files = RouteFiles.of(job, options)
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
    show(forecast, options.json)


def _studied(job: Job, progress: Progress, request: Request) -> tuple[Request, list[str]]:
    """The request that the daemon would make, once it had studied the data in hand, and what to say of it."""
    campaign, notes = Campaign(job, progress), []
    while lesson := campaign.lesson():
        campaign.learn(findings := job.student.study(lesson))
        campaign.advance(Harvest(), progress.distance_m)
        notes = findings.notes
    budget_m = max(campaign.orders.budget_m - progress.distance_m, 0)
    request = campaign.briefed(replace(request, budget_m=budget_m, earlier=campaign.chart.cover.supports))
    if request.opening_m:
        notes.append(f"after about {request.opening_m:,.0f} m, the daemon will replace this route by what it has seen")
    elif job.plan.sweep and campaign.stage == "cover":
        notes.append("the sweep is not included: it depends on what this route finds")
    return request, notes


def compare(options: Namespace) -> None:
    job = Job(options.survey)
    model = stored_fit(job, learns=True)[0].model if job.settings.is_learned else job.model
    brief = Brief(job.site.area, job.site.keep_outs, model, 0.0, priorities=job.checked_priorities)
    judge, verdicts = Judge(brief, Resolutions.of(brief).verdict, job.earlier.evidence().rows()[:, :2]), []
    for path in options.routes:
        points = job.read(path)
        route = Route.through(points) if len(points) else None
        if not route or not 1 <= route.length_m / model.support_m <= MAX_ROUTE_SUPPORTS:
            raise InputError(f"{path}: a route should be 1 to {MAX_ROUTE_SUPPORTS:,} times support_m long")
        verdicts.append(judge(route))
    scores = {
        "route": list(map(str, options.routes)),
        "length_m": [verdict.route.length_m for verdict in verdicts],
        "mean_variance": [verdict.mean_variance for verdict in verdicts],
        "max_variance": [float(verdict.variance.max()) for verdict in verdicts],
        "worth_per_sample": verdicts[0].worth_per_sample(verdicts[1]),
    }
    show(scores, options.json)
