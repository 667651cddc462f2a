"""A summary of the latest raw readings, for the display's strip chart."""

from dataclasses import dataclass
from typing import NamedTuple

from guidance.sensing.state import Stateful


class ReadingRange(NamedTuple):
    """How many readings there were, and their least, mean and greatest value."""

    readings: int
    least: float
    mean: float
    most: float


@dataclass
class _State:
    count: int = 0
    total: float = 0.0
    least: float = 0.0
    most: float = 0.0


class ReadingSummary(Stateful[_State]):
    """Gathers the range and the mean of the readings since it was last drained."""

    def __init__(self) -> None:
        self._state = _State()

    def add(self, values: list[float]) -> None:
        """Add one or more readings."""
        state = self._state
        if not state.count:
            state.least = state.most = values[0]
        state.least = min(state.least, min(values))
        state.most = max(state.most, max(values))
        state.total += sum(values)
        state.count += len(values)

    def take(self) -> ReadingRange | None:
        """Return the summary and start a new one; None if there has been no reading."""
        state = self._state
        if not state.count:
            return None
        self._state = _State()
        return ReadingRange(state.count, state.least, state.total / state.count, state.most)
