"""Split a survey's budget into stages."""

import math
from enum import StrEnum
from typing import NamedTuple

from guidance.config.criteria import CRITERIA
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.revision import Revision
from guidance.loader.setup import SurveySetup
from guidance.mission.progress import Progress

OPENING_SHARE = 0.65  # of the budget
SWEEPING_OPENING_SHARE = 0.35  # the same, where the criterion spends the rest on sweeping
OPENING_SIDES = 3.0  # the longest opening, in sides of the site, where a rule and not the budget will end the survey
_END_RESERVE = 1.5  # times the straight distance from the start to the end point


class StageKind(StrEnum):
    """What a stage's route is for. These values are published as `stage`."""

    OPENING = "opening"  # span the site, to gather data that a model can be fitted to
    COVER = "cover"  # lower the variance
    SWEEP = "sweep"  # drive lanes over the flagged ground
    REVISIT = "revisit"  # drive short extra passes beside targets that are poorly fixed
    HOME = "home"  # go where the operator has called the vehicle


class Stage(NamedTuple):
    """One part of a survey."""

    kind: StageKind
    until_m: float = math.inf  # the distance driven at which it ends, if nothing has ended it sooner


def change_text(before: StageKind, after: StageKind) -> str:
    """What the operator is told, and the journal keeps, when one stage gives way to the next."""
    return f"the {before} is over, and the " + (
        "extra passes begin" if after is StageKind.REVISIT else f"{after} begins"
    )


def plan_stages(setup: SurveySetup, budget_m: float, progress: Progress | None = None) -> tuple[Stage, ...]:
    """The stages of a whole survey, in order.

    If a sweep follows, the cover may use half the budget and need not finish at the end point: the other half pays for
    the way there. With no end point a second sweep follows, for what the first one showed or missed.
    Extra passes come last, and the other stages leave them their share.
    """
    plan = setup.config.plan
    end = setup.problem.end
    spare_m = budget_m if end is None else budget_m - _END_RESERVE * math.dist(setup.start[:2], end[:2])
    share = setup.config.targets.extra_pass_share
    if share:
        spare_m -= share * budget_m
    stages = (
        [Stage(StageKind.OPENING, _opening_m(setup, spare_m))] if _needs_opening(setup, progress or Progress()) else []
    )
    if plan.sweep:
        stages += [Stage(StageKind.COVER, spare_m / 2), Stage(StageKind.SWEEP)]
        if end is None:
            stages.append(Stage(StageKind.SWEEP))
    elif CRITERIA[plan.criterion].sweeps:
        stages.append(Stage(StageKind.SWEEP))
    else:
        stages.append(Stage(StageKind.COVER))
    if share:
        stages = [*(Stage(kind, min(until_m, spare_m)) for kind, until_m in stages), Stage(StageKind.REVISIT)]
    return tuple(stages)


def _needs_opening(setup: SurveySetup, progress: Progress) -> bool:
    """Whether the route depends on data that is not there yet."""
    config = setup.config
    needs_data = setup.spec.needs_opening or bool(config.aims) or CRITERIA[config.plan.criterion].sweeps
    has_data = setup.prior.row_count >= MIN_POINTS
    if setup.revision >= Revision.VARYING_MODEL:
        has_data = progress.has_opened or setup.prior.row_count + progress.measurements.given >= MIN_POINTS
    return needs_data and not has_data and not config.plan.is_fixed


def _opening_m(setup: SurveySetup, spare_m: float) -> float:
    plan = setup.config.plan
    opening_m = spare_m * (SWEEPING_OPENING_SHARE if CRITERIA[plan.criterion].sweeps else OPENING_SHARE)
    if not plan.has_rule:
        return opening_m
    if plan.sweep:
        opening_m /= 2
    vehicles = max(len(setup.config.sections.fleet), 1)
    return min(opening_m, OPENING_SIDES * setup.site.side_m / vehicles)
