"""D-optimal transects of unit steps on open ground (Bilisoly and McKenna 2011)."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import dual_annealing, minimize, minimize_scalar

from guidance.kriging.covariance import Covariance
from guidance.util.arrays import Floats

_SINGULAR = 1e6
_MOST_TURN_RAD = math.radians(170)
_MOST_RUN = 4


class Transect(NamedTuple):
    points: Floats
    log_determinant: float  # of the points' correlation matrix
    interior_angles_deg: Floats  # 180 is straight on


def best_transect(covariance: Covariance, count: int, method: str = "both", constant_angle: bool = False) -> Transect:
    """The best transect of `count` points found by "annealing", by "powell", or by "both" in turn.

    Searches start from the periodic patterns (zigzag, two left and two right, and so on), because the optimum lies
    near one of them and random starts miss it on long transects.
    """

    def loss(turns_rad: Floats) -> float:
        points = _points(turns_rad)
        sign, log_determinant = np.linalg.slogdet(covariance.between(points, points))
        return float(-log_determinant) if sign > 0 else _SINGULAR

    starts = sorted((_best_angle(loss, signs) for signs in _periodic_signs(count - 2)), key=loss)
    turns_rad = starts[0]
    if constant_angle:
        turns_rad = _anneal_signs(loss, turns_rad) if method != "powell" else turns_rad
    else:
        bounds = [(-_MOST_TURN_RAD, _MOST_TURN_RAD)] * (count - 2)
        if method != "powell":
            # Annealing finds the basin; scipy's own local step then settles into it.
            annealed = (dual_annealing(loss, bounds, x0=x0, maxfun=8000, seed=0).x for x0 in starts[:3])
            starts = sorted([*annealed, *starts], key=loss)
        if method != "annealing":
            options = {"xtol": 1e-6, "ftol": 1e-10, "maxfev": 20_000}
            starts += [minimize(loss, x0, method="Powell", options=options).x for x0 in starts[:4]]
        turns_rad = min(starts, key=loss)
    angles_deg = 180 - np.abs((np.degrees(turns_rad) + 180) % 360 - 180)
    return Transect(_points(turns_rad), -loss(turns_rad), angles_deg)


def _points(turns_rad: Floats) -> Floats:
    places = np.cumsum(np.concatenate([[0, 1], np.exp(1j * np.cumsum(turns_rad))]))
    return np.column_stack([places.real, places.imag])


def _periodic_signs(count: int) -> Iterator[Floats]:
    patterns = {tuple((np.arange(count) + shift) // run % 2) for run in range(1, _MOST_RUN + 1) for shift in range(run)}
    return (np.where(pattern, -1.0, 1.0) for pattern in sorted(patterns))


def _best_angle(loss: Callable[[Floats], float], signs: Floats) -> Floats:
    """Turns of one size with the given signs. The loss can have a dip at straight and another at a zigzag."""
    sizes_rad = np.linspace(0, _MOST_TURN_RAD, 35)
    near_rad = min(sizes_rad, key=lambda size: loss(size * signs))
    bounds = max(near_rad - sizes_rad[1], 0), near_rad + sizes_rad[1]
    size_rad = minimize_scalar(lambda size: loss(size * signs), bounds=bounds, options={"xatol": 1e-9}).x
    options: list[Floats] = [near_rad * signs, size_rad * signs]
    return min(options, key=loss)


def _anneal_signs(loss: Callable[[Floats], float], turns_rad: Floats) -> Floats:
    """Anneal which way each turn goes, then fit their common size again. A sign is no task for scipy's annealer."""
    rng, best, current, current_loss = np.random.default_rng(0), turns_rad, turns_rad, loss(turns_rad)
    best_loss = current_loss
    for temperature in np.geomspace(0.1, 1e-4, 4000):
        first = rng.integers(len(current))
        trial = current.copy()
        trial[first : first + 1 if rng.random() < 0.5 else None] *= -1
        if (trial_loss := loss(trial)) < current_loss - temperature * math.log(1 - rng.random()):
            current, current_loss = trial, trial_loss
            if current_loss < best_loss:
                best, best_loss = current, current_loss
    return min([best, _best_angle(loss, np.sign(best))], key=loss)
