"""Read a serial device, a pty, UDP, gpsd or any pyserial URL on a thread of its own, and reopen it when it is lost."""

import contextlib
import errno
import math
import os
import select
import socket
import termios
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import serial

from drivers import gpsd, udp
from drivers.serial_device import SerialDevice
from drivers.silence import ConnectionSilence, DeviceSilence

READ_BYTES = 4096
REOPEN_EVERY_S = 0.25
_WAKE_EVERY_S = 0.1  # to see whether the reader has been stopped
_MOST_THREAD_WAIT_S = 1.0  # for the thread to try its port, or to end
_BACKLOG_BYTES = READ_BYTES // 2  # in one read: more is probably waiting, so the next read follows at once
_FAST_STREAM_BYTES = 128  # in one read: readings come so often that the last is still fresh after a longer wait
_FAST_STREAM_WAITS = 3  # times `gather_s`
_GREET_AFTER_S = 5.0  # of silence: the instrument may have been switched on after its port was opened
_CHECK_EVERY_S = 0.5  # that a device is as it was when it was opened
_SETTLED_S = 0.5  # a port that was lost is back once it has sent something, or has stayed open for so long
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
    elif url.startswith(gpsd.SCHEME):
        gpsd.address_of(url)
    else:
        with contextlib.suppress(serial.SerialException):
            serial.serial_for_url(url, do_not_open=True)


def open_port(url: str, baud: int, is_shared: bool = False, choice: gpsd.ReceiverChoice | None = None) -> Any:
    """Open a port, with reads that do not wait. Raises one of `PORT_ERRORS` if it cannot.

    A device is for this program alone, unless it `is_shared`. `choice` is what earlier connections to a gpsd chose.
    """
    if url.startswith(udp.SCHEME):
        return udp.UdpPort(url)
    if url.startswith(gpsd.SCHEME):
        return gpsd.GpsdPort(url, choice or gpsd.ReceiverChoice())
    if "://" in url:
        return serial.serial_for_url(url, baud, timeout=0, exclusive=True)
    return SerialDevice(url, baud, is_shared)


class PortReader:
    """Reads one port on its own thread, and hands each `Chunk` and `PortChange` to `deliver` from there.

    `gather_s` is the least time between reads: it turns a 1 kHz instrument into a few large chunks. `greeting` is
    written each time that the port opens, and again while it stays silent. `output_port` is where this program
    writes to an autopilot, which may be the same device.

    A port that stays silent is opened again. That is no change in its state, unless the attempt fails.
    """

    def __init__(
        self,
        name: str,
        url: str,
        baud: int,
        deliver: Callable[[Chunk | PortChange], None],
        gather_s: float = 0.0,
        greeting: bytes = b"",
        output_port: str | None = None,
    ) -> None:
        self.name = name
        self._url = url
        self._baud = baud
        self._deliver = deliver
        self._gather_s = gather_s
        self._greeting = greeting
        self._output_port = output_port
        self._choice = gpsd.ReceiverChoice()
        self._silence = _silence_for(url)
        self._last_change: PortChange | None = None
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Start reading, and wait a moment for the first attempt to open. Opening discards what was waiting.

        A reader whose thread has died can be started again.
        """
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()
        self._tried.wait(_MOST_THREAD_WAIT_S)
        self._tried.set()

    def is_alive(self) -> bool:
        """Whether the thread that reads is running."""
        return self._thread is not None and self._thread.is_alive()

    def stop(self) -> None:
        """Stop reading, and wait a moment for the port to close."""
        self._stopping.set()
        if self._thread:
            self._thread.join(_MOST_THREAD_WAIT_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with open_port(self._url, self._baud, self._is_shared(), self._choice) as port:
                    self._read(port)
            except PORT_ERRORS as error:
                self._report(f"{self._url}: {cause_of(error)}")
                self._stopping.wait(REOPEN_EVERY_S)

    def _is_shared(self) -> bool:
        return self._output_port is not None and os.path.realpath(self._output_port) == os.path.realpath(self._url)

    def _read(self, port: Any) -> None:
        """Deliver what an open port sends, until the reader is stopped, or the port raises or stays silent."""
        descriptor = _descriptor_of(port)
        silence = self._silence
        now_s = time.monotonic()
        if silence:
            silence.note_opened(now_s)
        is_announced = self._last_change is None
        if is_announced:
            self._report(None)
        settled_s = now_s + _SETTLED_S
        greet_at_s = now_s if self._greeting else math.inf
        check_at_s = now_s + _CHECK_EVERY_S if isinstance(port, SerialDevice) else math.inf
        while not self._stopping.is_set():
            if now_s >= greet_at_s:
                greet_at_s = now_s + _GREET_AFTER_S
                port.write(self._greeting)
            if now_s >= check_at_s:
                check_at_s = now_s + _CHECK_EVERY_S
                port.check()
            is_readable = descriptor is None or select.select([descriptor], [], [], _WAKE_EVERY_S)[0]
            data = port.read(READ_BYTES) if is_readable else b""
            now_s = time.monotonic()
            if data:
                if not is_announced:  # even if it seemed open all along: a decoder must know that bytes were lost
                    is_announced = True
                    self._announce(None, now_s)
                if self._greeting:
                    greet_at_s = now_s + _GREET_AFTER_S
                if silence:
                    silence.note_bytes(now_s)
                self._deliver(Chunk(self.name, now_s, data))
                self._gather(len(data))
            elif silence and now_s >= silence.due_s:
                silence.note_given_up()
                return
            elif not is_announced and now_s >= settled_s:
                is_announced = self._report(None)

    def _gather(self, read_bytes: int) -> None:
        """Wait for more bytes to collect, after a read of this size."""
        if self._gather_s and read_bytes < _BACKLOG_BYTES:
            waits = _FAST_STREAM_WAITS if read_bytes > _FAST_STREAM_BYTES else 1
            time.sleep(self._gather_s * waits)

    def _report(self, problem: str | None) -> bool:
        """Deliver the port's state, unless it is the same as last time. Returns whether it was delivered."""
        is_news = self._last_change is None or problem != self._last_change.problem
        if is_news:
            self._announce(problem, time.monotonic())
        return is_news

    def _announce(self, problem: str | None, at_s: float) -> None:
        self._last_change = PortChange(self.name, at_s, problem)
        self._deliver(self._last_change)
        self._tried.set()


def _silence_for(url: str) -> ConnectionSilence | DeviceSilence | None:
    """A UDP port has no connection to lose, and binding it again could take another program's datagrams."""
    if url.startswith(udp.SCHEME):
        return None
    return ConnectionSilence() if "://" in url else DeviceSilence()


def _descriptor_of(port: Any) -> int | None:
    """Return the descriptor to wait on. A port that has none is made to wait a moment in each read."""
    try:
        return int(port.fileno())
    except OSError:
        port.timeout = _POLL_EVERY_S
        return None


def cause_of(error: BaseException) -> str:
    """Say why a port or a link failed, in an operator's words."""
    is_from_pyserial = isinstance(error, serial.SerialException)
    if isinstance(error, socket.gaierror):  # its number is not one of the system's
        return f"the host's name cannot be looked up ({error.strerror})"
    if isinstance(error, OSError) and error.errno:
        is_taken = is_from_pyserial and error.errno in (errno.EWOULDBLOCK, errno.EBUSY)
        return "in use by another program" if is_taken else os.strerror(error.errno)
    if isinstance(error, termios.error):
        return "disconnected" if error.args[0] == errno.EIO else os.strerror(error.args[0])
    if is_from_pyserial and isinstance(error.__context__, OSError):  # pyserial has wrapped it in words of its own
        return cause_of(error.__context__)
    if is_from_pyserial and "disconnected" in str(error):  # at the end of a stream, pyserial gives only its words
        return "disconnected"
    return str(error)
