"""The daemon's loop: take what the ports and the workers deliver, pass it to the survey, publish what comes out."""

import contextlib
import functools
import gc
import logging
import queue
import signal
import time
from typing import assert_never

from drivers.ports import Chunk, PortChange, PortReader
from guidance.config.values import names_local_grid
from guidance.daemon.autopilots import Output, deliver_positions, outputs_of
from guidance.daemon.base_station import following
from guidance.daemon.supervisor import DAEMON, Supervisor
from guidance.daemon.systemd import Notifier
from guidance.daemon.tasks import Task
from guidance.daemon.waiting import Stopped, Waiter
from guidance.daemon.warm_up import warm_up_loop
from guidance.daemon.worker import Worker, WorkerResult
from guidance.fleet.links import listening_to_peers, peer_addresses
from guidance.journal.reader import is_rehearsal
from guidance.journal.run import RecordedRun
from guidance.journal.writer import Journal
from guidance.loader.problem import naming_survey_file
from guidance.loader.refits import build_refitter, needs_refits
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.planning.fixed import check_drivable
from guidance.protocol.bus import Publisher
from guidance.protocol.control import ControlServer, PendingCommand, check_control
from guidance.protocol.share import ShareMessage
from guidance.protocol.topics import Event, Steer
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.sensor_input import GPS, MAGNETOMETER
from guidance.util.disks import check_mounted
from guidance.util.errors import DaemonFailed, InputError

TICK_S = 0.06  # at the longest: a little more than between fixes at 20 Hz, each of which brings one
HAND_OVER_S = 0.001  # the loop rests for so long after a fix, so that ZeroMQ's thread can have its core
INBOX_ITEMS = 1_024  # when it is full the readers wait, and the ports' own buffers take the strain
MAGNETOMETER_GATHER_S = 0.01
REFIT_ALLOWED_S = 240.0
TARGETS_ALLOWED_S = 60.0
_PRIVATE_IPC = ("ipc:///tmp/", "ipc:///var/tmp/")  # each of the systemd units has these folders to itself

InboxItem = Chunk | PortChange | WorkerResult | PendingCommand | BaseStation | ShareMessage

log = logging.getLogger(__name__)


class Daemon(contextlib.ExitStack):
    """Owns every thread, process and socket. Each of them puts its news in one inbox, which only the loop reads."""

    def __init__(self, setup: SurveySetup, notifier: Notifier) -> None:
        """Raises InputError if the survey file lacks something that a daemon needs."""
        super().__init__()
        config = setup.config
        self._setup = setup
        if config.sections.site and names_local_grid(config.site.crs):
            setup.site.frame.need_georeference(f"{config.path}: steering by GPS")
        self._gps = config.need(config.sections.gps, "[gps]")
        self._magnetometer = config.need(config.sections.magnetometer, "[magnetometer]")
        peer_addresses(config)
        bus = config.sections.bus
        if bus.control:
            check_control(bus.control, bus.keys)
        self._notifier = notifier
        self._supervisor = Supervisor()
        self._inbox: queue.Queue[InboxItem] = queue.Queue(INBOX_ITEMS)
        self._answers: list[WorkerResult] = []  # that wait for the next tick; at most one from each worker
        self._outputs: list[Output] = []
        self._is_stopping = False
        self._status_line = "starting"

    def run(self) -> None:
        """Guide until SIGTERM or SIGINT. No port is read before everything is compiled.

        Raises DaemonFailed if a thread has died that cannot be started again.
        """
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        self._warm_up()
        bus = self._setup.config.sections.bus
        workers = {task: Worker(task, setting, self._inbox.put) for task, setting in self._worker_settings().items()}
        with contextlib.suppress(Stopped), self:
            self.enter_context(self._supervisor)
            for worker in workers.values():
                self.enter_context(worker)
            waiter = Waiter(self._notifier, lambda: self._is_stopping)
            self._publisher = self.enter_context(waiter.wait_for(lambda: Publisher(bus.publish, bus.publish_keys)))
            waiter.publisher = self._publisher
            journal = waiter.wait_for(self._open_journal)
            control = waiter.wait_for(self._open_control)  # last, so that no command waits in it to be obeyed late
            self._start_outputs()
            run = self._resume(journal)
            while not workers[Task.PLAN].is_ready.wait(TICK_S):
                if self._is_stopping:
                    return
            gc.freeze()  # a full collection of all that is held by now would stall the loop for tens of milliseconds
            run.start(time.monotonic(), time.time())
            if run.journal:
                self.enter_context(run.journal.syncing())
            self._start_inputs(control)
            log.info("publishing on %s", bus.publish)
            self._notifier.send("READY=1")
            self._loop(run, workers)
        if self._supervisor.fatal:
            raise DaemonFailed(self._supervisor.fatal.text)
        log.info("stopped")

    def _worker_settings(self) -> dict[Task, object]:
        """What each task that this survey has begins with."""
        setup = self._setup
        settings: dict[Task, object] = {Task.PLAN: setup.problem}
        if needs_refits(setup):
            settings[Task.REFIT] = build_refitter(setup)
        if setup.fits_targets:
            settings[Task.TARGETS] = setup.target_fitter
        return settings

    def _loop(self, run: RecordedRun, workers: dict[Task, Worker]) -> None:
        while not self._is_stopping:
            self._handle_until_tick(run)
            now_s = time.monotonic()
            run.set_alarm(DAEMON, self._supervisor.check(now_s), now_s)
            if self._supervisor.fatal:
                break
            for output in self._outputs:
                run.set_alarm(output.name, output.fault, now_s)
            tick = run.tick(now_s)
            if tick.plan_request:
                workers[Task.PLAN].submit(tick.plan_request, tick.plan_request.seconds)
            if tick.refit_request and Task.REFIT in workers:
                workers[Task.REFIT].submit(tick.refit_request, REFIT_ALLOWED_S)
            if tick.target_request:
                workers[Task.TARGETS].submit(tick.target_request, TARGETS_ALLOWED_S)
            self._publish(run)
            self._notifier.keep_alive(time.monotonic(), self._status_line)
        run.stop(time.monotonic())
        self._publish(run)

    def _handle_until_tick(self, run: RecordedRun) -> None:
        """Handle items until one calls for a tick, or one is due.

        Readings and workers' answers do not: they wait for the next fix. Swapping in a map or a route then has all the
        time until the fix after that.
        """
        due_s = time.monotonic() + TICK_S
        sensors = run.survey.sensors
        fixes_before = sensors.fixes
        with contextlib.suppress(queue.Empty):
            while (left_s := due_s - time.monotonic()) > 0 and sensors.fixes == fixes_before:
                item = self._inbox.get(timeout=left_s)
                self._handle(run, item)
                if not isinstance(item, Chunk | WorkerResult):
                    break
        if sensors.fixes != fixes_before and self._inbox.empty():
            time.sleep(HAND_OVER_S)
        while self._answers:
            self._apply_answer(run, self._answers.pop(0))
        for _ in range(self._inbox.qsize()):  # a sensor is not called silent while its bytes wait here
            self._handle(run, self._inbox.get_nowait())

    def _apply_answer(self, run: RecordedRun, answer: WorkerResult) -> None:
        apply = {Task.PLAN: run.apply_plan, Task.REFIT: run.apply_refit, Task.TARGETS: run.apply_targets}[answer.task]
        apply(answer.result, time.monotonic())
        self._publish(run)

    def _handle(self, run: RecordedRun, item: InboxItem) -> None:
        now_s = time.monotonic()
        match item:
            case Chunk():
                run.receive(item, now_s)
            case PortChange():
                run.receive(item, now_s)
                log.info("%s: %s", item.port, f"cannot read {item.problem}; retrying" if item.problem else "port open")
            case WorkerResult():
                self._answers.append(item)
            case PendingCommand():
                item.reply(run.handle_command(item.command, now_s))
            case ShareMessage():
                run.add_share(item, now_s)
            case BaseStation():
                run.set_base_station(item, now_s)
            case _:
                assert_never(item)
        self._publish(run)

    def _publish(self, run: RecordedRun) -> None:
        for publication in run.take_publications():
            self._publisher.send(publication.message())
            payload = publication.payload
            if isinstance(payload, Steer):
                self._status_line = payload.summary
                for output in self._outputs:
                    output.offer(payload)
            elif isinstance(payload, Event):
                log.info("%s: %s", payload.kind, payload.text)

    def _warm_up(self) -> None:
        """Refuse a site that cannot be driven, log the warnings, and compile the loop's kernels."""
        with naming_survey_file(self._setup.config):
            check_drivable(self._setup.problem)
        for warning in setup_warnings(self._setup):
            log.warning(warning)
        bus = self._setup.config.sections.bus
        for address in (bus.publish, bus.control):
            if self._notifier.is_under_systemd and address and address.startswith(_PRIVATE_IPC):
                log.warning("%s: under systemd no other program can reach this folder; use tcp://127.0.0.1", address)
        log.info("warming up; the first start after an install compiles, and takes longer")
        warm_up_loop()
        gc.freeze()  # or each worker's first collection would copy all the memory that it shares

    def _open_journal(self) -> Journal | None:
        """Open the journal, but never in the empty mount point of its disk. Raises NotReady while that is late."""
        section = self._setup.config.sections.journal
        if section is None:
            log.warning("there is no [journal] section, so nothing that is measured will be kept")
            return None
        check_mounted(section.dir)
        return self.enter_context(Journal(section.dir, self._setup.site))

    def _resume(self, journal: Journal | None) -> RecordedRun:
        """Take the survey up where the journal leaves it."""
        run = RecordedRun(self._setup, self._magnetometer.magnetometer_format(), journal)
        progress = run.progress
        if progress.measurements:
            log.info("resuming after %.0f m and %d supports", progress.distance_m, len(progress.measurements.supports))
            if journal and is_rehearsal(journal.folder):
                log.warning("%s holds a rehearsal's simulated data; a real survey needs a new folder", journal.folder)
        return run

    def _open_control(self) -> ControlServer | None:
        """Bind the control socket. A default address that is taken is not worth failing over."""
        bus = self._setup.config.sections.bus
        if bus.control_address is None:
            return None
        try:
            return self.enter_context(ControlServer(bus.control_address, bus.keys, self._inbox.put))
        except InputError as error:
            if bus.control:
                raise
            log.warning("there is no control socket: %s", error)
            return None

    def _start_outputs(self) -> None:
        self.callback(self._stop_outputs)
        for index, output in enumerate(outputs_of(self._setup)):
            self._outputs.append(output.__enter__())
            is_alive = functools.partial(self._is_output_alive, index)
            self._supervisor.keep_running(output.name, is_alive, functools.partial(self._replace_output, index))

    def _is_output_alive(self, index: int) -> bool:
        return self._outputs[index].is_alive()

    def _replace_output(self, index: int) -> None:
        """Put a new output in place of one whose thread has died. Nothing that the old one believed is kept."""
        self._outputs[index].__exit__()
        self._outputs[index] = outputs_of(self._setup)[index].__enter__()
        self._take_positions_from_autopilot()

    def _take_positions_from_autopilot(self) -> None:
        if self._gps.is_from_autopilot:
            deliver_positions(self._outputs, self._inbox.put)

    def _stop_outputs(self) -> None:
        for output in self._outputs:
            output.__exit__()

    def _port_readers(self) -> list[PortReader]:
        """A reader for each sensor that has a port of its own."""
        gps = self._gps
        magnetometer = self._magnetometer
        nmea_out = self._setup.config.sections.nmea_out
        deliver = self._inbox.put
        greeting = magnetometer.magnetometer_format().greeting
        readers = []
        if not gps.is_from_autopilot:
            output_port = nmea_out.port if nmea_out else None
            readers.append(PortReader(GPS, gps.port, gps.baud, deliver, output_port=output_port))
        readers.append(
            PortReader(MAGNETOMETER, magnetometer.port, magnetometer.baud, deliver, MAGNETOMETER_GATHER_S, greeting)
        )
        return readers

    def _start_inputs(self, control: ControlServer | None) -> None:
        deliver = self._inbox.put
        for reader in self._port_readers():
            reader.start()
            self.callback(reader.stop)
            self._supervisor.keep_running(reader.name, reader.is_alive, reader.start)
        self._take_positions_from_autopilot()
        self.enter_context(following(self._setup, deliver))
        self.enter_context(listening_to_peers(self._setup.config, deliver))
        if control:
            control.start()

    def _stop(self, *_: object) -> None:
        self._is_stopping = True
