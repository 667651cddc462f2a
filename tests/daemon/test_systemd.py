import os
import shutil
import signal
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from guidance.daemon.systemd import Notifier
from tests.support.daemons import PATIENCE_S, LiveDaemon


@pytest.fixture
def manager():
    """A datagram socket in the abstract namespace, and its name as systemd gives it."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" + (name := uuid.uuid4().hex))
        listener.settimeout(PATIENCE_S)
        yield listener, "@" + name


@pytest.mark.long
def test_the_daemon_is_ready_once_it_publishes_feeds_the_watchdog_and_says_when_it_stops(
    tmp_path, manager, monkeypatch
):
    listener, address = manager
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    with LiveDaemon(tmp_path) as daemon:
        daemon.start()
        assert listener.recv(4096) == b"READY=1"
        for _ in range(2):
            assert listener.recv(4096) == b"STATUS=waiting: no valid GPS fix: the port is silent\nWATCHDOG=1"
        daemon.process.send_signal(signal.SIGTERM)
        while (said := listener.recv(4096)).startswith(b"STATUS"):
            pass
        assert (said, daemon.process.wait(PATIENCE_S)) == (b"STOPPING=1", 0)


def test_a_watchdog_for_another_process_is_not_fed_and_a_status_stays_one_line(manager):
    listener, address = manager
    with Notifier(
        {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000", "WATCHDOG_PID": str(os.getpid() + 1)}
    ) as notifier:
        notifier.keep_alive(0.0, "hold: a\nREADY=1")
        notifier.keep_alive(1.0, "too soon")
    assert [listener.recv(4096) for _ in range(2)] == [b"STATUS=hold: a READY=1", b"STOPPING=1"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
@pytest.mark.parametrize("name", ["survey-guidance", "survey-guidance-display"])
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path, name):
    unit = (Path(__file__).parents[2] / f"systemd/{name}.service").read_text()
    (tmp_path / "survey-guidance.service").write_text(
        unit.replace("/opt/survey-guidance/bin", str(Path(sys.executable).parent))
    )
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "survey-guidance.service"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "survey-guidance" not in done.stderr
