"""Choose and fit a model, and check it by predicting data that it is not shown."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.arrays import Floats, number_squares
from guidance.field.covariance import Covariance
from guidance.field.learning.likelihood import Likelihood
from guidance.field.learning.variogram import Fit, default_cutoff_m, fit_variogram, sample_variogram
from guidance.field.model import Model
from guidance.field.state import Field

MIN_POINTS = 30
_SHAPES = [("spherical", None), ("exponential", None), *(("matern", it) for it in (1.0, 1.5, 2.5)), ("gaussian", None)]
_FOLDS, _CHECKED_POINTS = 5, 4_000
_NINETY_PERCENT_SIGMAS = 1.6449


class Calibration(NamedTuple):
    rmse: float
    coverage_90: float  # the share of held-out values within their 90% intervals


def learn(data: Floats, shape: Covariance | None) -> tuple[Fit, float]:
    """A fit to rows of x, y, value, and the cutoff of the variogram that shows it best.

    A given `shape` keeps its family and smoothness; if it is isotropic it stays so, and is fitted to the variogram.
    With none, the likelihood chooses. Raises ValueError if the data cannot show a model.
    """
    places = np.unique(data[:, :2], axis=0)
    if len(places) < MIN_POINTS:
        raise ValueError(f"a fit needs data at {MIN_POINTS} places or more")
    if not np.ptp(data[:, 2]):
        raise ValueError("every value is the same")
    squares = (data[:, 2] - np.median(data[:, 2])) ** 2
    if np.sort(squares)[-max(len(data) // 100, 1) :].sum() > 0.95 * squares.sum():
        value = data[np.argmax(squares), 2]
        raise ValueError(f"a few values, such as {value:g}, hold nearly all the variance; remove dropouts and spikes")
    data = data[np.lexsort(data.T)]
    cutoff_m = _cutoff_m(data, shape or Covariance("spherical", 1.0))
    variogram = sample_variogram(data, cutoff_m)
    if shape is not None and shape.minor_ratio == 1:
        best = fit_variogram(variogram, shape)
    else:
        likelihood = Likelihood(data)
        shapes = [shape] if shape else [Covariance(family, 1.0, smoothness) for family, smoothness in _SHAPES]
        fits = [likelihood.fit(fit_variogram(variogram, replace(it, minor_ratio=1.0)), False) for it in shapes]
        deviance, best = min(fits, key=lambda fit: fit[0])
        stretched_deviance, stretched = likelihood.fit(best, True)
        if shape or stretched_deviance + 2 * math.log(likelihood.count) < deviance:  # Schwarz's price of two parameters
            best = stretched
    nearest_m = np.median(KDTree(places).query(places[:: len(places) // 5000 + 1], k=2)[0][:, 1])
    shared = best.sill * best.covariance.at_lags(np.array([nearest_m / best.covariance.range_m]))[0]
    if shared < 2 / math.sqrt(len(places)) * (best.sill + best.nugget):  # two standard errors of a correlation
        raise ValueError(f"even neighbouring values, about {nearest_m:.3g} m apart, show no correlation")
    return best, cutoff_m


def cross_validate(model: Model, data: Floats) -> Calibration:
    """Predict each fifth of the data from the rest.

    The fifths are made of squares a third of the range wide. Leaving out single points would flatter a survey by
    lines, where each point has close neighbours that the ground between the lines lacks.
    """
    rng = np.random.default_rng(0)
    data = data[np.lexsort(data.T)]
    side_m = min(model.covariance.minor_range_m / 3, default_cutoff_m(data) / 3)
    squares = number_squares(data[:, :2], side_m)
    folds = (rng.permutation(squares.max() + 1) % _FOLDS)[squares]
    is_checked = rng.random(len(data)) < _CHECKED_POINTS / len(data)
    errors, sigmas = [], []
    for fold in np.unique(folds[is_checked]):
        held_out = data[(folds == fold) & is_checked]
        field = Field(model, held_out[:, :2], is_live=False)
        field.load(data[folds != fold])
        errors.append(field.mean() - held_out[:, 2])
        sigmas.append(np.sqrt(field.variance() + model.nugget))
    error, sigma = np.concatenate(errors), np.concatenate(sigmas)
    return Calibration(math.sqrt(np.mean(error**2)), float(np.mean(np.abs(error) <= _NINETY_PERCENT_SIGMAS * sigma)))


def _cutoff_m(data: Floats, shape: Covariance) -> float:
    """The default, drawn in while the whole rise would fall within its first few bins."""
    cutoff_m = default_cutoff_m(data)
    variogram = sample_variogram(data, cutoff_m)
    if len(variogram.pairs) < 4:
        raise ValueError("the places are too few distances apart to show a variogram")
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
