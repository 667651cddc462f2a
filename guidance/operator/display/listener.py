"""Keep the display's state current from the bus, and fetch from the control socket whatever was missed."""

import contextlib
import functools
import logging
import threading
import time
from pathlib import Path
from typing import NamedTuple, Self

from guidance.operator.display.state import DisplayState
from guidance.protocol.bus import Subscriber
from guidance.protocol.control import ControlClient
from guidance.protocol.message import REPEAT_S, Body, Message
from guidance.util.errors import InputError
from guidance.util.threads import repeating

_SILENCE_S = 2.0  # after this long without a `steer` message, other messages may have been missed too
_REPLY_TIMEOUT_S = 3.0
_RESCALE_PERIOD_S = 1.0
_BETWEEN_QUESTIONS_S = 0.002  # the daemon's loop answers them, and has other work
_SNAPSHOT_TOPICS = ("site", "status", "route", "model", "areas")

log = logging.getLogger(__name__)


class DaemonAddresses(NamedTuple):
    """The daemon's two sockets, each with its folder of CURVE keys if it is encrypted."""

    publish: str
    publish_keys: Path | None
    control: str | None
    control_keys: Path | None

    def ask(self, request: Body) -> Body:
        """Send a request to the control socket and return the reply. A failure to reach it is given as a refusal."""
        if not self.control:
            return {"ok": False, "error": "there is no control socket; set control in [bus], or give --control"}
        try:
            with ControlClient(self.control, self.control_keys) as client:
                return client.ask(request, _REPLY_TIMEOUT_S)
        except InputError as error:
            return {"ok": False, "error": str(error)}


class Listener(contextlib.ExitStack):
    """The threads that update `state` while this context is open. Hold `lock` to read it.

    `steer` has a connection of its own that keeps only the newest message, so it never waits behind the map.
    """

    def __init__(self, daemon: DaemonAddresses) -> None:
        super().__init__()
        self.state = DisplayState()
        self.lock = threading.Lock()
        self._daemon = daemon
        self._is_behind = threading.Event()
        self._last_steer_s: float | None = None
        self._last_steer_seq = 0
        self._last_event_seq: int | None = None

    def __enter__(self) -> Self:
        publish, keys, control, control_keys = self._daemon
        if control:
            with ControlClient(control, control_keys):  # a bad address or key is refused now
                pass
        steering = self.enter_context(Subscriber(publish, "steer", keys=keys, only_newest=True))
        others = self.enter_context(Subscriber(publish, *(set(REPEAT_S) - {"steer", "share"}), keys=keys))
        for subscriber in (steering, others):
            self.enter_context(repeating("bus", functools.partial(self._receive, subscriber), 0.0))
        self.enter_context(repeating("control", self._catch_up_and_rescale, 0.0, patience_s=0.0))
        return self

    def _receive(self, subscriber: Subscriber) -> None:
        try:
            if message := subscriber.receive(0.2):
                self._add(message)  # first, so that a restart does not clear what the catch-up has fetched
                self._check_for_gap(message)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("a message was not understood (%r); are the daemon and the display of one version?", error)
            time.sleep(0.05)

    def _add(self, message: Message) -> None:
        with self.lock:
            self.state.add(message, time.monotonic())

    def _is_daemon_silent(self) -> bool:
        return self._last_steer_s is None or time.monotonic() - self._last_steer_s > _SILENCE_S

    def _check_for_gap(self, message: Message) -> None:
        """Ask for a catch-up after a silence, a restart of the daemon, or a missed event."""
        seq = message.body["seq"]
        if message.topic == "steer":
            if seq < self._last_steer_seq or self._is_daemon_silent():
                self._is_behind.set()
            self._last_steer_s = time.monotonic()
            self._last_steer_seq = seq
        elif message.topic == "event":
            if self._last_event_seq is not None and seq != self._last_event_seq + 1:
                self._is_behind.set()
            self._last_event_seq = seq

    def _catch_up_and_rescale(self) -> None:
        """Do one round of the slow work. A failed catch-up is tried again while the daemon can be heard."""
        if self._is_behind.wait(_RESCALE_PERIOD_S):
            self._is_behind.clear()
            try:
                self._catch_up()
            except InputError as error:
                log.warning("what came before cannot be shown yet: %s", error)
                time.sleep(_REPLY_TIMEOUT_S)
                if not self._is_daemon_silent():
                    self._is_behind.set()
        with self.lock:
            self.state.layers.rescale()

    def _catch_up(self) -> None:
        """Fetch the daemon's snapshot, its history and its whole map."""
        if not self._daemon.control:
            return
        with ControlClient(self._daemon.control, self._daemon.control_keys) as client:
            snapshot = _ask(client, "snapshot")
            history = _ask(client, "history")
            for topic in _SNAPSHOT_TOPICS:
                if snapshot.get(topic):
                    self._add(Message(topic, snapshot[topic]))
            for pick in snapshot["picks"]:
                self._add(Message("event", pick))
            with self.lock:
                self.state.add_targets(snapshot.get("targets", []))  # an older daemon has none
                self.state.replace_history(history)

            fetched = 0
            while patches := _ask(client, "map", first=fetched)["patches"]:
                fetched += len(patches)
                for patch in patches:
                    self._add(Message("map", patch))


def _ask(client: ControlClient, question: str, **arguments: int) -> Body:
    """Return the daemon's answer to a question, or raise InputError."""
    time.sleep(_BETWEEN_QUESTIONS_S)
    reply = client.ask({"command": question, **arguments}, _REPLY_TIMEOUT_S)
    if not reply["ok"]:
        raise InputError(reply["error"])
    return reply
