"""What a report says of a survey, worked out from its data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import Flags, flags
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mission.mission import Progress
from guidance.mission.overrides import OperatorOverrides
from guidance.planning.baseline import LawnmowerBaseline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.scoring.voids import Void, largest_voids
from guidance.planning.stopping import Forecast
from guidance.protocol.commands import KeepOut, Located
from guidance.protocol.outbox import Body
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.util.arrays import Floats

_MOST_CELLS = 100_000
_VOIDS = 5
_LAWNMOWER_SHARES = (0.15, 0.3, 0.5, 0.75, 1.0, 1.3)  # of the distance driven


@dataclass(frozen=True)
class Comparison:
    """The survey and edge-to-edge lawnmowers, all scored alike."""

    survey: Forecast
    lawnmower: Forecast  # the one nearest in length
    finished: Floats  # rows of length and mean variance, for lawnmowers of several spacings
    equal_m: float | None  # what one would need to do as well


@dataclass(frozen=True, eq=False)
class ReportContents:
    setup: SurveySetup
    progress: Progress
    distances_m: Floats  # at each of the journal's supports
    events: list[Body] | None  # None: they are not known
    fit: Fit
    is_fitted: bool
    coverage: Coverage | None
    warnings: list[str]

    @cached_property
    def overrides(self) -> OperatorOverrides:
        return OperatorOverrides(self.setup, self.progress.commands)

    @cached_property
    def problem(self) -> PlanningProblem:
        """With the model that the survey's rules go by."""
        model = self.setup.model if self.setup.spec.keeps_design else self.fit.model
        return replace(self.overrides.problem, model=replace(model, support_m=self.setup.model.support_m), end=None)

    @cached_property
    def grid(self) -> Grid:
        area = self.problem.area
        cell_m = min(self.fit.model.covariance.minor_range_m / 10, math.sqrt(area.area) / 120)
        return Grid.over(area, max(cell_m, math.sqrt(area.area / _MOST_CELLS)), self.setup.inputs.priorities)

    @cached_property
    def kriged_map(self) -> KrigedMap:
        return self.fit.kriged_map(self.grid.points, self.grid.weights, is_live=self.setup.spec.is_counted)

    @cached_property
    def variance(self) -> Floats:
        """The one that guidance goes by, as a share of the sill."""
        return self.kriged_map.kriging.variance() / self.kriged_map.kriging.model.sill

    @property
    def mean_variance(self) -> float:
        return float(self.grid.weights @ self.variance)

    @cached_property
    def flags(self) -> Flags | None:
        return (
            flags(self.fit, self.kriged_map, self.grid, self.problem.area, self.coverage)
            if self.setup.spec.has_flags
            else None
        )

    @cached_property
    def lines(self) -> list[Floats]:
        return self.progress.measurements.lines(self.setup.model.support_m)

    @cached_property
    def voids(self) -> list[Void]:
        return largest_voids(self.problem.area, np.vstack([self.fit.rows[:, :2], *self.lines]), _VOIDS)

    @property
    def marks(self) -> list[Located]:
        return self.progress.marks

    @property
    def added_keep_outs(self) -> int:
        return sum(isinstance(it, KeepOut) for it in self.overrides.areas)

    @property
    def outcome(self) -> tuple[bool, str]:
        """Whether the survey is over, and why. What the daemon said last stands; failing that, the figures tell."""
        target, driven_m, budget_m = (
            self.setup.config.plan.target_variance,
            self.progress.distance_m,
            self.overrides.budget_m,
        )
        stops = [it for it in self.events or [] if it["kind"] == "stop"]
        is_reopened = (
            bool(stops)
            and driven_m > stops[-1]["distance_m"] + self.setup.model.support_m
            and any(it["kind"] == "command" and it["unix_s"] > stops[-1]["unix_s"] for it in self.events or [])
        )
        if stops and not is_reopened:
            return True, stops[-1]["text"]
        if self.overrides.is_finished:
            return True, "the operator has finished the survey"
        if target and self.mean_variance <= target and not self.setup.config.plan.sweep:
            return True, "the mean variance has reached its target"
        if driven_m >= 0.98 * budget_m:
            return True, "the budget is used"
        return False, "no stopping rule has been met"

    @cached_property
    def comparison(self) -> Comparison | None:
        places = np.reshape(self.progress.measurements.supports, (-1, 4))[:, :2]
        if len(places) < 2 or not (driven_m := self.progress.distance_m):
            return None
        problem, resolution = self.problem, Resolutions.of(self.problem).final
        evaluator = RouteEvaluator(problem, resolution, self.setup.prior.dataset().rows()[:, :2])
        chosen = np.unique((np.arange(len(places)) * problem.model.support_m / resolution.spacing_m).astype(int), True)[
            1
        ]
        survey = evaluator.at(places[chosen], self.distances_m[chosen], Route.through(places)).forecast
        try:
            builder = RouteBuilder(problem, FreeSpace(problem), PlanRequest(self.setup.start, math.inf, 0.0))
        except ImpossibleRequest:
            return None
        baseline = LawnmowerBaseline(builder, evaluator, problem.model.support_m)
        counts = {baseline.lines_for(share * driven_m) for share in _LAWNMOWER_SHARES}
        mown = [baseline.score(count) for count in sorted({*counts, max(baseline.lines_for(driven_m) - 1, 1)})]
        nearest = min(mown, key=lambda it: abs(it.route.length_m - driven_m))
        finished = np.array([(it.route.length_m, it.mean_variance) for it in mown])
        return Comparison(survey, nearest.forecast, finished, baseline.length_m(survey.mean_variance[-1], driven_m))
