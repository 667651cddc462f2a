"""The control socket: a msgpack map is asked, and one is answered. docs/control.md lists the commands."""

import queue
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgpack
import zmq

from guidance.protocol.bus import Socket
from guidance.protocol.commands import Command, Reply, parse_command
from guidance.protocol.message import Body
from guidance.util.errors import InputError
from guidance.util.threads import RepeatingThread

MAX_REQUEST_BYTES = 65_536
_DISCONNECT_BYTES = 16 * 2**20  # a request beyond this is not even received
_PATIENCE_S = 10.0


def check_control(address: str, keys: Path | None) -> None:
    """Refuse an address that other computers can reach without keys: whoever reaches it steers the vehicle."""
    if not keys and not re.fullmatch(r"ipc://.+|tcp://(localhost|127(\.\d+){3}):\d+", address):
        raise InputError(
            f"[bus] control: {address} can be reached from other computers, so it needs keys; see `guidance keys`"
        )


class PendingCommand(NamedTuple):
    """A command that waits for the loop, and the function to call with its reply."""

    command: Command
    reply: Callable[[Reply], None]


class ControlServer(Socket):
    """The daemon's end. A thread receives and validates requests, so the loop sees only well-formed commands."""

    def __init__(self, address: str, keys: Path | None, deliver: Callable[[PendingCommand], None]) -> None:
        check_control(address, keys)
        super().__init__(zmq.REP, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, _DISCONNECT_BYTES)
        self._socket.set_hwm(4)
        self._bind(address, "control", keys)
        self._deliver = deliver
        self._owes_reply = False
        self._thread = RepeatingThread("control", self._serve, 0.0)

    def start(self) -> None:
        """Begin to answer requests."""
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._thread.stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        super().__exit__()

    def _serve(self) -> None:
        """Answer one request, if one comes soon. The socket takes no other until it has, even after an exception."""
        if self._owes_reply:
            self._send(Reply(error="the daemon failed while answering; see its log"))
        if self._socket.poll(100):
            try:
                frames = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:  # it had no envelope, so there is no one to answer
                return
            self._owes_reply = True
            self._send(self._answer(frames))

    def _send(self, reply: Reply) -> None:
        self._socket.send(msgpack.packb(reply.body()))
        self._owes_reply = False

    def _answer(self, frames: list[bytes]) -> Reply:
        if len(frames) != 1 or len(frames[0]) > MAX_REQUEST_BYTES:
            return Reply(error=f"a request is one frame of at most {MAX_REQUEST_BYTES:,} bytes")
        try:
            request = msgpack.unpackb(frames[0])
        except (ValueError, TypeError):
            return Reply(error="the request is not msgpack")
        replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        try:
            self._deliver(PendingCommand(parse_command(request), replies.put))
        except ValueError as error:
            return Reply(error=str(error))
        while not self._thread.stopping.is_set():
            try:
                return replies.get(timeout=0.1)
            except queue.Empty:
                continue
        return Reply(error="the daemon is stopping")


class NoAnswer(InputError):
    """A request was not answered in time."""


class ControlClient(Socket):
    """The end that `guidance ctl`, the display and `guidance.Controller` use."""

    def __init__(self, address: str, keys: Path | None) -> None:
        super().__init__(zmq.REQ, 0)
        self._address = address
        self._connect(address, keys)

    def ask(self, request: Body, patience_s: float = _PATIENCE_S) -> Body:
        """Send a request and return the reply as it came. Raises NoAnswer if none comes in time."""
        self._socket.send(msgpack.packb(request))
        if not self._socket.poll(round(1000 * patience_s)):
            raise NoAnswer(f"{self._address}: no answer; is the daemon running, and are the keys its own?")
        reply: Body = msgpack.unpackb(self._socket.recv())
        return reply
