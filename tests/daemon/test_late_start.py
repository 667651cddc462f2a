import errno
import signal
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from guidance.util import disks
from guidance.util.disks import check_mounted, may_pass
from guidance.util.errors import NotReady
from tests.support.daemons import PATIENCE_S, LiveDaemon


@pytest.fixture
def fstab(tmp_path, monkeypatch):
    monkeypatch.setenv("LIBMOUNT_FSTAB", str(tmp_path / "fstab"))
    return tmp_path / "fstab"


@pytest.fixture
def told(monkeypatch):
    """A function that returns the next of the daemon's datagrams to systemd that holds some words."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + (name := uuid.uuid4().hex))
        manager.settimeout(1)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name)

        def next_with(words, daemon):
            for _ in range(5 * PATIENCE_S):
                try:
                    said = manager.recv(4096).decode()
                except TimeoutError:
                    assert daemon.process.poll() is None, "the daemon has stopped"
                    continue
                if words in said:
                    return said
                assert "READY" not in said
            raise AssertionError(f"systemd was never told {words}")

        yield next_with


@pytest.mark.long
def test_late_disks_are_waited_for_and_nothing_is_written_in_a_mount_point(tmp_path, fstab, told):
    (tmp_path / "usb stick").mkdir()
    fstab.write_text(f"LABEL=SURVEY {tmp_path}/usb\\040stick ext4 nofail 0 2\n")
    (tmp_path / "maps").symlink_to(tmp_path / "late")
    sections = {"journal": {"dir": "usb stick/journal"}, "site": {"boundary": "maps/site.geojson"}}
    with LiveDaemon(tmp_path, **sections) as daemon:
        daemon.spawn()
        assert "\nEXTEND_TIMEOUT_USEC=" in told(f"STATUS=waiting: {tmp_path}/maps/site.geojson", daemon)
        (tmp_path / "late").symlink_to(tmp_path)
        assert "\nEXTEND_TIMEOUT_USEC=" in told("no disk is mounted on", daemon)
        steer = daemon.until("steer")
        assert (steer["state"], steer["heading_deg"]) == ("waiting", None)
        assert "usb stick" in steer["reason"]
        assert not any((tmp_path / "usb stick").iterdir())
        fstab.write_text("")  # a test cannot mount a disk
        told("READY=1", daemon)
        daemon.state("guiding")
    assert (tmp_path / "usb stick/journal/records.bin").exists()


@pytest.mark.long
def test_a_late_interface_is_waited_for_until_the_daemon_is_stopped(tmp_path, told):
    with LiveDaemon(tmp_path, bus={"publish": "tcp://wlan9:22020"}) as daemon:
        daemon.spawn()
        for _ in range(2):
            assert "\nEXTEND_TIMEOUT_USEC=" in told("STATUS=waiting: cannot publish on tcp://wlan9:22020", daemon)
        daemon.process.send_signal(signal.SIGTERM)
        assert daemon.process.wait(PATIENCE_S) == 0


@pytest.mark.long
def test_a_journal_that_no_disk_can_mend_is_a_mistake(tmp_path):
    with LiveDaemon(tmp_path, journal={"dir": "site.geojson/journal"}) as daemon:
        command = [sys.executable, "-m", "guidance", "run", daemon.survey]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 2
    assert "check dir in [journal]" in done.stderr


def test_a_disk_is_known_from_fstab_a_mount_unit_or_its_usual_place(tmp_path, fstab, monkeypatch):
    for name in ("units", "media/crew", "media/plain"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "media/plain/survey.toml").touch()
    (tmp_path / "units/data.mount").write_text(f"[Mount]\nWhat=/dev/sda1\nWhere={tmp_path}/data\n")
    fstab.write_text(
        f"#a {tmp_path}/old ext4\nproc /proc proc\n/a {tmp_path}/bound none bind\n/b /proc none bind\nbad\n"
    )
    monkeypatch.setattr(disks, "_MOUNT_UNITS", tmp_path / "units")
    monkeypatch.setattr(disks, "_USUAL_PLACES", [tmp_path / "media"])
    for late in ("data/journal", "bound", "media/crew/STICK/journal"):
        with pytest.raises(NotReady, match="no disk is mounted"):
            check_mounted(tmp_path / late)
    for fine in ("database", "old/journal", "media/plain/journal", "media/crew", "/proc/journal"):
        check_mounted(tmp_path / fine)


def test_a_refusal_to_write_may_pass_only_in_an_empty_folder(tmp_path):
    refusal = OSError(errno.EACCES, "")
    assert may_pass(refusal, tmp_path / "journal")
    assert not may_pass(refusal, Path(__file__).parent / "journal")
    assert may_pass(OSError(errno.ENODEV, ""), Path(__file__).parent / "journal")
