"""Fit by restricted maximum likelihood, which can tell families, smoothness and anisotropy apart as a variogram cannot.

The docstring of `guidance.kriging` defines K, L, u and z.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.variogram import Estimate
from guidance.kriging.model import Model
from guidance.kriging.supports import VALUE
from guidance.kriging.tile import Solution
from guidance.util.arrays import Floats, number_squares

BLOCK_POINTS = 250
MAX_COMPACT_BLOCKS = 6

_TEST_SQUARES_ACROSS = 8  # along the diagonal of the data, in the t-test between two fits
_SIGNIFICANT_SIGMAS = 3.0
_MIN_SILL = 1e-300  # keeps a logarithm and a ratio finite

_MIN_FIRST_NOISE, _MAX_FIRST_NOISE = 1e-3, 3  # in sills: where the search may start
_LOG_NOISE_BOUNDS = math.log(1e-5), math.log(30)
_MAX_LOG_RANGE_DROP = 7  # below the first guess
_MAX_RANGE_IN_EXTENTS = 3
_ANISOTROPY_BOUNDS = -3, 3
_MAX_LOG_RATIO = math.log(20) - 1e-6  # of the major range to the minor


class LikelihoodFit(NamedTuple):
    """The best fit within a family, and its deviance."""

    deviance: float
    estimate: Estimate


class Likelihood:
    """The restricted likelihood of rows of x, y, value, under a Gaussian field with an unknown constant mean.

    It is exact for a few hundred rows. Beyond that it is a sum over blocks, each with a mean of its own: compact ones
    that show the short lags, and one spread over all the data that shows the long ones.
    """

    def __init__(self, data: Floats) -> None:
        data = data - (0, 0, data[:, VALUE].mean())
        self._blocks = _blocks_of(data)
        self._extent_m = math.hypot(*np.ptp(data[:, :2], axis=0))
        self.degrees_of_freedom = sum(len(block) - 1 for block in self._blocks)

    def deviance(self, covariance: Covariance, noise: float) -> tuple[float, float]:
        """Return minus twice the log-likelihood, up to a constant, at the best sill; and that sill.

        `noise` is the nugget over the sill. With N degrees of freedom, and sums over the blocks,

            sill     = sum(z'z - (u'z)^2 / u'u) / N
            deviance = sum(ln det K + ln u'u) + N ln sill
        """
        model = _model_of(Estimate(covariance, 1.0, noise))
        log_det = 0.0
        squared_residuals = 0.0
        for block in self._blocks:
            solution = Solution(model, block)
            u, z = solution.u_z
            log_det += 2 * np.log(solution.lower.diagonal()).sum() + math.log(u @ u)
            squared_residuals += z @ z - (u @ z) ** 2 / (u @ u)
        sill = max(float(squared_residuals) / self.degrees_of_freedom, _MIN_SILL)
        return float(log_det) + self.degrees_of_freedom * math.log(sill), sill

    def fit(self, guess: Estimate, is_anisotropic: bool) -> LikelihoodFit:
        """Minimise the deviance within the guess's family, by Nelder-Mead on the parameters of `_decode`."""
        noise = min(max(guess.nugget / max(guess.sill, _MIN_SILL), _MIN_FIRST_NOISE), _MAX_FIRST_NOISE)
        log_range_m = math.log(min(guess.covariance.mean_range_m, self._extent_m))
        log_range_bounds = log_range_m - _MAX_LOG_RANGE_DROP, math.log(_MAX_RANGE_IN_EXTENTS * self._extent_m)
        first_values = [log_range_m, math.log(noise)]
        first_steps = [-0.5, 1.0]
        bounds = [log_range_bounds, _LOG_NOISE_BOUNDS]
        if is_anisotropic:
            first_values += [0.0, 0.0]
            first_steps += [0.5, 0.5]
            bounds += [_ANISOTROPY_BOUNDS, _ANISOTROPY_BOUNDS]

        def loss(parameters: Floats) -> float:
            deviance, _ = self.deviance(*_decode(parameters, guess.covariance))
            return deviance

        start = np.array(first_values)
        simplex = np.vstack([start, start + np.diag(first_steps)])
        options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.1, "maxfev": 200}
        best = minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)
        covariance, noise = _decode(best.x, guess.covariance)
        deviance, sill = self.deviance(covariance, noise)
        return LikelihoodFit(deviance, Estimate(covariance, sill, sill * noise))

    def is_significantly_better(self, candidate: Estimate, baseline: Estimate) -> bool:
        """Return whether `candidate` has the lower deviance all over the data, by a t-test on its sums over squares.

        A real field is rougher in some places than in others. A line that happens to cross a rough patch then makes
        its direction look the rough one, and the likelihood, which trusts the model, is certain of that.
        """
        places = np.vstack(self._blocks)[:, :2]
        gains = self._row_deviances(baseline) - self._row_deviances(candidate)
        sums = np.bincount(number_squares(places, self._extent_m / _TEST_SQUARES_ACROSS), gains)
        return bool(sums.sum() > _SIGNIFICANT_SIGMAS * sums.std() * math.sqrt(len(sums)))

    def _row_deviances(self, estimate: Estimate) -> Floats:
        """Return each row's part of the deviance: the log of its conditional variance, plus its squared innovation."""
        model = _model_of(estimate)
        deviances = []
        for block in self._blocks:
            solution = Solution(model, block)
            u, z = solution.u_z
            innovations = z - u * (u @ z) / (u @ u)
            deviances.append(np.log(solution.lower.diagonal() ** 2 * estimate.sill) + innovations**2 / estimate.sill)
        return np.concatenate(deviances)


def _model_of(estimate: Estimate) -> Model:
    """Return a model for a dense solve, which has no use for the support's size or the neighbourhood."""
    return Model(estimate.covariance, estimate.sill, estimate.nugget, support_m=1.0, neighbourhood_m=1.0)


def _decode(parameters: Floats, shape: Covariance) -> tuple[Covariance, float]:
    """Return the covariance, of `shape`'s family, and the noise in sills that the search's parameters stand for.

    They are the logs of the mean range and of the noise, and then any anisotropy as a vector. Its length is the log of
    the ratio of the ranges, and its direction twice the major axis's angle: a form with no singular point at isotropy.
    """
    log_range_m, log_noise, *anisotropy = parameters
    if not anisotropy:
        return replace(shape, range_m=math.exp(log_range_m), minor_ratio=1.0, major_angle_rad=0.0), math.exp(log_noise)
    x, y = anisotropy
    log_ratio = min(math.hypot(x, y), _MAX_LOG_RATIO)
    covariance = replace(
        shape,
        range_m=math.exp(log_range_m + log_ratio / 2),
        minor_ratio=math.exp(-log_ratio),
        major_angle_rad=math.atan2(y, x) / 2,
    )
    return covariance, math.exp(log_noise)


def _blocks_of(data: Floats) -> list[Floats]:
    """Return the data as one block if it is small; otherwise a random sample, and a few compact blocks of the rest."""
    if len(data) <= 2 * BLOCK_POINTS:
        return [data]
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(data)
    compact = list(_compact_blocks(shuffled[BLOCK_POINTS:]))
    chosen = rng.permutation(len(compact))[:MAX_COMPACT_BLOCKS]
    return [shuffled[:BLOCK_POINTS], *(compact[index] for index in chosen)]


def _compact_blocks(data: Floats) -> Iterator[Floats]:
    """Yield blocks of at most `BLOCK_POINTS` rows, by halving the data across its longer side again and again."""
    if len(data) <= BLOCK_POINTS:
        yield data
        return
    longer_axis = np.argmax(np.ptp(data[:, :2], axis=0))
    ordered = data[np.argsort(data[:, longer_axis], kind="stable")]
    yield from _compact_blocks(ordered[: len(data) // 2])
    yield from _compact_blocks(ordered[len(data) // 2 :])
