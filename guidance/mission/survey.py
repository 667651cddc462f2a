"""The survey as a state machine: records in, messages out. It has no sockets, files, threads or clock.

`service/run.py` drives it, for the daemon, the fast simulation and a replay alike.
"""

import math

import numpy as np
import shapely

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.fleet.peers import Fellows
from guidance.kriging.tiled import Field
from guidance.loader.sensing import intake_for
from guidance.loader.setup import Job
from guidance.mapping.refit import Findings
from guidance.mission.health import Health
from guidance.mission.mission import Campaign, Progress
from guidance.mission.route_manager import Situation
from guidance.mission.telemetry.payloads import pick_body
from guidance.mission.telemetry.publisher import Herald
from guidance.planning.problem import Plan, Request
from guidance.planning.route import Pose
from guidance.protocol.commands import Command, Located, Question
from guidance.protocol.outbox import Body, Outbox
from guidance.protocol.trail import Trail
from guidance.sensing.motion import Position
from guidance.sensing.pipeline import Harvest, Observation
from guidance.sensing.sensor_input import GPS


class Survey:
    def __init__(self, job: Job, line_format: LineFormat, progress: Progress | None = None) -> None:
        progress = progress or Progress.none()
        self._job, self._brief, self._frame = job, job.brief, job.site.frame
        self.outbox = Outbox()
        self.campaign = Campaign(job, progress)
        self.intake = intake_for(job, line_format, progress.harvest.picks, progress.distance_m)
        self.pilot, self.chain, self.odometer = self.campaign.pilot, self.intake.chain, self.intake.motion.odometer
        self.health = Health(job, self.intake, self.campaign, self.outbox)
        self._herald = Herald(job, self.intake, self.campaign, self.health, self.outbox)
        is_member = bool(job.sections.fleet and job.vehicle.name)
        self.fellows = Fellows(job, self.campaign, progress.harvest.shared, self.outbox) if is_member else None
        self._trail = Trail(self._brief.agility_m / 4)
        for lon, lat in self._frame.lon_lat(np.reshape(progress.harvest.supports, (-1, 4))[:, :2]).tolist():
            self._trail.add(lon, lat, 3 * job.model.support_m)

    @property
    def field(self) -> Field:
        return self.campaign.chart.cover

    def receive(self, item: Chunk | PortChange, now_s: float) -> None:
        """Steer on each fix. The heavier work that the bytes bring waits for `tick`, so that the heading goes first."""
        for position in self.intake.receive(item):
            self.health.saw_fix(position.at_s)
            if not self.intake.jumps.jump_m:
                situation = self._situation(position)
                self.pilot.advance(situation)
                self._trail.add(position.fix.lon, position.fix.lat, 4 * self._brief.agility_m + 4 * situation.stride_m)
            self._herald.steer(now_s)

    def tick(self, now_s: float, is_last: bool = False) -> Harvest:
        """Krige what has been measured and publish what is due. Returns those measurements, for the journal."""
        harvest = self.intake.take(is_last)
        harvest.shared = self.fellows.take(is_last) if self.fellows else []
        self._advance(harvest, now_s)
        for pick in harvest.picks:
            self.outbox.put("event", now_s, pick_body(pick, self._frame))
        self.health.report(now_s)
        self._herald.tick(now_s, is_last)
        return harvest

    def request(self, now_s: float) -> Request | None:
        """A question for the planner, if there is one and the vehicle's position is known."""
        request = self.campaign.request() if not self.intake.fault(GPS, now_s) else None
        return self.fellows.briefed(request) if self.fellows and request else request

    def learn(self, result: Findings | str, now_s: float) -> None:
        """What a study found, or why it found nothing."""
        campaign, stage = self.campaign, self.campaign.stage
        campaign.learn(None if isinstance(result, str) else result)
        if campaign.stage != stage:
            self.outbox.event("stage", "planner", f"the {stage} is over, and the {campaign.stage} begins", now_s)
        for note in [result] if isinstance(result, str) else result.notes:
            self.outbox.note("model", note, now_s)
        if not isinstance(result, str):
            self._herald.studied(result, now_s)

    def answer(self, result: Plan | str, now_s: float) -> None:
        """The planner's plan, or its reason for having none."""
        routes = self.pilot.routes
        if isinstance(result, str):
            self.pilot.refuse(result)
            self.outbox.note("planner", result, now_s)
            return
        self.pilot.accept(result)
        for note in result.notes:
            self.outbox.note("planner", note, now_s)
        if self.pilot.routes > routes:
            self._herald.route_adopted(now_s)

    def obey(self, command: Command, now_s: float) -> tuple[Command, Harvest]:
        """Returns the command with its place filled in, and what it adds to the data. Raises ValueError if refused."""
        harvest = Harvest()
        if isinstance(command, Located):
            if command.at and command.command == "home":
                self.campaign.orders.check_home(command)
            command = command.model_copy(update={"at": command.at or self._place_for(command, now_s)})
            if command.positive is not None:
                if self._job.settings.kind not in ("exceedance", "risk"):
                    raise ValueError('a yes or a no needs kind = "risk" or "exceedance" in [model]')
                harvest.observations.append(Observation(*self.campaign.orders.point(command), command.positive))
        self.campaign.obey(command)
        if command.command in ("keep-out", "home", "budget"):  # what was said of the old routes is news of the next
            self.outbox.forget_notes()
        self._advance(harvest, now_s)
        self.outbox.event("command", "operator", f"{command.command}, by the operator", now_s, **command.keys)
        self._herald.orders_changed()
        self._herald.steer(now_s)
        self._herald.route(now_s)
        return command, harvest

    def tell(self, question: Question) -> Body:
        if question.command == "map":
            return {"patches": self._herald.map.asked(question.first)}
        if question.command == "history":
            return {"track": self._trail.packed(), "step_m": self._trail.step_m, "events": list(self.outbox.recent)}
        return self._herald.snapshot()

    def _place_for(self, command: Located, now_s: float) -> list[float]:
        vehicle, position = self._job.vehicle, self.intake.position
        if command.command == "home":
            if home := vehicle.end or vehicle.start:
                return home
            raise ValueError("there is no end or start in [vehicle]; give the place to go to")
        if position is None or self.intake.fault(GPS, now_s):
            raise ValueError("the vehicle's position is not known just now; give the place")
        return [position.fix.lon, position.fix.lat]

    def close(self, now_s: float) -> Harvest:
        """The last tick. Subscribers are left with `hold`, not with a heading."""
        self.outbox.hasten("share")
        harvest = self.tick(now_s, is_last=True)
        verdict = self.pilot.verdict
        self._herald.steer(now_s, ("done", verdict) if verdict else ("hold", "guidance has been stopped"))
        return harvest

    def _advance(self, harvest: Harvest, now_s: float) -> None:
        own = self.campaign.advance(harvest, self.intake.distance_m)
        if self.fellows:
            self.fellows.tick(own, now_s)
            self.health.outside["fleet"] = self.fellows.problem(now_s)

    def _situation(self, position: Position) -> Situation:
        """The survey begins in the site, or with its first route. The trip there is no part of the budget."""
        intake, motion, odometer = self.intake, self.intake.motion, self.odometer
        if not intake.has_begun:
            is_inside = bool(shapely.intersects_xy(self._brief.area, position.x_m, position.y_m))
            intake.has_begun = self.pilot.routes > 0 or is_inside
        pose = Pose(motion.x_m, motion.y_m, motion.angle_rad if self._brief.turn_radius_m else math.nan)
        epoch_s = intake.pulses[GPS].epoch_s
        return Situation(position.at_s, pose, odometer.distance_m, odometer.speed_mps, epoch_s, motion.sigma_m)
