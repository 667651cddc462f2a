"""Choose and fit a model, and check it by predicting data that it is not shown."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.likelihood import Likelihood
from guidance.kriging.fitting.variogram import Estimate, default_cutoff_m, fit_variogram, sample_variogram
from guidance.kriging.model import Model
from guidance.kriging.tiled import TiledKriging
from guidance.util.arrays import Floats, Ints, number_squares

MIN_POINTS = 30
_SHAPES = [("spherical", None), ("exponential", None), *(("matern", it) for it in (1.0, 1.5, 2.5)), ("gaussian", None)]
_FOLDS, _CHECKED_POINTS = 5, 4_000
NINETY_PERCENT_SIGMAS = 1.6449


class FitError(ValueError):
    """The data cannot show a covariance model. The message says why, in words for the user."""


class TooFewPlaces(FitError):
    """The data lie at too few places, or too few distances apart, for any kind of model to be fitted."""


class Calibration(NamedTuple):
    rmse: float
    coverage_90: float  # the share of held-out values within their 90% intervals


def learn(data: Floats, shape: Covariance | None, is_indicator: bool = False) -> tuple[Estimate, float]:
    """A fit to rows of x, y, value, and the cutoff of the variogram that shows it best.

    A given `shape` keeps its family and smoothness; if it is isotropic it stays so, and is fitted to the variogram.
    With none, the likelihood chooses; for an indicator, which jumps, only among the rough families.
    Raises FitError if the data cannot show a model.
    """
    places = np.unique(data[:, :2], axis=0)
    if len(places) < MIN_POINTS:
        raise TooFewPlaces(f"a fit needs data at {MIN_POINTS} places or more")
    if not np.ptp(data[:, 2]):
        raise FitError("every value is the same")
    squares = (data[:, 2] - np.median(data[:, 2])) ** 2
    if is_indicator and (squares > 0).sum() < 5:
        raise FitError("fewer than five values lie on one side of the threshold")
    if not is_indicator and np.sort(squares)[-max(len(data) // 100, 1) :].sum() > 0.95 * squares.sum():
        value = data[np.argmax(squares), 2]
        raise FitError(f"a few values, such as {value:g}, hold nearly all the variance; remove dropouts and spikes")
    data = data[np.lexsort(data.T)]
    cutoff_m = _cutoff_m(data, shape or Covariance("spherical", 1.0))
    variogram = sample_variogram(data, cutoff_m)
    if shape is not None and shape.minor_ratio == 1:
        best = fit_variogram(variogram, shape)
    else:
        likelihood = Likelihood(data)
        families = _SHAPES[: 2 if is_indicator else None]
        shapes = [shape] if shape else [Covariance(family, 1.0, smoothness) for family, smoothness in families]
        fits = [likelihood.fit(fit_variogram(variogram, replace(it, minor_ratio=1.0)), False) for it in shapes]
        deviance, best = min(fits, key=lambda fit: fit[0])
        stretched_deviance, stretched = likelihood.fit(best, True)
        pays = stretched_deviance + 2 * math.log(likelihood.count) < deviance  # Schwarz's price of two parameters
        if shape or (pays and likelihood.is_surely_better(stretched, best)):
            best = stretched
    nearest_m = np.median(KDTree(places).query(places[:: len(places) // 5000 + 1], k=2)[0][:, 1])
    shared = best.sill * best.covariance.at_lags(np.array([nearest_m / best.covariance.range_m]))[0]
    if shared < 2 / math.sqrt(len(places)) * (best.sill + best.nugget):  # two standard errors of a correlation
        raise FitError(f"even neighbouring values, about {nearest_m:.3g} m apart, show no correlation")
    return best, cutoff_m


def cross_validate(model: Model, data: Floats) -> Calibration:
    rows, mean, variance = held_out(model, data)
    error = mean - rows[:, 2]
    is_within = np.abs(error) <= NINETY_PERCENT_SIGMAS * np.sqrt(variance)
    return Calibration(math.sqrt(np.mean(error**2)), float(is_within.mean()))


def held_out(model: Model, data: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows, with the mean and the variance (nugget included) that each has when its fifth of the data is held out.

    The fifths are made of squares, a third of the range wide. Leaving out single points would flatter a
    survey by lines, where each point has close neighbours that the ground between the lines lacks.
    """
    data = data[np.lexsort(data.T)]
    folds = folds_of(data, model.covariance.minor_range_m / 3)
    is_checked = np.random.default_rng(1).random(len(data)) < _CHECKED_POINTS / len(data)
    mean, variance = np.empty((2, len(data)))
    for fold in np.unique(folds[is_checked]):
        is_held = (folds == fold) & is_checked
        field = TiledKriging(model, data[is_held, :2], is_live=False)
        field.load(data[folds != fold])
        mean[is_held], variance[is_held] = field.mean(), field.variance() + model.noise * model.sill
    return data[is_checked], mean[is_checked], variance[is_checked]


def folds_of(data: Floats, side_m: float) -> Ints:
    """Each row's fifth, dealt out by squares that are small enough for there to be many."""
    squares = number_squares(data[:, :2], min(side_m, default_cutoff_m(data) / 3) or 1.0)
    folds: Ints = np.random.default_rng(0).permutation(squares.max() + 1)[squares] % _FOLDS
    return folds


def _cutoff_m(data: Floats, shape: Covariance) -> float:
    """The default, drawn in while the whole rise would fall within its first few bins."""
    cutoff_m = default_cutoff_m(data)
    variogram = sample_variogram(data, cutoff_m)
    if len(variogram.pairs) < 4:
        raise TooFewPlaces("the places are too few distances apart to show a variogram")
    for _ in range(4):
        range_m = fit_variogram(variogram, shape).covariance.range_m
        if range_m > cutoff_m / 4:
            break
        closer_m = max(2 * range_m, cutoff_m / 6)
        variogram = sample_variogram(data, closer_m)
        if (variogram.pairs >= 30).sum() < 8:
            break
        cutoff_m = closer_m
    return cutoff_m
