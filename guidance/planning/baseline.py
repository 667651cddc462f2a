"""What an ordinary lawnmower would need: evenly spaced lines from edge to edge, along the site's longest side."""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.scoring.criteria import log_reduction
from guidance.planning.scoring.evaluator import RouteEvaluator, RouteScore
from guidance.planning.seeding.patterns import MAX_LINES, Lawnmower, edge_angles_rad, mow, width_m

_MAX_TRIES = 6
# With noisy supports the reduction grows slower than the number of lines, and proportional steps from below never
# get there. So after two lawnmowers that fall short, each step is this much longer.
_OVERSHOOT = 1.3


class _Trial(NamedTuple):
    """What a lawnmower with some number of lines achieves."""

    reduction: float  # the log of the factor by which the mean variance falls
    length_m: float


class LawnmowerBaseline:
    """The lawnmower patterns that a route is compared with, scored by the same evaluator as the route."""

    def __init__(self, builder: RouteBuilder, evaluator: RouteEvaluator, support_m: float) -> None:
        self._builder = builder
        self._evaluator = evaluator
        self._angle_rad = edge_angles_rad(builder.survey_area, 1)[0]
        self._width_m = width_m(builder.survey_area, self._angle_rad)
        self._max_lines = min(max(round(self._width_m / support_m), 1), MAX_LINES)
        self._variance_before = 1.0  # the mean variance with nothing driven; each trial's forecast updates it
        self._trials = {0: _Trial(0.0, 0.0)}  # by number of lines

    def length_m(self, variance: float, guess_m: float) -> float | None:
        """Return the length of lawnmower that leaves a mean variance of `variance`; None if none was found that does.

        The number of lines is bracketed, starting from a length of `guess_m`, to within one line or a tenth. The
        length is interpolated between the two sides.
        """
        count = self.lines_for(guess_m)
        for _ in range(_MAX_TRIES):
            reduction = self._trial(count).reduction
            wanted = log_reduction(self._variance_before, variance)
            too_few, enough = self._bracket(wanted)
            is_bracketed = enough in self._trials
            if enough - too_few <= max(1, too_few / 10) or too_few == self._max_lines:
                break
            overshoot = 1 if is_bracketed or len(self._trials) < 3 else _OVERSHOOT
            estimate = round(overshoot * count * wanted / max(reduction, wanted / 4, 1e-12))
            count = min(max(estimate, too_few + 1), enough - 1, self._max_lines)
        if not is_bracketed:
            return None
        reductions, lengths_m = np.transpose([self._trials[too_few], self._trials[enough]])
        return float(np.interp(wanted, reductions, lengths_m))

    def lines_for(self, length_m: float) -> int:
        """Estimate how many lines add up to a length."""
        return min(max(round(length_m * self._width_m / self._builder.survey_area.area), 1), self._max_lines)

    def score(self, count: int) -> RouteScore:
        """Score the lawnmower of `count` lines, with its ways in and out, whatever the budget."""
        builder = self._builder
        lines = mow(builder, builder.survey_area, Lawnmower(self._angle_rad, count))
        return self._evaluator(builder.complete_route(builder.trim_to(lines, math.inf)))

    def _trial(self, count: int) -> _Trial:
        if count not in self._trials:
            score = self.score(count)
            self._variance_before = float(score.forecast.mean_variance[0])
            reduction = log_reduction(self._variance_before, score.mean_variance)
            self._trials[count] = _Trial(reduction, score.route.length_m)
        return self._trials[count]

    def _bracket(self, reduction: float) -> tuple[int, int]:
        """Return the numbers of lines tried on each side of a reduction. The upper is MAX_LINES + 1 if none gets it."""
        sufficient = [count for count, trial in self._trials.items() if count and trial.reduction >= reduction]
        enough = min(sufficient, default=MAX_LINES + 1)
        too_few = max(count for count in self._trials if count < enough)
        return too_few, enough
