"""Messages over ZeroMQ: one frame each, holding the topic, a space and a msgpack map."""

import contextlib
import errno
import ipaddress
import math
import re
import socket
import time
from pathlib import Path
from typing import Self

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from guidance.protocol.curve import connect_with_keys, serve_with_keys
from guidance.protocol.message import REPEAT_S, Message
from guidance.util.errors import InputError, NotReady

QUEUED_MESSAGES = 2_000  # for each subscriber; one that falls further behind loses messages and slows nobody
_LINGER_MS = 300
_MOST_SUBSCRIPTION_BYTES = 1024  # all that a subscriber sends is the names of topics
RECONNECT_AFTER_S = 6.0  # a radio link that drops says nothing, and a subscriber would wait on it for ever
_INTERFACE = re.compile(r"(?=.{1,15}$)[A-Za-z][\w-]*(\.\d+)?(:\w+)?")  # such as wlan0, or eth0.7 for a VLAN


class Socket:
    """A ZeroMQ socket with a context of its own. Leaving it as a context manager closes both."""

    def __init__(self, kind: int, linger_ms: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.setsockopt(zmq.LINGER, linger_ms)
        self._socket.set_hwm(QUEUED_MESSAGES)
        self._authenticator: ThreadAuthenticator | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy()

    def _bind(self, address: str, setting: str, keys: Path | None) -> None:
        """`setting` is the key in [bus] that gave the address, for the error message.

        Raises NotReady if the computer has no such address or interface yet, and otherwise InputError.
        """
        try:
            _check_ipc_is_free(address)
            self._authenticator = serve_with_keys(self._socket, keys) if keys else None
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))  # ZeroMQ binds to no host name
        except (zmq.ZMQError, InputError) as error:
            Socket.__exit__(self)
            if isinstance(error, InputError):
                raise
            if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV) and _may_come_up(address):
                lack = "this computer has no such address or interface"
                raise NotReady(f"cannot {setting} on {address}: {lack}; check {setting} in [bus]") from error
            remedy = "is another daemon running?" if error.errno == zmq.EADDRINUSE else f"check {setting} in [bus]"
            raise InputError(f"cannot {setting} on {address}: {zmq.strerror(error.errno or 0)}; {remedy}") from error

    def _connect(self, address: str, keys: Path | None) -> None:
        """`address` may be the daemon's own, with a wildcard for the host."""
        try:
            if keys:
                connect_with_keys(self._socket, keys)
            self._socket.connect(_reachable(address))
        except (zmq.ZMQError, InputError) as error:
            Socket.__exit__(self)
            if isinstance(error, InputError):
                raise
            raise InputError(f'{address} is not a ZeroMQ address such as "tcp://127.0.0.1:5555"') from error


def _reachable(address: str) -> str:
    return address.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")


def _may_come_up(address: str) -> bool:
    """Whether the host is an IPv4 address or could be an interface. ZeroMQ binds to nothing else."""
    host, _, _ = address.removeprefix("tcp://").rpartition(":")
    with contextlib.suppress(ValueError):
        return not ipaddress.IPv4Address(host).is_multicast
    return bool(_INTERFACE.fullmatch(host))


def _check_ipc_is_free(address: str) -> None:
    """Raise ZMQError if something listens on an ipc:// file, which ZeroMQ would take over without a word."""
    if address.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(address.removeprefix("ipc://"))
            except OSError:
                return
        raise zmq.ZMQError(zmq.EADDRINUSE)


class Publisher(Socket):
    """The daemon's end of the bus."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        super().__init__(zmq.PUB, _LINGER_MS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, _MOST_SUBSCRIPTION_BYTES)
        self._bind(address, "publish", keys)
        self._packer = msgpack.Packer()

    def send(self, message: Message) -> None:
        """Stamp a message with the time, and publish it. This never waits."""
        packed = self._packer.pack(message.body | {"sent_unix_s": time.time()})
        self._socket.send(message.topic.encode() + b" " + packed)


class Subscriber(Socket):
    """A listener's end of the bus. It connects again by itself if the daemon restarts, or if the link falls silent.

    ZeroMQ's own heartbeats are not used: when they time out while the queue is full, libzmq aborts the process. So a
    dead link is known by the topics that the daemon repeats, and a subscriber to events alone cannot tell.
    """

    def __init__(
        self, address: str, *topics: str, keys: Path | None = None, only_newest: bool = False, most_bytes: int = -1
    ) -> None:
        super().__init__(zmq.SUB, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, most_bytes)
        self._socket.setsockopt(zmq.CONFLATE, only_newest)
        for topic in topics:
            self._socket.subscribe(topic + " ")
        self._connect(address, keys)
        self._address = _reachable(address)
        is_repeated = any(REPEAT_S.get(topic, math.inf) < math.inf for topic in topics)
        self._silence_s = RECONNECT_AFTER_S if is_repeated else math.inf
        self._reconnect_at_s = time.monotonic() + self._silence_s

    def receive(self, timeout_s: float) -> Message | None:
        """The next message; None if none comes in time."""
        until_s = time.monotonic() + timeout_s
        while not self._has_message_by(min(until_s, self._reconnect_at_s)):
            if until_s < self._reconnect_at_s:
                return None
            self._reconnect()
        self._reconnect_at_s = time.monotonic() + self._silence_s
        topic, _, packed = self._socket.recv().partition(b" ")
        return Message(topic.decode(), msgpack.unpackb(packed))

    def _has_message_by(self, until_s: float) -> bool:
        return bool(self._socket.poll(max(round((until_s - time.monotonic()) * 1000), 0)))

    def _reconnect(self) -> None:
        with contextlib.suppress(zmq.ZMQError):  # ZeroMQ has dropped it already, if the peer broke the protocol
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
        self._reconnect_at_s = time.monotonic() + self._silence_s
