"""Fit by restricted likelihood, which can tell families, smoothness and anisotropy apart as a variogram cannot."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.variogram import Estimate
from guidance.kriging.model import Model
from guidance.kriging.tile import Solution
from guidance.util.arrays import Floats, number_squares

BLOCK_POINTS = 250
MOST_BLOCKS = 6
_PARTS_ACROSS, _SURE_SIGMAS = 8, 3.0
_LOG_NOISES = math.log(1e-5), math.log(30)
_MOST_LOG_RATIO = math.log(20) - 1e-6


class Likelihood:
    """Exact for a few hundred rows. Beyond that it is a sum over blocks, each with a mean of its own: compact ones
    that show the short lags, and one spread over all the data that shows the long ones.
    """

    def __init__(self, data: Floats) -> None:
        rng = np.random.default_rng(0)
        data = data - (0, 0, data[:, 2].mean())
        self._blocks = [data]
        if len(data) > 2 * BLOCK_POINTS:
            shuffled = rng.permutation(data)
            compact = list(_halved(shuffled[BLOCK_POINTS:]))
            self._blocks = [
                shuffled[:BLOCK_POINTS],
                *(compact[at] for at in rng.permutation(len(compact))[:MOST_BLOCKS]),
            ]
        self.count = sum(len(block) - 1 for block in self._blocks)
        self._extent_m = math.hypot(*np.ptp(data[:, :2], axis=0))

    def deviance(self, covariance: Covariance, noise: float) -> tuple[float, float]:
        """Minus twice the log-likelihood, up to a constant, at the best sill; and that sill."""
        model, log_det, squares = Model(covariance, 1.0, noise, 1.0, 1.0), 0.0, 0.0
        for block in self._blocks:
            solution = Solution(model, block)
            u, z = solution.u_z
            log_det += 2 * np.log(solution.lower.diagonal()).sum() + math.log(u @ u)
            squares += z @ z - (u @ z) ** 2 / (u @ u)
        sill = max(float(squares) / self.count, 1e-300)
        return float(log_det) + self.count * math.log(sill), sill

    def is_surely_better(self, one: Estimate, other: Estimate) -> bool:
        """Whether `one` has the lower deviance all over the data, by a t-test on its sums over parts of the ground.

        A real field is rougher in some places than in others. A line that happens to cross a rough patch then makes
        its direction look the rough one, and the likelihood, which trusts the model, is certain of that.
        """
        places, gains = np.vstack(self._blocks)[:, :2], self._terms(other) - self._terms(one)
        sums = np.bincount(number_squares(places, self._extent_m / _PARTS_ACROSS), gains)
        return bool(sums.sum() > _SURE_SIGMAS * sums.std() * math.sqrt(len(sums)))

    def _terms(self, fit: Estimate) -> Floats:
        """Each row's part of the deviance."""
        model, terms = Model(fit.covariance, fit.sill, fit.nugget, 1.0, 1.0), []
        for block in self._blocks:
            solution = Solution(model, block)
            u, z = solution.u_z
            terms.append(
                np.log(solution.lower.diagonal() ** 2 * fit.sill) + (z - u * (u @ z) / (u @ u)) ** 2 / fit.sill
            )
        return np.concatenate(terms)

    def fit(self, guess: Estimate, is_anisotropic: bool) -> tuple[float, Estimate]:
        """The least deviance in the guess's family, and the fit that has it."""

        def unpacked(values: Floats) -> tuple[Covariance, float]:
            covariance = replace(guess.covariance, range_m=math.exp(values[0]), minor_ratio=1.0, major_angle_rad=0.0)
            if is_anisotropic:  # as a vector at twice the angle, which has no singular point at isotropy
                log_ratio = min(math.hypot(*values[2:]), _MOST_LOG_RATIO)
                range_m, angle_rad = math.exp(values[0] + log_ratio / 2), math.atan2(values[3], values[2]) / 2
                covariance = replace(
                    covariance, range_m=range_m, minor_ratio=math.exp(-log_ratio), major_angle_rad=angle_rad
                )
            return covariance, math.exp(values[1])

        log_noise = math.log(min(max(guess.nugget / max(guess.sill, 1e-300), 1e-3), 3))
        first = np.array([math.log(min(guess.covariance.mean_range_m, self._extent_m)), log_noise, 0, 0])
        first = first[: 4 if is_anisotropic else 2]
        bounds = [(first[0] - 7, math.log(3 * self._extent_m)), _LOG_NOISES, (-3, 3), (-3, 3)][: len(first)]
        simplex = np.vstack([first, first + np.diag([-0.5, 1.0, 0.5, 0.5][: len(first)])])
        options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.1, "maxfev": 200}
        best = minimize(
            lambda it: self.deviance(*unpacked(it))[0], first, method="Nelder-Mead", bounds=bounds, options=options
        )
        covariance, noise = unpacked(best.x)
        deviance, sill = self.deviance(covariance, noise)
        return deviance, Estimate(covariance, sill, sill * noise)


def _halved(data: Floats) -> Iterator[Floats]:
    """Compact blocks, by cutting across the longer side again and again."""
    if len(data) <= BLOCK_POINTS:
        yield data
        return
    ordered = data[np.argsort(data[:, np.argmax(np.ptp(data[:, :2], axis=0))], kind="stable")]
    yield from _halved(ordered[: len(data) // 2])
    yield from _halved(ordered[len(data) // 2 :])
