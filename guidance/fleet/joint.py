"""Plan for all the vehicles at once: each in its territory, given its peers' routes, in a few rounds."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guidance.fleet.territories import Territories
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.plan import Plan
from guidance.planning.planner import Planner
from guidance.planning.problem import FleetVehicle, PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.stopping import StopRule
from guidance.util.arrays import Floats

_ROUND_TIME_SHARES = (0.25, 0.5, 1.0)  # of the time that is left
_SHORTFALL_LOOKS = 100  # at a counted deadline: the rounds have used up the real one

# How a vehicle's share of the work changes between rounds.
_MIN_SHARE_FACTOR, _MAX_SHARE_FACTOR = 0.5, 2
_DAMPING_EXPONENT = 0.8
_OUT_OF_BUDGET_FACTOR = 0.85


def joint_plans(
    problems: Sequence[PlanningProblem], vehicles: Sequence[FleetVehicle], request: PlanRequest, deadline: Deadline
) -> list[Plan]:
    """Return a plan for each vehicle. `problems` has one entry for each, and `request` is what they have in common.

    Where a target variance ends the survey, each round moves ground from those that would finish last to the others.
    """
    territories = Territories(problems[0], vehicles)
    planners = [Planner(problem) for problem in problems]
    support_m = problems[0].model.support_m
    shares = territories.shares
    plans: dict[int, Plan] = {}
    for time_share in _ROUND_TIME_SHARES:
        round_deadline = deadline.share(time_share)
        division = territories.initial(shares)
        for index, (vehicle, problem, territory) in enumerate(zip(vehicles, problems, division, strict=True)):
            own_request = _request_for(index, vehicle, plans, request, support_m)
            own_problem = replace(problem, territory=None if territory.is_empty else territory)
            try:
                planner = planners[index].with_problem(own_problem)
                plans[index] = planner.plan(own_request, round_deadline.share(1 / (len(vehicles) - index)))
            except ImpossibleRequest as error:
                raise ImpossibleRequest(f"vehicle {index + 1}: {error}") from error
        if problems[0].stopping.target_variance:
            shares = _rebalanced(shares, vehicles, list(plans.values()))
    return _cover_shortfall(list(plans.values()), vehicles, planners, request)


def _cover_shortfall(
    plans: list[Plan], vehicles: Sequence[FleetVehicle], planners: list[Planner], request: PlanRequest
) -> list[Plan]:
    """If only some vehicles meet the target in their territories, replan the first to finish for the whole site."""
    on_target = [index for index, plan in enumerate(plans) if plan.ends_by.is_target]
    if not 0 < len(on_target) < len(plans):
        return plans
    earliest = min(on_target, key=lambda index: plans[index].route.length_m / vehicles[index].speed_mps)
    planner = planners[earliest]
    support_m = planner.problem.model.support_m
    own_request = _request_for(earliest, vehicles[earliest], dict(enumerate(plans)), request, support_m)
    with contextlib.suppress(ImpossibleRequest):
        plans[earliest] = planner.plan(own_request, Deadline.counted(_SHORTFALL_LOOKS))
    return plans


def _request_for(
    index: int, vehicle: FleetVehicle, plans: dict[int, Plan], request: PlanRequest, support_m: float
) -> PlanRequest:
    """Return one vehicle's request, with the routes planned for its peers counted as already driven."""
    peer_supports = [plan.route.supports(support_m) for peer, plan in plans.items() if peer != index]
    return replace(
        request,
        start=vehicle.start,
        budget_m=vehicle.budget_m,
        earlier_supports=np.vstack([request.earlier_supports, *peer_supports]),
        current_route=plans[index].route if index in plans else None,
        seed=len(plans) + index,
    )


def _rebalanced(shares: Floats, vehicles: Sequence[FleetVehicle], plans: Sequence[Plan]) -> Floats:
    """Return shares of the work that bring the vehicles' finishing times closer together, within their budgets.

    A vehicle that its budget holds short of the target gives ground up, however soon it finishes.
    """
    is_out_of_budget = np.array([plan.ends_by == StopRule.BUDGET for plan in plans])
    if is_out_of_budget.all():
        return shares
    lengths_m = np.array([max(plan.route.length_m, 1) for plan in plans])
    times_s = lengths_m / np.array([vehicle.speed_mps for vehicle in vehicles])
    budget_ratios = np.array([vehicle.budget_m for vehicle in vehicles]) / lengths_m
    mean_time_s = np.average(times_s[~is_out_of_budget], weights=shares[~is_out_of_budget])
    factors = np.minimum(mean_time_s / times_s, budget_ratios).clip(_MIN_SHARE_FACTOR, _MAX_SHARE_FACTOR)
    rebalanced: Floats = shares * np.where(is_out_of_budget, _OUT_OF_BUDGET_FACTOR, factors**_DAMPING_EXPONENT)
    rebalanced /= rebalanced.sum()
    return rebalanced
