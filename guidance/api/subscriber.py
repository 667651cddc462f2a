"""Listen to a running daemon."""

import os
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, Self

from guidance.api.addresses import publish_endpoint
from guidance.api.checks import as_value_error, timeout
from guidance.api.messages import Message, Status, Steer
from guidance.protocol import bus
from guidance.protocol.message import REPEAT_S

_QUEUED_TOPICS = [topic for topic in REPEAT_S if topic not in ("steer", "share")]
_HEARTBEAT_TOPIC = "status"  # by its silence, a queue of rare messages learns that the link must be made again


class Subscriber:
    """A connection to what a daemon publishes. Close it, or use it in a `with` statement, from one thread.

    The daemon need not be running yet, and the connection is made again if it restarts.

    Args:
        daemon: Its survey file, or the ZeroMQ address that it publishes on, such as "tcp://127.0.0.1:5555".
        topics: Those to queue for `receive`, such as "event". A heading must never wait, so "steer" is not allowed.
        keys: The folder of keys, if what is published is encrypted. By default it is the survey file's.

    Raises:
        ValueError: The survey file, the address, a topic or the keys are wrong.
    """

    def __init__(
        self,
        daemon: str | os.PathLike[str],
        *,
        topics: Iterable[str] = (),
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        self._topics = _checked_topics(topics)
        self._next_seqs: dict[str, int] = {}
        self._is_closed = False
        with as_value_error(), ExitStack() as sockets:
            self._address, folder = publish_endpoint(daemon, keys)

            def connect(*topics: str, only_newest: bool) -> bus.Subscriber:
                return sockets.enter_context(
                    bus.Subscriber(self._address, *topics, keys=folder, only_newest=only_newest)
                )

            self._queue = connect(*{*self._topics, _HEARTBEAT_TOPIC}, only_newest=False) if self._topics else None
            self._newest = {topic: connect(topic, only_newest=True) for topic in ("steer", "status")}
            self._sockets = sockets.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connection. It does no harm to call this twice."""
        self._is_closed = True
        self._sockets.close()

    def next_steer(self, *, timeout_s: float = 2.0) -> Steer:
        """Wait for the next heading. One that arrived before this call is never returned.

        Raises:
            TimeoutError: None came in time. A daemon sends at least two a second, so stop the vehicle.
        """
        body = self._next_body("steer", timeout_s)
        return Steer(
            state=body["state"],
            reason=body["reason"],
            heading_deg=body["heading_deg"],
            cross_track_m=body["cross_track_m"],
            lon_deg=body["lon"],
            lat_deg=body["lat"],
            fix_age_s=body["fix_age_s"],
            course_deg=body["course_deg"],
            speed_mps=body["speed_mps"],
            received_s=time.monotonic(),
            body=body,
        )

    def next_status(self, *, timeout_s: float = 2.0) -> Status:
        """Wait for the next status. One that arrived before this call is never returned.

        Raises:
            TimeoutError: None came in time. A daemon sends about two a second.
        """
        body = self._next_body("status", timeout_s)
        return Status(
            state=body["state"],
            paused=body["paused"],
            faults=body["faults"],
            distance_m=body["distance_m"],
            remaining_m=body["remaining_m"],
            mean_variance=body["mean_variance"],
            error_nt=body["error_nt"],
            received_s=time.monotonic(),
            body=body,
        )

    def receive(self, *, timeout_s: float = 2.0) -> Message:
        """Return the oldest message of `topics` that has not been returned yet, waiting for one if need be.

        Raises:
            TimeoutError: None came in time. Events are rare, so for them that is no sign of a fault.
            ValueError: No `topics` were given.
        """
        until_s = time.monotonic() + timeout(timeout_s)
        self._check_open()
        if self._queue is None:
            raise ValueError('there is nothing to receive; give the Subscriber topics, such as topics=["event"]')
        while message := self._queue.receive(until_s - time.monotonic()):
            topic, body = message
            if topic in self._topics:
                seq = body["seq"]
                expected = self._next_seqs.get(topic, seq)
                self._next_seqs[topic] = seq + 1
                has_restarted = seq < expected  # each run counts from 0
                return Message(topic=topic, body=body, missed=seq if has_restarted else seq - expected)
        raise TimeoutError(f"{self._address}: no {' or '.join(self._topics)} message came in {timeout_s:g} s")

    def _next_body(self, topic: str, timeout_s: float) -> Mapping[str, Any]:
        timeout_s = timeout(timeout_s)
        self._check_open()
        socket = self._newest[topic]
        socket.receive(0)  # it holds one message at most, of unknown age
        message = socket.receive(timeout_s)
        if message is None:
            remedy = "is the daemon running, and are the keys its own?"
            raise TimeoutError(f"{self._address}: no {topic} message came in {timeout_s:g} s; {remedy}")
        return message.body

    def _check_open(self) -> None:
        if self._is_closed:
            raise ValueError("the Subscriber is closed")


def _checked_topics(topics: Iterable[str]) -> tuple[str, ...]:
    names = (topics,) if isinstance(topics, str) else tuple(topics)
    for name in names:
        if name == "steer":
            raise ValueError("steer cannot be queued, since its headings would grow stale; call next_steer")
        if name not in _QUEUED_TOPICS:
            raise ValueError(f"{name!r} is not one of the topics: {', '.join(_QUEUED_TOPICS)}")
    return names
