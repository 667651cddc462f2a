"""Plan for all the vehicles at once: each in its territory, given the others' routes, in a few rounds."""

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

_ROUND_SHARES = (0.25, 0.5, 1.0)  # of the time that is left
_MENDING_STEPS = 100


def joint_plans(
    problems: Sequence[PlanningProblem], members: Sequence[FleetVehicle], request: PlanRequest, deadline: Deadline
) -> list[Plan]:
    """Where a rule ends the survey, each round moves ground from those that would finish last to the others."""
    territories, planners = Territories(problems[0], members), [Planner(problem) for problem in problems]
    shares, plans, support_m = territories.shares, dict[int, Plan](), problems[0].model.support_m
    for round_share in _ROUND_SHARES:
        this_round, parts = deadline.share(round_share), territories.first(shares)
        for at, (member, problem, planner) in enumerate(zip(members, problems, planners, strict=True)):
            own = _request_of(at, member, plans, request, support_m)
            try:
                plans[at] = planner.with_problem(replace(problem, territory=parts[at] or None)).plan(
                    own, this_round.share(1 / (len(members) - at))
                )
            except ImpossibleRequest as error:
                raise ImpossibleRequest(f"vehicle {at + 1}: {error}") from error
        shares = _evened(shares, members, list(plans.values())) if problems[0].stopping.target_variance else shares
    return _made_good(list(plans.values()), members, planners, request)


def _made_good(
    plans: list[Plan], members: Sequence[FleetVehicle], planners: list[Planner], request: PlanRequest
) -> list[Plan]:
    """Where some fall short of the target on their own ground, the first to finish answers for the whole site."""
    able = [at for at, plan in enumerate(plans) if plan.ends_by == StopRule.TARGET]
    if not 0 < len(able) < len(plans):
        return plans
    at = min(able, key=lambda at: plans[at].route.length_m / members[at].speed_mps)
    own = _request_of(at, members[at], dict(enumerate(plans)), request, planners[at].problem.model.support_m)
    with contextlib.suppress(ImpossibleRequest):
        plans[at] = planners[at].plan(own, Deadline.counted(_MENDING_STEPS))
    return plans


def _request_of(
    at: int, member: FleetVehicle, plans: dict[int, Plan], request: PlanRequest, support_m: float
) -> PlanRequest:
    """One vehicle's, with the others' routes counted as driven."""
    others = [it.route.supports(support_m) for other, it in plans.items() if other != at]
    return replace(
        request,
        start=member.start,
        budget_m=member.budget_m,
        earlier=np.vstack([request.earlier, *others]),
        current_route=plans[at].route if at in plans else None,
        seed=len(plans) + at,
    )


def _evened(shares: Floats, members: Sequence[FleetVehicle], plans: Sequence[Plan]) -> Floats:
    """A vehicle that its budget holds short of the target gives ground up, however soon it finishes."""
    times_s = np.array([max(plan.route.length_m, 1) / it.speed_mps for it, plan in zip(members, plans, strict=True)])
    is_short = np.array([plan.ends_by == StopRule.BUDGET for plan in plans])
    if is_short.all():
        return shares
    room = np.array([it.budget_m / max(plan.route.length_m, 1) for it, plan in zip(members, plans, strict=True)])
    factors = np.minimum(np.average(times_s[~is_short], weights=shares[~is_short]) / times_s, room).clip(0.5, 2)
    evened: Floats = shares * np.where(is_short, 0.85, factors**0.8)
    evened /= evened.sum()
    return evened
