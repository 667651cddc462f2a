"""The survey as a state machine: records in, messages out. It has no sockets, files, threads or clock.

`service/run.py` drives it, for the daemon, the fast simulation and a replay alike.
"""

import math

import numpy as np
import shapely

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.fleet.peers import Peers
from guidance.kriging.tiled import TiledKriging
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitResult
from guidance.mission.health import Health
from guidance.mission.mission import Mission, Progress
from guidance.mission.route_manager import Situation
from guidance.mission.telemetry.payloads import pick_body
from guidance.mission.telemetry.publisher import TelemetryPublisher
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from guidance.protocol.commands import Command, Located, Question
from guidance.protocol.outbox import Body, Outbox
from guidance.protocol.trail import Trail
from guidance.sensing.motion import Position
from guidance.sensing.pipeline import Measurements, Observation
from guidance.sensing.sensor_input import GPS


class Survey:
    def __init__(self, setup: SurveySetup, line_format: LineFormat, progress: Progress | None = None) -> None:
        progress = progress or Progress.none()
        self._setup, self._problem, self._frame = setup, setup.problem, setup.site.frame
        self.outbox = Outbox()
        self.mission = Mission(setup, progress)
        self.sensors = build_sensor_input(setup, line_format, progress.measurements.picks, progress.distance_m)
        self.route_manager, self.pipeline, self.odometer = (
            self.mission.route_manager,
            self.sensors.pipeline,
            self.sensors.motion.odometer,
        )
        self.health = Health(setup, self.sensors, self.mission, self.outbox)
        self._telemetry = TelemetryPublisher(setup, self.sensors, self.mission, self.health, self.outbox)
        is_member = bool(setup.config.sections.fleet and setup.config.vehicle.name)
        self.peers = Peers(setup, self.mission, progress.measurements.shared, self.outbox) if is_member else None
        self._trail = Trail(self._problem.agility_m / 4)
        for lon, lat in self._frame.lon_lat(np.reshape(progress.measurements.supports, (-1, 4))[:, :2]).tolist():
            self._trail.add(lon, lat, 3 * setup.model.support_m)

    @property
    def field(self) -> TiledKriging:
        return self.mission.kriged_map.kriging

    def receive(self, item: Chunk | PortChange, now_s: float) -> None:
        """Steer on each fix. The heavier work that the bytes bring waits for `tick`, so that the heading goes first."""
        for position in self.sensors.receive(item):
            self.health.saw_fix(position.at_s)
            if not self.sensors.jumps.jump_m:
                situation = self._situation(position)
                self.route_manager.advance(situation)
                self._trail.add(
                    position.fix.lon, position.fix.lat, 4 * self._problem.agility_m + 4 * situation.stride_m
                )
            self._telemetry.steer(now_s)

    def tick(self, now_s: float, is_last: bool = False) -> Measurements:
        """Krige what has been measured and publish what is due. Returns those measurements, for the journal."""
        measurements = self.sensors.take(is_last)
        measurements.shared = self.peers.take(is_last) if self.peers else []
        self._advance(measurements, now_s)
        for pick in measurements.picks:
            self.outbox.put("event", now_s, pick_body(pick, self._frame))
        self.health.report(now_s)
        self._telemetry.tick(now_s, is_last)
        return measurements

    def request(self, now_s: float) -> PlanRequest | None:
        """A question for the planner, if there is one and the vehicle's position is known."""
        request = self.mission.request() if not self.sensors.fault(GPS, now_s) else None
        return self.peers.briefed(request) if self.peers and request else request

    def learn(self, result: RefitResult | str, now_s: float) -> None:
        """What a study found, or why it found nothing."""
        mission, stage = self.mission, self.mission.stage
        mission.learn(None if isinstance(result, str) else result)
        if mission.stage != stage:
            self.outbox.event("stage", "planner", f"the {stage} is over, and the {mission.stage} begins", now_s)
        for note in [result] if isinstance(result, str) else [it.text for it in result.notes]:
            self.outbox.note("model", note, now_s)
        if not isinstance(result, str):
            self._telemetry.studied(result, now_s)

    def answer(self, result: Plan | str, now_s: float) -> None:
        """The planner's plan, or its reason for having none."""
        routes = self.route_manager.routes
        if isinstance(result, str):
            self.route_manager.refuse(result)
            self.outbox.note("planner", result, now_s)
            return
        self.route_manager.accept(result)
        for note in result.notes:
            self.outbox.note("planner", note.text, now_s)
        if self.route_manager.routes > routes:
            self._telemetry.route_adopted(now_s)

    def obey(self, command: Command, now_s: float) -> tuple[Command, Measurements]:
        """Returns the command with its place filled in, and what it adds to the data. Raises ValueError if refused."""
        measurements = Measurements()
        if isinstance(command, Located):
            if command.at and command.command == "home":
                self.mission.overrides.check_home(command)
            command = command.model_copy(update={"at": command.at or self._place_for(command, now_s)})
            if command.positive is not None:
                if self._setup.config.model.kind not in ("exceedance", "risk"):
                    raise ValueError('a yes or a no needs kind = "risk" or "exceedance" in [model]')
                measurements.observations.append(Observation(*self.mission.overrides.point(command), command.positive))
        self.mission.obey(command)
        if command.command in ("keep-out", "home", "budget"):  # what was said of the old routes is news of the next
            self.outbox.forget_notes()
        self._advance(measurements, now_s)
        self.outbox.event("command", "operator", f"{command.command}, by the operator", now_s, **command.keys)
        self._telemetry.orders_changed()
        self._telemetry.steer(now_s)
        self._telemetry.route(now_s)
        return command, measurements

    def tell(self, question: Question) -> Body:
        if question.command == "map":
            return {"patches": self._telemetry.map.asked(question.first)}
        if question.command == "history":
            return {"track": self._trail.packed(), "step_m": self._trail.step_m, "events": list(self.outbox.recent)}
        return self._telemetry.snapshot()

    def _place_for(self, command: Located, now_s: float) -> list[float]:
        vehicle, position = self._setup.config.vehicle, self.sensors.position
        if command.command == "home":
            if home := vehicle.end or vehicle.start:
                return home
            raise ValueError("there is no end or start in [vehicle]; give the place to go to")
        if position is None or self.sensors.fault(GPS, now_s):
            raise ValueError("the vehicle's position is not known just now; give the place")
        return [position.fix.lon, position.fix.lat]

    def close(self, now_s: float) -> Measurements:
        """The last tick. Subscribers are left with `hold`, not with a heading."""
        self.outbox.hasten("share")
        measurements = self.tick(now_s, is_last=True)
        verdict = self.route_manager.verdict
        self._telemetry.steer(now_s, ("done", verdict) if verdict else ("hold", "guidance has been stopped"))
        return measurements

    def _advance(self, measurements: Measurements, now_s: float) -> None:
        own = self.mission.advance(measurements, self.sensors.distance_m)
        if self.peers:
            self.peers.tick(own, now_s)
            self.health.outside["fleet"] = self.peers.problem(now_s)

    def _situation(self, position: Position) -> Situation:
        """The survey begins in the site, or with its first route. The trip there is no part of the budget."""
        sensors, motion, odometer = self.sensors, self.sensors.motion, self.odometer
        if not sensors.has_begun:
            is_inside = bool(shapely.intersects_xy(self._problem.area, position.x_m, position.y_m))
            sensors.has_begun = self.route_manager.routes > 0 or is_inside
        pose = Pose(motion.x_m, motion.y_m, motion.angle_rad if self._problem.turn_radius_m else math.nan)
        epoch_s = sensors.watchdogs[GPS].epoch_s
        return Situation(position.at_s, pose, odometer.distance_m, odometer.speed_mps, epoch_s, motion.sigma_m)
