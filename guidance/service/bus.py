"""Messages over ZeroMQ: one frame each, holding the topic, a space and a msgpack map."""

import time
from typing import Self

import msgpack
import zmq

from guidance.errors import InputError
from guidance.messages import Message

QUEUED_MESSAGES = 2_000  # for each subscriber; one that falls further behind loses messages and slows nobody
_LINGER_MS = 300


class _Socket:
    def __init__(self, kind: int, linger_ms: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.setsockopt(zmq.LINGER, linger_ms)
        self._socket.set_hwm(QUEUED_MESSAGES)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy()


class Publisher(_Socket):
    def __init__(self, address: str) -> None:
        super().__init__(zmq.PUB, _LINGER_MS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)  # all that a subscriber sends is the names of topics
        try:
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))  # ZeroMQ binds to no host name
        except zmq.ZMQError as error:
            self._context.destroy()
            remedy = "is another daemon running?" if error.errno == zmq.EADDRINUSE else "check publish in [bus]"
            raise InputError(f"cannot publish on {address}: {zmq.strerror(error.errno or 0)}; {remedy}") from error

    def send(self, message: Message) -> None:
        self._socket.send(message.topic.encode() + b" " + msgpack.packb(message.body | {"sent_unix_s": time.time()}))


class Subscriber(_Socket):
    def __init__(self, address: str, *topics: str) -> None:
        """`address` may be the publisher's own, with a wildcard for the host."""
        super().__init__(zmq.SUB, 0)
        for topic in topics:
            self._socket.subscribe(topic + " ")
        try:
            self._socket.connect(address.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self._context.destroy()
            raise InputError(f'{address} is not a ZeroMQ address such as "tcp://127.0.0.1:5555"') from error

    def receive(self, timeout_s: float) -> Message | None:
        if not self._socket.poll(max(round(timeout_s * 1000), 0)):
            return None
        topic, _, packed = self._socket.recv().partition(b" ")
        return Message(topic.decode(), msgpack.unpackb(packed))
