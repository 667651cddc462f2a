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
from guidance.daemon.worker import Worker, WorkerResult
from guidance.journal.run import RecordedRun
from guidance.journal.writer import Journal
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter, needs_refits
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.planning.fixed import check_drivable
from guidance.protocol.share import ShareMessage
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.util.errors import InputError

TICK_S = 0.06  # at the longest: a little more than between fixes at 20 Hz, each of which brings one
INBOX_ITEMS = 1_024  # when it is full the readers wait, and the ports' own buffers take the strain
MAGNETOMETER_GATHER_S = 0.01
STUDY_S = 240.0

Item = Chunk | PortChange | WorkerResult | Asked | BaseStation | ShareMessage

log = logging.getLogger(__name__)


class Daemon(contextlib.ExitStack):
    def __init__(self, setup: SurveySetup) -> None:
        super().__init__()
        self._setup = setup
        self._gps = setup.config.need(setup.config.sections.gps, "[gps]")
        self._magnetometer = setup.config.need(setup.config.sections.magnetometer, "[magnetometer]")
        self._inbox: queue.Queue[Item] = queue.Queue(INBOX_ITEMS)
        self._is_stopping, self._status = False, ""
        addresses_of(setup)

    def run(self) -> None:
        """Until SIGTERM or SIGINT. Nothing is read or published before everything is compiled."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        setup, bus, deliver = self._setup, self._setup.config.sections.bus, self._inbox.put
        with naming_survey_file(setup.config):
            check_drivable(setup.problem)
        for warning in setup_warnings(setup):
            log.warning(warning)
        log.info("warming up; the first start after an install compiles, and takes longer")
        warm_up_loop()
        gc.freeze()  # or each worker's first collection would copy all the memory that it shares
        planner = Worker("planner", setup.problem, deliver)
        refitter = Worker("study", build_refitter(setup), deliver) if needs_refits(setup) else None
        with self:
            for worker in filter(None, (planner, refitter)):
                self.enter_context(worker)
            self._notifier = self.enter_context(Notifier())
            self._publisher = self.enter_context(Publisher(bus.publish, bus.publish_keys))
            self._outputs = [self.enter_context(output) for output in outputs_of(setup)]
            control, journal = self._control(), self._journal()
            run = RecordedRun(setup, self._magnetometer.line_format(), journal)
            if measurements := run.progress.measurements:
                log.info("resuming after %.0f m and %d supports", run.progress.distance_m, len(measurements.supports))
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
            self._loop(run, planner, refitter)
        log.info("stopped")

    def _journal(self) -> Journal | None:
        if section := self._setup.config.sections.journal:
            return self.enter_context(Journal(section.dir, self._setup.site))
        log.warning("there is no [journal] section, so nothing that is measured will be kept")
        return None

    def _control(self) -> Control | None:
        """An address that was not asked for is not worth failing over."""
        bus = self._setup.config.sections.bus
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
        self.enter_context(following(self._setup, deliver))
        self.enter_context(listening(self._setup, deliver))
        if control:
            control.start()

    def _loop(self, run: RecordedRun, planner: Worker, refitter: Worker | None) -> None:
        while not self._is_stopping:
            self._take_until_news(run)
            run.survey.health.outside |= {output.name: output.problem for output in self._outputs}
            _, request, refit_request = run.tick(time.monotonic())
            if request:
                planner.submit(request, request.seconds)
            if refit_request and refitter:
                refitter.submit(refit_request, STUDY_S)
            self._publish(run)
            self._notifier.beat(time.monotonic(), self._status)
        run.stop(time.monotonic())
        self._publish(run)

    def _take_until_news(self, run: RecordedRun) -> None:
        """Or until a tick is due. Readings are no news: nothing comes of them before the next fix."""
        due_s, fixes = time.monotonic() + TICK_S, run.survey.sensors.fixes
        with contextlib.suppress(queue.Empty):
            while (left_s := due_s - time.monotonic()) > 0 and run.survey.sensors.fixes == fixes:
                self._take(run, item := self._inbox.get(timeout=left_s))
                if not isinstance(item, Chunk):
                    break
        for _ in range(self._inbox.qsize()):  # a sensor is not called silent while its bytes wait here
            self._take(run, self._inbox.get_nowait())

    def _take(self, run: RecordedRun, item: Item) -> None:
        if isinstance(item, WorkerResult):
            (run.answer if item.duty == "planner" else run.learn)(item.result, time.monotonic())
        elif isinstance(item, Asked):
            item.reply(run.obey(item.command, time.monotonic()))
        elif isinstance(item, ShareMessage):
            run.hear(item, time.monotonic())
        elif isinstance(item, BaseStation):
            run.survey.pipeline.base_station = item
        else:
            run.receive(item, time.monotonic())
        if isinstance(item, PortChange):
            log.info("%s: %s", item.port, f"cannot read {item.problem}; retrying" if item.problem else "port open")
        self._publish(run)

    def _publish(self, run: RecordedRun) -> None:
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
