"""Plan for all the vehicles at once: each in its territory, given the others' routes, in a few rounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guidance.arrays import Floats
from guidance.planning.brief import Brief, ImpossibleRequest, Member, Plan, Request
from guidance.planning.deadline import Deadline
from guidance.planning.fleet.territories import Territories
from guidance.planning.planner import Planner

_ROUND_SHARES = (0.25, 0.5, 1.0)  # of the time that is left


def joint_plans(briefs: Sequence[Brief], members: Sequence[Member], request: Request, deadline: Deadline) -> list[Plan]:
    """Where a rule ends the survey, each round moves ground from those that would finish last to the others."""
    territories, planners = Territories(briefs[0], members), [Planner(brief) for brief in briefs]
    shares, plans, support_m = territories.shares, dict[int, Plan](), briefs[0].model.support_m
    for round_share in _ROUND_SHARES:
        this_round, parts = deadline.share(round_share), territories.first(shares)
        for at, (member, brief, planner) in enumerate(zip(members, briefs, planners, strict=True)):
            others = [it.route.at(it.route.stations_m(support_m)) for other, it in plans.items() if other != at]
            own = replace(
                request,
                start=member.start,
                budget_m=member.budget_m,
                earlier=np.vstack([request.earlier, *others]),
                in_hand=plans[at].route if at in plans else None,
                seed=len(plans) + at,
            )
            try:
                plans[at] = planner.rebriefed(replace(brief, territory=parts[at] or None)).plan(
                    own, this_round.share(1 / (len(members) - at))
                )
            except ImpossibleRequest as error:
                raise ImpossibleRequest(f"vehicle {at + 1}: {error}") from error
        shares = _evened(shares, members, list(plans.values())) if briefs[0].stopping.target_variance else shares
    return list(plans.values())


def _evened(shares: Floats, members: Sequence[Member], plans: Sequence[Plan]) -> Floats:
    """A vehicle that its budget holds short of the target gives ground up, however soon it finishes."""
    times_s = np.array([max(plan.route.length_m, 1) / it.speed_mps for it, plan in zip(members, plans, strict=True)])
    is_short = np.array([plan.ends_by == "budget_m" for plan in plans])
    if is_short.all():
        return shares
    room = np.array([it.budget_m / max(plan.route.length_m, 1) for it, plan in zip(members, plans, strict=True)])
    factors = np.minimum(np.average(times_s[~is_short], weights=shares[~is_short]) / times_s, room).clip(0.5, 2)
    evened: Floats = shares * np.where(is_short, 0.85, factors**0.8)
    evened /= evened.sum()
    return evened
