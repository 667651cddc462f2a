"""What an ordinary lawnmower would need: evenly spaced lines from edge to edge, along the site's longest side."""

import math

import numpy as np

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.scoring.evaluator import RouteEvaluator, RouteScore
from guidance.planning.seeding.patterns import MAX_LINES, Lawnmower, edge_angles_rad, mow, width_m

_MOST_TRIES = 6


class LawnmowerBaseline:
    def __init__(self, builder: RouteBuilder, evaluator: RouteEvaluator, support_m: float) -> None:
        self._builder, self._evaluator = builder, evaluator
        self._angle_rad = edge_angles_rad(builder.ground, 1)[0]
        self._width_m = width_m(builder.ground, self._angle_rad)
        self._most_lines = min(max(round(self._width_m / support_m), 1), MAX_LINES)
        self._today = math.nan
        self._tried = {0: (0.0, 0.0)}  # by number of lines: the log of the fall in mean variance, and the length

    def length_m(self, variance: float, guess_m: float) -> float | None:
        """The length that leaves a mean variance, interpolated between whole numbers of lines; None if none does."""
        count = self.lines_for(guess_m)
        for _ in range(_MOST_TRIES):
            fall = self._fall(count)
            wanted = math.log(self._today / max(variance, 1e-12))
            enough = min((n for n, tried in self._tried.items() if n and tried[0] >= wanted), default=MAX_LINES + 1)
            too_few = max(n for n in self._tried if n < enough)
            if enough - too_few <= max(1, too_few / 10) or too_few == self._most_lines:
                break
            # With noisy supports the fall is slower than in proportion, and steps from below never get there.
            overshoot = 1 if enough in self._tried or len(self._tried) < 3 else 1.3
            scaled = round(overshoot * count * wanted / max(fall, wanted / 4, 1e-12))
            count = min(max(scaled, too_few + 1), enough - 1, self._most_lines)
        if enough not in self._tried:
            return None
        falls, lengths_m = np.transpose([self._tried[too_few], self._tried[enough]])
        return float(np.interp(wanted, falls, lengths_m))

    def lines_for(self, length_m: float) -> int:
        """About how many lines come to a length."""
        return min(max(round(length_m * self._width_m / self._builder.ground.area), 1), self._most_lines)

    def score(self, count: int) -> RouteScore:
        builder = self._builder
        body = builder.fitted(mow(builder, builder.ground, Lawnmower(self._angle_rad, count)), math.inf)
        return self._evaluator(builder.whole(body))

    def _fall(self, count: int) -> float:
        if count not in self._tried:
            score = self.score(count)
            self._today = float(score.forecast.mean_variance[0])
            self._tried[count] = math.log(self._today / max(score.mean_variance, 1e-12)), score.route.length_m
        return self._tried[count][0]
