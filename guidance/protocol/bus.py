"""Messages over ZeroMQ: one frame each, holding the topic, a space and a msgpack map."""

import time
from pathlib import Path
from typing import Self

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from guidance.protocol.curve import connect_with_keys, serve_with_keys
from guidance.protocol.message import Message
from guidance.util.errors import InputError

QUEUED_MESSAGES = 2_000  # for each subscriber; one that falls further behind loses messages and slows nobody
_LINGER_MS = 300
_MOST_SUBSCRIPTION_BYTES = 1024  # all that a subscriber sends is the names of topics
_HEARTBEAT_MS = 2_000  # a radio link that drops says nothing, and a subscriber would wait on it for ever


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
        """`setting` is the key in [bus] that gave the address, for the error message."""
        try:
            self._authenticator = serve_with_keys(self._socket, keys) if keys else None
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))  # ZeroMQ binds to no host name
        except (zmq.ZMQError, InputError) as error:
            Socket.__exit__(self)
            if isinstance(error, InputError):
                raise
            remedy = "is another daemon running?" if error.errno == zmq.EADDRINUSE else f"check {setting} in [bus]"
            raise InputError(f"cannot {setting} on {address}: {zmq.strerror(error.errno or 0)}; {remedy}") from error

    def _connect(self, address: str, keys: Path | None) -> None:
        """`address` may be the daemon's own, with a wildcard for the host."""
        try:
            if keys:
                connect_with_keys(self._socket, keys)
            self._socket.connect(address.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:"))
        except (zmq.ZMQError, InputError) as error:
            Socket.__exit__(self)
            if isinstance(error, InputError):
                raise
            raise InputError(f'{address} is not a ZeroMQ address such as "tcp://127.0.0.1:5555"') from error


class Publisher(Socket):
    """The daemon's end of the bus."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        super().__init__(zmq.PUB, _LINGER_MS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, _MOST_SUBSCRIPTION_BYTES)
        self._bind(address, "publish", keys)

    def send(self, message: Message) -> None:
        """Stamp a message with the time, and publish it. This never waits."""
        self._socket.send(message.topic.encode() + b" " + msgpack.packb(message.body | {"sent_unix_s": time.time()}))


class Subscriber(Socket):
    """A listener's end of the bus. It connects again by itself if the daemon restarts."""

    def __init__(
        self, address: str, *topics: str, keys: Path | None = None, only_newest: bool = False, most_bytes: int = -1
    ) -> None:
        super().__init__(zmq.SUB, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, most_bytes)
        self._socket.setsockopt(zmq.HEARTBEAT_IVL, _HEARTBEAT_MS)
        self._socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, 3 * _HEARTBEAT_MS)
        self._socket.setsockopt(zmq.CONFLATE, only_newest)
        for topic in topics:
            self._socket.subscribe(topic + " ")
        self._connect(address, keys)

    def receive(self, timeout_s: float) -> Message | None:
        """The next message; None if none comes in time."""
        if not self._socket.poll(max(round(timeout_s * 1000), 0)):
            return None
        topic, _, packed = self._socket.recv().partition(b" ")
        return Message(topic.decode(), msgpack.unpackb(packed))
