"""Turn counts into what kriging takes: pseudo-observations of the latent field, each with its own noise variance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from guidance.mapping.counts.links import LinkFunction
from guidance.mapping.rows import COUNT, SIZE
from guidance.util.arrays import Floats

_LEAST_CURVATURE = 1e-7
_LONGEST_STEP = 1.5  # Newton's method overshoots badly from below a large count
_FULL_STEPS = 12  # after so many, steps are halved
_LEAST_VARIANCE = 1e-6
_MAX_VARIANCE_RATIO = 1000  # by which one count may narrow the variance at its place
_QUADRATURE_SIGMAS = np.linspace(-7, 7, 281)

Kriging = Callable[[Floats, Floats], tuple[Floats, Floats]]  # values and noises to the mean and variance at the rows


class PseudoObservations(NamedTuple):
    """Gaussian observations that stand for the counts, and the posterior that they give. One element to a row."""

    values: Floats
    noises: Floats  # variances
    mean: Floats  # of the latent field at the rows, given them all
    variance: Floats


def pseudo_observations(
    link: LinkFunction,
    rows: Floats,
    kriging: Kriging,
    mean: Floats,
    variance: Floats | None,
    steps: int,
    tolerance: float,
) -> PseudoObservations:
    """Find the pseudo-observations of all rows by Newton's method, from a first `mean` of the latent field.

    With g and h the log-likelihood's slope and minus its curvature at the mean, a row's value is mean + g / h and its
    noise is 1 / h. Each step is one kriging of those. It ends after `steps`, or at a change below `tolerance`.

    With no `variance` it finds the mode, and the result is the Laplace approximation. That expects too many events:
    where counts are low the posterior leans far to the low side of its mode. Given a first `variance`, the slopes are
    averaged over the posterior instead, which corrects the mean, as in variational Bayes with a normal posterior.
    """
    counts = rows[:, COUNT]
    sizes = rows[:, SIZE]
    for step in range(steps):
        if variance is None:
            slope, curvature = link.slopes(mean, counts, sizes)
        else:
            slope, curvature = link.mean_slopes(mean, variance, counts, sizes)
        noises = 1 / np.maximum(curvature, _LEAST_CURVATURE)
        values = mean + slope * noises
        found = PseudoObservations(values, noises, *kriging(values, noises))
        change = np.abs(found.mean - mean).max(initial=0)
        damping = 1.0 if step < _FULL_STEPS else 0.5
        mean = mean + (found.mean - mean) * min(_LONGEST_STEP / max(change, 1e-12), damping)
        if variance is not None:  # half steps: the variance and the curvature each push the other down
            change = max(change, np.abs(found.variance - variance).max(initial=0) / 2)
            variance = (variance + found.variance) / 2
        if change < tolerance:
            break
    return found


def pseudo_observation(
    link: LinkFunction, count: float, size: float, mean: float, variance: float
) -> tuple[float, float]:
    """The value and the noise variance that stand for one more count, where the latent field is N(mean, variance).

    They give its place the mean and the variance that the count itself would. Those are found by quadrature, and then
    1 / noise = 1 / new variance - 1 / variance, and value = mean + (new mean - mean) (1 + noise / variance).
    """
    variance = max(variance, _LEAST_VARIANCE)
    latent = mean + _QUADRATURE_SIGMAS * np.sqrt(variance)
    log_density = link.log_likelihood(latent, np.array(count), np.array(size)) - _QUADRATURE_SIGMAS**2 / 2
    weights = np.exp(log_density - log_density.max())
    new_mean = np.average(latent, weights=weights)
    new_variance = max(np.average((latent - new_mean) ** 2, weights=weights), variance / _MAX_VARIANCE_RATIO)
    noise = 1 / max(1 / new_variance - 1 / variance, _LEAST_CURVATURE)
    return float(mean + (new_mean - mean) * (1 + noise / variance)), float(noise)
