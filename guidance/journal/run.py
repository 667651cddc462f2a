"""One run of a survey, from its start to its stop. Every input passes through here, and is recorded."""

from dataclasses import replace
from typing import Any, NamedTuple

from drivers.magnetometer_format import MagnetometerFormat
from drivers.ports import Chunk, PortChange
from guidance.journal import base_station, records
from guidance.journal.checkpoint import made_by, packed
from guidance.journal.digest import settings_digest
from guidance.journal.endings import ending_keys, kept_ending
from guidance.journal.recovery import recover
from guidance.journal.tables import LoggedEvent, read_events, read_journal, read_profile
from guidance.journal.writer import JOURNAL, Journal
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.progress import Progress
from guidance.mission.stages import StageKind
from guidance.mission.survey import Survey
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.protocol.commands import Action, Command, CommandRefused, Query, Reply
from guidance.protocol.share import ShareMessage
from guidance.protocol.topics import Event, EventKind, Publication
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.measurements import Measurements
from guidance.sensing.profile.rows import no_profile
from guidance.targets.live import TargetRequest, TargetResult
from guidance.util.notes import Failure, Fault

CHECKPOINT_EVERY_S = 30.0


class TickResult(NamedTuple):
    """What a tick has measured, and the work that it has for the workers."""

    measurements: Measurements
    plan_request: PlanRequest | None
    refit_request: RefitRequest | None
    target_request: TargetRequest | None


class RecordedRun:
    """A `Survey` with its journal. The daemon, the fast simulation and a replay all drive a survey through this class.

    Each method records its input and passes it to the method of `Survey` with the same name.
    """

    def __init__(
        self,
        setup: SurveySetup,
        magnetometer_format: MagnetometerFormat,
        journal: Journal | None,
        is_recorded: bool = True,
    ) -> None:
        """The survey resumes from what the journal holds. A run that is not recorded writes only its tables."""
        self.journal = journal
        self.progress = Progress()
        if journal:
            recover(journal, setup)
            ending = kept_ending((event.ending for event in read_events(journal.folder)), settings_digest(setup))
            self.progress = replace(read_journal(journal.folder, setup.site), ending=ending)
            self.progress.measurements.profile = read_profile(journal.folder, setup.site.frame)
        self._commands = len(self.progress.commands)
        self.survey = Survey(setup, magnetometer_format, self.progress)
        self.progress.measurements.profile = no_profile()  # the target board has its own copy by now
        self._setup = setup
        self._magnetometer_format = magnetometer_format
        self._recorder = journal if is_recorded else None
        self._unix_offset_s = 0.0
        self._checkpoint_s = 0.0
        self._has_recorded_begun = False
        self._recorded_station: BaseStation | None = None
        self._alarms: dict[str, Fault | None] = {}

    def start(self, now_s: float, unix_s: float) -> None:
        """Begin the run, and record the settings and the base station that it begins with."""
        self._unix_offset_s = unix_s - now_s
        self._record(records.Start(now_s, unix_s, settings_digest(self._setup), self._magnetometer_format))
        if self._setup.config.conditioning.base_station:
            self.set_base_station(self.survey.sensors.pipeline.base_station, now_s)
        self._checkpoint(now_s)
        self.survey.start(now_s, unix_s)
        self._log(Event(EventKind.START, JOURNAL, "a run begins"), now_s)

    def receive(self, item: Chunk | PortChange, now_s: float) -> None:
        """Take in what a port delivered."""
        self._record(records.Received(now_s, item))
        self.survey.receive(item, now_s)
        if self.survey.sensors.has_begun and not self._has_recorded_begun:
            self._has_recorded_begun = True
            self._record(records.Begun(now_s))

    def tick(self, now_s: float) -> TickResult:
        """Map and keep what has been measured, and make a checkpoint if one is due."""
        if self._recorder:
            self.set_alarm(JOURNAL, self._recorder.fault, now_s)
        self._record(records.Tick(now_s))
        measurements = self.survey.tick(now_s)
        self._keep(measurements)
        survey = self.survey
        target_request = survey.take_target_request(now_s)
        result = TickResult(measurements, survey.take_plan_request(now_s), survey.take_refit_request(), target_request)
        if now_s - self._checkpoint_s >= CHECKPOINT_EVERY_S:
            self._checkpoint(now_s)
        return result

    def apply_plan(self, result: Plan | Failure, now_s: float) -> None:
        """Take in the planner's answer."""
        self._record(records.Planned(now_s, result))
        self.survey.apply_plan(result, now_s)

    def apply_refit(self, result: RefitResult | Failure, now_s: float) -> None:
        """Take in a refit's result."""
        if isinstance(result, Failure):
            self._record(records.Refitted(now_s, result))
        else:
            model = result.kriged_map.model
            outcome = records.RefitOutcome(
                model, result.is_learned, result.cross_validation, result.notes, result.corrections, result.levelling
            )
            self._record(records.Refitted(now_s, outcome))
        self.survey.apply_refit(result, now_s)

    def apply_targets(self, result: TargetResult | Failure, now_s: float) -> None:
        """Take in the fitted targets."""
        self._record(records.Targeted(now_s, result if isinstance(result, Failure) else result.targets))
        self.survey.apply_targets(result, now_s)

    def handle_command(self, command: Command, now_s: float) -> Reply:
        """Answer a query, or check a command and carry it out. A query or a refused command leaves no trace."""
        if isinstance(command, Query):
            return Reply(answer=self.survey.answer(command))
        try:
            self.apply_command(self.survey.complete_command(command, now_s), now_s)
        except CommandRefused as error:
            return Reply(error=str(error))
        return Reply()

    def apply_command(self, command: Action, now_s: float) -> None:
        """Carry out a command whose place is filled in. Raises CommandRefused."""
        measurements = self.survey.apply_command(command, now_s)
        self._record(records.Commanded(now_s, command))
        self._commands += 1
        if self.journal:
            self.journal.add_command(command)
        self._keep(measurements)

    def add_share(self, share: ShareMessage, now_s: float) -> None:
        """Take in a message from another vehicle."""
        self._record(records.Shared(now_s, share))
        self.survey.add_share(share, now_s)

    def set_base_station(self, station: BaseStation | None, now_s: float) -> None:
        """Take in the base station's file as it is now."""
        self._record(base_station.difference(self._recorded_station, station, now_s))
        self._recorded_station = station
        self.survey.set_base_station(station)

    def set_alarm(self, source: str, fault: Fault | None, now_s: float) -> None:
        """Say how something outside the core stands. Only a change is recorded and passed on."""
        if fault != self._alarms.get(source):
            self._alarms[source] = fault
            self._record(records.AlarmSet(now_s, source, fault))
            self.survey.set_alarm(source, fault)

    def stop(self, now_s: float, logs_events: bool = True) -> Measurements:
        """End the run, and return the measurements that were still in progress.

        A replay of a run that was cut off logs no events here, since the recovery of that run logged none.
        """
        self._record(records.Stop(now_s))
        measurements = self.survey.stop(now_s)
        if not logs_events:
            self.survey.outbox.take_events()
        self._keep(measurements)
        if self.journal:
            self.journal.checkpoint(self.survey.sensors.distance_m)
        return measurements

    def take_publications(self) -> list[Publication]:
        """Hand over what is to be published."""
        return self.survey.outbox.take()

    def state_check(self, now_s: float) -> records.StateCheck:
        """The figures that a replay must arrive at."""
        kriging = self.survey.mission.live_map.kriging
        distance_m = self.survey.sensors.distance_m
        return records.StateCheck(now_s, len(kriging.supports), distance_m, float(kriging.mean_variance))

    def _record(self, record: records.Record) -> None:
        if self._recorder:
            self._recorder.add_record(record)

    def _checkpoint(self, now_s: float) -> None:
        self._checkpoint_s = now_s
        if self._recorder:
            sensors = self.survey.sensors
            self._recorder.add_record(self.state_check(now_s))
            self._recorder.checkpoint(sensors.distance_m, made_by(self._setup), packed(sensors, self._setup))

    def _keep(self, measurements: Measurements) -> None:
        """Add new measurements and events to the journal's tables."""
        if self.journal and measurements:
            self.journal.add_measurements(measurements, self.survey.sensors.distance_m)
        for at_s, event in self.survey.outbox.take_events():
            if event.kind is not EventKind.ROUTE:
                self._log(event, at_s)

    def _log(self, event: Event, now_s: float) -> None:
        if self.journal:
            unix_s = round(now_s + self._unix_offset_s, 3)
            distance_m = round(self.survey.sensors.distance_m, 2)
            ending = self._ending_to_keep() if event.kind is EventKind.STOP else None
            logged = LoggedEvent(unix_s, distance_m, event.kind, event.source, event.text, ending)
            if event.kind is EventKind.STAGE and self.survey.mission.state.stage is StageKind.REVISIT:
                logged = logged._replace(begins_revisits=True)
            self.journal.add_event(logged)

    def _ending_to_keep(self) -> dict[str, Any] | None:
        ending = self.survey.mission.state.ending
        return None if ending is None else ending_keys(ending, self._commands, settings_digest(self._setup))
