"""Tell subscribers how the survey stands: each topic when it changes, and again when it is due."""

import math
from collections import Counter
from dataclasses import replace
from typing import assert_never

import numpy as np

from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitResult
from guidance.mission.decision import SteeringResult
from guidance.mission.endings import Ending
from guidance.mission.health import FaultChange, Health
from guidance.mission.mission import Mission
from guidance.mission.overrides import OPERATOR
from guidance.mission.route_manager import PLANNER
from guidance.mission.stages import StageKind, change_text
from guidance.mission.stop_offer import StopAdviser
from guidance.mission.target_board import TargetChanges
from guidance.mission.telemetry.map_feed import MapFeed
from guidance.mission.telemetry.outbox import Outbox
from guidance.mission.telemetry.payloads import areas_update, model_update, pick_event, places, site_update
from guidance.mission.telemetry.target_feed import TargetFeed
from guidance.mission.telemetry.waypoints import Waypoints
from guidance.planning.plan import Plan
from guidance.protocol.commands import Action, Addition, AnyQuery, GetHistory, GetMap, GetSnapshot, Remove, Undo
from guidance.protocol.message import Body
from guidance.protocol.topics import (
    AreasUpdate,
    Event,
    EventKind,
    MapPatch,
    ModelUpdate,
    Readings,
    Remaining,
    RouteUpdate,
    SiteUpdate,
    SmallestPatch,
    Status,
    Steer,
    TargetsUpdate,
)
from guidance.protocol.trail import Trail
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.motion import Position
from guidance.sensing.picks import Pick
from guidance.sensing.sensor_input import SensorInput
from guidance.sensing.supports import Support
from guidance.targets.live import TargetResult
from guidance.util.notes import Failure, Note

NEXT_WAYPOINTS = 8
_SNAPSHOT_PICKS = 2_000
_SMALL_GAIN = "small-gain"  # the code of the note that goes with an offer to stop


class TelemetryPublisher:
    """Composes messages and puts them in the outbox. It decides nothing, and only reads the mission."""

    def __init__(
        self, setup: SurveySetup, sensors: SensorInput, mission: Mission, health: Health, outbox: Outbox
    ) -> None:
        self.latest_steer: Steer | None = None
        self._setup = setup
        self._frame = setup.site.frame
        self._sensors = sensors
        self._mission = mission
        self._health = health
        self._outbox = outbox
        self._map_feed = MapFeed(setup.grid, mission.live_map.kriged_map, self._frame)
        self._target_feed = TargetFeed(setup, mission.board) if mission.board else None
        self._trail = Trail(setup.problem.agility_m / 4)
        self._converted: dict[int, Waypoints] = {}  # only the latest route's, by its number
        self._site = self._with_commands(site_update(setup))
        self._model: ModelUpdate | None = None
        self._areas: AreasUpdate | None = None
        self._failures: Counter[tuple[str, str]] = Counter()  # by source and code
        self._announced_ending: Ending | None = None
        self._stop_adviser = StopAdviser(setup, mission)

    def publish_steer(self, result: SteeringResult, estimate: NavigationEstimate | None, now_s: float) -> None:
        """Publish a steering result with the latest fix."""
        if not self._outbox.wants_only_events:
            self.latest_steer = self._steer_message(result, estimate, now_s)
            self._outbox.put(self.latest_steer, now_s)

    def tick(self, result: SteeringResult, estimate: NavigationEstimate | None, now_s: float, is_last: bool) -> None:
        """Publish each topic that has changed or is due."""
        outbox = self._outbox
        ending = self._mission.state.ending
        has_ending_changed = ending != self._announced_ending
        self._announced_ending = ending
        if has_ending_changed and ending:
            outbox.event(Event(EventKind.STOP, PLANNER, ending.text), now_s)
        if offer := self._stop_adviser.update(self._sensors.distance_m):
            outbox.note(PLANNER, Note(_SMALL_GAIN, offer["text"]), now_s)
        if outbox.wants_only_events:
            return
        if has_ending_changed or outbox.is_due(RouteUpdate, now_s):
            self.publish_route(now_s)
        if has_ending_changed or is_last or outbox.is_due(Status, now_s):
            outbox.put(self._status(result, now_s), now_s)
        if self.latest_steer is None or result.state != self.latest_steer.state or outbox.is_due(Steer, now_s):
            self.publish_steer(result, estimate, now_s)
        if outbox.is_due(Readings, now_s) and (summary := self._sensors.summary.take()):
            outbox.put(Readings(*summary), now_s)
        if outbox.is_due(MapPatch, now_s):
            outbox.postpone(MapPatch, now_s)
            for patch in self._map_feed.take(now_s):
                outbox.put(patch, now_s)
        for payload in (self._site, self._model, self._areas):
            if payload and outbox.is_due(type(payload), now_s):
                outbox.put(payload, now_s)
        if self._target_feed:
            self._repeat_targets(self._target_feed, now_s)

    def targeted(self, result: TargetResult | Failure, changes: TargetChanges, now_s: float) -> None:
        """Publish the targets that a worker's answer has changed, and have its patches sent."""
        if isinstance(result, Failure):
            self._failed("targets", result, now_s)
        elif self._target_feed and not self._outbox.wants_only_events:
            self._target_feed.add_patches(result.patches)
            if changes.targets or changes.withdrawn:
                self._outbox.put(self._target_feed.changed(changes), now_s)

    def picks(self, picks: list[Pick], now_s: float) -> None:
        """Announce new picks."""
        for pick in picks:
            self._outbox.event(pick_event(pick, self._frame, self._setup.config.unit), now_s)

    def fault_changed(self, change: FaultChange, now_s: float) -> None:
        """Announce that a fault has begun or ended."""
        if change.fault:
            self._outbox.event(Event(EventKind.FAULT, change.source, change.fault.text), now_s)
        else:
            self._outbox.event(Event(EventKind.RECOVERY, change.source, f"{change.source}: in order again"), now_s)

    def planned(self, result: Plan | Failure, is_adopted: bool, now_s: float) -> None:
        """Publish the planner's notes, and its route if that was adopted."""
        if isinstance(result, Failure):
            self._failed(PLANNER, result, now_s)
            return
        for note in result.notes:
            self._outbox.note(PLANNER, note, now_s)
        plan = self._mission.route_manager.plan
        if is_adopted and plan:
            text = f"new route of {plan.route.length_m:,.0f} m, to a mean variance of {plan.mean_variance:.3f}"
            if self._mission.is_guessing:
                text += " by a guessed model"
            elif error_nt := self._mission.predicted_error_nt:
                text += f", an expected error of {error_nt:.3g} {self._setup.config.unit}"
            self._outbox.event(Event(EventKind.ROUTE, PLANNER, text), now_s)
            self.publish_route(now_s)

    def refitted(self, result: RefitResult | Failure, stage_before: StageKind, now_s: float) -> None:
        """Publish what a refit has changed: the stage, the model, the map and the flagged areas."""
        outbox = self._outbox
        stage = self._mission.state.stage
        if stage is not stage_before:
            outbox.event(Event(EventKind.STAGE, PLANNER, change_text(stage_before, stage)), now_s)
        if isinstance(result, Failure):
            self._failed("model", result, now_s)
            return
        for note in result.notes:
            outbox.note("model", note, now_s)
        self._map_feed = MapFeed(self._setup.grid, self._mission.live_map.kriged_map, self._frame)
        self._model = model_update(self._setup, self._mission.live_map)
        outbox.put(self._model, now_s)
        if result.flags:
            self._areas = areas_update(result.flags, self._setup.site)
            outbox.put(self._areas, now_s)

    def commanded(self, command: Action, now_s: float) -> None:
        """Announce a command, and have `site` sent again with it."""
        text = f"{command.command}, by the operator"
        if isinstance(command, Addition | Undo | Remove) and command.number:
            text += f" (number {command.number})"
        self._outbox.event(Event(EventKind.COMMAND, OPERATOR, text, command.body()), now_s)
        self._site = self._with_commands(self._site)
        self._outbox.hasten(SiteUpdate)

    def resume_trail(self, supports: list[Support]) -> None:
        """Begin the trail with the supports of earlier runs."""
        points = np.reshape([(support.x_m, support.y_m) for support in supports], (-1, 2))
        for lon, lat in self._frame.lon_lat(points).tolist():
            self._trail.add(lon, lat, gap_m=3 * self._setup.model.support_m)

    def extend_trail(self, position: Position, stride_m: float) -> None:
        """Add a trusted fix to the trail."""
        self._trail.add(position.fix.lon, position.fix.lat, gap_m=4 * self._setup.problem.agility_m + 4 * stride_m)

    def answer(self, query: AnyQuery) -> Body:
        """What a late joiner would otherwise have to wait for, or would never hear."""
        match query:
            case GetMap():
                return {"patches": [patch.body() for patch in self._map_feed.from_number(query.first)]}
            case GetHistory():
                events = [event.headline() | {"seq": seq} for event, seq in self._outbox.recent_events]
                return {"track": self._trail.packed(), "step_m": self._trail.step_m, "events": events}
            case GetSnapshot():
                return self._snapshot()
            case _:
                assert_never(query)

    def _repeat_targets(self, feed: TargetFeed, now_s: float) -> None:
        if self._outbox.is_due(TargetsUpdate, now_s):
            self._outbox.put(feed.repeated(), now_s)
        if self._outbox.is_due(SmallestPatch, now_s):
            self._outbox.postpone(SmallestPatch, now_s)
            for patch in feed.take_patches():
                self._outbox.put(patch, now_s)

    def _failed(self, source: str, failure: Failure, now_s: float) -> None:
        """A failure that goes on is noted again at its second time, its fourth, its eighth and so on."""
        note = failure.note
        self._failures[source, note.code] += 1
        self._outbox.note(source, note._replace(size=self._failures[source, note.code]), now_s)

    def _snapshot(self) -> Body:
        snapshot: Body = {}
        for kind in (Steer, Status, RouteUpdate, ModelUpdate, AreasUpdate):
            latest = self._outbox.latest.get(kind.topic)
            snapshot[kind.topic] = None if latest is None else latest.body()
        unit = self._setup.config.unit
        picks = [
            pick_event(pick, self._frame, unit).body() for pick in self._sensors.pipeline.picks.latest(_SNAPSHOT_PICKS)
        ]
        snapshot["targets"] = self._target_feed.snapshot() if self._target_feed else []
        return snapshot | {"site": self._site.body(), "picks": picks, "commands": self._site.commands}

    def _with_commands(self, site: SiteUpdate) -> SiteUpdate:
        return replace(site, commands=[addition.body() for addition in self._mission.overrides.additions])

    def _steer_message(self, result: SteeringResult, estimate: NavigationEstimate | None, now_s: float) -> Steer:
        """Turn the result's angles in the site's frame into true headings at the fix."""
        reason = result.reason or ""
        if estimate is None:
            return Steer(result.state, reason)
        fix = estimate.position.fix
        course_deg = heading_deg = route_deg = cross_track_m = turn = None
        waypoints = []
        if not math.isnan(estimate.angle_rad):
            course_rad = estimate.angle_rad + (math.pi if estimate.is_reversing else 0.0)
            course_deg = self._frame.heading_deg(fix.lon, fix.lat, course_rad)
        if steering := result.steering:
            heading_deg = self._frame.heading_deg(fix.lon, fix.lat, steering.angle_rad)
            route_deg = self._frame.heading_deg(fix.lon, fix.lat, steering.route_rad)
            cross_track_m = steering.cross_track_m
            turn = self._waypoints().next_turn(steering.progress_m)
            waypoints = self._waypoints().after(steering.progress_m, NEXT_WAYPOINTS)
        return Steer(
            state=result.state,
            reason=reason,
            utc_time_of_day_s=fix.utc_time_of_day_s,
            fix_age_s=now_s - estimate.position.at_s,
            lat=fix.lat,
            lon=fix.lon,
            course_deg=course_deg,
            speed_mps=estimate.speed_mps,
            heading_deg=heading_deg,
            route_deg=route_deg,
            cross_track_m=cross_track_m,
            turn=turn,
            waypoints=waypoints,
        )

    def publish_route(self, now_s: float) -> None:
        """Publish what is left of the current route, once there has been one."""
        routes = self._mission.route_manager
        if not routes.routes:
            return
        follower = routes.follower
        waypoints = []
        if follower and not self._mission.state.is_done:
            reached = places(follower.route.at(np.array([follower.progress_m])), self._frame)
            waypoints = reached + self._waypoints().after(follower.progress_m)
        self._outbox.put(RouteUpdate(routes.routes, waypoints, self._remaining()), now_s)

    def _waypoints(self) -> Waypoints:
        """The current route's waypoints. They are converted once, when the route is adopted and first published."""
        routes = self._mission.route_manager
        if routes.plan and routes.routes not in self._converted:
            self._converted = {routes.routes: Waypoints(routes.plan, self._frame, self._setup.problem)}
        return self._converted[routes.routes]

    def _remaining(self) -> Remaining:
        problem = self._setup.problem
        plan = self._mission.route_manager.plan
        follower = self._mission.route_manager.follower
        left_m = follower.left_m if follower else None
        if self._mission.state.is_done:
            left_m = 0.0
        return Remaining(
            remaining_m=left_m,
            remaining_s=None if left_m is None else left_m / problem.speed_mps,
            remaining_cost=None if left_m is None else left_m * problem.stopping.cost_per_m,
            predicted_mean_variance=plan.mean_variance if plan else None,
            predicted_error_nt=self._mission.predicted_error_nt,
            guessed=self._mission.is_guessing,
            ends_by=plan.ends_by if plan else None,
            lawnmower_m=plan.lawnmower_m if plan and left_m else None,
        )

    def _status(self, result: SteeringResult, now_s: float) -> Status:
        mission = self._mission
        sensors = self._sensors
        kriging = mission.live_map.kriging
        budget_m = mission.overrides.budget_m
        faults = self._health.all_faults(now_s, mission.route_status.fault)
        return Status(
            state=result.state,
            stage=mission.state.stage,
            paused=mission.state.is_paused,
            mean_variance=kriging.mean_variance,
            target_variance=None if mission.state.is_past_rules else self._setup.config.plan.target_variance,
            error_nt=mission.error_nt,
            target_error_nt=None if mission.state.is_past_rules else self._setup.config.plan.target_error_nt,
            log_det=kriging.log_det,
            supports=len(kriging.supports),
            distance_m=sensors.distance_m,
            budget_m=None if math.isinf(budget_m) else budget_m,
            fixes=sensors.fixes,
            readings=sensors.readings,
            picks=len(sensors.pipeline.picks),
            rejected=sensors.rejected,
            fix_quality=sensors.position.fix.quality if sensors.position else None,
            faults={fault.source: fault.text for fault in faults},
            remaining=self._remaining(),
            stop_offer=self._stop_adviser.offer,
        )
