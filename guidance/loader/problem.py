"""Build the planning problem that a survey file describes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from guidance.config.criteria import CRITERIA
from guidance.config.survey_config import SurveyConfig
from guidance.kriging.model import Model
from guidance.loader.inputs import InputFiles
from guidance.loader.revision import Revision
from guidance.loader.vehicle import end_pose, start_pose, turn_radius_m
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.problem import Design, FleetVehicle, PlanningProblem
from guidance.planning.stopping import StoppingRules
from guidance.site.records import read_lines
from guidance.util.arrays import Floats
from guidance.util.errors import InputError


def build_problem(
    config: SurveyConfig,
    inputs: InputFiles,
    model: Model,
    priorities: Floats | None,
    prior_places: Floats,
    fleet: tuple[FleetVehicle, ...],
    revision: int,
) -> PlanningProblem:
    """The problem before anything is learned or commanded. `prior_places` are the supports from before this survey."""
    site = inputs.site
    vehicle = config.vehicle
    plan = config.plan
    if vehicle.run_in_m and plan.style != "straight":
        raise InputError(f'{config.path}: [vehicle] run_in_m: needs style = "straight" in [plan]')
    radius_m = turn_radius_m(config, site)
    cost_per_m = plan.cost_per_m + plan.cost_per_hour / 3600 / vehicle.speed_mps
    rules = StoppingRules(
        plan.target_variance, plan.determinant_ratio, plan.min_gain_per_cost, cost_per_m, plan.target_error_nt
    )
    return PlanningProblem(
        area=site.area,
        keep_outs=site.keep_outs,
        model=model,
        turn_radius_m=radius_m,
        speed_mps=vehicle.speed_mps,
        drift=vehicle.drift_mps / vehicle.speed_mps,
        reaction_s=config.reaction_s if revision >= Revision.BY_HAND else 0.0,
        is_reaction_given=vehicle.reaction_s is not None,
        swath_m=vehicle.swath_m or math.inf,
        margin_m=config.site.margin_m,
        run_in_m=vehicle.run_in_m,
        end=end_pose(config, site),
        priorities=priorities,
        criterion=CRITERIA[plan.criterion].gain_function,
        style=plan.style,
        turn_cost_m=radius_m / 50 if plan.turn_cost_m is None else plan.turn_cost_m,
        stopping=rules if config.model.is_learned else rules.for_sill(model.sill),
        is_learned=config.model.is_learned,
        prior=prior_places,
        design=_design(config, inputs, plan.scheme or "route") if plan.is_fixed else None,
        seeds=tuple(_design(config, inputs, scheme) for scheme in plan.seeds),
        fleet=fleet,
    )


@contextmanager
def naming_survey_file(config: SurveyConfig) -> Iterator[None]:
    """Turn the planner's refusal into an error that names the survey file."""
    try:
        yield
    except ImpossibleRequest as error:
        raise InputError(f"{config.path}: {error}") from error


def _design(config: SurveyConfig, inputs: InputFiles, scheme: str) -> Design:
    """A named scheme or the user's own route. Before a sweep it gets half the budget, as any cover stage does."""
    plan = config.plan
    lines = read_lines(plan.route, inputs.read_table, single_vehicle=True) if plan.route else []
    angle_rad = None if plan.azimuth_deg is None else inputs.site.angle_rad(plan.azimuth_deg)
    length_m = config.budget_m / (2 if plan.sweep else 1)
    start = start_pose(config, inputs.site)
    return Design(scheme, start, length_m, plan.spacing_m, angle_rad, plan.random_seed, tuple(lines))
