"""Measure how far the passes are out of place, from the anomalies that several of them cross."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from guidance.sensing.picks import Pick
from guidance.targets.conditions import RTK_ERROR_M, Conditions
from guidance.targets.fit import fit_dipoles, scan
from guidance.targets.overlaps import starts_with_another
from guidance.targets.target import GOOD_FIT
from guidance.targets.window import ProfileIndex, Window, radius_of, strongest_first, width_of
from guidance.util.arrays import Floats

_TRIED_M = (RTK_ERROR_M, 0.06, 0.12, 0.25, 0.5)  # more would let the passes slide to fit anything
_PICKS = 12
_LONE_RADII = 2.0  # of a pick's window, within which no other has
_LONE_SHARE = 0.1  # this share of its amplitude
_LEAST_PASSES = 3
_LEAST_VOTES = 4
_LEAST_PAIR_GAIN = 10.0  # in misfit: what six more unknowns get from noise


def measured_position_error_m(conditions: Conditions, profile: Floats, picks: Sequence[Pick]) -> float | None:
    """The error of a pass's position that the strongest lone picks show; None if too few show any."""
    index = ProfileIndex(profile, conditions)
    votes_m = []
    lone = (pick for pick in strongest_first(picks) if _is_lone(conditions, pick, picks))
    for pick in islice(lone, _PICKS):
        window = index.window(np.array(pick[:2]), radius_of(conditions, pick))
        if window and window.passes[-1] + 1 >= _LEAST_PASSES:
            votes_m += _likeliest_m(conditions, window, width_of(conditions, pick))
    if len(votes_m) < _LEAST_VOTES:
        return None
    return float(np.quantile(votes_m, 0.5, method="lower"))


def _is_lone(conditions: Conditions, pick: Pick, picks: Sequence[Pick]) -> bool:
    within_m = _LONE_RADII * radius_of(conditions, pick)
    rivals = (other for other in picks if abs(other.amplitude_nt) > _LONE_SHARE * abs(pick.amplitude_nt))
    return not any(other is not pick and math.dist(other[:2], pick[:2]) < within_m for other in rivals)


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
    best = int(np.argmin(costs))
    if best:  # two objects in one anomaly also seem to shift the passes
        exact = replace(conditions, position_error_m=RTK_ERROR_M)
        pairs = [fit_dipoles(exact, window, places) for places in starts_with_another(exact, trials[0])]
        if min(pair.misfit for pair in pairs) + _LEAST_PAIR_GAIN < trials[best].misfit:
            return [RTK_ERROR_M]
    return [_TRIED_M[best]]
