"""Measure how far the passes are out of place, from the anomalies that several of them cross."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from guidance.sensing.picks import Pick
from guidance.targets.conditions import RTK_ERROR_M, Conditions
from guidance.targets.fit import fit_dipoles, scan
from guidance.targets.search import find_targets
from guidance.targets.target import GOOD_FIT
from guidance.targets.window import ProfileIndex, Window, radius_of, strongest_first, width_of
from guidance.util.arrays import Floats

_TRIED_M = (RTK_ERROR_M, 0.06, 0.12, 0.25, 0.5, 1.0)
_PICKS = 12
_LONE_RADII = 2.0  # of a pick's window, within which no other has
_LONE_SHARE = 0.1  # this share of its amplitude
_LEAST_PASSES = 3
_LEAST_VOTES = 4
_SEARCHED_PICKS = 8
HARMLESS_M = 0.12  # shifts of this size cannot stand in for a second object
_BETTER_SHARE = 0.5


def measured_position_error_m(conditions: Conditions, profile: Floats, picks: Sequence[Pick]) -> float:
    """The error of a pass's position that the strongest lone picks show. If too few show any, that of `conditions`."""
    index = ProfileIndex(profile, conditions)
    votes_m = []
    lone = list(islice((pick for pick in strongest_first(picks) if _is_lone(conditions, pick, picks)), _PICKS))
    for pick in lone:
        window = index.window(np.array(pick[:2]), radius_of(conditions, pick))
        if window and window.passes[-1] + 1 >= _LEAST_PASSES:
            votes_m += _likeliest_m(conditions, window, width_of(conditions, pick))
    if len(votes_m) < _LEAST_VOTES:
        return conditions.position_error_m
    voted_m = float(np.quantile(votes_m, 0.5, method="lower"))
    if voted_m <= HARMLESS_M:
        return voted_m
    # Overlapping anomalies vote too high, so the vote must do better than more dipoles would.
    unexplained = [_unexplained(conditions, error_m, profile, lone) for error_m in (voted_m, RTK_ERROR_M)]
    return voted_m if unexplained[0] < _BETTER_SHARE * unexplained[1] else RTK_ERROR_M


def _is_lone(conditions: Conditions, pick: Pick, picks: Sequence[Pick]) -> bool:
    within_m = _LONE_RADII * radius_of(conditions, pick)
    rivals = (other for other in picks if abs(other.amplitude_nt) > _LONE_SHARE * abs(pick.amplitude_nt))
    return not any(other is not pick and math.dist(other[:2], pick[:2]) < within_m for other in rivals)


def _unexplained(conditions: Conditions, error_m: float, profile: Floats, picks: Sequence[Pick]) -> float:
    """The median share of the first few anomalies that a whole search leaves unexplained."""
    targets = find_targets(replace(conditions, position_error_m=error_m), profile, picks[:_SEARCHED_PICKS])
    return float(np.median([1 - target.fit for target in targets]))


def _likeliest_m(conditions: Conditions, window: Window, width_m: float) -> list[float]:
    """The error with the greatest evidence, by Laplace's approximation; nothing if one dipole never fits."""
    start = scan(conditions, window, window.values, window.centre, width_m)
    trials = [fit_dipoles(replace(conditions, position_error_m=error_m), window, [start]) for error_m in _TRIED_M]
    if max(trial.quality(0) for trial in trials) < GOOD_FIT:
        return []
    factor = min(trial.variance_factor for trial in trials)
    costs = []
    for trial in trials:
        of_data = trial.jacobian[: len(window.values), -len(trial.shifts) :]
        _, log_determinant = np.linalg.slogdet(np.eye(len(trial.shifts)) + of_data.T @ of_data / factor)
        shifted = float(trial.shifts @ trial.shifts)
        costs.append((trial.misfit - shifted) / factor + shifted + log_determinant)
    return [_TRIED_M[int(np.argmin(costs))]]
