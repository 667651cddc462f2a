"""What the planner is asked for in each stage: the survey file's problem, with what has been learned and commanded."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from guidance.loader.refits import needs_refits
from guidance.loader.setup import SurveySetup
from guidance.mission.live_map import LiveMap
from guidance.mission.overrides import OperatorOverrides
from guidance.mission.revisits import Revisits
from guidance.mission.stages import StageKind
from guidance.mission.state import MissionState
from guidance.mission.sweep_monitor import SweepMonitor
from guidance.mission.target_board import TargetBoard
from guidance.planning.problem import PlanningProblem, Sweep
from guidance.planning.request import PlanRequest
from guidance.planning.stopping import StoppingRules
from guidance.sensing.swath import Coverage
from guidance.util.arrays import Floats

_FIRST_TIE_WORTH = 0.04
_MOST_TIE_WORTH = 0.15


class Goals:
    """Works out problems and requests from the mission's parts. It only reads them."""

    def __init__(
        self,
        setup: SurveySetup,
        overrides: OperatorOverrides,
        live_map: LiveMap,
        sweep_monitor: SweepMonitor,
        board: TargetBoard | None,
        revisits: Revisits | None,
    ) -> None:
        self._seen_ground = board.seen_ground if board else None
        self._revisits = revisits
        self._setup = setup
        self._overrides = overrides
        self._live_map = live_map
        self._sweep_monitor = sweep_monitor

    @property
    def coverage(self) -> Coverage | None:
        """The ground that a sweep need not see again: as measured, where a smallest object is stated."""
        return self._seen_ground.coverage if self._seen_ground else self._live_map.dataset.coverage

    def problem_to_drive(self, state: MissionState) -> PlanningProblem:
        """The problem whose end point and stopping rules say when the present stage is over."""
        problem = self._problem(state)
        if state.stage is StageKind.OPENING:  # until the model is known, no variance is a reason to stop
            return replace(problem, stopping=StoppingRules())
        return problem

    def complete_request(self, request: PlanRequest, state: MissionState, distance_m: float) -> PlanRequest:
        """Add the present problem and the stage's limits to a request that has only the vehicle's part."""
        if state.home:
            return replace(request, problem=self._problem(state), budget_m=0.0, current_route=None, is_under_way=True)
        if state.stage is StageKind.REVISIT and self._revisits:
            return self._revisit_request(self._revisits, request, state, distance_m)
        if not (needs_refits(self._setup) or self._overrides.changes_problem or state.is_past_rules):
            return request  # the planner has the survey file's problem already
        problem = self._problem(state)
        coverage = self.coverage
        if state.stage is StageKind.SWEEP and coverage is not None:
            problem = replace(problem, sweep=self._sweep(coverage, request.committed))
        left_m = {stage.kind: max(stage.until_m - distance_m - request.committed_m, 0) for stage in state.stages}
        # The cover's share of the budget never keeps the vehicle from reaching the site.
        approach_m = self._setup.site.area.distance(shapely.Point(request.start[:2]))
        cover_m = max(left_m.get(StageKind.COVER, math.inf), 2 * approach_m + 10 * problem.agility_m)
        opening_m = left_m.get(StageKind.OPENING, 0.0)
        budget_m = min(request.budget_m, cover_m, left_m.get(StageKind.SWEEP, math.inf))
        if math.isinf(budget_m) and problem.stopping.target_error_nt and problem.stopping.target_variance is None:
            # Until there is a model, nothing says how far to drive. This keeps the vehicle gathering data for one.
            budget_m = opening_m + 2 * approach_m + max(self._setup.site.side_m, distance_m / 2)
        return replace(
            request,
            problem=problem,
            budget_m=budget_m,
            opening_m=opening_m,
            has_next_stage=state.has_next_stage,
        )

    def _revisit_request(
        self, revisits: Revisits, request: PlanRequest, state: MissionState, distance_m: float
    ) -> PlanRequest:
        """The passes get their share of the budget. The way to an end point is not part of that."""
        problem = replace(self._problem(state), passes=revisits.passes(), design=None)
        to_end_m = 0.0 if problem.end is None else math.dist(request.start[:2], problem.end[:2])
        left_m = max(revisits.left_m(distance_m, self._overrides.budget_m) - request.committed_m, 0.0)
        return replace(request, problem=problem, budget_m=min(request.budget_m, left_m + to_end_m))

    def _problem(self, state: MissionState) -> PlanningProblem:
        overrides = self._overrides
        if state.home:
            return replace(overrides.problem, end=state.home, stopping=StoppingRules(), design=None)
        if state.stage is StageKind.OPENING:  # what part of an opening shows would only bend the rest of it
            is_guessed = self._setup.spec.needs_opening
            problem = replace(overrides.problem, focus=overrides.weighted_focus(None), is_approximate=is_guessed)
        else:
            refit = self._live_map.latest_refit
            focus = overrides.weighted_focus(refit.focus if refit else None)
            problem = replace(overrides.problem, model=self._live_map.kriging.model, focus=focus)
            if self._live_map.fitted_rows:
                problem = problem.with_model(*(refit and refit.stand_in) or (problem.model, None))
        problem = replace(problem, tie_worth=self._tie_worth(state))
        if state.stage in (StageKind.SWEEP, StageKind.REVISIT) or state.is_past_rules:
            problem = replace(problem, stopping=StoppingRules(cost_per_m=problem.stopping.cost_per_m))
        is_before_sweep = self._setup.config.plan.sweep and state.stage in (StageKind.OPENING, StageKind.COVER)
        is_before_passes = any(stage.kind is StageKind.REVISIT for stage in state.stages[1:])
        return replace(problem, end=None) if is_before_sweep or is_before_passes else problem  # they go to the end

    def _tie_worth(self, state: MissionState) -> float:
        """The log of the factor by which drift that is still unknown raises the map's squared error.

        Until a refit has shown that, ties get a small worth. A base station makes them needless.
        """
        config = self._setup.config
        if not self._setup.spec.is_levelled or config.conditioning.base_station:
            return 0.0
        refit = self._live_map.latest_refit
        if state.stage is StageKind.OPENING or refit is None or refit.levelling is None:
            return _FIRST_TIE_WORTH
        kriging = self._live_map.kriging
        drift_variance = float(np.mean(np.square(refit.levelling["drift"]["sigmas_nt"])))
        worth = math.log1p(drift_variance / max(kriging.mean_variance * kriging.model.sill, 1e-300))
        return min(worth, _MOST_TIE_WORTH)

    def _sweep(self, coverage: Coverage, committed: Floats) -> Sweep:
        """The ground to sweep, with the route that is committed already counted as seen."""
        grid = self._setup.grid
        coverage = coverage.copy()
        for start, end in pairwise(complex(x_m, y_m) for x_m, y_m in committed.tolist()):
            coverage.paint(start, end)
        values = self._cell_values() * self._overrides.cell_priorities * self._overrides.cell_weights / grid.areas_m2
        return Sweep(grid.points, grid.cell_m, values, coverage, self._setup.config.plan.sweep)

    def _cell_values(self) -> Floats:
        """What sweeping each cell would gain: only flagged cells count after a cover, and else the map's mean."""
        nothing = np.zeros(len(self._setup.grid.points))
        if self._sweep_monitor.has_stalled:
            return nothing
        if not self._setup.config.plan.sweep:
            return self._live_map.kriged_map.mean()
        if self._setup.config.targets.sweep_everywhere:
            return nothing + 1
        refit = self._live_map.latest_refit
        return refit.flags.sweep_weights if refit and refit.flags else nothing
