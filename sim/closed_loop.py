"""The closed loop without ports, sockets or waiting: the daemon's own core, fed the same bytes, on simulated time."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.daemon.tasks import Task, worker_lost
from guidance.daemon.worker import HUNG_AFTER_S
from guidance.fleet.planner import planner_for
from guidance.journal.run import RecordedRun
from guidance.journal.writer import Journal
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter
from guidance.loader.setup import SurveySetup
from guidance.mission.state import Phase
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.planning.warm_up import warm_up_planner
from guidance.protocol.message import Message
from guidance.protocol.topics import Event, EventKind, GuidanceState, Steer
from guidance.sensing.picks import Pick
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.util.errors import InputError
from guidance.util.notes import Failure
from sim.rig import Rig

STUCK_AFTER_S = 120.0
REFIT_S = 3.0  # how long a refit is taken to last
TARGETS_S = 0.5  # and a request to fit dipoles
_ROUNDING_S = 1e-9
_NO_DAEMON = Steer(GuidanceState.WAITING, "not begun")

_warm_up_once = cache(warm_up_planner)

log = logging.getLogger(__name__)


class _Answer(NamedTuple):
    due_s: float
    result: Any


class ClosedLoop:
    """A simulated vehicle and the survey that guides it.

    A search holds up only the wall clock. Its answer arrives as many simulated seconds later as it was allowed.

    Attributes:
        steer: The latest.
        picks: By number.
        is_running: False from `stop` until `restart`.
        is_at_epoch: Whether the latest step ended at a GPS epoch.
        synced_s: When the journal was last written. A kill loses what came later.
        gives_up: Whether a run's first route, if it is impossible, raises InputError. The daemon would hold.
    """

    def __init__(
        self, setup: SurveySetup, deadline: Callable[[float], Deadline] = Deadline, journal: Journal | None = None
    ) -> None:
        """`deadline` makes the deadline of a search from the seconds that it is allowed."""
        problem = setup.problem
        magnetometer_format = _plain_format(setup)
        gps_hz = min(max(16 * problem.speed_mps / problem.agility_m, 1), 50)  # enough to follow a turn, and no more
        self.rig = Rig(setup, magnetometer_format, gps_hz)
        self.picks: dict[int, Pick] = {}
        self.is_at_epoch = True
        self.is_running = True
        self.gives_up = True
        self._setup = setup
        self._deadline = deadline
        self._first_journal = journal
        self._into_epoch_s = 0.0
        self._begin_run(journal)

    @property
    def is_over(self) -> bool:
        """Whether the survey is done, and the driver has reacted to that."""
        return self.steer.state is GuidanceState.DONE and not self.rig.driver.will_drive_on

    def step(self, heading_deg: float | None, is_magnetometer_on: bool = True) -> list[Message]:
        """Drive on a heading, or stand still, until the next GPS epoch. Returns what was published.

        The step ends sooner if bytes that a fault has delayed arrive sooner.
        """
        rig = self.rig
        step_s = self._next_step_s()
        readings = rig.advance(heading_deg, step_s)
        now_s = rig.time_s
        fix = rig.fix() if self.is_at_epoch else rig.faults.on_the_wire(GPS, b"")
        if not self.is_running:
            return []
        self._deliver_answers(now_s, now_s)
        self._send(MAGNETOMETER, readings if is_magnetometer_on else b"", now_s)
        self._send(GPS, fix, now_s)
        measurements, plan_request, refit_request, target_request = self.recorded.tick(now_s)
        self.picks |= {pick.number: pick for pick in measurements.picks}
        if refit_request:
            self._submit(Task.REFIT, REFIT_S, lambda: build_refitter(self._setup).refit(refit_request))
        if target_request:
            self._submit(Task.TARGETS, TARGETS_S, lambda: self._setup.target_fitter.fit(target_request))
        if plan_request:
            self._submit(Task.PLAN, plan_request.seconds, lambda: self._plan(plan_request))
        if self.recorded.journal and int(now_s) != int(now_s - step_s):
            self.recorded.journal.sync()
            self.synced_s = now_s
        return self.take_messages()

    def run(self) -> None:
        """Follow the guidance until it says that the survey is done. Raises InputError if the vehicle is stuck."""
        config = self._setup.config
        busy_s = 0.0
        while not self.is_over:
            self.step(self.steer.heading_deg)
            is_standing_by = self.survey.mission.state.phase is Phase.STANDING_BY
            if self.steer.state is GuidanceState.GUIDING or self.rig.faults.any_ongoing or is_standing_by:
                busy_s = self.rig.time_s
            if self.rig.time_s - busy_s > STUCK_AFTER_S + config.plan.seconds:
                raise InputError(f"{config.path}: the vehicle is stuck: {self.steer.reason}")
        ended_s = self.rig.time_s
        while self.survey.mission.awaits_last_count and self.rig.time_s - ended_s < STUCK_AFTER_S:
            self.step(None)
        self._deliver_answers(math.inf, self.rig.time_s)
        self.picks |= {pick.number: pick for pick in self.recorded.stop(self.rig.time_s).picks}
        self.recorded.take_publications()

    def stop(self, is_killed: bool = False) -> list[Message]:
        """Stop the daemon, or kill it, and close its journal. Returns what was published. The rig can still step."""
        messages = []
        if not is_killed:
            self.picks |= {pick.number: pick for pick in self.recorded.stop(self.rig.time_s).picks}
            messages = self.take_messages()
            self.synced_s = self.rig.time_s
        journal = self.recorded.journal
        if journal and is_killed:
            _close_unsynced(journal)
        elif journal:
            journal.close()
        self.is_running = False
        self.steer = _NO_DAEMON
        return messages

    def restart(self) -> None:
        """Start the daemon again after `stop`, on the same rig and the same journal's folder.

        The journal that it opens is closed with the one that the loop was made with.
        """
        first = self._first_journal
        journal = first.enter_context(Journal(first.folder, self._setup.site, is_durable=False)) if first else None
        self._begin_run(journal)

    def take_messages(self) -> list[Message]:
        """Return what has been published since the last step, as after a command, and bring `steer` up to date."""
        publications = self.recorded.take_publications()
        for payload, _ in publications:
            if isinstance(payload, Steer):
                self.steer = payload
            elif isinstance(payload, Event) and payload.kind is not EventKind.PICK:
                name = f"{self._setup.config.vehicle.name} " if self.survey.peers else ""
                log.info("%sat %.0f m, %s: %s", name, self.rig.vehicle.distance_m, payload.kind, payload.text)
        return [publication.message() for publication in publications]

    def _begin_run(self, journal: Journal | None) -> None:
        """Make all that a daemon holds in its memory."""
        setup = self._setup
        now_s = self.rig.time_s
        self.recorded = RecordedRun(setup, _plain_format(setup), journal)
        self.survey = self.recorded.survey
        self.steer = _NO_DAEMON
        self.is_running = True
        self.synced_s = now_s
        with naming_survey_file(setup.config):
            self._planner = planner_for(setup.problem)
        _warm_up_once()
        self._answers: dict[Task, _Answer] = {}
        self._unplugged: set[str] = set()
        self.recorded.start(now_s, now_s)

    def _next_step_s(self) -> float:
        """Return the time to the next epoch or the next delayed bytes, and note which of them it is."""
        rig = self.rig
        to_epoch_s = rig.epoch_s - self._into_epoch_s
        to_arrival_s = rig.faults.next_arrival_s - rig.time_s
        self.is_at_epoch = to_arrival_s > to_epoch_s - _ROUNDING_S
        self._into_epoch_s = 0.0 if self.is_at_epoch else self._into_epoch_s + to_arrival_s
        return to_epoch_s if self.is_at_epoch else to_arrival_s

    def _send(self, port: str, data: bytes, now_s: float) -> None:
        is_unplugged = self.rig.faults.has("unplug", port)
        if is_unplugged != (port in self._unplugged):
            self._unplugged ^= {port}
            self.recorded.receive(PortChange(port, now_s, f"{port}: disconnected" if is_unplugged else None), now_s)
        if data:
            self.recorded.receive(Chunk(port, now_s, data), now_s)

    def _submit(self, task: Task, seconds: float, work: Callable[[], Any]) -> None:
        """A worker that has failed is answered for, as in the daemon: at once if it crashed, and late if it hangs."""
        now_s = self.rig.time_s
        if self.rig.faults.has("worker-hang"):
            self._answers[task] = _Answer(now_s + HUNG_AFTER_S, worker_lost(task))
        elif self.rig.faults.has("worker-crash"):
            self._answers[task] = _Answer(now_s, worker_lost(task))
        else:
            self._answers[task] = _Answer(now_s + seconds, work())

    def _deliver_answers(self, due_by_s: float, now_s: float) -> None:
        for task in [task for task, answer in self._answers.items() if answer.due_s <= due_by_s]:
            result = self._answers.pop(task).result
            if task is Task.PLAN:
                self.recorded.apply_plan(result, now_s)
            elif task is Task.TARGETS:
                self.recorded.apply_targets(result, now_s)
            else:
                self.recorded.apply_refit(result, now_s)

    def _plan(self, request: PlanRequest) -> Plan | Failure:
        try:
            return self._planner.plan(request, self._deadline(request.seconds))
        except ImpossibleRequest as error:
            if self.gives_up and not self.survey.mission.route_manager.routes:
                raise InputError(f"{self._setup.config.path}: {error}") from error
            return Failure(error.note)


def _close_unsynced(journal: Journal) -> None:
    """Close a journal, and leave its folder as it was before: closing writes what waits, and a kill does not."""
    on_disk = {path: path.read_bytes() for path in journal.folder.iterdir()}
    journal.close()
    for path in journal.folder.iterdir():
        path.unlink()
    for path, data in on_disk.items():
        path.write_bytes(data)


def _plain_format(setup: SurveySetup) -> LineFormat:
    """Plain lines of one value, or of two for a gradiometer, whatever instrument the survey file names."""
    magnetometer = setup.config.sections.magnetometer
    if magnetometer and magnetometer.is_gradiometer:
        return LineFormat(second_column=2, separation_m=magnetometer.separation_m or 1.0)
    return LineFormat()
