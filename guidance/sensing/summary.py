"""The raw readings of the last moment, in brief, for a strip chart."""

import math
from dataclasses import dataclass


@dataclass
class ReadingSummary:
    count: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: float = 0.0

    def add(self, values: list[float]) -> None:
        self.least, self.most = min(self.least, min(values)), max(self.most, max(values))
        self.total, self.count = self.total + sum(values), self.count + len(values)

    def take(self) -> dict[str, float] | None:
        if not self.count:
            return None
        taken = {"count": self.count, "least": self.least, "mean": self.total / self.count, "most": self.most}
        self.count, self.least, self.most, self.total = 0, math.inf, -math.inf, 0.0
        return taken
