"""The survey's course of action: what has been measured, when to study it, and which stage to drive."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import shapely

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.setup import Job
from guidance.mapping.dataset import Row
from guidance.mapping.fits import Fit
from guidance.mapping.refit import Findings, Lesson
from guidance.mission.overrides import Orders
from guidance.mission.route_manager import Pilot
from guidance.planning.problem import Brief, Request, Sweep
from guidance.planning.stopping import Stopping
from guidance.protocol.commands import Command, Located
from guidance.sensing.pipeline import Harvest

OPENING_SHARE, HUNT_OPENING_SHARE = 0.65, 0.35  # of the budget
OPENING_SIDES = 3.0  # of the site, where a rule rather than the budget will end the survey
STUDIES = 12  # in a survey, at most evenly spaced
REFIT_GROWTH = 1.4
_STALL_SIDES, _STALL_SHARE = 4.0, 0.1  # a sweep ends if so long a drive sees so little that is new


class Progress(NamedTuple):
    """What earlier runs of the same survey achieved."""

    harvest: Harvest
    distance_m: float = 0.0
    commands: tuple[Command, ...] = ()

    @classmethod
    def none(cls) -> "Progress":
        return cls(Harvest())

    @property
    def marks(self) -> list[Located]:
        return [it for it in self.commands if isinstance(it, Located) and it.command != "home"]


class Stage(NamedTuple):
    name: str  # "opening", "cover" or "sweep"
    until_m: float = math.inf  # the distance driven at which it ends, if nothing else has ended it


class Campaign:
    """With a given model and no focus there is one stage and nothing to study, and readings never change the route."""

    def __init__(self, job: Job, progress: Progress) -> None:
        self._job, self._recipe, grid = job, job.recipe, job.grid
        self.evidence = job.earlier.evidence(progress.harvest)
        fit = Fit.of(self._recipe, self.evidence.rows(), job.model, learns=False)
        self.chart = fit.chart(grid.points, grid.weights, is_live=True)
        self.findings: Findings | None = None
        self.cross_validation: dict[str, float] | None = None
        self.learned_rows = 0  # that the model in use was fitted to
        self.pilot = Pilot(job.brief, job.budget_m, job.search_s)
        self._distance_m = progress.distance_m
        self.orders = Orders(job, progress.commands)
        self._stages = [stage for stage in _stages(job, self.orders.budget_m) if stage.until_m > progress.distance_m]
        self._is_ready = not (job.adapts and len(self.evidence))  # data in hand is studied before the first route
        self._study_at_m = self._next_study_m() if self._is_ready else -math.inf
        self._asked: bool | None = None  # whether the study in progress ends the stage
        self._tried_rows = 0
        self._fresh = (progress.distance_m, 0.0)  # distance and area swept at the last look
        self.has_stalled = self._is_summed_up = False
        self._begin()

    @property
    def stage(self) -> str:
        return "home" if self.orders.home else self._stages[0].name

    @property
    def is_waiting(self) -> bool:
        """For a study, without which the next route cannot be planned."""
        return not self._is_ready or self.pilot.is_between_stages

    @property
    def is_guessing(self) -> bool:
        """Whether forecasts rest on a model that learning will replace."""
        will_learn = self._recipe.settings.is_learned and not self._recipe.keeps_design
        return will_learn and (self.stage == "opening" or not self.learned_rows)

    def advance(self, harvest: Harvest, distance_m: float) -> list[Row]:
        """Returns this vehicle's own new rows of evidence."""
        self._distance_m, own = distance_m, []
        if harvest:
            own = self.evidence.take(harvest)
            for row in own + self.evidence.adopt(harvest.shared):
                self.chart.add(row)
        if self._is_ready:
            self.pilot.consider_stopping(distance_m, self.chart.cover.mean_variance)
        driven_m, coverage = distance_m - self._fresh[0], self.evidence.coverage
        if coverage and (self.stage != "sweep" or driven_m > _STALL_SIDES * self._recipe.side_m):
            if self.stage == "sweep" and coverage.area_m2 - self._fresh[1] < _STALL_SHARE * driven_m * coverage.swath_m:
                self.has_stalled = True
                self.pilot.review()
            self._fresh = distance_m, coverage.area_m2
        return own

    def obey(self, command: Command) -> None:
        """Raises ValueError, and changes nothing, if it cannot be done. What ended the survey is judged anew."""
        orders, pilot, home = self.orders, self.pilot, self.orders.home
        orders.take(command)
        if command.command in ("mark", "observe", "pause"):
            return
        if command.command == "budget":
            ends_m = {stage.name: stage.until_m for stage in _stages(self._job, orders.budget_m)}
            self._stages = [stage._replace(until_m=ends_m.get(stage.name, 0.0)) for stage in self._stages]
        if command.command in ("budget", "resume", "home"):
            pilot.verdict, self._is_summed_up = "", False
        self._begin()
        pilot.review()
        follower = pilot.follower
        if orders.home != home or (follower and pilot.lookout.bars(follower.route.cut(follower.progress_m))):
            pilot.drop_route()

    def lesson(self) -> Lesson | None:
        """What to study now, if anything. Each must be answered before the next is asked."""
        is_over = self.pilot.is_between_stages or self._distance_m >= self._stages[0].until_m
        ends_stage = is_over and not self.orders.home
        is_due = ends_stage or self._distance_m >= self._study_at_m
        if self.pilot.verdict:  # once more, so that the last map and areas are of all the data
            ends_stage, is_due = False, self._job.adapts and not self._is_summed_up
        if self._asked is not None or not is_due:
            return None
        self._is_summed_up = bool(self.pilot.verdict)
        self._asked, rows = ends_stage, len(self.evidence)
        growth = 1.0 if ends_stage or self._recipe.is_counted else REFIT_GROWTH
        learns = self._recipe.settings.is_learned and rows > growth * self._tried_rows
        self._tried_rows = rows if learns else self._tried_rows
        coverage = self.evidence.coverage
        return Lesson(self.evidence.rows(), self.chart.model, learns, self._job.aims, coverage and coverage.copy())

    def learn(self, findings: Findings | None) -> None:
        """Swap in what a study found. If it failed, the survey goes on with what it had."""
        ends_stage, self._asked, self._is_ready = self._asked, None, True
        self._study_at_m = self._next_study_m()
        if findings:
            self.findings, self.chart = findings, findings.chart
            self.chart.cover.reweigh(self.orders.weights)
            for row in self.evidence.rows(findings.rows).tolist():
                self.chart.add(tuple(row))
            if findings.is_learned:
                self.learned_rows, self.cross_validation = findings.rows, findings.cross_validation
        if ends_stage:
            del self._stages[0]
            self._begin()
        is_settled = self.stage == "cover" and self._recipe.keeps_design and not self._job.aims
        if ends_stage or not (self.stage == "opening" or is_settled):
            self.pilot.review()

    def request(self) -> Request | None:
        is_wanted = self._is_ready and not self.orders.is_paused
        request = self.pilot.request(self.chart.cover.supports) if is_wanted else None
        return request and self.briefed(request)

    def briefed(self, request: Request) -> Request:
        """A request with what has been learned, and the limits of the stage."""
        if self.orders.home:
            return replace(request, brief=self._brief(), budget_m=0.0, in_hand=None, is_under_way=True)
        if not (self._job.adapts or self.orders.areas) and self.orders.brief is self._job.brief:
            return request
        until_m = {stage.name: max(stage.until_m - self._distance_m - request.committed_m, 0) for stage in self._stages}
        approach_m = self._job.site.area.distance(shapely.Point(request.start[:2]))
        least_m = 2 * approach_m + 10 * self._job.brief.agility_m  # a stage's share never keeps it from the site
        return replace(
            request,
            brief=self._brief(request),
            budget_m=min(request.budget_m, max(until_m.get("cover", math.inf), least_m)),
            opening_m=until_m.get("opening", 0.0),
            has_sequel=len(self._stages) > 1,
        )

    def _brief(self, request: Request | None = None) -> Brief:
        job, findings, orders = self._job, self.findings, self.orders
        if orders.home:
            return replace(orders.brief, end=orders.home, stopping=Stopping(), design=None)
        if self.stage == "opening":  # what part of an opening shows would only bend the rest of it
            brief = replace(orders.brief, focus=orders.focus(None))
        else:
            focus = orders.focus(findings.focus if findings else None)
            brief = replace(orders.brief, model=self.chart.cover.model, focus=focus)
        if self.stage != "sweep":
            return replace(brief, end=None) if job.plan.sweep else brief
        brief = replace(brief, stopping=Stopping(cost_per_m=brief.stopping.cost_per_m))
        coverage = self.evidence.coverage
        if request is None or coverage is None:
            return brief
        coverage = coverage.copy()
        ahead = [complex(*point) for point in request.committed.tolist()]
        for start, end in pairwise(ahead):
            coverage.paint(start, end)
        if job.plan.sweep:
            worth = findings.flags.worth if findings and findings.flags else 0 * job.grid.weights
        else:
            worth = self.chart.mean()
        worth = worth * orders.urgency * orders.weights / job.grid.areas_m2 * (not self.has_stalled)
        return replace(brief, sweep=Sweep(job.grid.points, job.grid.cell_m, worth, coverage, job.plan.sweep))

    def _begin(self) -> None:
        brief = self._brief()
        if self.stage == "opening":  # until the model is known, no variance is a reason to stop
            brief = replace(brief, stopping=Stopping())
        self.pilot.budget_m = math.inf if self.orders.home else self.orders.budget_m
        self.pilot.begin(brief, has_sequel=len(self._stages) > 1 and not self.orders.home)
        self.chart.cover.reweigh(self.orders.weights)
        if self.orders.is_finished:
            self.pilot.verdict = "the operator has finished the survey"

    def _next_study_m(self) -> float:
        if not self._job.adapts:
            return math.inf
        step_m = min(self.orders.budget_m / STUDIES, max(self._recipe.side_m, self._distance_m / 4))
        return self._distance_m + max(step_m, MIN_POINTS * self._job.model.support_m)


def _stages(job: Job, budget_m: float) -> list[Stage]:
    """A cover before a sweep does not head for the end point, but leaves half the budget, which is enough to."""
    plan, end, opening = job.plan, job.brief.end, []
    spare_m = budget_m - (1.5 * math.dist(job.start[:2], end[:2]) if end else 0)
    learns_to_plan = job.settings.is_learned and not job.recipe.is_counted  # a range learned from counts changes little
    if (
        (learns_to_plan or job.aims or plan.criterion == "max-intensity")
        and job.earlier.rows < MIN_POINTS
        and not plan.is_fixed
    ):
        opening_m = spare_m * (HUNT_OPENING_SHARE if plan.criterion == "max-intensity" else OPENING_SHARE)
        if plan.has_rule:
            opening_m = min(
                opening_m / (2 if plan.sweep else 1), OPENING_SIDES * job.recipe.side_m / max(len(job.fleet), 1)
            )
        opening = [Stage("opening", opening_m)]
    if plan.sweep:  # the second sweep is for what the first one showed or missed
        return [*opening, Stage("cover", spare_m / 2), *[Stage("sweep")] * (1 if end else 2)]
    return [*opening, Stage("sweep" if plan.criterion == "max-intensity" else "cover")]
