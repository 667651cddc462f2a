"""One run of a survey, from a start to a stop: each step is taken, and written down."""

from typing import Any

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk, PortChange
from guidance.journal import records
from guidance.journal.checkpoint import made_by, packed
from guidance.journal.digest import settings_digest
from guidance.journal.recovery import recover
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitRequest, RefitResult
from guidance.mission.mission import Progress
from guidance.mission.survey import Survey
from guidance.planning.plan import Plan
from guidance.planning.request import PlanRequest
from guidance.protocol.commands import Command, Question
from guidance.protocol.outbox import Body, Message
from guidance.protocol.share import ShareMessage
from guidance.sensing.pipeline import Measurements

CHECKPOINT_EVERY_S = 30.0


class RecordedRun:
    """The daemon, the fast simulation and a replay all move a survey on through this, so a replay is the run itself."""

    def __init__(
        self, setup: SurveySetup, line_format: LineFormat, journal: Journal | None, is_recorded: bool = True
    ) -> None:
        """A run that is not recorded writes only the journal's tables."""
        self._setup, self.journal, self._recorder = setup, journal, journal if is_recorded else None
        self.progress = Progress.none()
        if journal:
            recover(journal, setup)
            self.progress = read_journal(journal.folder, setup.site)
        self.survey = Survey(setup, line_format, self.progress)
        self._line_format, self._marked_s, self._has_begun = line_format, 0.0, False
        self._unix_offset_s = 0.0

    def start(self, now_s: float, unix_s: float) -> None:
        about = {"format": records.FORMAT, "unix_s": unix_s, "settings": settings_digest(self._setup)}
        self._record(["start", now_s, about | {"line_format": records.format_keys(self._line_format)}])
        self._mark(now_s)
        self._unix_offset_s = unix_s - now_s
        if self.survey.peers:
            self.survey.peers.start(now_s, unix_s)
        self._log({"kind": "start", "source": "journal", "text": "a run begins"}, now_s)

    def messages(self) -> list[Message]:
        """What is to be published."""
        return self.survey.outbox.take()

    def receive(self, item: Chunk | PortChange, now_s: float) -> None:
        self._record(records.port_step(item, now_s))
        self.survey.receive(item, now_s)
        if self.survey.sensors.has_begun and not self._has_begun:
            self._has_begun = True
            self._record(["begin", now_s])

    def tick(self, now_s: float) -> tuple[Measurements, PlanRequest | None, RefitRequest | None]:
        """What was measured, and the questions for the planner and for the study, if there are any."""
        survey = self.survey
        self._record(["tick", now_s])
        if self.journal:
            survey.health.outside["journal"] = self.journal.problem
        self._keep(measurements := survey.tick(now_s))
        questions = survey.request(now_s), survey.mission.refit_request()
        if now_s - self._marked_s >= CHECKPOINT_EVERY_S:
            self._mark(now_s)
        return measurements, *questions

    def hear(self, share: ShareMessage, now_s: float) -> None:
        self._record(["share", now_s, share.model_dump()])
        if self.survey.peers:
            self.survey.peers.hear(share, now_s)

    def answer(self, result: Plan | str, now_s: float) -> None:
        self._record(records.plan_step(result, now_s))
        self.survey.answer(result, now_s)

    def learn(self, result: RefitResult | str, now_s: float) -> None:
        self._record(records.study_step(result, now_s))
        self.survey.learn(result, now_s)

    def obey(self, command: Command, now_s: float) -> dict[str, Any]:
        """The reply. A command that is refused, or only asks, leaves no trace."""
        if isinstance(command, Question):
            return {"ok": True, **self.survey.tell(command)}
        try:
            command, measurements = self.survey.obey(command, now_s)
        except ValueError as error:
            return {"ok": False, "error": str(error)}
        self._record(records.command_step(command, now_s))
        if self.journal:
            self.journal.add_command(command)
        self._keep(measurements)
        return {"ok": True}

    def stop(self, now_s: float) -> Measurements:
        self._record(["stop", now_s])
        self._keep(measurements := self.survey.close(now_s))
        if self.journal:
            self.journal.mark(self.survey.sensors.distance_m)
        return measurements

    def state(self) -> list[float]:
        """What a replay must arrive at."""
        return [len(self.survey.field.supports), self.survey.sensors.distance_m, float(self.survey.field.mean_variance)]

    def _mark(self, now_s: float) -> None:
        self._marked_s = now_s
        if self._recorder:
            self._recorder.record(["state", now_s, self.state()])
            self._recorder.mark(
                self.survey.sensors.distance_m, made_by(self._setup), packed(self.survey.sensors, self._setup)
            )

    def _log(self, event: Body, now_s: float) -> None:
        if self.journal:
            when = {
                "unix_s": round(now_s + self._unix_offset_s, 3),
                "distance_m": round(self.survey.sensors.distance_m, 2),
            }
            self.journal.add_event(when | event)

    def _record(self, step: records.Step) -> None:
        if self._recorder:
            self._recorder.record(step)

    def _keep(self, measurements: Measurements) -> None:
        if self.journal and measurements:
            self.journal.add(measurements, self.survey.sensors.distance_m)
        for at_s, event in self.survey.outbox.take_events():
            if event["kind"] != "route":
                self._log(event, at_s)
