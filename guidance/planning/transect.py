"""D-optimal transects of unit steps on open ground (Bilisoly and McKenna 2011).

A transect of n points is given by its n - 2 turns, positive to the left. The best one has the greatest determinant of
the points' correlation matrix: its points share the least information.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import dual_annealing, minimize, minimize_scalar

from guidance.kriging.covariance import Covariance
from guidance.util.arrays import Floats

_Loss = Callable[[Floats], float]  # of a transect's turns, in radians

_SINGULAR_LOSS = 1e6
_MAX_TURN_RAD = math.radians(170)
_MAX_RUN = 4  # turns to the same side in a periodic pattern
_ANNEALING_STARTS = 3
_POWELL_STARTS = 4
_SCANNED_TURN_SIZES = 35  # 5 degrees apart


class Transect(NamedTuple):
    """Points one unit apart, beginning (0, 0), (1, 0)."""

    points: Floats
    log_determinant: float  # of the points' correlation matrix
    interior_angles_deg: Floats  # 180 is straight on


def best_transect(covariance: Covariance, count: int, method: str = "both", constant_angle: bool = False) -> Transect:
    """Return the best transect of `count` points found by "annealing", by "powell", or by "both" in turn.

    With `constant_angle`, all turns have one size and differ only in their side. Searches start from the periodic
    patterns (zigzag, two left and two right, and so on), because the optimum lies near one of them and random starts
    miss it on long transects.
    """

    def loss(turns_rad: Floats) -> float:
        points = _points(turns_rad)
        sign, log_determinant = np.linalg.slogdet(covariance.between(points, points))
        return float(-log_determinant) if sign > 0 else _SINGULAR_LOSS

    starts = sorted((_best_constant_turns(loss, signs) for signs in _periodic_signs(count - 2)), key=loss)
    if not constant_angle:
        turns_rad = _best_free_turns(loss, starts, method)
    elif method == "powell":
        turns_rad = starts[0]
    else:
        turns_rad = _anneal_signs(loss, starts[0])
    angles_deg = 180 - np.abs((np.degrees(turns_rad) + 180) % 360 - 180)
    return Transect(_points(turns_rad), -loss(turns_rad), angles_deg)


def _points(turns_rad: Floats) -> Floats:
    steps = np.exp(1j * np.cumsum(turns_rad))
    places = np.cumsum(np.concatenate([[0, 1], steps]))
    return np.column_stack([places.real, places.imag])


def _periodic_signs(count: int) -> Iterator[Floats]:
    """Yield each distinct pattern of `count` signs that alternate in runs of equal length, at each phase."""
    patterns = {tuple((np.arange(count) + shift) // run % 2) for run in range(1, _MAX_RUN + 1) for shift in range(run)}
    for pattern in sorted(patterns):
        yield np.where(pattern, -1.0, 1.0)


def _best_constant_turns(loss: _Loss, signs: Floats) -> Floats:
    """Return the best turns of one size that have the given signs.

    The sizes are scanned first, because the loss can have one minimum at straight on and another at a zigzag.
    """

    def loss_of_size(size_rad: float) -> float:
        return loss(size_rad * signs)

    sizes_rad, step_rad = np.linspace(0, _MAX_TURN_RAD, _SCANNED_TURN_SIZES, retstep=True)
    scanned_rad = min(sizes_rad, key=loss_of_size)
    bounds = max(scanned_rad - step_rad, 0), scanned_rad + step_rad
    refined_rad = minimize_scalar(loss_of_size, bounds=bounds, options={"xatol": 1e-9}).x
    turns_rad: Floats = min(scanned_rad, refined_rad, key=loss_of_size) * signs
    return turns_rad


def _best_free_turns(loss: _Loss, starts: list[Floats], method: str) -> Floats:
    """Return the best turns of any sizes, searching from the first few `starts`, which are sorted best first."""
    candidates = list(starts)
    if method != "powell":
        # Annealing finds the basin; scipy's own local step then settles into it.
        bounds = [(-_MAX_TURN_RAD, _MAX_TURN_RAD)] * len(starts[0])
        annealed = [dual_annealing(loss, bounds, x0=x0, maxfun=8000, seed=0).x for x0 in starts[:_ANNEALING_STARTS]]
        candidates = sorted([*annealed, *starts], key=loss)
    if method != "annealing":
        options = {"xtol": 1e-6, "ftol": 1e-10, "maxfev": 20_000}
        candidates += [minimize(loss, x0, method="Powell", options=options).x for x0 in candidates[:_POWELL_STARTS]]
    return min(candidates, key=loss)


def _anneal_signs(loss: _Loss, turns_rad: Floats) -> Floats:
    """Anneal which way each turn goes, then fit their common size again. scipy's annealer has no discrete variables."""
    rng = np.random.default_rng(0)
    best = current = turns_rad
    best_loss = current_loss = loss(turns_rad)
    for temperature in np.geomspace(0.1, 1e-4, 4000):
        index = rng.integers(len(current))
        trial = current.copy()
        if rng.random() < 0.5:
            trial[index] *= -1
        else:
            trial[index:] *= -1  # mirrors the rest of the transect
        trial_loss = loss(trial)
        if trial_loss < current_loss - temperature * math.log(1 - rng.random()):  # the Metropolis rule
            current, current_loss = trial, trial_loss
            if current_loss < best_loss:
                best, best_loss = current, current_loss
    return min([best, _best_constant_turns(loss, np.sign(best))], key=loss)
