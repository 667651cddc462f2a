"""The far ends of the daemon's ports, where simulated equipment is. Like a real wire, none waits for the daemon."""

import contextlib
import os
import tty
from pathlib import Path

import serial

from drivers.links import Link, check_link, open_link
from guidance.util.errors import InputError

_DATAGRAM_BYTES = 1296  # a MagElement's packet
_NETWORK = ("udp://", "tcp://", "socket://")


def far_end(daemon_port: str, bench_port: str | None, baud: int, flag: str, listens: bool) -> contextlib.closing[Link]:
    """`bench_port` if there is one; else the port that the daemon expects, made as a pty or a socket."""
    if bench_port and not bench_port.startswith("udp://"):
        return contextlib.closing(_Device(bench_port, baud))
    if (url := bench_port or daemon_port).startswith(_NETWORK):
        return contextlib.closing(_Network(url, listens))
    path = Path(daemon_port)
    is_old_link = path.is_symlink() and str(path.readlink()).startswith(("/dev/pts/", "/dev/ttys"))
    if "://" in daemon_port or path.absolute().is_relative_to("/dev") or (os.path.lexists(path) and not is_old_link):
        raise InputError(
            f"{daemon_port} cannot be made into a simulated port; name the port at the other end of the cable with "
            f'{flag}, or give the survey file a new path such as "gps.pty"'
        )
    return contextlib.closing(_Pty(path))


class _Device:
    def __init__(self, url: str, baud: int) -> None:
        try:
            self._url, self._port = url, serial.serial_for_url(url, baud, timeout=0, write_timeout=0.05)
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
            return bytes(self._port.read(4096))
        except OSError as error:
            raise InputError(f"{self._url}: cannot be read ({error})") from error

    def close(self) -> None:
        self._port.close()


class _Network:
    """One that calls the daemon tries again each time that it is used."""

    def __init__(self, url: str, listens: bool) -> None:
        self._url = url if listens else url.replace("//0.0.0.0:", "//127.0.0.1:")
        self._listens, self._link = listens, None
        try:
            check_link(url)
            self._link = open_link(url, 0, listens) if listens else None
        except (OSError, ValueError) as error:
            raise InputError(f"{url}: cannot be used ({error})") from error

    def write(self, data: bytes) -> None:
        self._exchange(data)

    def read(self) -> bytes:
        return self._exchange(None)

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _exchange(self, data: bytes | None) -> bytes:
        try:
            self._link = self._link or open_link(self._url, 0, self._listens)
            for at in range(0, len(data or b""), _DATAGRAM_BYTES):
                self._link.write((data or b"")[at : at + _DATAGRAM_BYTES])
            return self._link.read() if data is None else b""
        except OSError:
            self.close()
            return b""


class _Pty:
    def __init__(self, link: Path) -> None:
        self._link, (self._master, self._slave) = link, os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        try:
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(self._slave))
        except OSError as error:
            self.close()
            raise InputError(f"{link}: cannot be made ({error.strerror})") from error

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._master, 4096)
        return b""

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._link.unlink()
        os.close(self._master)
        os.close(self._slave)
