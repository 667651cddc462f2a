"""A serial device or a pty that is kept for one reader, as far as the system allows."""

import contextlib
import fcntl
import os
import termios
from typing import Any, Self

import serial

_PTY_FOLDER = "/dev/pts/"


class SerialDevice:
    """An open device, with the part of a serial port's interface that `PortReader` uses.

    pyserial's lock binds only programs that ask for it too. So the device is also marked as exclusive, which makes
    the system refuse every later open but root's. Against root, and whoever had it open already, there is `check`.
    """

    def __init__(self, path: str, baud: int, is_shared: bool = False) -> None:
        """A device that `is_shared` is left open to others, because this program will open it a second time."""
        self._path = path
        with contextlib.ExitStack() as stack:
            self._port = stack.enter_context(serial.Serial(path, baud, timeout=0, exclusive=True))
            with contextlib.suppress(ValueError, NotImplementedError):  # not every driver has the flag
                self._port.set_low_latency_mode(True)  # or an FTDI adapter holds bytes back for up to 16 ms
            if not is_shared:
                stack.callback(self._let_others_in)
                self._keep_others_out()
            self._descriptor = self.fileno()
            self._settings = self._line_settings()
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def fileno(self) -> int:
        """Return the descriptor to wait on."""
        return int(self._port.fileno())

    def read(self, size: int) -> bytes:
        """Return up to `size` of the bytes that are waiting.

        A fix waits for this, so the descriptor is read directly. pyserial tells silence from a lost device.
        """
        try:
            return os.read(self._descriptor, size) or bytes(self._port.read(size))
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        """Send `data`."""
        self._port.write(data)

    def check(self) -> None:
        """Raise OSError if the line's settings have been changed, or if the path now leads to another device."""
        if self._line_settings() != self._settings:
            raise OSError("another program has changed its settings")
        with contextlib.suppress(FileNotFoundError):  # a device that still works is kept, even without its name
            if os.stat(self._path).st_rdev != os.fstat(self.fileno()).st_rdev:  # noqa: PTH116
                raise OSError("it has been replaced by another device")

    def _line_settings(self) -> list[Any]:
        *flags_and_speeds, _control_characters = termios.tcgetattr(self.fileno())
        return flags_and_speeds

    def _keep_others_out(self) -> None:
        """A pty keeps the mark when its reader is killed. So there it is kept only if a restart could get past it."""
        fcntl.ioctl(self.fileno(), termios.TIOCEXCL)
        if os.path.realpath(self._path).startswith(_PTY_FOLDER):
            try:
                os.close(os.open(self._path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK))
            except OSError:
                self._let_others_in()

    def _let_others_in(self) -> None:
        with contextlib.suppress(OSError):  # it may have been unplugged
            fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
