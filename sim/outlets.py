"""The far ends of the daemon's ports, where simulated equipment is. Like a real wire, none waits for the daemon."""

import contextlib
import os
import tty
from pathlib import Path

import serial

from drivers.formats import FORMATS
from drivers.links import Link, check_link, open_link
from guidance.util.errors import InputError

# Longer writes are cut into datagrams of the largest packet that any format sends.
_DATAGRAM_BYTES = max(format_class.packet_bytes or 0 for format_class in FORMATS.values())
_READ_BYTES = 4096
_WRITE_TIMEOUT_S = 0.05
_NETWORK_SCHEMES = ("udp://", "tcp://", "socket://")
_PTY_PREFIXES = ("/dev/pts/", "/dev/ttys")  # on Linux and macOS


def far_end(daemon_port: str, bench_port: str | None, baud: int, flag: str, listens: bool) -> contextlib.closing[Link]:
    """Open `bench_port` if there is one; else make the port that the daemon expects, as a pty or a socket.

    A socket `listens` for the daemon, or else connects to it. `flag` is the option that gives `bench_port`, and is
    named in the InputError for a port that cannot be made.
    """
    if bench_port and not bench_port.startswith("udp://"):
        return contextlib.closing(_Device(bench_port, baud))
    url = bench_port or daemon_port
    if url.startswith(_NETWORK_SCHEMES):
        return contextlib.closing(_Network(url, listens))
    if not _can_link_pty(daemon_port):
        raise InputError(
            f"{daemon_port} cannot be made into a simulated port; name the port at the other end of the cable with "
            f'{flag}, or give the survey file a new path such as "gps.pty"'
        )
    return contextlib.closing(_Pty(Path(daemon_port)))


def _can_link_pty(port: str) -> bool:
    """Whether `port` is a path outside /dev that is free, or holds only the link to an earlier run's pty."""
    path = Path(port)
    if "://" in port or path.absolute().is_relative_to("/dev"):
        return False
    if path.is_symlink():
        return str(path.readlink()).startswith(_PTY_PREFIXES)
    return not os.path.lexists(path)


class _Device:
    """A real port, with a cable from it to the daemon's."""

    def __init__(self, url: str, baud: int) -> None:
        self._url = url
        try:
            self._port = serial.serial_for_url(url, baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S)
        except (OSError, ValueError) as error:
            raise InputError(f"{url}: cannot be opened ({error})") from error

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            return  # more than the baud rate carries
        except OSError as error:
            raise InputError(f"{self._url}: cannot be written ({error})") from error

    def read(self) -> bytes:
        try:
            return bytes(self._port.read(_READ_BYTES))
        except OSError as error:
            raise InputError(f"{self._url}: cannot be read ({error})") from error

    def close(self) -> None:
        self._port.close()


class _Network:
    """A socket. One that has failed, or has not yet connected to the daemon, tries again each time that it is used."""

    def __init__(self, url: str, listens: bool) -> None:
        self._url = url if listens else url.replace("//0.0.0.0:", "//127.0.0.1:")
        self._listens = listens
        self._link: Link | None = None
        try:
            check_link(url)
            if listens:
                self._opened()
        except (OSError, ValueError) as error:
            raise InputError(f"{url}: cannot be used ({error})") from error

    def write(self, data: bytes) -> None:
        try:
            link = self._opened()
            for start in range(0, len(data), _DATAGRAM_BYTES):
                link.write(data[start : start + _DATAGRAM_BYTES])
        except OSError:
            self.close()

    def read(self) -> bytes:
        try:
            return self._opened().read()
        except OSError:
            self.close()
            return b""

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _opened(self) -> Link:
        if self._link is None:
            self._link = open_link(self._url, baud=0, listens=self._listens)
        return self._link


class _Pty:
    """A pseudo-terminal, with a symbolic link to it at the path that the daemon opens."""

    def __init__(self, symlink: Path) -> None:
        self._symlink = symlink
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        try:
            symlink.unlink(missing_ok=True)
            symlink.symlink_to(os.ttyname(self._slave))
        except OSError as error:
            self.close()
            raise InputError(f"{symlink}: cannot be made ({error.strerror})") from error

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._master, _READ_BYTES)
        return b""

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._symlink.unlink()
        os.close(self._master)
        os.close(self._slave)
