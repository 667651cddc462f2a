"""The way into the core: each input is one method of `Survey`, and what is to be published collects in its outbox.

The time is always an argument. `journal/run.py` calls these methods, for the daemon, the simulator and a replay alike.
"""

import math
from collections.abc import Iterable

import shapely

from drivers.magnetometer_format import MagnetometerFormat
from drivers.ports import Chunk, PortChange
from guidance.fleet.peers import FLEET, OwnStatus, Peers
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.advisories import Advisories
from guidance.mission.commands import CommandNote
from guidance.mission.decision import SteeringResult, decide
from guidance.mission.health import HOLDING_SOURCES, Health, SensorStatus
from guidance.mission.mission import Mission
from guidance.mission.overrides import OPERATOR
from guidance.mission.progress import Progress
from guidance.mission.state import MissionState, Phase
from guidance.mission.telemetry.outbox import Outbox
from guidance.mission.telemetry.publisher import TelemetryPublisher
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.stopping import StopRule
from guidance.protocol.commands import Action, AnyQuery, Resume
from guidance.protocol.message import Body
from guidance.protocol.share import PeerState, ShareMessage
from guidance.protocol.topics import Event, EventKind, FleetUpdate, GuidanceState, Steer
from guidance.quality.monitor import CheckChange, QualityMonitor
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.measurements import Measurements
from guidance.sensing.motion import Position
from guidance.sensing.sensor_input import GPS
from guidance.steering.heading_check import SAFETY
from guidance.steering.tracking import RouteStatus
from guidance.steering.vehicle_state import VehicleState
from guidance.targets.live import TargetRequest, TargetResult
from guidance.util.notes import Failure, Fault, Note


class Survey:
    """One vehicle's survey. It passes each input to the sensing, the mission or the peers, and publishes the result."""

    def __init__(
        self, setup: SurveySetup, magnetometer_format: MagnetometerFormat, progress: Progress | None = None
    ) -> None:
        """`progress` is what earlier runs achieved."""
        progress = progress or Progress()
        self._setup = setup
        self.outbox = Outbox()
        self.mission = Mission(setup, progress)
        earlier = progress.measurements
        self.sensors = build_sensor_input(
            setup, magnetometer_format, earlier.picks, progress.distance_m, earlier.supports
        )
        self.health = Health(self.sensors)
        self.peers: Peers | None = None
        if setup.config.sections.fleet and setup.config.vehicle.name:
            self.peers = Peers(setup, self.mission.live_map.dataset.resumed, progress.measurements.shared)
            self.mission.peers_changed(may_stand_by=True)
        self._estimate: NavigationEstimate | None = None  # the latest
        self._veto: Fault | None = None  # of the last check, on the latest heading
        self._is_guiding = False
        self._advisories = Advisories(setup, self.sensors, self.mission)
        self._quality = QualityMonitor(setup.config, setup.model.support_m)
        self._telemetry = TelemetryPublisher(setup, self.sensors, self.mission, self.health, self.outbox)
        self._telemetry.resume_trail(progress.measurements.supports)

    def start(self, now_s: float, unix_s: float) -> None:
        """Begin the run. `now_s` is on the monotonic clock that every other method is given."""
        if self.peers:
            self.peers.start(now_s, unix_s)
        for note in self.mission.restore_notes:
            self.outbox.note(OPERATOR, note, now_s)

    def receive(self, item: Chunk | PortChange, now_s: float) -> None:
        """Take in what a port delivered, and publish `steer` for each fix in it. The map waits for `tick`."""
        for estimate in self.sensors.receive(item):
            result = self.steer(estimate, now_s)
            self._telemetry.publish_steer(result, estimate, now_s)

    def steer(self, estimate: NavigationEstimate, now_s: float) -> SteeringResult:
        """Follow the route to a new fix, if that is trusted, and decide what the vehicle should do."""
        self._estimate = estimate
        self.health.note_fix(estimate.position.at_s)
        if not estimate.is_trusted:
            return self._decide_again(now_s)
        self._begin_counting(estimate.position)
        vehicle = VehicleState.of(estimate, self._setup.problem.turn_radius_m)
        if self.sensors.is_starting(GPS, now_s):
            vehicle = vehicle._replace(is_settled=False)
        self._telemetry.extend_trail(estimate.position, vehicle.stride_m)
        route_status = self.mission.follow(vehicle)
        result = self._decide(self.health.sensor_status(now_s), route_status, now_s)
        if self._veto:
            self.mission.route_manager.note_blocked()
        return result

    def tick(self, now_s: float, is_last: bool = False) -> Measurements:
        """Map what has been measured, report faults, and publish what is due. Returns the measurements."""
        measurements = self.sensors.take(is_last)
        if self.peers:
            measurements.shared = self.peers.take_supports(is_last)
        self._add_measurements(measurements, now_s)
        self._telemetry.picks(measurements.picks, now_s)
        if measurements.acquisitions:
            self._report_quality(
                self._quality.add(measurements.acquisitions, self.sensors.pipeline.base_station), now_s
            )
        sensor_status = self.health.sensor_status(now_s)
        result = self._decide(sensor_status, self.mission.route_status, now_s)
        self._report_faults(sensor_status, now_s)
        for source, note in self._advisories.notes():
            self.outbox.note(source, note, now_s)
        self._telemetry.tick(result, self._estimate, now_s, is_last)
        return measurements

    def take_plan_request(self, now_s: float) -> PlanRequest | None:
        """A question for the planner, if there is one and the vehicle's position is known."""
        if self.sensors.fault(GPS, now_s):
            return None
        request = self.mission.take_plan_request()
        if request and self.peers and not self.mission.state.home:
            return self.peers.complete_request(request)
        return request

    def apply_plan(self, result: Plan | Failure, now_s: float) -> None:
        """Take in the planner's answer."""
        routes_before = self.mission.route_manager.routes
        self.mission.apply_plan(result)
        self._telemetry.planned(result, self.mission.route_manager.routes > routes_before, now_s)

    def take_refit_request(self) -> RefitRequest | None:
        """The refit that is due now, if one is."""
        return self.mission.take_refit_request()

    def apply_refit(self, result: RefitResult | Failure, now_s: float) -> None:
        """Take in a refit's result."""
        stage_before = self.mission.state.stage
        self.mission.apply_refit(result)
        self._telemetry.refitted(result, stage_before, now_s)
        if not isinstance(result, Failure) and result.levelling:
            kriging = self.mission.live_map.kriging
            error_nt = math.sqrt(kriging.mean_variance * kriging.model.sill)
            crossings, difference_nt = result.levelling["crossings"], result.levelling["crossing_after_nt"]
            self._report_quality(self._quality.add_crossings(crossings, difference_nt, error_nt), now_s)

    def take_target_request(self, now_s: float) -> TargetRequest | None:
        """The picks that are due to be fitted, if any are. Each request must be answered before the next is given."""
        board = self.mission.board
        return board.take_request(now_s, self.mission.state.is_done) if board else None

    def apply_targets(self, result: TargetResult | Failure, now_s: float) -> None:
        """Take in the fitted targets."""
        if board := self.mission.board:
            count_before = len(board.targets)
            changes = board.apply(None if isinstance(result, Failure) else result)
            if len(board.targets) != count_before:
                self.mission.recount_objects()
            self._telemetry.targeted(result, changes, now_s)

    def complete_command(self, command: Action, now_s: float) -> Action:
        """Check a new command, and fill in its place if it has none. Raises CommandRefused."""
        position = self.sensors.position
        here = None if position is None or self.sensors.fault(GPS, now_s) else [position.fix.lon, position.fix.lat]
        return self.mission.complete_command(command, here)

    def apply_command(self, command: Action, now_s: float) -> Measurements:
        """Carry out a completed command, and return what it adds to the data. Raises CommandRefused."""
        state_before = self.mission.state
        effect = self.mission.apply_command(command)
        if effect.renews_notes:
            self.outbox.forget_notes()
        measurements = Measurements(observations=[effect.observation] if effect.observation else [])
        self._add_measurements(measurements, now_s)
        self._telemetry.commanded(command, now_s)
        if note := effect.note or self._why_not_reopened(command, state_before):
            self.outbox.event(Event(EventKind.NOTE, OPERATOR, note.text), now_s)
        self._telemetry.publish_steer(self._decide_again(now_s), self._estimate, now_s)
        self._telemetry.publish_route(now_s)
        return measurements

    def answer(self, query: AnyQuery) -> Body:
        """What a query asks for."""
        return self._telemetry.answer(query)

    def add_share(self, share: ShareMessage, now_s: float) -> None:
        """Take in a message from another vehicle of the fleet."""
        if self.peers:
            self.peers.add_share(share, now_s)

    def set_base_station(self, station: BaseStation | None) -> None:
        """Correct the readings by these records from now on."""
        self.sensors.pipeline.base_station = station

    def set_alarm(self, source: str, fault: Fault | None) -> None:
        """Raise or clear an alarm about something outside the core, such as the journal or an autopilot's link."""
        self.health.set_alarm(source, fault)

    def stop(self, now_s: float) -> Measurements:
        """The last tick. Subscribers are left with `hold` or `done`, never with a heading."""
        self.outbox.hasten(ShareMessage)
        measurements = self.tick(now_s, is_last=True)
        stopped = SteeringResult(GuidanceState.HOLD, "guidance has been stopped")
        result = self._decide_again(now_s) if self.mission.state.is_done else stopped
        self._telemetry.publish_steer(result, self._estimate, now_s)
        return measurements

    def _decide(self, sensors: SensorStatus, route: RouteStatus, now_s: float) -> SteeringResult:
        """Every heading that is published comes from here, and has passed the last check."""
        result = decide(self.mission.state, sensors, route)
        self._veto = self.mission.check_heading(route, self._estimate, now_s) if result.steering else None
        self.health.set_alarm(SAFETY, self._veto)
        if self._veto:
            result = SteeringResult(GuidanceState.HOLD, self._veto.text)
        self._is_guiding = result.state is GuidanceState.GUIDING
        return result

    def _decide_again(self, now_s: float) -> SteeringResult:
        return self._decide(self.health.sensor_status(now_s), self.mission.route_status, now_s)

    def _why_not_reopened(self, command: Action, before: MissionState) -> Note | None:
        state = self.mission.state
        if not isinstance(command, Resume):
            return None
        if state.ending is None:
            if before.ending is None or before.ending.cause is not StopRule.BUDGET:
                return None
            return Note(
                CommandNote.NOT_REOPENED, "little or none of the budget is left; to go on, give a larger budget"
            )
        budget_m = self.mission.overrides.budget_m
        if state.is_finished_by_operator:
            remedy = "resume once more"
        elif not state.ending.is_at_target or self.sensors.distance_m >= budget_m:
            remedy = "give it a larger budget, and resume"
        elif math.isinf(budget_m):
            remedy = "give it a budget, and resume, which sets the target aside"
        else:  # this resume only ended a pause, a finish or a call home
            remedy = "resume once more, which sets the target aside"
        return Note(CommandNote.NOT_REOPENED, f"the survey is still done: {state.ending.text}; to go on, {remedy}")

    def _begin_counting(self, position: Position) -> None:
        """Distance and data count from the first fix in the site, or the first route. The trip there is free."""
        if not self.sensors.has_begun:
            is_inside = bool(shapely.intersects_xy(self._setup.site.area, position.x_m, position.y_m))
            self.sensors.has_begun = is_inside or self.mission.route_manager.routes > 0

    def _report_faults(self, sensor_status: SensorStatus, now_s: float) -> None:
        for change in self.health.take_changes(sensor_status, self.mission.route_status.fault):
            self._telemetry.fault_changed(change, now_s)
            if change.fault is None and change.source in HOLDING_SOURCES:
                self.mission.request_replan()  # ground may have gone unsurveyed meanwhile

    def _report_quality(self, changes: Iterable[CheckChange], now_s: float) -> None:
        for name, passes, text in changes:
            self.outbox.event(Event(EventKind.QUALITY, name.value, text, {"passes": passes}), now_s)

    def _add_measurements(self, measurements: Measurements, now_s: float) -> None:
        own_rows = self.mission.add_measurements(measurements, self.sensors.distance_m, self._is_guiding)
        if self.peers:
            self._exchange_with_peers(self.peers, own_rows, now_s)

    def _exchange_with_peers(self, peers: Peers, own_rows: list[Row], now_s: float) -> None:
        peers.add_own(own_rows)
        if change := peers.review(now_s, self.mission.state.phase is Phase.STANDING_BY):
            self.mission.peers_changed(change.may_stand_by)
            for event in [] if self.mission.state.is_done else change.events:
                self.outbox.event(event, now_s)
        steer = self._telemetry.latest_steer
        if steer and self.outbox.is_due(ShareMessage, now_s):
            self.outbox.put(peers.share_message(self._own_status(steer), now_s), now_s)
        if self.outbox.is_due(FleetUpdate, now_s):
            self.outbox.put(peers.fleet_update(now_s), now_s)
        self.health.set_alarm(FLEET, peers.fault(now_s))

    def _own_status(self, steer: Steer) -> OwnStatus:
        state = self.mission.state
        routes = self.mission.route_manager
        peer_state: str = steer.state
        if state.home and not state.is_done:
            peer_state = PeerState.HOME
        elif state.phase is Phase.STANDING_BY and steer.state is GuidanceState.WAITING:
            peer_state = PeerState.STANDBY
        if state.is_done or routes.follower is None:
            return OwnStatus(peer_state, steer)
        return OwnStatus(peer_state, steer, routes.plan, routes.routes, routes.follower.progress_m)
