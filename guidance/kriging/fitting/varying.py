"""Fit a field whose amplitude varies, and judge it by predicting across stretches as wide as the gaps between lines."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import minimize
from scipy.spatial import KDTree

from guidance.kriging.fitting.selection import NINETY_PERCENT_SIGMAS, folds_of
from guidance.kriging.model import Model, Parts
from guidance.kriging.roughness import RoughnessMap, roughness_samples
from guidance.kriging.supports import VALUE
from guidance.kriging.tile import Solution
from guidance.kriging.varying import VaryingField
from guidance.util.arrays import Bools, Floats, number_squares

_FITTED_SPACING_GAPS = 0.25  # the likelihood takes one row from each square of this side
_ONE_BLOCK_ROWS = 700
_BLOCK_ROWS = 350
_BLOCKS = 8
_CLEARLY_LIKELIER = 0.08  # in the mean log-density of a held-out row; noise alone can give about 0.05
_SPLINE_SMOOTHING = 1e-4  # with distances in gaps

# A strike is a vector: its length is minus the log of the ratio of the ranges, and its angle is twice the strike's.
_STRIKE_SIGMA = 0.2  # of the prior on each component
_STRIKE_TRIALS = 0.5 * np.array(
    [(0, 0), *((math.cos(angle), math.sin(angle)) for angle in np.arange(6) * math.tau / 6)]
)
_LEAST_MINOR_RATIO = 0.25

_USUAL_WIDENING = 1.2  # of the standard deviations: the roughness between lines is less well known than on them


class _Parameter(NamedTuple):
    """A normal prior, which is also where the search starts, and the limits of the search."""

    mean: float
    sigma: float
    low: float
    high: float


_PARAMETERS = (
    _Parameter(math.log(1.2), 0.5, math.log(0.1), math.log(2)),  # the local range, in gaps
    _Parameter(math.log(5.0), 0.7, math.log(1.5), math.log(60)),  # the regional range, in gaps
    _Parameter(math.log(3.0), 2.5, math.log(1e-3), math.log(1e5)),  # the regional sill over the local
    _Parameter(math.log(1e-3), 3.0, math.log(1e-6), math.log(10)),  # the noise
    _Parameter(1.0, 0.3, 0.0, 1.35),  # the power
)


class _Search(NamedTuple):
    step_sigmas: float  # at first, in the priors' standard deviations
    trials: int


_FULL_SEARCH = _Search(0.7, 90)
_SHORT_SEARCH = _Search(0.35, 35)
_SAME_GAP = 0.01  # a relative difference


class GapScores(NamedTuple):
    """How well held-out rows are predicted, where whole squares one gap wide are held out."""

    rmse: float
    coverage_90: float
    spline_rmse: float  # of a thin-plate spline through the same rows


class VaryingEstimate(NamedTuple):
    """A fitted field, and the evidence for it."""

    parts: Parts
    scores: GapScores
    beats_even_amplitude: bool  # held-out rows are clearly likelier than with one amplitude everywhere


class _HeldOut(NamedTuple):
    errors: Floats
    variances: Floats

    @property
    def sigmas(self) -> Floats:
        """Each error, in its standard deviations."""
        sigmas: Floats = np.abs(self.errors) / np.sqrt(self.variances)
        return sigmas

    @property
    def loss(self) -> float:
        """Minus the mean log-density of a Laplace distribution, at the best scale. One wild row cannot decide it."""
        return float(np.log(self.variances).mean() / 2 + np.log(self.sigmas.mean() + 1e-300))


def learn_varying(rows: Floats, gap_m: float, earlier: Parts | None = None) -> VaryingEstimate:
    """Fit rows of x, y, value by restricted likelihood, and then scale the variances by the errors of held-out rows.

    The likelihood alone is too sure: it knows the roughness on the lines, and the map's errors lie between them.
    An `earlier` fit to nearly the same places shortens the search.
    """
    samples = roughness_samples(rows, gap_m)
    blocks = _blocks_of(rows, gap_m)
    roughness = RoughnessMap.of(samples, gap_m)
    parts = _with_strike(_fit(blocks, roughness, gap_m, earlier), blocks, roughness)
    varying, even = _held_out(blocks, samples, [parts, replace(parts, power=0.0)])
    shown = max(float(np.quantile(varying.sigmas, 0.9)) / NINETY_PERCENT_SIGMAS, 1e-3)
    widening = _USUAL_WIDENING * shown
    scores = GapScores(
        rmse=math.sqrt(np.mean(varying.errors**2)),
        coverage_90=float(np.mean(varying.sigmas <= NINETY_PERCENT_SIGMAS * widening)),
        spline_rmse=_spline_rmse(blocks, gap_m),
    )
    return VaryingEstimate(parts.scaled(widening**2), scores, varying.loss < even.loss - _CLEARLY_LIKELIER)


def stationary_scores(model: Model, rows: Floats, gap_m: float) -> GapScores:
    """The same scores for a stationary model."""
    blocks = _blocks_of(rows, gap_m)
    errors, variances = [], []
    for block, is_held in _folds(blocks, gap_m):
        solution = Solution(model, block[~is_held])
        error, variance = _predict(solution, model.covariance.scaled(block[is_held]), block[is_held], 1 + model.noise)
        errors.append(error)
        variances.append(model.sill * variance)
    held = _HeldOut(np.concatenate(errors), np.concatenate(variances))
    coverage = float(np.mean(held.sigmas <= NINETY_PERCENT_SIGMAS))
    return GapScores(math.sqrt(np.mean(held.errors**2)), coverage, _spline_rmse(blocks, gap_m))


def _blocks_of(rows: Floats, gap_m: float) -> list[Floats]:
    """The thinned rows as one block if they are few, or else some compact blocks of them. Each has a mean of zero."""
    _, firsts = np.unique(number_squares(rows[:, :2], _FITTED_SPACING_GAPS * gap_m), return_index=True)
    thinned = rows[firsts]
    blocks = [thinned]
    if len(thinned) > _ONE_BLOCK_ROWS:
        count = min(round(len(thinned) / _BLOCK_ROWS), _BLOCKS)
        _, near = KDTree(thinned[:, :2]).query(_spread_places(thinned[:, :2], count), _BLOCK_ROWS)
        blocks = list(thinned[near])
    return [block - (0, 0, block[:, VALUE].mean()) for block in blocks]


def _spread_places(places: Floats, count: int) -> Floats:
    """The middles of `count` parts with equally many places, made by cutting across the longer side again and again."""
    if count == 1:
        return np.median(places, axis=0)[None]
    ordered = places[np.argsort(places[:, np.argmax(np.ptp(places, axis=0))], kind="stable")]
    half = count // 2
    cut = len(places) * half // count
    return np.vstack([_spread_places(ordered[:cut], half), _spread_places(ordered[cut:], count - half)])


def _fit(blocks: list[Floats], roughness: RoughnessMap, gap_m: float, earlier: Parts | None) -> Parts:
    reference = float(roughness.near_data.mean())
    means, sigmas, lows, highs = np.array(_PARAMETERS).T

    def parts_of(values: Floats, sill: float = 1.0) -> Parts:
        local_gaps, regional_gaps, ratio, noise = np.exp(values[:4]).tolist()
        power = float(values[4])
        return Parts(gap_m, local_gaps * gap_m, sill, regional_gaps * gap_m, ratio * sill, noise, power, reference)

    def loss(values: Floats) -> float:
        deviance, _ = _deviance(VaryingField(parts_of(values), roughness), blocks)
        return deviance + float(np.sum(((values - means) / sigmas) ** 2))

    first, search = means, _FULL_SEARCH
    if earlier and math.isclose(earlier.gap_m, gap_m, rel_tol=_SAME_GAP):
        ratios = (
            earlier.local_range_m / gap_m,
            earlier.regional_range_m / gap_m,
            earlier.regional_sill / earlier.local_sill,
        )
        first, search = np.clip([*np.log([*ratios, earlier.noise]), earlier.power], lows, highs), _SHORT_SEARCH
    steps = search.step_sigmas * sigmas * np.where(first > means, -1, 1)
    simplex = np.vstack([first, first + np.diag(steps)])
    options = {"initial_simplex": simplex, "xatol": 0.15, "fatol": 0.5, "maxfev": search.trials}
    best = minimize(loss, first, method="Nelder-Mead", bounds=list(zip(lows, highs, strict=True)), options=options).x
    _, sill = _deviance(VaryingField(parts_of(best), roughness), blocks)
    return parts_of(best, sill)


def _with_strike(parts: Parts, blocks: list[Floats], roughness: RoughnessMap) -> Parts:
    """The parts with the likeliest anisotropy: the lowest point of a paraboloid through a few trials, and the prior."""

    def parts_of(strike: Floats) -> Parts:
        x, y = strike.tolist()
        minor_ratio = max(math.exp(-math.hypot(x, y)), _LEAST_MINOR_RATIO)
        return replace(parts, minor_ratio=minor_ratio, strike_rad=math.atan2(y, x) / 2)

    deviances = [_deviance(VaryingField(parts_of(trial), roughness), blocks)[0] for trial in _STRIKE_TRIALS]
    terms = np.column_stack([np.ones(len(deviances)), _STRIKE_TRIALS, (_STRIKE_TRIALS**2).sum(axis=1)])
    _, *slopes, curvature = np.linalg.lstsq(terms, np.array(deviances), rcond=None)[0]
    best = parts_of(-np.array(slopes) / 2 / (max(curvature, 0) + 1 / _STRIKE_SIGMA**2))
    _, scale = _deviance(VaryingField(best, roughness), blocks)
    return best.scaled(scale)


def _deviance(field: VaryingField, blocks: list[Floats]) -> tuple[float, float]:
    """As `Likelihood.deviance`: at the best scale of all the variances, and that scale."""
    log_det = squared_residuals = 0.0
    for block in blocks:
        solution = _solve(field, block)
        u, z = solution.u_z
        log_det += 2 * np.log(solution.lower.diagonal()).sum() + math.log(u @ u)
        squared_residuals += z @ z - (u @ z) ** 2 / (u @ u)
    degrees_of_freedom = sum(len(block) - 1 for block in blocks)
    scale = max(float(squared_residuals) / degrees_of_freedom, 1e-300)
    return float(log_det) + degrees_of_freedom * math.log(scale), scale / field.parts.sill


def _solve(field: VaryingField, rows: Floats) -> Solution:
    return Solution(Model(field.local, 1.0, 0.0, support_m=1.0, neighbourhood_m=1.0), rows, varying=field)


def _folds(blocks: list[Floats], gap_m: float) -> Iterator[tuple[Floats, Bools]]:
    for block in blocks:
        folds = folds_of(block, gap_m)
        for fold in np.unique(folds):
            yield block, folds == fold


def _held_out(blocks: list[Floats], samples: Floats, candidates: list[Parts]) -> list[_HeldOut]:
    """Predict each fold by each candidate. The roughness is mapped again without the samples of the held-out ground."""
    gap_m = candidates[0].gap_m
    results: list[list[tuple[Floats, Floats]]] = [[] for _ in candidates]
    for block, is_held in _folds(blocks, gap_m):
        low, high = block[:, :2].min(axis=0) - 2 * gap_m, block[:, :2].max(axis=0) + 2 * gap_m
        nearby = samples[((low <= samples[:, :2]) & (samples[:, :2] <= high)).all(axis=1)]
        _, nearest = KDTree(block[:, :2]).query(nearby[:, :2])
        roughness = RoughnessMap.of(nearby[~is_held[nearest]], gap_m)
        held = block[is_held]
        for parts, result in zip(candidates, results, strict=True):
            field = VaryingField(parts, roughness)
            amplitudes = field.amplitudes(held)
            cells = np.vstack([field.local.scaled(held), amplitudes])
            prior = field.regional[0] + amplitudes**2 + field.noises(amplitudes)
            errors, variances = _predict(_solve(field, block[~is_held]), cells, held, prior)
            result.append((errors, field.parts.sill * variances))
    return [_HeldOut(*map(np.concatenate, zip(*result, strict=True))) for result in results]


def _predict(solution: Solution, cells: Floats, held: Floats, prior: Floats | float) -> tuple[Floats, Floats]:
    """Ordinary kriging's errors at the held-out rows, and their variances in sills."""
    u, z = solution.u_z
    whitened = solution.whitened_cross_cov(cells)
    deficits = 1 - u @ whitened
    errors = z @ whitened + deficits * (u @ z) / (u @ u) - held[:, VALUE]
    return errors, np.maximum(prior - (whitened**2).sum(axis=0), 1e-12) + deficits**2 / (u @ u)


def _spline_rmse(blocks: list[Floats], gap_m: float) -> float:
    errors = []
    for block, is_held in _folds(blocks, gap_m):
        places = (block[:, :2] - block[0, :2]) / gap_m
        spline = RBFInterpolator(places[~is_held], block[~is_held, VALUE], smoothing=_SPLINE_SMOOTHING)
        errors.append(spline(places[is_held]) - block[is_held, VALUE])
    return math.sqrt(np.mean(np.concatenate(errors) ** 2))
