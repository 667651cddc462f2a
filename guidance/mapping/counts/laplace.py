"""Turn counts into what kriging takes: values, each with a noise variance of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from guidance.mapping.counts.links import LinkFunction
from guidance.util.arrays import Floats

_LEAST_CURVATURE = 1e-7
_LONGEST_STEP = 1.5  # Newton's method overshoots badly from below a large count
_SIGMAS = np.linspace(-7, 7, 281)

Kriging = Callable[[Floats, Floats], tuple[Floats, Floats]]  # values and noises to the mean and variance at the rows


class PseudoObservations(NamedTuple):
    values: Floats
    noises: Floats
    mean: Floats  # of the hidden field at the rows, given them all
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
    """Newton's method from a first `mean`. Each step is one kriging.

    With no `variance` it finds the mode, and the result is the Laplace approximation. That expects too many events:
    where counts are low the posterior leans far to the low side of its mode. Given a first `variance`, the slopes are
    averaged over the posterior instead, which corrects the mean, as in variational Bayes with a normal posterior.
    """
    counts, sizes = rows[:, 2], rows[:, 3]
    for step in range(steps):
        if variance is None:
            slope, curvature = link.slopes(mean, counts, sizes)
        else:
            slope, curvature = link.mean_slopes(mean, variance, counts, sizes)
        noises = 1 / np.maximum(curvature, _LEAST_CURVATURE)
        values = mean + slope * noises
        found = PseudoObservations(values, noises, *kriging(values, noises))
        change = np.abs(found.mean - mean).max(initial=0)
        mean = mean + (found.mean - mean) * min(_LONGEST_STEP / max(change, 1e-12), 1.0 if step < 12 else 0.5)
        if variance is not None:  # half steps: the variance and the curvature each push the other down
            change = max(change, np.abs(found.variance - variance).max(initial=0) / 2)
            variance = (variance + found.variance) / 2
        if change < tolerance:
            break
    return found


def pseudo_observation(
    link: LinkFunction, count: float, size: float, mean: float, variance: float
) -> tuple[float, float]:
    """The value and the noise that give one more row's place the mean and variance that its count gives it."""
    variance = max(variance, 1e-6)
    latent = mean + _SIGMAS * np.sqrt(variance)
    log_density = link.log_likelihood(latent, np.array(count), np.array(size)) - _SIGMAS**2 / 2
    weights = np.exp(log_density - log_density.max())
    new_mean = np.average(latent, weights=weights)
    new_variance = max(np.average((latent - new_mean) ** 2, weights=weights), variance / 1000)
    noise = 1 / max(1 / new_variance - 1 / variance, _LEAST_CURVATURE)
    return float(mean + (new_mean - mean) * (1 + noise / variance)), float(noise)
