"""Read a serial device, a pty, UDP or any pyserial URL on a thread of its own, and reopen it after an unplug."""

import contextlib
import errno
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
_WAKE_EVERY_S = 0.1  # to see whether the reader has been stopped
_MOST_THREAD_WAIT_S = 1.0  # for the thread to try its port, or to end
_BACKLOG_BYTES = READ_BYTES // 2  # in one read: more is probably waiting, so the next read follows at once
_FAST_STREAM_BYTES = 128  # in one read: readings come so often that the last is still fresh after a longer wait
_FAST_STREAM_WAITS = 3  # times `gather_s`
_GREET_AFTER_S = 5.0  # of silence: the instrument may have been switched on after its port was opened
_POLL_EVERY_S = 0.005  # for URLs that offer no file descriptor
PORT_ERRORS = (OSError, termios.error, ValueError)  # SerialException is an OSError; a refused baud rate, a ValueError


class Chunk(NamedTuple):
    """Bytes from a port, and the monotonic time at which they were read."""

    port: str
    at_s: float
    data: bytes


class PortChange(NamedTuple):
    """A port opened (`problem` is None), was lost, or cannot be opened."""

    port: str
    at_s: float
    problem: str | None


def check_url(url: str) -> None:
    """Raise ValueError if nothing can open this kind of URL. A missing device is no error: it may be plugged in."""
    if url.startswith(udp.SCHEME):
        udp.address_of(url)
        return
    with contextlib.suppress(serial.SerialException):
        serial.serial_for_url(url, do_not_open=True)


def open_port(url: str, baud: int) -> Any:
    """Open a port for this program alone, with reads that do not wait. Raises one of `PORT_ERRORS` if it cannot."""
    if url.startswith(udp.SCHEME):
        return udp.UdpPort(url)
    return serial.serial_for_url(url, baud, timeout=0, exclusive=True)


class PortReader:
    """Reads one port on its own thread, and hands each `Chunk` and `PortChange` to `deliver` from there.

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
        self._name = name
        self._url = url
        self._baud = baud
        self._deliver = deliver
        self._gather_s = gather_s
        self._greeting = greeting
        self._last_change: PortChange | None = None
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Start reading, and wait a moment for the first attempt to open. Opening discards what was waiting."""
        self._thread.start()
        self._tried.wait(_MOST_THREAD_WAIT_S)

    def stop(self) -> None:
        """Stop reading, and wait a moment for the port to close."""
        self._stopping.set()
        self._thread.join(_MOST_THREAD_WAIT_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with open_port(self._url, self._baud) as port:
                    self._report(None)
                    self._read(port)
            except PORT_ERRORS as error:
                self._report(f"{self._url}: {cause_of(error)}")
                self._stopping.wait(REOPEN_EVERY_S)

    def _read(self, port: serial.SerialBase) -> None:
        """Deliver what an open port sends, until the reader is stopped or the port raises."""
        try:
            descriptor = port.fileno()
        except OSError:
            descriptor = None
            port.timeout = _POLL_EVERY_S
        greet_at_s = 0.0
        while not self._stopping.is_set():
            if self._greeting and time.monotonic() >= greet_at_s:
                greet_at_s = time.monotonic() + _GREET_AFTER_S
                port.write(self._greeting)
            if descriptor is not None:
                readable, _, _ = select.select([descriptor], [], [], _WAKE_EVERY_S)
                if not readable:
                    continue
            data = port.read(READ_BYTES)
            if data:
                greet_at_s = time.monotonic() + _GREET_AFTER_S
                self._deliver(Chunk(self._name, time.monotonic(), data))
                self._gather(len(data))

    def _gather(self, read_bytes: int) -> None:
        """Wait for more bytes to collect, after a read of this size."""
        if self._gather_s and read_bytes < _BACKLOG_BYTES:
            waits = _FAST_STREAM_WAITS if read_bytes > _FAST_STREAM_BYTES else 1
            time.sleep(self._gather_s * waits)

    def _report(self, problem: str | None) -> None:
        """Deliver the port's state, unless it is the same as last time."""
        if self._last_change is None or problem != self._last_change.problem:
            self._last_change = PortChange(self._name, time.monotonic(), problem)
            self._deliver(self._last_change)
        self._tried.set()


def cause_of(error: Exception) -> str:
    """Say why a port or a link failed, in an operator's words."""
    is_from_pyserial = isinstance(error, serial.SerialException)
    if isinstance(error, OSError) and error.errno:
        is_locked = is_from_pyserial and error.errno == errno.EWOULDBLOCK
        return "in use by another program" if is_locked else os.strerror(error.errno)
    if is_from_pyserial and "disconnected" in str(error):  # at the end of a stream, pyserial gives only its words
        return "disconnected"
    return str(error)
