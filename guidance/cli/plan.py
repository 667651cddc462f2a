"""`guidance plan`."""

import logging
from argparse import Namespace
from dataclasses import replace

from guidance.cli.fleet import crew_of, plan_for_fleet
from guidance.cli.route_files import RouteFiles
from guidance.cli.running import show
from guidance.cli.stored import stored_progress
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter, needs_refits
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mission.mission import Mission, Progress
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from guidance.planning.stages import StagePlanner
from guidance.planning.warm_up import warm_up_planner
from guidance.sensing.pipeline import Measurements

log = logging.getLogger(__name__)


def plan(options: Namespace) -> None:
    """From the start, or from the last support if the journal shows that the survey is under way."""
    setup = SurveySetup.load(options.survey)
    files = RouteFiles.of(setup, options, options.visit)
    if options.visit or (options.vehicles or len(setup.config.sections.fleet)) > 1:
        return plan_for_fleet(setup, files, options)
    setup = crew_of(setup, 1)[0]
    problem, progress = setup.problem, stored_progress(setup)
    start = Pose(*progress.measurements.supports[-1][:2]) if progress.measurements.supports else setup.start
    if progress.measurements.supports:
        log.info("the journal holds %.0f m of this survey; planning the rest", progress.distance_m)
    seconds = setup.config.plan.seconds if options.seconds is None else options.seconds
    request = PlanRequest(start, max(setup.config.budget_m - progress.distance_m, 0), seconds)
    notes: list[str] = []
    if needs_refits(setup) or progress.commands:
        request, notes = _studied(setup, progress, request)
    else:
        request = replace(request, earlier=setup.prior.dataset(progress.measurements, keeps_all=True).rows()[:, :2])
    for warning in setup_warnings(setup):
        log.warning(warning)
    with naming_survey_file(setup.config):
        planner = StagePlanner(problem)
        warm_up_planner()
        result = planner.plan(request)
    route = result.route
    written = files.write(request.problem or problem, [route])
    forecast = {
        "length_m": route.length_m,
        "time_s": route.length_m / problem.speed_mps,
        "cost": route.length_m * problem.stopping.cost_per_m or None,
        "mean_variance": result.mean_variance,
        "ends_by": result.ends_by,
        "lawnmower_m": result.lawnmower_m,
        "first_route_s": result.first_route_s,
        **written.summary,
        "warnings": [*(note.text for note in result.notes), *notes, *written.notes],
    }
    return show(forecast, options.json)


def _studied(setup: SurveySetup, progress: Progress, request: PlanRequest) -> tuple[PlanRequest, list[str]]:
    """The request that the daemon would make, once it had studied the data in hand, and what to say of it."""
    mission, notes = Mission(setup, progress), []
    while refit_request := mission.refit_request():
        mission.learn(refit_result := build_refitter(setup).study(refit_request))
        mission.advance(Measurements(), progress.distance_m)
        notes = [note.text for note in refit_result.notes]
    budget_m = max(mission.overrides.budget_m - progress.distance_m, 0)
    request = mission.briefed(replace(request, budget_m=budget_m, earlier=mission.kriged_map.kriging.supports))
    if mission.is_guessing:
        notes.append("mean_variance rests on a guessed model, and may be far out")
    if request.opening_m:
        notes.append(f"after about {request.opening_m:,.0f} m, the daemon will replace this route by what it has seen")
    elif setup.config.plan.sweep and mission.stage == "cover":
        notes.append("the sweep is not included: it depends on what this route finds")
    return request, notes
