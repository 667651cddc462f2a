"""The survey's course of action: what has been measured, when to study it, and which stage to drive."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import shapely

from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.refits import needs_refits
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.mapping.fits import Fit
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.overrides import OperatorOverrides
from guidance.mission.route_manager import RouteManager
from guidance.planning.problem import PlanningProblem, Sweep
from guidance.planning.request import PlanRequest
from guidance.planning.stopping import StoppingRules
from guidance.protocol.commands import Command, Located
from guidance.sensing.pipeline import Measurements

OPENING_SHARE, HUNT_OPENING_SHARE = 0.65, 0.35  # of the budget
OPENING_SIDES = 3.0  # of the site, where a rule rather than the budget will end the survey
STUDIES = 12  # in a survey, at most evenly spaced
REFIT_GROWTH = 1.4
_STALL_SIDES, _STALL_SHARE = 4.0, 0.1  # a sweep ends if so long a drive sees so little that is new


class Progress(NamedTuple):
    """What earlier runs of the same survey achieved."""

    measurements: Measurements
    distance_m: float = 0.0
    commands: tuple[Command, ...] = ()

    @classmethod
    def none(cls) -> "Progress":
        return cls(Measurements())

    @property
    def marks(self) -> list[Located]:
        return [it for it in self.commands if isinstance(it, Located) and it.command != "home"]


class Stage(NamedTuple):
    name: str  # "opening", "cover" or "sweep"
    until_m: float = math.inf  # the distance driven at which it ends, if nothing else has ended it


class Mission:
    """With a given model and no focus there is one stage and nothing to study, and readings never change the route."""

    def __init__(self, setup: SurveySetup, progress: Progress) -> None:
        self._setup, self._spec, grid = setup, setup.spec, setup.grid
        self.dataset = setup.prior.dataset(progress.measurements)
        fit = Fit.of(self._spec, self.dataset.rows(), setup.model, learns=False)
        self.kriged_map = fit.kriged_map(grid.points, grid.weights, is_live=True)
        self.refit_result: RefitResult | None = None
        self.cross_validation: dict[str, float] | None = None
        self.learned_rows = 0  # that the model in use was fitted to
        self.route_manager = RouteManager(setup.problem, setup.config.budget_m, setup.config.plan.seconds)
        self._distance_m = progress.distance_m
        self.overrides = OperatorOverrides(setup, progress.commands)
        self._stages = [
            stage for stage in _stages(setup, self.overrides.budget_m) if stage.until_m > progress.distance_m
        ]
        self._is_ready = not (
            needs_refits(setup) and len(self.dataset)
        )  # data in hand is studied before the first route
        self._study_at_m = self._next_study_m() if self._is_ready else -math.inf
        self._asked: bool | None = None  # whether the study in progress ends the stage
        self._tried_rows = 0
        self._fresh = (progress.distance_m, 0.0)  # distance and area swept at the last look
        self.has_stalled = self._is_summed_up = False
        self._begin()

    @property
    def stage(self) -> str:
        return "home" if self.overrides.home else self._stages[0].name

    @property
    def is_waiting(self) -> bool:
        """For a study, without which the next route cannot be planned."""
        return not self._is_ready or self.route_manager.is_between_stages

    @property
    def is_guessing(self) -> bool:
        """Whether forecasts rest on a model that learning will replace."""
        will_learn = self._spec.settings.is_learned and not self._spec.keeps_design
        return will_learn and (self.stage == "opening" or not self.learned_rows)

    def advance(self, measurements: Measurements, distance_m: float) -> list[Row]:
        """Returns this vehicle's own new rows of evidence."""
        self._distance_m, own = distance_m, []
        if measurements:
            own = self.dataset.add(measurements)
            for row in own + self.dataset.add_shared(measurements.shared):
                self.kriged_map.add(row)
        if self._is_ready:
            self.route_manager.consider_stopping(distance_m, self.kriged_map.kriging.mean_variance)
        driven_m, coverage = distance_m - self._fresh[0], self.dataset.coverage
        if coverage and (self.stage != "sweep" or driven_m > _STALL_SIDES * self._spec.side_m):
            if self.stage == "sweep" and coverage.area_m2 - self._fresh[1] < _STALL_SHARE * driven_m * coverage.swath_m:
                self.has_stalled = True
                self.route_manager.review()
            self._fresh = distance_m, coverage.area_m2
        return own

    def obey(self, command: Command) -> None:
        """Raises ValueError, and changes nothing, if it cannot be done. What ended the survey is judged anew."""
        overrides, route_manager, home = self.overrides, self.route_manager, self.overrides.home
        overrides.take(command)
        if command.command in ("mark", "observe", "pause"):
            return
        if command.command == "budget":
            ends_m = {stage.name: stage.until_m for stage in _stages(self._setup, overrides.budget_m)}
            self._stages = [stage._replace(until_m=ends_m.get(stage.name, 0.0)) for stage in self._stages]
        if command.command in ("budget", "resume", "home"):
            route_manager.verdict, self._is_summed_up = "", False
        self._begin()
        route_manager.review()
        follower = route_manager.follower
        if overrides.home != home or (
            follower and route_manager.geofence.bars(follower.route.cut(follower.progress_m))
        ):
            route_manager.drop_route()

    def refit_request(self) -> RefitRequest | None:
        """What to study now, if anything. Each must be answered before the next is asked."""
        is_over = self.route_manager.is_between_stages or self._distance_m >= self._stages[0].until_m
        ends_stage = is_over and not self.overrides.home
        is_due = ends_stage or self._distance_m >= self._study_at_m
        if self.route_manager.verdict:  # once more, so that the last map and areas are of all the data
            ends_stage, is_due = False, needs_refits(self._setup) and not self._is_summed_up
        if self._asked is not None or not is_due:
            return None
        self._is_summed_up = bool(self.route_manager.verdict)
        self._asked, rows = ends_stage, len(self.dataset)
        growth = 1.0 if ends_stage or self._spec.is_counted else REFIT_GROWTH
        learns = self._spec.settings.is_learned and rows > growth * self._tried_rows
        self._tried_rows = rows if learns else self._tried_rows
        coverage = self.dataset.coverage
        return RefitRequest(
            self.dataset.rows(), self.kriged_map.model, learns, self._setup.config.aims, coverage and coverage.copy()
        )

    def learn(self, refit_result: RefitResult | None) -> None:
        """Swap in what a study found. If it failed, the survey goes on with what it had."""
        ends_stage, self._asked, self._is_ready = self._asked, None, True
        self._study_at_m = self._next_study_m()
        if refit_result:
            self.refit_result, self.kriged_map = refit_result, refit_result.kriged_map
            self.kriged_map.kriging.reweigh(self.overrides.weights)
            for row in self.dataset.rows(refit_result.rows).tolist():
                self.kriged_map.add(tuple(row))
            if refit_result.is_learned:
                self.learned_rows, self.cross_validation = refit_result.rows, refit_result.cross_validation
        if ends_stage:
            del self._stages[0]
            self._begin()
        is_settled = self.stage == "cover" and self._spec.keeps_design and not self._setup.config.aims
        if ends_stage or not (self.stage == "opening" or is_settled):
            self.route_manager.review()

    def request(self) -> PlanRequest | None:
        is_wanted = self._is_ready and not self.overrides.is_paused
        request = self.route_manager.request(self.kriged_map.kriging.supports) if is_wanted else None
        return request and self.briefed(request)

    def briefed(self, request: PlanRequest) -> PlanRequest:
        """A request with what has been learned, and the limits of the stage."""
        if self.overrides.home:
            return replace(request, problem=self._problem(), budget_m=0.0, current_route=None, is_under_way=True)
        if not (needs_refits(self._setup) or self.overrides.areas) and self.overrides.problem is self._setup.problem:
            return request
        until_m = {stage.name: max(stage.until_m - self._distance_m - request.committed_m, 0) for stage in self._stages}
        approach_m = self._setup.site.area.distance(shapely.Point(request.start[:2]))
        least_m = 2 * approach_m + 10 * self._setup.problem.agility_m  # a stage's share never keeps it from the site
        return replace(
            request,
            problem=self._problem(request),
            budget_m=min(request.budget_m, max(until_m.get("cover", math.inf), least_m)),
            opening_m=until_m.get("opening", 0.0),
            has_next_stage=len(self._stages) > 1,
        )

    def _problem(self, request: PlanRequest | None = None) -> PlanningProblem:
        setup, refit_result, overrides = self._setup, self.refit_result, self.overrides
        if overrides.home:
            return replace(overrides.problem, end=overrides.home, stopping=StoppingRules(), design=None)
        if self.stage == "opening":  # what part of an opening shows would only bend the rest of it
            problem = replace(overrides.problem, focus=overrides.focus(None))
        else:
            focus = overrides.focus(refit_result.focus if refit_result else None)
            problem = replace(overrides.problem, model=self.kriged_map.kriging.model, focus=focus)
        if self.stage != "sweep":
            return replace(problem, end=None) if setup.config.plan.sweep else problem
        problem = replace(problem, stopping=StoppingRules(cost_per_m=problem.stopping.cost_per_m))
        coverage = self.dataset.coverage
        if request is None or coverage is None:
            return problem
        coverage = coverage.copy()
        ahead = [complex(*point) for point in request.committed.tolist()]
        for start, end in pairwise(ahead):
            coverage.paint(start, end)
        if setup.config.plan.sweep:
            worth = refit_result.flags.worth if refit_result and refit_result.flags else 0 * setup.grid.weights
        else:
            worth = self.kriged_map.mean()
        worth = worth * overrides.urgency * overrides.weights / setup.grid.areas_m2 * (not self.has_stalled)
        return replace(
            problem, sweep=Sweep(setup.grid.points, setup.grid.cell_m, worth, coverage, setup.config.plan.sweep)
        )

    def _begin(self) -> None:
        problem = self._problem()
        if self.stage == "opening":  # until the model is known, no variance is a reason to stop
            problem = replace(problem, stopping=StoppingRules())
        self.route_manager.budget_m = math.inf if self.overrides.home else self.overrides.budget_m
        self.route_manager.begin(problem, has_next_stage=len(self._stages) > 1 and not self.overrides.home)
        self.kriged_map.kriging.reweigh(self.overrides.weights)
        if self.overrides.is_finished:
            self.route_manager.verdict = "the operator has finished the survey"

    def _next_study_m(self) -> float:
        if not needs_refits(self._setup):
            return math.inf
        step_m = min(self.overrides.budget_m / STUDIES, max(self._spec.side_m, self._distance_m / 4))
        return self._distance_m + max(step_m, MIN_POINTS * self._setup.model.support_m)


def _stages(setup: SurveySetup, budget_m: float) -> list[Stage]:
    """A cover before a sweep does not head for the end point, but leaves half the budget, which is enough to."""
    plan, end, opening = setup.config.plan, setup.problem.end, []
    spare_m = budget_m - (1.5 * math.dist(setup.start[:2], end[:2]) if end else 0)
    learns_to_plan = (
        setup.config.model.is_learned and not setup.spec.is_counted
    )  # a range learned from counts changes little
    if (
        (learns_to_plan or setup.config.aims or plan.criterion == "max-intensity")
        and setup.prior.rows < MIN_POINTS
        and not plan.is_fixed
    ):
        opening_m = spare_m * (HUNT_OPENING_SHARE if plan.criterion == "max-intensity" else OPENING_SHARE)
        if plan.has_rule:
            opening_m = min(
                opening_m / (2 if plan.sweep else 1), OPENING_SIDES * setup.spec.side_m / max(len(setup.fleet), 1)
            )
        opening = [Stage("opening", opening_m)]
    if plan.sweep:  # the second sweep is for what the first one showed or missed
        return [*opening, Stage("cover", spare_m / 2), *[Stage("sweep")] * (1 if end else 2)]
    return [*opening, Stage("sweep" if plan.criterion == "max-intensity" else "cover")]
