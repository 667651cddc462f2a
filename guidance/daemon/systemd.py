"""Tell systemd that the daemon is starting, ready, alive or stopping. Outside systemd it does nothing."""

import contextlib
import math
import os
import socket
from collections.abc import Mapping
from typing import Self

_STATUS_EVERY_S = 5.0
_START_US = 15 * 60 * 10**6  # what is left for the rest of the start, after a wait: the unit's TimeoutStartSec


class Notifier:
    """Sends the datagrams of systemd's notification protocol."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        watchdog_us = environment.get("WATCHDOG_USEC", "")
        own_pid = str(os.getpid())
        self._is_watched = watchdog_us.isdecimal() and environment.get("WATCHDOG_PID", own_pid) == own_pid
        self._every_s = min(int(watchdog_us) / 4e6, _STATUS_EVERY_S) if self._is_watched else _STATUS_EVERY_S
        self._sent_s = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.send("STOPPING=1")
        self._socket.close()

    @property
    def is_under_systemd(self) -> bool:
        """Whether a service manager listens."""
        return bool(self._address)

    def still_starting(self, status: str) -> None:
        """Send the status, and put off the start's time limit. The watchdog does not run before READY."""
        self.send(f"STATUS={status}", f"EXTEND_TIMEOUT_USEC={_START_US}")

    def send(self, *lines: str) -> None:
        """Send assignments such as READY=1, each made into a single line."""
        with contextlib.suppress(OSError):  # a manager that does not listen must not stop guidance
            if self._address:
                self._socket.sendto("\n".join(" ".join(line.split()) for line in lines).encode(), self._address)

    def keep_alive(self, now_s: float, status: str) -> None:
        """Send the status and feed the watchdog, if due. Only the loop calls this, so a hung loop is caught."""
        if now_s - self._sent_s >= self._every_s:
            self._sent_s = now_s
            self.send(f"STATUS={status}", *(["WATCHDOG=1"] if self._is_watched else []))
