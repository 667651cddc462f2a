"""What a report says of a survey, worked out from its data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.journal.tables import LoggedEvent
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import Area, Flags, flags
from guidance.mapping.cross_validation import CrossValidation, HeldOutErrors
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.stand_in import stand_in
from guidance.mission.commands import Restored, restore
from guidance.mission.endings import EndCause, Ending
from guidance.mission.overrides import OperatorOverrides
from guidance.mission.progress import Progress
from guidance.mission.state import MissionState
from guidance.operator.report.smallest import SmallestMap, fine_cell_m
from guidance.operator.review import Review
from guidance.planning.baseline import LawnmowerBaseline
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.scoring.voids import Void, largest_voids
from guidance.planning.stopping import STOP_REASONS, Forecast, StopRule
from guidance.protocol.commands import KeepOut, Mark, Observe
from guidance.protocol.topics import EventKind
from guidance.sensing.swath import Coverage
from guidance.site.grid import Grid
from guidance.targets.findings import Findings
from guidance.targets.seeds import SeedResult
from guidance.targets.target import Target
from guidance.util.arrays import Floats

MAX_TABLE_ROWS = 500
_MIN_CELLS_ACROSS = 160
_LISTED_VOIDS = 5
_MAX_NUMBERED_AREAS = 20
_NEEDED_LOOKS = 300  # at a search's deadline, which is counted so that the report is always the same
_USED_BUDGET_SHARE = 0.98  # a survey that has driven this much of its budget has used it
_OVERCONFIDENT_COVERAGE = 0.8  # the share of held-out data within its 90% intervals, below which the report warns
_LAWNMOWER_SHARES = (0.15, 0.3, 0.5, 0.75, 1.0, 1.3)  # the lengths to compare with, as shares of the distance driven

# A journal keeps only the text of an ending.
_GIVEN_UP_TEXTS = {Ending(EndCause.SWEEP_STALLED, is_at_end_point).text for is_at_end_point in (False, True)}


class Outcome(NamedTuple):
    """Whether the survey is over, and why or why not."""

    is_over: bool
    reason: str
    is_given_up: bool = False  # with work left that it was meant to do


class ObjectSearch(NamedTuple):
    """A survey's findings, the profile that they come from, and how they do on its seeds."""

    findings: Findings
    profile: Floats
    seed_results: list[SeedResult]

    @property
    def listed(self) -> list[Target]:
        """The targets that the table lists and the maps number."""
        return self.findings.targets[:MAX_TABLE_ROWS]


@dataclass(frozen=True)
class BaselineComparison:
    """The survey and edge-to-edge lawnmowers, all scored alike."""

    survey: Forecast
    nearest_lawnmower: Forecast  # in length
    lawnmower_lengths_m: list[float]  # of finished lawnmowers with several spacings
    lawnmower_variances: list[float]  # the mean variance that each of those leaves
    equivalent_length_m: float | None  # what a lawnmower would need to do as well as the survey, if any could


@dataclass(frozen=True, eq=False)
class ReportContents:
    """A survey's stored data, and the maps and results that the report derives from it."""

    setup: SurveySetup
    progress: Progress
    distances_m: Floats  # driven, at each of the journal's supports
    events: list[LoggedEvent] | None  # None if they are not known
    fit: Fit
    is_fitted: bool  # to the data; if not, the model is as given or as first guessed
    coverage: Coverage | None
    warnings: list[str]
    search: ObjectSearch | None = None
    is_simulated: bool = False  # the journal was begun by a rehearsal

    @cached_property
    def overrides(self) -> OperatorOverrides:
        """What the journalled commands changed."""
        return self._restored.overrides

    @property
    def commanded_state(self) -> MissionState:
        """Whether the operator has finished the survey, or called the vehicle home."""
        return self._restored.state

    @cached_property
    def _restored(self) -> Restored:
        return restore(self.progress, self.setup)

    @cached_property
    def problem(self) -> PlanningProblem:
        """The planning problem after the operator's commands, with the model that the stopping rules go by."""
        setup = self.setup
        model, factors = (setup.model if setup.spec.keeps_design else self.fit.model), None
        if planned_by := stand_in(self.fit, self.kriged_map, self.grid, line_spacing_m(setup.config, setup.site)):
            model, factors = planned_by
        problem = self.overrides.problem.with_model(replace(model, support_m=setup.model.support_m), factors)
        return replace(problem, end=None)

    @cached_property
    def review(self) -> Review:
        """The quality checks and the levelling."""
        return Review(self.setup, self.progress.measurements, self.fit)

    @cached_property
    def grid(self) -> Grid:
        """The cells that the figures come from. They are `guidance map`'s, less any ground that the operator barred."""
        return Grid.over(self.overrides.problem.area, self.fit.cell_m, self.setup.inputs.priorities)

    @cached_property
    def kriged_map(self) -> KrigedMap:
        """The map of all the data, on `grid`."""
        return self._map_on(self.grid)

    @cached_property
    def picture(self) -> tuple[Grid, KrigedMap]:
        """The map to draw, and its cells: finer ones than `grid`'s, if those would show."""
        area = self.overrides.problem.area
        cell_m = math.sqrt(area.area) / _MIN_CELLS_ACROSS
        if self.grid.cell_m <= cell_m:
            return self.grid, self.kriged_map
        grid = Grid.over(area, cell_m, self.setup.inputs.priorities)
        return grid, self._map_on(grid)

    def _map_on(self, grid: Grid) -> KrigedMap:
        return self.fit.kriged_map(grid.points, grid.weights, is_live=self.setup.spec.is_counted)

    def position_text(self, x_m: float, y_m: float) -> str:
        """A place as the report gives it: latitude and longitude, then x and y if the user has a grid of their own."""
        frame = self.setup.site.frame
        point = np.array([(x_m, y_m)])
        x, y = frame.to_table(point)[0]
        on_grid = f"x {x:.2f}, y {y:.2f}"
        if not frame.is_georeferenced:
            return on_grid
        lon, lat = frame.lon_lat(point)[0]
        return f"{lat:.6f}, {lon:.6f}" + (f" ({on_grid})" if frame.crs and frame.crs.is_projected else "")

    @cached_property
    def variance(self) -> Floats:
        """The variance that guidance goes by in each cell, as a share of the sill."""
        return self.kriged_map.kriging.variance() / self.kriged_map.kriging.model.sill

    @property
    def mean_variance(self) -> float:
        """The weighted mean of `variance` over the site."""
        return float(self.grid.weights @ self.variance)

    @property
    def is_model_guessed(self) -> bool:
        """Whether the model was to be learned, and the data could not show one."""
        return self.setup.config.model.is_learned and not self.is_fitted

    @cached_property
    def scores(self) -> CrossValidation | None:
        """How well the model predicts held-out data; None if there is too little."""
        return self.fit.cross_validate() if len(self.fit.rows) >= MIN_POINTS else None

    @property
    def is_overconfident(self) -> bool:
        """Whether held-out data shows the map to be less certain than its variances say."""
        return isinstance(self.scores, HeldOutErrors) and self.scores.coverage_90 < _OVERCONFIDENT_COVERAGE

    @property
    def error_nt(self) -> float | None:
        """The map's expected RMS error; None if the model is a guess, or the map is not of the readings."""
        is_known = self.setup.config.model.is_in_reading_units and not self.is_model_guessed
        return math.sqrt(self.mean_variance * self.fit.model.sill) if is_known else None

    @cached_property
    def still_needed_m(self) -> float | None:
        """The length of a route that would reach the target in nT; None if that is met, or no route is found."""
        target_nt = self.setup.config.plan.target_error_nt
        if not (target_nt and self.error_nt and self.error_nt > target_nt):
            return None
        supports = self.progress.measurements.supports[self.progress.measurements.given :]
        start = Pose(supports[-1].x_m, supports[-1].y_m) if supports else self.setup.start
        places = self.fit.kriged_rows[:, :2]
        request = PlanRequest(start, math.inf, 0.0, places, may_stray=True, mean_variance=self.mean_variance)
        try:
            plan = Planner(replace(self.problem, design=None)).plan(request, Deadline.counted(_NEEDED_LOOKS))
        except ImpossibleRequest:
            return None
        return plan.route.length_m if plan.ends_by.is_target else None

    @cached_property
    def flags(self) -> Flags | None:
        """The flagged ground, if the model flags any."""
        if not self.setup.spec.has_flags:
            return None
        findings = self.search.findings if self.search else None
        return flags(self.fit, self.kriged_map, self.grid, self.problem.area, self.coverage, findings)

    @cached_property
    def smallest(self) -> SmallestMap | None:
        """The smallest object that would have been seen at each place, if there are findings."""
        if self.search is None:
            return None
        area, findings = self.overrides.problem.area, self.search.findings
        return SmallestMap(findings, Grid.over(area, fine_cell_m(findings, area)))

    @property
    def stated_am2(self) -> float | None:
        """The moment of the smallest object of interest, if one is stated."""
        derived = self.setup.config.derived
        return derived.moment_am2 if derived else None

    @property
    def numbered_areas(self) -> list[Area]:
        """The flagged areas that the table lists and the figure numbers, in order: the largest that have any ground."""
        areas = self.flags.areas if self.flags else []
        return [area for area in areas if area.outline.area][:_MAX_NUMBERED_AREAS]

    @cached_property
    def track_lines(self) -> list[Floats]:
        """The unbroken stretches that were measured along."""
        return self.progress.measurements.lines(self.setup.model.support_m)

    @cached_property
    def voids(self) -> list[Void]:
        """The largest circles that hold no measurement, the largest first."""
        measured = np.vstack([self.fit.rows[:, :2], *self.track_lines])
        return largest_voids(self.problem.area, measured, _LISTED_VOIDS)

    @property
    def marks(self) -> list[Mark | Observe]:
        """The operator's marks and observations."""
        return self.progress.marks

    @property
    def added_keep_outs(self) -> int:
        """The number of keep-outs that the operator added."""
        return sum(isinstance(area, KeepOut) for area in self.overrides.areas)

    @property
    def outcome(self) -> Outcome:
        """How the survey ended. The daemon's last `stop` event stands; failing that, the stopping rules are applied."""
        if stop := self._final_stop():
            return Outcome(True, stop.text, is_given_up=stop.text in _GIVEN_UP_TEXTS)
        if self.commanded_state.is_finished_by_operator:
            return Outcome(True, "the operator has finished the survey")
        plan = self.setup.config.plan
        stops_at_target = not (plan.sweep or self.commanded_state.is_past_rules)
        if plan.target_variance and self.mean_variance <= plan.target_variance and stops_at_target:
            return Outcome(True, "the mean variance has reached its target")
        if plan.target_error_nt and self.error_nt and self.error_nt <= plan.target_error_nt and stops_at_target:
            return Outcome(True, STOP_REASONS[StopRule.ERROR])
        if self.progress.distance_m >= _USED_BUDGET_SHARE * self.overrides.budget_m:
            return Outcome(True, "the budget is used")
        return Outcome(False, "no stopping rule has been met")

    def _final_stop(self) -> LoggedEvent | None:
        """Return the last `stop` event, unless a command reopened the survey and the vehicle drove on."""
        events = self.events or []
        stops = [event for event in events if event.kind == EventKind.STOP]
        if not stops:
            return None
        stop = stops[-1]
        has_driven_on = self.progress.distance_m > stop.distance_m + self.setup.model.support_m
        if has_driven_on and any(event.kind == EventKind.COMMAND and event.unix_s > stop.unix_s for event in events):
            return None
        return stop

    @cached_property
    def comparison(self) -> BaselineComparison | None:
        """The survey beside lawnmowers, or None if nothing was driven or no lawnmower can be."""
        measurements = self.progress.measurements
        places = np.reshape([(support.x_m, support.y_m) for support in measurements.supports], (-1, 2))
        given, supports = np.split(places, [measurements.given])
        driven_m = self.progress.distance_m
        if len(supports) < 2 or not driven_m:
            return None
        problem = self.problem
        earlier = np.vstack([self.setup.prior.dataset().rows()[:, :2], given])
        evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, earlier)
        survey = self._score_driven(evaluator, supports)
        try:
            builder = RouteBuilder(problem, FreeSpace(problem), PlanRequest(self.setup.start, math.inf, 0.0))
        except ImpossibleRequest:
            return None

        baseline = LawnmowerBaseline(builder, evaluator, problem.model.support_m)
        line_counts = {baseline.lines_for(share * driven_m) for share in _LAWNMOWER_SHARES}
        line_counts.add(max(baseline.lines_for(driven_m) - 1, 1))
        scores = [baseline.score(count) for count in sorted(line_counts)]
        nearest = min(scores, key=lambda score: abs(score.route.length_m - driven_m))
        return BaselineComparison(
            survey=survey,
            nearest_lawnmower=nearest.forecast,
            lawnmower_lengths_m=[score.route.length_m for score in scores],
            lawnmower_variances=[score.mean_variance for score in scores],
            equivalent_length_m=baseline.length_m(survey.mean_variance[-1], driven_m),
        )

    def _score_driven(self, evaluator: RouteEvaluator, supports: Floats) -> Forecast:
        """Return the mean variance along the track, from supports thinned to the spacing that lawnmowers get."""
        along_m = np.arange(len(supports)) * self.problem.model.support_m
        _, kept = np.unique((along_m / evaluator.resolution.spacing_m).astype(int), return_index=True)
        distances_m = self.distances_m[self.progress.measurements.given :]
        return evaluator.score_supports(supports[kept], distances_m[kept], Route.through(supports)).forecast
