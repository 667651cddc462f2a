import os
import queue
import signal
import socket
import threading
import time

import pytest

from guidance.daemon import worker
from guidance.daemon.supervisor import Supervisor
from guidance.daemon.tasks import Task
from guidance.daemon.worker import Worker
from guidance.util import threads
from guidance.util.notes import Failure
from sim.ardupilot import Rover
from sim.demo import free_address
from sim.outlets import far_end
from sim.sensors import nmea_epoch
from tests.support.daemons import PATIENCE_S, LiveDaemon
from tests.support.surveys import lon_lat
from tests.support.waiting import until

# Each function raises once, when a file with its name appears beside the survey.
SABOTAGE = """
import pathlib, sys, threading, time
from drivers.ports import PortReader
from guidance.daemon import autopilots
from guidance.journal.writer import Journal

def fail_if_asked(name):
    request = pathlib.Path(sys.argv[2]).with_name(name)
    if request.exists():
        request.unlink()
        raise RuntimeError(name)

def sabotage(owner, function, name):
    usual = getattr(owner, function)
    setattr(owner, function, lambda *arguments: fail_if_asked(name) or usual(*arguments))

sabotage(PortReader, "_gather", "break-port")
sabotage(Journal, "sync", "break-journal")
sabotage(autopilots, "helm_of", "break-output")
sabotage(autopilots.MavlinkOutput, "_serve", "break-mavlink")

def stranger():
    while True:
        time.sleep(0.05)
        fail_if_asked("break-stranger")

usual_syncing = Journal.syncing
Journal.syncing = lambda journal: threading.Thread(target=stranger, daemon=True).start() or usual_syncing(journal)
"""


class Measurer:
    """Stands in for a refitter."""

    refit = len


@pytest.mark.long
def test_a_thread_that_fails_is_an_alarm_and_works_again_and_an_unknown_one_stops_the_daemon(tmp_path, capfd):
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.setblocking(False)

        def is_steered():
            try:
                return bool(autopilot.recv(4096))
            except BlockingIOError:
                return False

        with LiveDaemon(tmp_path, nmea_out={"port": "udp://{}:{}".format(*autopilot.getsockname())}) as daemon:
            daemon.start(SABOTAGE)
            daemon.state("guiding")
            names = ("break-port", "break-journal", "break-output")
            for name in names:
                (tmp_path / name).touch()
            daemon.until("status", lambda body: all(name in str(body["faults"]) for name in names), daemon.sense)
            while is_steered():
                pass
            records = tmp_path / "journal/records.bin"
            size = records.stat().st_size
            daemon.until("steer", lambda _: records.stat().st_size > size and is_steered(), daemon.sense)
            fixes = daemon.until("status", meanwhile=daemon.sense)["fixes"]
            daemon.until("status", lambda body: body["fixes"] > fixes and body["state"] == "guiding", daemon.sense)

            (tmp_path / "break-stranger").touch()
            assert daemon.until("steer", lambda body: "stopped" in body["reason"], daemon.sense)["heading_deg"] is None
            assert daemon.process.wait(PATIENCE_S) == 1
    logged = capfd.readouterr().err
    assert all(f"RuntimeError: {name}" in logged for name in (*names, "break-stranger"))
    assert "so the daemon has to stop" in logged


@pytest.mark.long
def test_the_autopilots_position_still_comes_after_its_output_was_replaced(tmp_path):
    port = free_address().replace("tcp", "udp")
    with (
        far_end(port, None, 0, "", True) as link,
        LiveDaemon(tmp_path, gps={"port": "mavlink"}, mavlink={"port": port}) as daemon,
    ):
        rover = Rover(link)

        def sense():
            daemon.sense(gps=False)
            rover.drive(daemon.utc_s)
            rover.send_position(nmea_epoch(daemon.utc_s, *lon_lat((40, 40))[0]), daemon.utc_s)

        daemon.start(SABOTAGE)
        daemon.until("status", lambda body: body["fixes"], sense)
        (tmp_path / "break-mavlink").touch()
        fixes = daemon.until("status", lambda body: "daemon" in body["faults"], sense)["fixes"]
        daemon.until("status", lambda body: body["fixes"] > fixes + 5, sense)


def test_any_repeated_work_is_supervised_and_its_alarm_ends(monkeypatch, caplog):
    monkeypatch.setattr(threads, "CALM_S", 0.1)
    is_mended = threading.Event()
    with Supervisor() as supervisor, threads.repeating("base station", lambda: 1 / is_mended.is_set(), 0.01):
        alarm = until(lambda: supervisor.check(time.monotonic()))
        assert "the base station thread failed (ZeroDivisionError" in alarm.text
        is_mended.set()
        until(lambda: supervisor.check(time.monotonic()) is None)
    assert supervisor.fatal is None
    assert caplog.text.count("Traceback") == 1


@pytest.fixture
def measurer():
    results = queue.Queue()
    with Worker(Task.REFIT, Measurer(), results.put) as working:
        assert working.is_ready.wait(PATIENCE_S)

        def ask(request, allowed_s=PATIENCE_S):
            working.submit(request, allowed_s)
            return results.get(timeout=30).result

        yield working, ask


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_froze_while_idle_is_replaced_however_large_the_request(measurer, monkeypatch):
    monkeypatch.setattr(worker, "HUNG_AFTER_S", 0.2)
    working, ask = measurer
    os.kill(working._pid, signal.SIGSTOP)
    assert isinstance(ask(bytes(2**23), allowed_s=0), Failure)
    assert ask(bytes(2**23)) == 2**23


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_request_that_cannot_be_sent_is_still_answered(measurer):
    _, ask = measurer
    assert isinstance(ask(threading.Lock()), Failure)
    assert ask("abc") == 3
