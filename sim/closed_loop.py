"""The closed loop without ports, sockets or waiting: the daemon's own core, fed the same bytes, on simulated time."""

import logging
import math
from collections.abc import Callable
from typing import Any

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.daemon.worker import HUNG_AFTER_S, failure_of
from guidance.journal.run import RecordedRun
from guidance.journal.writer import Journal
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter
from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.stages import StagePlanner
from guidance.planning.warm_up import warm_up_planner
from guidance.protocol.outbox import Body, Message
from guidance.sensing.picks import Pick
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.util.errors import InputError
from sim.rig import Rig

STUCK_AFTER_S = 120.0
STUDY_S = 3.0

log = logging.getLogger(__name__)


class ClosedLoop:
    """A search holds up the wall clock only. Its answer arrives as many simulated seconds later as it was allowed.

    A study is taken to last `STUDY_S`.
    """

    def __init__(
        self, setup: SurveySetup, deadline: Callable[[float], Deadline] = Deadline, journal: Journal | None = None
    ) -> None:
        problem, line_format, magnetometer = setup.problem, LineFormat(), setup.config.sections.magnetometer
        if magnetometer and magnetometer.is_gradiometer:
            line_format = LineFormat(second_column=2, separation_m=magnetometer.separation_m or 1.0)
        gps_hz = min(
            max(16 * problem.speed_mps / problem.agility_m, 1), 50
        )  # fast enough to follow a turn, and no more
        self.rig, self.recorded = Rig(setup, line_format, gps_hz), RecordedRun(setup, line_format, journal)
        self.survey = self.recorded.survey
        with naming_survey_file(setup.config):
            self._planner = StagePlanner(problem)
        warm_up_planner()
        self._setup, self._deadline = setup, deadline
        self._answers: dict[str, tuple[float, Any]] = {}  # by worker: when it is due, and what it is
        self._unplugged: set[str] = set()
        self.picks: dict[int, Pick] = {}
        self.steer: Body = {"state": "waiting", "reason": "", "heading_deg": None}
        self.recorded.start(0.0, 0.0)

    def step(self, heading_deg: float | None, is_magnetometer_on: bool = True) -> list[Message]:
        """One GPS epoch on a heading. Returns what was published."""
        rig, run = self.rig, self.recorded
        readings = rig.advance(heading_deg, rig.epoch_s)
        now_s = rig.time_s
        self._deliver(now_s, now_s)
        for port, data in ((MAGNETOMETER, readings * is_magnetometer_on), (GPS, rig.fix())):
            if rig.faults.has("unplug", port) != (port in self._unplugged):
                self._unplugged ^= {port}
                run.receive(PortChange(port, now_s, f"{port}: disconnected" if port in self._unplugged else ""), now_s)
            if data:
                run.receive(Chunk(port, now_s, data), now_s)
        measurements, request, refit_request = run.tick(now_s)
        self.picks |= {pick.number: pick for pick in measurements.picks}
        if refit_request:
            self._ask("study", STUDY_S, lambda: build_refitter(self._setup).study(refit_request))
        if request:
            self._ask("planner", request.seconds, lambda: self._plan(request))
        if run.journal and int(now_s) != int(now_s - rig.epoch_s):
            run.journal.sync()
        messages = run.messages()
        for topic, body in messages:
            if topic == "steer":
                self.steer = body
            elif topic == "event" and body["kind"] != "pick":
                log.info(
                    "%sat %.0f m, %s: %s",
                    f"{self._setup.config.vehicle.name} " if self.survey.peers else "",
                    rig.vehicle.distance_m,
                    body["kind"],
                    body["text"],
                )
        return messages

    def run(self) -> None:
        """Obey the guidance until it says that the survey is done."""
        guided_s = 0.0
        while self.steer["state"] != "done":
            self.step(self.steer["heading_deg"])
            is_busy = (
                self.steer["state"] == "guiding" or self.rig.faults.is_any or self.survey.route_manager.is_standing_by
            )
            guided_s = self.rig.time_s if is_busy else guided_s
            if self.rig.time_s - guided_s > STUCK_AFTER_S + self._setup.config.plan.seconds:
                raise InputError(f"{self._setup.config.path}: the vehicle is stuck: {self.steer['reason']}")
        self._deliver(math.inf, self.rig.time_s)
        self.picks |= {pick.number: pick for pick in self.recorded.stop(self.rig.time_s).picks}
        self.recorded.messages()

    def _ask(self, duty: str, seconds: float, work: Callable[[], Any]) -> None:
        """A worker that has failed is answered for, as in the daemon: at once if it crashed, and late if it hangs."""
        faults = self.rig.faults
        if faults.has("worker-crash") or faults.has("worker-hang"):
            self._answers[duty] = self.rig.time_s + faults.has("worker-hang") * HUNG_AFTER_S, failure_of(duty)
        else:
            self._answers[duty] = self.rig.time_s + seconds, work()

    def _deliver(self, due_s: float, now_s: float) -> None:
        for duty in [duty for duty, (at_s, _) in self._answers.items() if at_s <= due_s]:
            (self.recorded.answer if duty == "planner" else self.recorded.learn)(self._answers.pop(duty)[1], now_s)

    def _plan(self, request: PlanRequest) -> Plan | str:
        try:
            return self._planner.plan(request, self._deadline(request.seconds))
        except ImpossibleRequest as error:
            if not self.survey.route_manager.routes:
                raise InputError(f"{self._setup.config.path}: {error}") from error
            return str(error)
