"""Read a serial device, a pty, UDP or any pyserial URL on a thread of its own, and reopen it after an unplug."""

import contextlib
import os
import select
import termios
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import serial

from drivers import udp

READ_BYTES = 4096
REOPEN_EVERY_S = 0.25
_WAKE_EVERY_S = 0.1
_FLOOD_BYTES = 128  # in one read: readings come so thick that the last is still fresh after a longer wait
_GREET_AFTER_S = 5.0  # of silence: the instrument may have been switched on after its port was opened
_POLL_EVERY_S = 0.005  # for URLs that offer no file descriptor
PORT_ERRORS = (OSError, termios.error, ValueError)  # SerialException is an OSError; a refused baud rate, a ValueError


class Chunk(NamedTuple):
    """Bytes from a port, and the monotonic time at which they were read."""

    port: str
    at_s: float
    data: bytes


class PortChange(NamedTuple):
    """A port opened (`problem` is empty), was lost, or cannot be opened."""

    port: str
    at_s: float
    problem: str


def check_url(url: str) -> None:
    """Raises ValueError if pyserial has no handler for the URL. A missing device is no error: it may be plugged in."""
    if url.startswith(udp.SCHEME):
        udp.address_of(url)
        return
    with contextlib.suppress(serial.SerialException):
        serial.serial_for_url(url, do_not_open=True)


def open_port(url: str, baud: int) -> Any:
    """A port whose reads do not wait."""
    if url.startswith(udp.SCHEME):
        return udp.UdpPort(url)
    return serial.serial_for_url(url, baud, timeout=0, exclusive=True)


class PortReader:
    """Hands each chunk and each change of state to `deliver`, from its own thread.

    `gather_s` is the least time between reads: it turns a 1 kHz instrument into a few large chunks. `greeting` is
    written each time that the port opens, and again while it stays silent.
    """

    def __init__(
        self,
        name: str,
        url: str,
        baud: int,
        deliver: Callable[[Chunk | PortChange], None],
        gather_s: float = 0.0,
        greeting: bytes = b"",
    ) -> None:
        self._greeting = greeting
        self._name, self._url, self._baud, self._deliver, self._gather_s = name, url, baud, deliver, gather_s
        self._problem: str | None = None
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Returns once the first attempt to open is over, or is taking long. Opening discards what was waiting."""
        self._thread.start()
        self._tried.wait(1.0)

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with open_port(self._url, self._baud) as port:
                    self._report("")
                    self._read(port)
            except PORT_ERRORS as error:
                self._report(f"{self._url}: {cause_of(error)}")
                self._stopping.wait(REOPEN_EVERY_S)

    def _read(self, port: serial.SerialBase) -> None:
        try:
            descriptor = port.fileno()
        except OSError:
            descriptor, port.timeout = None, _POLL_EVERY_S
        greet_at_s = 0.0
        while not self._stopping.is_set():
            if self._greeting and time.monotonic() >= greet_at_s:
                greet_at_s = time.monotonic() + _GREET_AFTER_S
                port.write(self._greeting)
            if descriptor is not None and not select.select([descriptor], [], [], _WAKE_EVERY_S)[0]:
                continue
            if data := port.read(READ_BYTES):
                greet_at_s = time.monotonic() + _GREET_AFTER_S
                self._deliver(Chunk(self._name, time.monotonic(), data))
                if self._gather_s and len(data) < READ_BYTES // 2:
                    time.sleep(self._gather_s * (3 if len(data) > _FLOOD_BYTES else 1))

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            self._deliver(PortChange(self._name, time.monotonic(), problem))
        self._tried.set()


def cause_of(error: Exception) -> str:
    if "exclusively lock" in str(error):
        return "in use by another program"
    if "disconnected" in str(error):
        return "disconnected"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error)
