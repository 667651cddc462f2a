"""The raw readings of the last moment, in brief, for a strip chart."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class ReadingRange(NamedTuple):
    """How many readings there were, and their least, mean and greatest value."""

    readings: int
    least: float
    mean: float
    most: float


@dataclass
class ReadingSummary:
    count: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: float = 0.0

    def add(self, values: list[float]) -> None:
        self.least, self.most = min(self.least, min(values)), max(self.most, max(values))
        self.total, self.count = self.total + sum(values), self.count + len(values)

    def take(self) -> ReadingRange | None:
        if not self.count:
            return None
        taken = ReadingRange(self.count, self.least, self.total / self.count, self.most)
        self.count, self.least, self.most, self.total = 0, math.inf, -math.inf, 0.0
        return taken
