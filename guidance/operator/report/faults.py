"""Pair each fault in a journal's events with the event that ended it."""

from dataclasses import dataclass

from guidance.journal.tables import LoggedEvent
from guidance.protocol.topics import EventKind

_MAX_TEXTS = 5


@dataclass
class FaultSpan:
    """A fault from its beginning to its end, or a restart of the daemon."""

    source: str
    texts: list[str]  # the different things that the source reported before it recovered, in order
    unix_s: float
    distance_m: float
    is_restart: bool = False
    lasted_s: float | None = None  # None if it never ended
    lasted_m: float | None = None

    def continue_with(self, event: LoggedEvent) -> None:
        """Record another fault of the same source, before any recovery."""
        if event.text not in self.texts and len(self.texts) < _MAX_TEXTS:
            self.texts.append(event.text)

    def end_at(self, event: LoggedEvent) -> None:
        """Record that the fault lasted until an event."""
        self.lasted_s = event.unix_s - self.unix_s
        self.lasted_m = event.distance_m - self.distance_m


def fault_spans(events: list[LoggedEvent]) -> list[FaultSpan]:
    """Return the faults and the restarts, in order. A fault ends at its recovery, or else at the next start."""
    spans: list[FaultSpan] = []
    open_spans: dict[str, FaultSpan] = {}
    for index, event in enumerate(events):
        if event.kind == EventKind.FAULT and event.source in open_spans:
            open_spans[event.source].continue_with(event)
        elif event.kind == EventKind.FAULT:
            span = FaultSpan(event.source, [event.text], event.unix_s, event.distance_m)
            open_spans[event.source] = span
            spans.append(span)
        elif event.kind == EventKind.RECOVERY and event.source in open_spans:
            open_spans.pop(event.source).end_at(event)
        elif event.kind == EventKind.START and index > 0:
            for span in open_spans.values():
                span.end_at(event)
            open_spans.clear()
            spans.append(FaultSpan("daemon", ["started again"], event.unix_s, event.distance_m, is_restart=True))
    return spans
