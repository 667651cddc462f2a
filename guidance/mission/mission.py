"""The one owner of a survey's state."""

import math
from dataclasses import replace

from guidance.loader.quality import measurements_to_resume
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.commands import Effect, carry_out, completed, restore
from guidance.mission.endings import EndCause
from guidance.mission.goals import Goals
from guidance.mission.live_map import LiveMap
from guidance.mission.progress import Progress
from guidance.mission.refit_schedule import RefitSchedule
from guidance.mission.revisits import Revisits
from guidance.mission.route_manager import RouteManager
from guidance.mission.stages import StageKind, plan_stages
from guidance.mission.state import (
    Ended,
    MapReady,
    MissionState,
    NextStageBegun,
    PeersChanged,
    Phase,
    Reopening,
    ReplanWanted,
    Trigger,
    transition,
)
from guidance.mission.sweep_monitor import SweepMonitor
from guidance.mission.target_board import TargetBoard
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.stopping import StopRule
from guidance.protocol.commands import Action, Resume
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.measurements import Measurements
from guidance.steering.heading_check import HeadingCheck
from guidance.steering.tracking import RouteStatus
from guidance.steering.vehicle_state import VehicleState
from guidance.util.notes import Failure, Fault


class Mission:
    """Holds the state, the live map and the current route, and moves the survey through its stages.

    Its parts read the state and report what has happened as a `Trigger`. Only `_apply` changes the state.
    """

    def __init__(self, setup: SurveySetup, progress: Progress) -> None:
        self._setup = setup
        self._distance_m = progress.distance_m
        self.overrides, state, self.restore_notes = restore(progress, setup)
        stages = plan_stages(setup, self.overrides.budget_m, progress)
        self._state = replace(state, stages=tuple(stage for stage in stages if stage.until_m > progress.distance_m))
        self.live_map = LiveMap(setup, measurements_to_resume(setup, progress.measurements))
        self.route_manager = RouteManager(setup.problem, setup.config.plan.seconds)
        self.sweep_monitor = SweepMonitor(setup.site.side_m, progress.distance_m)
        self._refits = RefitSchedule(setup, self.live_map, progress.distance_m, self.overrides.budget_m)
        self.board = TargetBoard(setup, progress.measurements) if setup.fits_targets else None
        self._revisits = Revisits(setup, self.board, progress.revisits_from_m) if self.board else None
        self._goals = Goals(setup, self.overrides, self.live_map, self.sweep_monitor, self.board, self._revisits)
        self._heading_check = HeadingCheck(self.overrides.problem)
        self._is_confirming = False  # a refit is to show whether the target in nT is really met
        self._asked_sill = self._planned_sill = setup.model.sill  # of the open request, and of the latest plan
        self._begin_goal()

    @property
    def state(self) -> MissionState:
        """The state now."""
        return self._state

    @property
    def is_guessing(self) -> bool:
        """Whether forecasts rest on a model that a fit will replace."""
        will_be_fitted = self._setup.config.model.is_learned and not self._setup.spec.keeps_design
        return will_be_fitted and (self._state.stage is StageKind.OPENING or not self.live_map.fitted_rows)

    @property
    def error_nt(self) -> float | None:
        """The map's expected RMS error. None while the model is a guess, or if the map is not of the readings."""
        kriging = self.live_map.kriging
        return self.error_nt_of(kriging.mean_variance, kriging.model.sill)

    @property
    def predicted_error_nt(self) -> float | None:
        """The same at the end of the current route, once that is planned by a model that is no guess."""
        plan = self.route_manager.plan
        is_by_guess = self._setup.config.model.is_learned and self._planned_sill == self._setup.model.sill
        return None if plan is None or is_by_guess else self.error_nt_of(plan.mean_variance, self._planned_sill)

    def error_nt_of(self, mean_variance: float, sill: float) -> float | None:
        """The RMS error that a share of a sill stands for; None when `error_nt` is."""
        is_known = self._setup.config.model.is_in_reading_units and not self.is_guessing
        return math.sqrt(mean_variance * sill) if is_known else None

    def follow(self, vehicle: VehicleState) -> RouteStatus:
        """Advance along the current route to a new fix. Returns how to steer, or what prevents that."""
        status, trigger = self.route_manager.follow(vehicle, self._state)
        self._apply(trigger)
        if self._revisits and self._state.stage is StageKind.REVISIT:
            self._revisits.follow(vehicle.pose.x_m, vehicle.pose.y_m, vehicle.stride_m)
        return status if self.overrides.fault is None else self.route_status

    @property
    def route_status(self) -> RouteStatus:
        """How to steer as of the latest fix, or what prevents that."""
        return self.route_manager.status if self.overrides.fault is None else RouteStatus(fault=self.overrides.fault)

    def check_heading(self, route: RouteStatus, estimate: NavigationEstimate | None, now_s: float) -> Fault | None:
        """Put the route's steering, if there is any, to the last check."""
        if route.steering is None or route.margins is None or estimate is None:
            return None
        return self._heading_check.veto(estimate, route.steering.course_rad, route.margins, now_s)

    def add_measurements(self, measurements: Measurements, distance_m: float, is_guided: bool = True) -> list[Row]:
        """Update the map, and test the stopping rules. Returns the new rows that this vehicle itself measured.

        `is_guided` says whether there was a heading on the way to `distance_m`.
        """
        self._distance_m = distance_m
        own_rows = self.live_map.add(measurements) if measurements else []
        if self.board and measurements:
            self.board.add(measurements)
        if self._state.phase not in (Phase.STARTING, Phase.DONE):
            mean_variance = self.live_map.kriging.mean_variance
            self._is_confirming = self._seems_at_learned_target() and self._refits.ask_for_current_model()
            self._apply(
                self.route_manager.check_stopping(distance_m, mean_variance, self._state, not self._is_confirming)
            )
        coverage = self._goals.coverage
        is_sweeping = self._state.stage is StageKind.SWEEP
        if coverage and self.sweep_monitor.update(is_sweeping, is_guided, distance_m, coverage):
            self.request_replan()
        return own_rows

    def complete_command(self, command: Action, here: list[float] | None) -> Action:
        """Check a new command, and fill in what depends on the moment. Raises CommandRefused."""
        if isinstance(command, Resume):
            return command.model_copy(update={"past_rules": self._would_end_again_by_gain()})
        return completed(command, self.overrides, self._setup, here)

    def apply_command(self, command: Action) -> Effect:
        """Carry out an operator's command. Raises CommandRefused, and changes nothing, if that cannot be done."""
        old_home = self._state.home
        effect = carry_out(command, self.overrides, self._setup)
        self._apply(effect.trigger)
        if isinstance(effect.trigger, Reopening):
            self._refits.reopen()
            self.sweep_monitor.reopen()
        if effect.replans:
            self._begin_goal()
            self.request_replan()
            is_barred = effect.keep_out is not None and self.route_manager.passes_near(effect.keep_out)
            if self._state.home != old_home or is_barred:
                self.route_manager.withdraw_route()
        return effect

    def peers_changed(self, may_stand_by: bool) -> None:
        """Plan again for the vehicles that are at work now."""
        self._apply(PeersChanged(may_stand_by))
        self.request_replan()

    def request_replan(self) -> None:
        """Have the planner look at the route again, because something has changed."""
        self.route_manager.request_replan()
        self._apply(ReplanWanted())

    def take_plan_request(self) -> PlanRequest | None:
        """The question to put to the planner now, if there is one. Each must be answered before the next is given."""
        if self._state.phase is not Phase.SURVEYING or self._state.is_paused or self.overrides.fault:
            return None
        if self._is_confirming or self._awaits_targets():
            return None
        request = self.route_manager.take_request(self.live_map.measured_places)
        if request is None:
            return None
        request = self.complete_request(request)
        self._asked_sill = (request.problem or self._setup.problem).model.sill
        return request

    def complete_request(self, request: PlanRequest) -> PlanRequest:
        """Add to a request what has been learned and commanded, and the limits of the present stage."""
        return self._goals.complete_request(request, self._state, self._distance_m)

    def apply_plan(self, result: Plan | Failure) -> None:
        """Take in the planner's answer."""
        if isinstance(result, Failure):
            self._apply(self.route_manager.apply_failure(result, self._state))
        else:
            plan_before = self.route_manager.plan
            self._apply(self.route_manager.apply_plan(result, self._state))
            if self.route_manager.plan is not plan_before:
                self._planned_sill = self._asked_sill

    def take_refit_request(self) -> RefitRequest | None:
        """The refit that is due now, if one is. Each must be answered before the next is given."""
        if self._state.is_done and self.board and self.board.is_busy:  # the last count is to be of all the targets
            return None
        request = self._refits.take_request(self._state, self._distance_m)
        if request and self.board and self._setup.config.model.traits.counts_events:
            return request._replace(findings=self.board.findings())
        return request

    def recount_objects(self) -> None:
        """Note that the number of targets has changed. After the end, that takes another refit if they are counted."""
        if self._setup.config.model.traits.counts_events:
            self._refits.reopen()

    @property
    def awaits_last_count(self) -> bool:
        """Whether the survey is done, and its count of all the objects is still to be asked for."""
        if not (self._state.is_done and self.board and self._setup.config.model.traits.counts_events):
            return False
        return not (self.board.is_settled and self._refits.has_asked_since_done)

    def apply_refit(self, result: RefitResult | Failure) -> None:
        """Swap in a refit's map. After a failure the survey goes on with the map that it has."""
        closes_stage = self._refits.complete(self._distance_m, self.overrides.budget_m)
        if not isinstance(result, Failure):
            self.live_map.swap_in(result, self.overrides.cell_weights)
            self.route_manager.set_rules(self._goals.problem_to_drive(self._state).stopping)
        self._apply(MapReady())
        if closes_stage:
            self._apply(NextStageBegun())
            self._begin_goal()
        if closes_stage or self._route_depends_on_refits():
            self.request_replan()

    def _apply(self, trigger: Trigger | None) -> None:
        if isinstance(trigger, Ended) and self._is_ended_by_stall(trigger):
            trigger = Ended(trigger.ending._replace(cause=EndCause.SWEEP_STALLED))
        if trigger is not None:
            self._state = transition(self._state, trigger)

    def _awaits_targets(self) -> bool:
        """Whether extra passes are to be planned from a standstill, and picks are still to be fitted."""
        is_planning_passes = self._state.stage is StageKind.REVISIT and self.route_manager.follower is None
        return is_planning_passes and self.board is not None and self.board.is_busy

    def _is_ended_by_stall(self, trigger: Ended) -> bool:
        """After a stall the planner is given no ground to sweep, so it cannot know why there is none."""
        is_stalled = self.sweep_monitor.has_stalled and self._state.stage is StageKind.SWEEP
        return is_stalled and trigger.ending.cause is not StopRule.BUDGET

    def _would_end_again_by_gain(self) -> bool:
        """Whether `resume` must set the rules on the gain aside to go on. It cannot if there is no budget to go by."""
        ending = self._state.ending
        if ending is None or not ending.is_by_gain or self._state.is_paused or math.isinf(self.overrides.budget_m):
            return False
        kriging = self.live_map.kriging
        target = self._setup.problem.stopping.for_sill(kriging.model.sill).target_variance
        if ending.is_at_target and target is not None:  # ground may have been given back since
            is_unknown = ending.cause is StopRule.ERROR and self.is_guessing
            return is_unknown or kriging.mean_variance <= target
        return True

    def _seems_at_learned_target(self) -> bool:
        """Whether the target in nT is met by a learned model. Data that it was not fitted to may be rougher."""
        config = self._setup.config
        target_nt = config.plan.target_error_nt
        if not (target_nt and config.model.is_learned) or self._state.is_past_rules or self._state.home:
            return False
        error_nt = self.error_nt
        return error_nt is not None and error_nt <= target_nt and not self.route_manager.has_hit_target

    def _begin_goal(self) -> None:
        """Tell the route manager and the map what the stage and the operator now ask for."""
        budget_m = math.inf if self._state.home else self.overrides.budget_m
        self.route_manager.set_goal(self._goals.problem_to_drive(self._state), budget_m)
        self._heading_check.set_problem(self.overrides.problem)
        self.live_map.kriging.set_weights(self.overrides.cell_weights)
        if not self._refits.awaits_first:
            self._apply(MapReady())

    def _route_depends_on_refits(self) -> bool:
        """An opening is driven as planned. So is a cover that is planned by the first guess, with no weights."""
        if self._state.stage is StageKind.COVER:
            return bool(self._setup.config.aims) or not self._setup.spec.keeps_design
        return self._state.stage not in (StageKind.OPENING, StageKind.REVISIT)
