"""The loop: take what the ports and the workers deliver, pass it to the survey, publish what comes out."""

import contextlib
import gc
import logging
import queue
import signal
import time

from drivers.ports import Chunk, PortChange, PortReader
from guidance.daemon.autopilots import outputs_of
from guidance.daemon.base_station import following
from guidance.daemon.bus import Publisher
from guidance.daemon.control import Asked, Control
from guidance.daemon.peer_links import addresses_of, listening
from guidance.daemon.systemd import Notifier
from guidance.daemon.warm_up import warm_up_loop
from guidance.daemon.worker import Answer, Worker
from guidance.journal.run import Run
from guidance.journal.writer import Journal
from guidance.loader.setup import Job
from guidance.planning.fixed import check_drivable
from guidance.protocol.share import Bulletin
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.util.errors import InputError

TICK_S = 0.06  # at the longest: a little more than between fixes at 20 Hz, each of which brings one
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
            check_drivable(job.brief)
        for warning in job.warnings:
            log.warning(warning)
        log.info("warming up; the first start after an install compiles, and takes longer")
        warm_up_loop()
        gc.freeze()  # or each worker's first collection would copy all the memory that it shares
        planner = Worker("planner", job.brief, deliver)
        student = Worker("study", job.student, deliver) if job.adapts else None
        with self:
            for worker in filter(None, (planner, student)):
                self.enter_context(worker)
            self._notifier = self.enter_context(Notifier())
            self._publisher = self.enter_context(Publisher(bus.publish, bus.publish_keys))
            self._outputs = [self.enter_context(output) for output in outputs_of(job)]
            control, journal = self._control(), self._journal()
            run = Run(job, self._magnetometer.line_format(), journal)
            if harvest := run.progress.harvest:
                log.info("resuming after %.0f m and %d supports", run.progress.distance_m, len(harvest.supports))
            while not planner.is_ready.wait(TICK_S):
                if self._is_stopping:
                    return
            gc.freeze()  # a full collection of all that is held by now would stall the loop for tens of milliseconds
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
            self._take_until_news(run)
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

    def _take_until_news(self, run: Run) -> None:
        """Or until a tick is due. Readings are no news: nothing comes of them before the next fix."""
        due_s, fixes = time.monotonic() + TICK_S, run.survey.intake.fixes
        with contextlib.suppress(queue.Empty):
            while (left_s := due_s - time.monotonic()) > 0 and run.survey.intake.fixes == fixes:
                self._take(run, item := self._inbox.get(timeout=left_s))
                if not isinstance(item, Chunk):
                    break
        for _ in range(self._inbox.qsize()):  # a sensor is not called silent while its bytes wait here
            self._take(run, self._inbox.get_nowait())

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
