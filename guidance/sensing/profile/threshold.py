"""How high a peak must be to become a pick, step by step along the track."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

from guidance.sensing.profile.residuals import Residual
from guidance.sensing.state import MaxLength, Stateful

THRESHOLD_SIGMAS = 5.0  # times the noise

# Slow noise, such as that of stony ground, is followed by a low quantile of the residuals' size. Anomalies leave that.
_QUANTILE = 0.2
_QUANTILE_SIGMAS = 0.2533  # of normal noise
_QUANTILE_RATE = 0.01  # the change of its logarithm at one step

_WHITE_STEPS = 500  # one window's own estimate is often too low by a third

_CREST_FACTOR = 2.0  # geology is rougher than a parabola

# Near a strong anomaly the residuals show objects, and not noise. So they teach the threshold only to fall.
_STRONG_THRESHOLDS = 6.0
_STRONG_STEPS = 300  # after it

_TURN_SWING = 0.2  # track with more swing than this is a turn
_KEPT_TURNS = 12
_FIRST_TURNS_NT = (8.0, 8.0)  # the heading error that is allowed for until turns have shown it
_MOST_TURN_NT = 20.0
_TURN_QUANTILE = 0.65  # some turns have an object under them
_TURN_FACTOR = 2.5  # on what a turn is expected to leave in the residual

_ANOMALY_WINDOWS = 0.1  # an anomaly's distance from the sensor, beside the background's window
_LEAST_SEEN_SHARE = 1e-3


@dataclass
class _State:
    quantile_nt: float = 0.0
    white_nt: float = 0.0  # the mean of the steps' own noise, of late
    steps: int = 0  # that it is the mean of
    turns_nt: Annotated[deque[float], MaxLength(_KEPT_TURNS)] = field(  # the heading error that each turn showed
        default_factory=lambda: deque(_FIRST_TURNS_NT, maxlen=_KEPT_TURNS)
    )
    heading_error_nt: float = _FIRST_TURNS_NT[0]
    turn_swing: float = 0.0  # the greatest, in the turn in progress
    turn_residual_nt: float = 0.0
    strong_steps: int = 0  # that are still to count as near a strong anomaly


class PickThreshold(Stateful[_State]):
    """The threshold is `least_nt`, unless the noise or a turn calls for more."""

    def __init__(self, least_nt: float, follows_noise: bool, window_m: float) -> None:
        self._least_nt = least_nt
        self._follows_noise = follows_noise
        self._anomaly_m = _ANOMALY_WINDOWS * window_m
        self._state = _State()

    def add(self, step: Residual) -> float:
        """Return the threshold for a residual, and learn from it.

        In a turn, a heading error leaves a peak. So does a slope, which the vehicle climbs and then comes down.
        """
        state = self._state
        threshold_nt = self._least_nt
        if self._follows_noise:
            threshold_nt = max(threshold_nt, THRESHOLD_SIGMAS * self._noise_nt(step))
            threshold_nt += 0.0 if state.strong_steps else _CREST_FACTOR * step.crest_nt
        from_turn_nt = state.heading_error_nt * step.swing + step.slope_nt_per_m * step.bend_m
        threshold_nt = max(threshold_nt, _TURN_FACTOR * from_turn_nt)
        self._follow_turn(step)
        is_strong = abs(step.residual_nt) > _STRONG_THRESHOLDS * threshold_nt and step.swing < _TURN_SWING / 2
        state.strong_steps = _STRONG_STEPS if is_strong else max(state.strong_steps - 1, 0)
        return threshold_nt

    def least_anomaly_nt(self, step: Residual, threshold_nt: float) -> float:
        """The height of the least anomaly whose residual would pass the threshold.

        A median hides some of an anomaly on a slope. A short window hides more: the anomaly's value halfway out.
        """
        seen_share = 1 - math.pow(1 + (step.half_window_m / 2 / self._anomaly_m) ** 2, -1.5)
        return (threshold_nt + step.slope_nt_per_m * self._anomaly_m / 2) / max(seen_share, _LEAST_SEEN_SHARE)

    def _noise_nt(self, step: Residual) -> float:
        state = self._state
        is_above = abs(step.residual_nt) > state.quantile_nt
        moved_nt = state.quantile_nt * math.exp(_QUANTILE_RATE * (_QUANTILE if is_above else _QUANTILE - 1))
        if state.strong_steps:
            moved_nt = min(moved_nt, state.quantile_nt)
        state.quantile_nt = max(moved_nt, _QUANTILE_SIGMAS * self._least_nt / THRESHOLD_SIGMAS)
        state.steps = min(state.steps + 1, _WHITE_STEPS)
        state.white_nt += (step.noise_nt - state.white_nt) / state.steps
        return max(state.quantile_nt / _QUANTILE_SIGMAS, state.white_nt, step.noise_nt)

    def _follow_turn(self, step: Residual) -> None:
        state = self._state
        if step.swing > _TURN_SWING:
            state.turn_swing = max(state.turn_swing, step.swing)
            state.turn_residual_nt = max(state.turn_residual_nt, abs(step.residual_nt) - 2 * step.noise_nt)
        elif state.turn_swing and step.swing < _TURN_SWING / 2:
            shown_nt = min(state.turn_residual_nt / state.turn_swing, _MOST_TURN_NT)
            state.turns_nt.append(min(shown_nt, state.heading_error_nt) if state.strong_steps else shown_nt)
            state.heading_error_nt = sorted(state.turns_nt)[int(_TURN_QUANTILE * len(state.turns_nt))]
            state.turn_swing = state.turn_residual_nt = 0.0
