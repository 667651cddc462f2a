"""The messages that wait to be published."""

import math
from collections import Counter, deque

from guidance.protocol.message import REPEAT_S
from guidance.protocol.topics import Event, EventKind, Payload, Publication
from guidance.util.notes import Note

_MOST_NOTES = 256
_RECENT_EVENTS = 50
_NOTE_GROWTH = 2.0  # a note is published again when its size has grown by this factor


class Outbox:
    """Numbers messages, knows which topics are due, and keeps a note from being repeated."""

    def __init__(self) -> None:
        self.wants_only_events = False  # then the other topics need not even be composed
        self.latest: dict[str, Payload] = {}  # by topic
        self.recent_events: deque[tuple[Event, int]] = deque(maxlen=_RECENT_EVENTS)  # with their numbers; no picks
        self._waiting: list[Publication] = []
        self._unlogged: list[tuple[float, Event]] = []
        self._sent: Counter[str] = Counter()
        self._sent_s: dict[str, float] = {}
        self._note_sizes: dict[tuple[str, str], float] = {}  # as last published, by source and code

    def is_due(self, kind: type[Payload], now_s: float) -> bool:
        """Whether a topic has been quiet for as long as it may be."""
        return now_s - self._sent_s.get(kind.topic, -math.inf) >= REPEAT_S[kind.topic]

    def hasten(self, kind: type[Payload]) -> None:
        """Make a topic due now."""
        self._sent_s.pop(kind.topic, None)

    def postpone(self, kind: type[Payload], now_s: float) -> None:
        """Count a topic as sent now, whether or not there was anything to send."""
        self._sent_s[kind.topic] = now_s

    def put(self, payload: Payload, now_s: float) -> None:
        """Queue a message."""
        topic = payload.topic
        self._waiting.append(Publication(payload, self._sent[topic]))
        self._sent[topic] += 1
        self._sent_s[topic] = now_s
        self.latest[topic] = payload

    def event(self, event: Event, now_s: float) -> None:
        """Queue an event, and keep it for the journal and for late joiners. Picks have a table of their own."""
        if event.kind is not EventKind.PICK:
            self.recent_events.append((event, self._sent[Event.topic]))
            self._unlogged.append((now_s, event))
        self.put(event, now_s)

    def note(self, source: str, note: Note, now_s: float) -> None:
        """Publish a note once, however often its cause comes up, and again only if it has become much worse."""
        published_size = self._note_sizes.get((source, note.code))
        if published_size is None:
            is_news = len(self._note_sizes) < _MOST_NOTES
        else:
            is_news = note.size > published_size and note.size >= _NOTE_GROWTH * published_size
        if is_news:
            self._note_sizes[source, note.code] = note.size
            self.event(Event(EventKind.NOTE, source, note.text), now_s)

    def forget_notes(self) -> None:
        """Let every note be published again."""
        self._note_sizes.clear()

    def take(self) -> list[Publication]:
        """Hand over all that waits to be published."""
        waiting = self._waiting
        self._waiting = []
        return waiting

    def take_events(self) -> list[tuple[float, Event]]:
        """Hand over the events that wait for the journal, each after its time."""
        unlogged = self._unlogged
        self._unlogged = []
        return unlogged
