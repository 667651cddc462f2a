"""The loop: take what the ports and the workers deliver, pass it to the survey, publish what comes out."""

import contextlib
import gc
import logging
import queue
import signal
import time

from drivers.ports import Chunk, PortChange, PortReader
from guidance.config.bulletin import Bulletin
from guidance.errors import InputError
from guidance.field.tile import warm_up_field
from guidance.job import Job
from guidance.planning.fixed import design_strokes
from guidance.planning.paths.rules import Rules
from guidance.planning.paths.terrain import Terrain
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.intake import GPS, MAGNETOMETER
from guidance.service.autopilots import outputs_of
from guidance.service.base_station import following
from guidance.service.bus import Publisher
from guidance.service.control import Asked, Control
from guidance.service.journal.writer import Journal
from guidance.service.peers import addresses_of, listening
from guidance.service.run import Run
from guidance.service.systemd import Notifier
from guidance.service.worker import Answer, Worker

TICK_S = 0.05
INBOX_ITEMS = 1_024  # when it is full the readers wait, and the ports' own buffers take the strain
MAGNETOMETER_GATHER_S = 0.01
STUDY_S = 240.0

Item = Chunk | PortChange | Answer | Asked | BaseStation | Bulletin

log = logging.getLogger(__name__)


class Daemon(contextlib.ExitStack):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self._job = job
        self._gps = job.file.need(job.sections.gps, "[gps]")
        self._magnetometer = job.file.need(job.sections.magnetometer, "[magnetometer]")
        self._inbox: queue.Queue[Item] = queue.Queue(INBOX_ITEMS)
        self._is_stopping, self._status = False, ""
        addresses_of(job)

    def run(self) -> None:
        """Until SIGTERM or SIGINT. Nothing is read or published before everything is compiled."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        job, bus, deliver = self._job, self._job.sections.bus, self._inbox.put
        with job.blamed():
            terrain = Terrain(job.brief, Rules(job.brief), job.brief.drift)  # refuse now what could never be driven
            if job.brief.design:
                design_strokes(job.brief, terrain, job.brief.design)
        for warning in job.warnings:
            log.warning(warning)
        with self:
            self._notifier = self.enter_context(Notifier())
            self._publisher = self.enter_context(Publisher(bus.publish, bus.publish_keys))
            self._outputs = [self.enter_context(output) for output in outputs_of(job)]
            control, journal = self._control(), self._journal()
            log.info("warming up; the first start after an install compiles, and takes longer")
            planner = self.enter_context(Worker("planner", job.brief, deliver))
            student = self.enter_context(Worker("study", job.student, deliver)) if job.adapts else None
            warm_up_field()
            run = Run(job, self._magnetometer.line_format(), journal)
            if harvest := run.progress.harvest:
                log.info("resuming after %.0f m and %d supports", run.progress.distance_m, len(harvest.supports))
            while not planner.is_ready.wait(TICK_S):
                if self._is_stopping:
                    return
            gc.freeze()  # a full collection of everything imported would stall the loop for tens of milliseconds
            run.start(time.monotonic(), time.time())
            if journal:
                self.enter_context(journal.syncing())
            self._listen(control)
            log.info("publishing on %s", bus.publish)
            self._notifier.send("READY=1")
            self._loop(run, planner, student)
        log.info("stopped")

    def _journal(self) -> Journal | None:
        if section := self._job.sections.journal:
            return self.enter_context(Journal(section.dir, self._job.site))
        log.warning("there is no [journal] section, so nothing that is measured will be kept")
        return None

    def _control(self) -> Control | None:
        """An address that was not asked for is not worth failing over."""
        bus = self._job.sections.bus
        try:
            address = bus.control_address
            return self.enter_context(Control(address, bus.keys, self._inbox.put)) if address else None
        except InputError as error:
            if bus.control:
                raise
            log.warning("there is no control socket: %s", error)
            return None

    def _listen(self, control: Control | None) -> None:
        gps, magnetometer, deliver = self._gps, self._magnetometer, self._inbox.put
        greeting = magnetometer.line_format().greeting
        for reader in (
            PortReader(GPS, gps.port, gps.baud, deliver),
            PortReader(MAGNETOMETER, magnetometer.port, magnetometer.baud, deliver, MAGNETOMETER_GATHER_S, greeting),
        ):
            reader.start()
            self.callback(reader.stop)
        self.enter_context(following(self._job, deliver))
        self.enter_context(listening(self._job, deliver))
        if control:
            control.start()

    def _loop(self, run: Run, planner: Worker, student: Worker | None) -> None:
        while not self._is_stopping:
            with contextlib.suppress(queue.Empty):
                self._take(run, self._inbox.get(timeout=TICK_S))
            for _ in range(self._inbox.qsize()):  # a sensor is not called silent while its bytes wait here
                self._take(run, self._inbox.get_nowait())
            run.survey.health.outside |= {output.name: output.problem for output in self._outputs}
            _, request, lesson = run.tick(time.monotonic())
            if request:
                planner.submit(request, request.seconds)
            if lesson and student:
                student.submit(lesson, STUDY_S)
            self._publish(run)
            self._notifier.beat(time.monotonic(), self._status)
        run.stop(time.monotonic())
        self._publish(run)

    def _take(self, run: Run, item: Item) -> None:
        if isinstance(item, Answer):
            (run.answer if item.duty == "planner" else run.learn)(item.result, time.monotonic())
        elif isinstance(item, Asked):
            item.reply(run.obey(item.command, time.monotonic()))
        elif isinstance(item, Bulletin):
            run.hear(item, time.monotonic())
        elif isinstance(item, BaseStation):
            run.survey.chain.base_station = item
        else:
            run.receive(item, time.monotonic())
        if isinstance(item, PortChange):
            log.info("%s: %s", item.port, f"cannot read {item.problem}; retrying" if item.problem else "port open")
        self._publish(run)

    def _publish(self, run: Run) -> None:
        for message in run.messages():
            self._publisher.send(message)
            if message.topic == "steer":
                for output in self._outputs:
                    output.offer(message.body)
                self._status = ": ".join(filter(None, (message.body["state"], message.body["reason"])))
            elif message.topic == "event":
                log.info("%s: %s", message.body["kind"], message.body["text"])

    def _stop(self, *_: object) -> None:
        self._is_stopping = True
