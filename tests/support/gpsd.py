"""A real gpsd of the test's own, on a free loopback port, whose receivers are ptys."""

import os
import shutil
import socket
import struct
import subprocess
import tty
from contextlib import ExitStack

import pytest

from tests.support.waiting import until


class Gpsd(ExitStack):
    """Without gpsd the test is skipped, or fails if NEEDS_GPSD is set."""

    def __init__(self, receivers=1):
        super().__init__()
        self._program = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
        if self._program is None:
            give_up = pytest.fail if os.environ.get("NEEDS_GPSD") else pytest.skip
            give_up("gpsd is not installed")
        self._masters = []
        self.devices = []
        for _ in range(receivers):
            master, slave = os.openpty()
            self.callback(os.close, master)
            self.callback(os.close, slave)
            tty.setraw(slave)
            os.fchmod(slave, 0o666)  # started by root, gpsd becomes another user
            self._masters.append(master)
            self.devices.append(os.ttyname(slave))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.url = f"gpsd://127.0.0.1:{self._port}"

    def start(self, *devices):
        """Serve these devices, or all. It never writes to them, and shares no memory with another gpsd's clients."""
        command = [self._program, "-N", "-n", "-b", "-S", str(self._port), *(devices or self.devices)]
        self._shared_memory_key = hex(0x47700000 + self._port)
        self._process = subprocess.Popen(command, env={"GPSD_SHM_KEY": self._shared_memory_key})
        self.callback(self.stop)
        until(self._answers)

    def stop(self):
        self._process.kill()
        self._process.wait()
        subprocess.run(["ipcrm", "-M", self._shared_memory_key], capture_output=True)

    def send(self, data, receiver=0):
        os.write(self._masters[receiver], data)

    def _answers(self):
        assert self._process.poll() is None, "gpsd has stopped"
        try:
            with socket.create_connection(("127.0.0.1", self._port)) as connection:
                return b"VERSION" in connection.recv(4096)
        except ConnectionError:
            return False


def ubx_epoch(second, lat, lon, fix_type=3, flags=0x01, speed_mps=2.0, course_deg=90.0):
    """A u-blox receiver's NAV-PVT and NAV-EOE, so many seconds after noon on Thursday 1 January 2026."""
    week_ms = 1000 * (4 * 86_400 + 12 * 3600 + second + 18)
    clock = struct.pack("<IHBBBBBBIi", week_ms, 2026, 1, 1, 12, second // 60, second % 60, 0x37, 20, 0)
    place = struct.pack("<BBBBiiiiII", fix_type, flags, 0xE0, 12, round(lon * 1e7), round(lat * 1e7), 0, 0, 14, 20)
    motion = struct.pack("<iiiiiIIH", 0, 0, 0, round(speed_mps * 1e3), round(course_deg * 1e5), 50, 10**5, 120)
    return _ubx(0x07, (clock + place + motion).ljust(92, b"\0")) + _ubx(0x61, struct.pack("<I", week_ms))


def _ubx(nav_id, payload):
    body = struct.pack("<BBH", 0x01, nav_id, len(payload)) + payload
    first = second = 0
    for byte in body:
        first = (first + byte) % 256
        second = (second + first) % 256
    return b"\xb5\x62" + body + bytes([first, second])
