"""Choose and fit a covariance model, and check it by predicting data that it is not shown."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.likelihood import Likelihood
from guidance.kriging.fitting.variogram import Estimate, Variogram, default_cutoff_m, fit_variogram, sample_variogram
from guidance.kriging.model import Model
from guidance.kriging.supports import VALUE
from guidance.kriging.tiled import TiledKriging
from guidance.util.arrays import Floats, Ints, number_squares

MIN_POINTS = 30  # distinct places that a fit needs
NINETY_PERCENT_SIGMAS = 1.6449

# The families that the likelihood chooses among. A fit replaces the range.
_ROUGH_SHAPES = [Covariance("spherical", 1.0), Covariance("exponential", 1.0)]
_ALL_SHAPES = [
    *_ROUGH_SHAPES,
    *(Covariance("matern", 1.0, smoothness) for smoothness in (1.0, 1.5, 2.5)),
    Covariance("gaussian", 1.0),
]

_MIN_MINORITY = 5  # values of an indicator on its rarer side
_MAX_OUTLIER_SHARE = 0.95  # of the variance, held by the most extreme hundredth of the values
_MAX_SPACING_PROBES = 5_000  # places at which the distance to the nearest neighbour is measured

_MIN_BINS = 4
_MAX_CUTOFF_STEPS = 4
_MIN_FULL_BINS = 8  # that a shortened cutoff must leave
_FULL_BIN_PAIRS = 30

_FOLDS = 5
_CHECKED_POINTS = 4_000  # about as many rows as cross-validation predicts, at most


class FitError(ValueError):
    """The data cannot show a covariance model. The message says why, in words for the user."""


class TooFewPlaces(FitError):
    """The data lie at too few places, or too few distances apart, for any kind of model to be fitted."""


class Calibration(NamedTuple):
    """How well a model predicts held-out values. `guidance fit` prints these names."""

    rmse: float
    coverage_90: float  # the share of held-out values within their 90% intervals


class HeldOut(NamedTuple):
    """Rows of x, y, value, and what kriging predicts for each without the data near it."""

    rows: Floats
    mean: Floats
    variance: Floats  # nugget included


def learn(data: Floats, shape: Covariance | None, is_indicator: bool = False) -> tuple[Estimate, float]:
    """Fit a covariance model to rows of x, y, value. Returns it, and the cutoff of the variogram that shows it best.

    A given `shape` keeps its family and smoothness; if it is isotropic it stays so, and is fitted to the variogram.
    With none, the likelihood chooses; for an indicator, which jumps, only among the rough families.
    Raises FitError if the data cannot show a model.
    """
    places = np.unique(data[:, :2], axis=0)
    if len(places) < MIN_POINTS:
        raise TooFewPlaces(f"a fit needs data at {MIN_POINTS} places or more")
    check_values(data[:, VALUE], is_indicator)
    data = data[np.lexsort(data.T)]  # so that the order of the rows does not matter
    cutoff_m = _choose_cutoff_m(data, shape or Covariance("spherical", 1.0))
    variogram = sample_variogram(data, cutoff_m)
    if shape is None:
        estimate = _fit_best_family(Likelihood(data), variogram, _ROUGH_SHAPES if is_indicator else _ALL_SHAPES)
    elif shape.minor_ratio == 1:
        estimate = fit_variogram(variogram, shape)
    else:
        estimate = _fit_anisotropic(Likelihood(data), variogram, shape)
    _check_correlation(estimate, places)
    return estimate, cutoff_m


def cross_validate(model: Model, data: Floats) -> Calibration:
    """Score the predictions of `held_out` against the values."""
    rows, mean, variance = held_out(model, data)
    error = mean - rows[:, VALUE]
    is_within = np.abs(error) <= NINETY_PERCENT_SIGMAS * np.sqrt(variance)
    return Calibration(math.sqrt(np.mean(error**2)), float(is_within.mean()))


def held_out(model: Model, data: Floats) -> HeldOut:
    """Predict the rows, or a sample of many, by five-fold spatial cross-validation.

    The folds are made of squares, a third of the range wide. Leaving out single points would flatter a
    survey by lines, where each point has close neighbours that the ground between the lines lacks.
    """
    data = data[np.lexsort(data.T)]
    folds = folds_of(data, model.covariance.minor_range_m / 3)
    is_checked = np.random.default_rng(1).random(len(data)) < _CHECKED_POINTS / len(data)
    mean, variance = np.empty((2, len(data)))
    for fold in np.unique(folds[is_checked]):
        is_held = (folds == fold) & is_checked
        kriging = TiledKriging(model, data[is_held, :2], is_live=False)
        kriging.load(data[folds != fold])
        mean[is_held] = kriging.mean()
        variance[is_held] = kriging.variance() + model.noise * model.sill
    return HeldOut(data[is_checked], mean[is_checked], variance[is_checked])


def folds_of(data: Floats, side_m: float) -> Ints:
    """Return each row's fold, dealt out at random by squares of `side_m`, or smaller if there would be few of those."""
    side_m = min(side_m, default_cutoff_m(data) / 3)
    if side_m == 0:  # all the rows are at one place
        side_m = 1.0
    squares = number_squares(data[:, :2], side_m)
    folds: Ints = np.random.default_rng(0).permutation(squares.max() + 1)[squares] % _FOLDS
    return folds


def check_values(values: Floats, is_indicator: bool) -> None:
    """Raise FitError if the values hardly vary, or if a few outliers hold all their variation."""
    if not np.ptp(values):
        raise FitError("every value is the same")
    squared_deviations = (values - np.median(values)) ** 2
    if is_indicator:
        if (squared_deviations > 0).sum() < _MIN_MINORITY:
            raise FitError("fewer than five values lie on one side of the threshold")
        return
    largest = np.sort(squared_deviations)[-max(len(values) // 100, 1) :]
    if largest.sum() > _MAX_OUTLIER_SHARE * squared_deviations.sum():
        value = values[np.argmax(squared_deviations)]
        raise FitError(f"a few values, such as {value:g}, hold nearly all the variance; remove dropouts and spikes")


def _check_correlation(estimate: Estimate, places: Floats) -> None:
    """Raise FitError if the fitted correlation between nearest neighbours is within two standard errors of zero."""
    probes = places[:: len(places) // _MAX_SPACING_PROBES + 1]
    distances_m, _ = KDTree(places).query(probes, k=2)
    nearest_m = np.median(distances_m[:, -1])  # the nearer of the two is the probe itself
    lag = np.array([nearest_m / estimate.covariance.range_m])
    neighbour_covariance = estimate.sill * estimate.covariance.at_lags(lag)[0]
    if neighbour_covariance < 2 / math.sqrt(len(places)) * (estimate.sill + estimate.nugget):
        raise FitError(f"even neighbouring values, about {nearest_m:.3g} m apart, show no correlation")


def _fit_best_family(likelihood: Likelihood, variogram: Variogram, shapes: list[Covariance]) -> Estimate:
    """Fit each shape as isotropic and keep the likeliest. Make it anisotropic only if the data clearly call for it."""
    fits = [likelihood.fit(fit_variogram(variogram, shape), is_anisotropic=False) for shape in shapes]
    isotropic = min(fits, key=lambda fit: fit.deviance)
    anisotropic = likelihood.fit(isotropic.estimate, is_anisotropic=True)
    penalty = 2 * math.log(likelihood.degrees_of_freedom)  # Schwarz's criterion (BIC), for two more parameters
    is_likelier = anisotropic.deviance + penalty < isotropic.deviance
    if is_likelier and likelihood.is_significantly_better(anisotropic.estimate, isotropic.estimate):
        return anisotropic.estimate
    return isotropic.estimate


def _fit_anisotropic(likelihood: Likelihood, variogram: Variogram, shape: Covariance) -> Estimate:
    """Fit an anisotropic model of `shape`'s family, starting from the best isotropic one."""
    guess = fit_variogram(variogram, replace(shape, minor_ratio=1.0))
    isotropic = likelihood.fit(guess, is_anisotropic=False)
    return likelihood.fit(isotropic.estimate, is_anisotropic=True).estimate


def _choose_cutoff_m(data: Floats, shape: Covariance) -> float:
    """Return the default cutoff, shortened for as long as the variogram's whole rise falls in its first few bins."""
    cutoff_m = default_cutoff_m(data)
    variogram = sample_variogram(data, cutoff_m)
    if len(variogram.pairs) < _MIN_BINS:
        raise TooFewPlaces("the places are too few distances apart to show a variogram")
    for _ in range(_MAX_CUTOFF_STEPS):
        range_m = fit_variogram(variogram, shape).covariance.range_m
        if range_m > cutoff_m / 4:
            break
        shorter_m = max(2 * range_m, cutoff_m / 6)
        variogram = sample_variogram(data, shorter_m)
        if (variogram.pairs >= _FULL_BIN_PAIRS).sum() < _MIN_FULL_BINS:
            break
        cutoff_m = shorter_m
    return cutoff_m
