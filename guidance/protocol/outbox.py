"""The topics that a survey publishes, and the outbox that paces them. See docs/messages.md."""

import math
import re
from collections import Counter, deque
from typing import Any, NamedTuple

VERSION = 1

# The longest that each topic stays quiet. Events are never repeated.
REPEAT_S = {
    "steer": 0.4,
    "status": 0.5,
    "readings": 0.2,
    "route": 2.0,
    "map": 0.25,
    "site": 2.0,
    "model": 2.0,
    "areas": 5.0,
    "share": 0.5,
    "fleet": 1.0,
    "event": math.inf,
}

_MOST_NOTES, _RECENT_EVENTS = 256, 50

Body = dict[str, Any]


class Message(NamedTuple):
    topic: str
    body: Body


class Outbox:
    """Numbers messages, and knows which topics are due."""

    def __init__(self) -> None:
        self.wants_only_events = False  # then the other topics need not even be composed
        self._waiting: list[Message] = []
        self._sent: Counter[str] = Counter()
        self._notes: set[str] = set()
        self.latest: dict[str, Body] = {}
        self.recent: deque[Body] = deque(maxlen=_RECENT_EVENTS)  # other than picks
        self._unlogged: list[tuple[float, Body]] = []
        self._last_s = dict.fromkeys(REPEAT_S, -math.inf)

    def is_due(self, topic: str, now_s: float) -> bool:
        return now_s - self._last_s[topic] >= REPEAT_S[topic]

    def hasten(self, topic: str) -> None:
        self._last_s[topic] = -math.inf

    def put(self, topic: str, now_s: float, *bodies: Body) -> None:
        self._last_s[topic] = now_s
        for body in bodies:
            self._waiting.append(Message(topic, {"v": VERSION, "seq": self._sent[topic], **body}))
            self._sent[topic] += 1
            self.latest[topic] = body

    def event(self, kind: str, source: str, text: str, now_s: float, **more: object) -> None:
        self.recent.append({"kind": kind, "source": source, "text": text, "seq": self._sent["event"]})
        self._unlogged.append((now_s, {"kind": kind, "source": source, "text": text}))
        self.put("event", now_s, {"kind": kind, "source": source, "text": text, **more})

    def note(self, source: str, text: str, now_s: float) -> None:
        """An event that is published once, however often its cause comes up, unless a figure in it gains a digit."""
        gist = re.sub(r"\d", "0", text)
        if gist not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.add(gist)
            self.event("note", source, text, now_s)

    def forget_notes(self) -> None:
        self._notes.clear()

    def take(self) -> list[Message]:
        waiting, self._waiting = self._waiting, []
        return waiting

    def take_events(self) -> list[tuple[float, Body]]:
        """With their times, for the journal. Picks are not among them."""
        unlogged, self._unlogged = self._unlogged, []
        return unlogged
