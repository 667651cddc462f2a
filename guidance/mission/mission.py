"""The one owner of a survey's state."""

import math
from dataclasses import replace

from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.commands import Effect, carry_out, restore
from guidance.mission.goals import Goals
from guidance.mission.live_map import LiveMap
from guidance.mission.progress import Progress
from guidance.mission.refit_schedule import RefitSchedule
from guidance.mission.route_manager import RouteManager
from guidance.mission.stages import StageKind, plan_stages
from guidance.mission.state import (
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
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.protocol.commands import Action
from guidance.sensing.measurements import Measurements
from guidance.steering.tracking import RouteStatus, VehicleState
from guidance.util.notes import Failure


class Mission:
    """Holds the state, the live map and the current route, and moves the survey through its stages.

    Its parts read the state and report what has happened as a `Trigger`. Only `_apply` changes the state.
    """

    def __init__(self, setup: SurveySetup, progress: Progress) -> None:
        self._setup = setup
        self._distance_m = progress.distance_m
        self.overrides, state = restore(progress.commands, setup)
        stages = plan_stages(setup, self.overrides.budget_m)
        self._state = replace(state, stages=tuple(stage for stage in stages if stage.until_m > progress.distance_m))
        self.live_map = LiveMap(setup, progress.measurements)
        self.route_manager = RouteManager(setup.problem, setup.config.plan.seconds)
        self.sweep_monitor = SweepMonitor(setup.site.side_m, progress.distance_m)
        self._refits = RefitSchedule(setup, self.live_map, progress.distance_m, self.overrides.budget_m)
        self._goals = Goals(setup, self.overrides, self.live_map, self.sweep_monitor)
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

    def follow(self, vehicle: VehicleState) -> RouteStatus:
        """Advance along the current route to a new fix. Returns how to steer, or what prevents that."""
        status, trigger = self.route_manager.follow(vehicle, self._state)
        self._apply(trigger)
        return status

    def add_measurements(self, measurements: Measurements, distance_m: float) -> list[Row]:
        """Update the map, and test the stopping rules. Returns the new rows that this vehicle itself measured."""
        self._distance_m = distance_m
        own_rows = self.live_map.add(measurements) if measurements else []
        if self._state.phase not in (Phase.STARTING, Phase.DONE):
            mean_variance = self.live_map.kriging.mean_variance
            self._apply(self.route_manager.check_stopping(distance_m, mean_variance, self._state))
        coverage = self.live_map.dataset.coverage
        if coverage and self.sweep_monitor.update(self._state.stage is StageKind.SWEEP, distance_m, coverage):
            self.request_replan()
        return own_rows

    def apply_command(self, command: Action) -> Effect:
        """Carry out an operator's command. Raises CommandRefused, and changes nothing, if that cannot be done."""
        old_home = self._state.home
        effect = carry_out(command, self.overrides, self._setup)
        self._apply(effect.trigger)
        if isinstance(effect.trigger, Reopening):
            self._refits.reopen()
        if effect.replans:
            self._begin_goal()
            self.request_replan()
            if self._state.home != old_home or self.route_manager.is_route_barred():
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
        if self._state.phase is not Phase.SURVEYING or self._state.is_paused:
            return None
        request = self.route_manager.take_request(self.live_map.kriging.supports)
        return None if request is None else self.complete_request(request)

    def complete_request(self, request: PlanRequest) -> PlanRequest:
        """Add to a request what has been learned and commanded, and the limits of the present stage."""
        return self._goals.complete_request(request, self._state, self._distance_m)

    def apply_plan(self, result: Plan | Failure) -> None:
        """Take in the planner's answer."""
        if isinstance(result, Failure):
            self._apply(self.route_manager.apply_failure(result, self._state))
        else:
            self._apply(self.route_manager.apply_plan(result, self._state))

    def take_refit_request(self) -> RefitRequest | None:
        """The refit that is due now, if one is. Each must be answered before the next is given."""
        return self._refits.take_request(self._state, self._distance_m)

    def apply_refit(self, result: RefitResult | Failure) -> None:
        """Swap in a refit's map. After a failure the survey goes on with the map that it has."""
        closes_stage = self._refits.complete(self._distance_m, self.overrides.budget_m)
        if not isinstance(result, Failure):
            self.live_map.swap_in(result, self.overrides.cell_weights)
        self._apply(MapReady())
        if closes_stage:
            self._apply(NextStageBegun())
            self._begin_goal()
        if closes_stage or self._route_depends_on_refits():
            self.request_replan()

    def _apply(self, trigger: Trigger | None) -> None:
        if trigger is not None:
            self._state = transition(self._state, trigger)

    def _begin_goal(self) -> None:
        """Tell the route manager and the map what the stage and the operator now ask for."""
        budget_m = math.inf if self._state.home else self.overrides.budget_m
        self.route_manager.set_goal(self._goals.problem_to_drive(self._state), budget_m)
        self.live_map.kriging.set_weights(self.overrides.cell_weights)
        if not self._refits.awaits_first:
            self._apply(MapReady())

    def _route_depends_on_refits(self) -> bool:
        """An opening is driven as planned. So is a cover that is planned by the first guess, with no weights."""
        if self._state.stage is StageKind.COVER:
            return bool(self._setup.config.aims) or not self._setup.spec.keeps_design
        return self._state.stage is not StageKind.OPENING
