"""Keep the picture current from the bus, and fill in from the control socket what was missed."""

import contextlib
import functools
import logging
import math
import threading
import time
from pathlib import Path
from typing import NamedTuple, Self

from guidance.daemon.bus import Subscriber
from guidance.daemon.control import Client
from guidance.operator.display.state import DisplayState
from guidance.protocol.outbox import REPEAT_S, Body, Message
from guidance.util.errors import InputError
from guidance.util.threads import repeating

_SILENCE_S, _PATIENCE_S, _RESCALE_S = 2.0, 3.0, 1.0
_BETWEEN_QUESTIONS_S = 0.002  # the daemon's loop answers them, and has other work

log = logging.getLogger(__name__)


class Source(NamedTuple):
    publish: str
    publish_keys: Path | None
    control: str | None
    control_keys: Path | None

    def ask(self, request: Body) -> Body:
        if not self.control:
            return {"ok": False, "error": "there is no control socket; set control in [bus], or give --control"}
        try:
            with Client(self.control, self.control_keys) as client:
                return client.ask(request, _PATIENCE_S)
        except InputError as error:
            return {"ok": False, "error": str(error)}


class Listener(contextlib.ExitStack):
    """`steer` has a connection of its own that keeps only the newest, so it never waits behind the map."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.picture, self.lock = DisplayState(), threading.Lock()
        self._source, self._is_behind = source, threading.Event()
        self._steer_s, self._steer_seq, self._event_seq = -math.inf, -1, -1

    def __enter__(self) -> Self:
        publish, keys, control, control_keys = self._source
        if control:
            with Client(control, control_keys):  # a bad address or key is refused now
                pass
        helm = self.enter_context(Subscriber(publish, "steer", keys=keys, only_newest=True))
        rest = self.enter_context(Subscriber(publish, *(set(REPEAT_S) - {"steer", "share"}), keys=keys))
        for subscriber in (helm, rest):
            self.enter_context(repeating("bus", functools.partial(self._hear, subscriber), 0.0))
        self.enter_context(repeating("control", self._keep_up, 0.0, patience_s=0.0))
        return self

    def _hear(self, subscriber: Subscriber) -> None:
        try:
            if message := subscriber.receive(0.2):
                self._notice_gaps(message)
                self._take(message)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("a message was not understood (%r); are the daemon and the display of one version?", error)
            time.sleep(0.05)

    def _take(self, message: Message) -> None:
        with self.lock:
            self.picture.take(message, time.monotonic())

    def _notice_gaps(self, message: Message) -> None:
        seq = message.body["seq"]
        if message.topic == "steer":
            if seq < self._steer_seq or time.monotonic() - self._steer_s > _SILENCE_S:
                self._is_behind.set()
            self._steer_s, self._steer_seq = time.monotonic(), seq
        elif message.topic == "event":
            if seq != self._event_seq + 1 and self._event_seq >= 0:
                self._is_behind.set()
            self._event_seq = seq

    def _keep_up(self) -> None:
        if self._is_behind.wait(_RESCALE_S):
            self._is_behind.clear()
            try:
                self._catch_up()
            except InputError as error:
                log.warning("what came before cannot be shown yet: %s", error)
                time.sleep(_PATIENCE_S)
                if time.monotonic() - self._steer_s < _SILENCE_S:
                    self._is_behind.set()
        with self.lock:
            self.picture.layers.rescale()

    def _catch_up(self) -> None:
        if not self._source.control:
            return
        with Client(self._source.control, self._source.control_keys) as client:

            def ask(command: str, **more: int) -> Body:
                time.sleep(_BETWEEN_QUESTIONS_S)
                if not (reply := client.ask({"command": command, **more}, _PATIENCE_S))["ok"]:
                    raise InputError(reply["error"])
                return reply

            snapshot, history = ask("snapshot"), ask("history")
            known = [
                Message(it, snapshot[it]) for it in ("site", "status", "route", "model", "areas") if snapshot.get(it)
            ]
            for message in [*known, *(Message("event", pick) for pick in snapshot["picks"])]:
                self._take(message)
            with self.lock:
                self.picture.take_history(history)
            first = 0
            while patches := ask("map", first=first)["patches"]:
                first += len(patches)
                for patch in patches:
                    self._take(Message("map", patch))
