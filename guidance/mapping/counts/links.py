"""How counts depend on the hidden field. Each log-likelihood is concave in it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy

from guidance.util.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_LOG_LIMIT = 30.0  # keeps every exponential finite


class LinkFunction(ABC):
    @abstractmethod
    def rate(self, latent: Floats) -> Floats:
        """Events for each square metre, or the chance of a positive."""

    @abstractmethod
    def latent(self, rate: float, variance: float) -> float:
        """The mean of a hidden field with this variance whose rate is about `rate`."""

    @abstractmethod
    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """Up to a term in the data alone."""

    @abstractmethod
    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """The log-likelihood's first derivative, and minus its second."""

    def deviance(self, rates: Floats, counts: Floats, sizes: Floats) -> float:
        misses, rates = sizes - counts, rates.clip(1e-9, 1 - 1e-9)
        return 2 * float((xlogy(counts, counts / sizes / rates) + xlogy(misses, misses / sizes / (1 - rates))).sum())

    def mean_slopes(self, mean: Floats, variance: Floats, counts: Floats, sizes: Floats) -> Floats:
        return _averaged(lambda latent: self.slopes(latent, counts, sizes), mean, variance)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the rate."""
        first, second = _averaged(lambda latent: np.array([rate := self.rate(latent), rate**2]), mean, variance)
        return first.clip(0, 1), np.maximum(second - first**2, 0)


class Log(LinkFunction):
    """Poisson counts."""

    def rate(self, latent: Floats) -> Floats:
        return np.exp(np.minimum(latent, _LOG_LIMIT))

    def latent(self, rate: float, variance: float) -> float:
        return float(np.log(rate)) - variance / 2

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        return counts * latent - sizes * self.rate(latent)

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        expected = sizes * self.rate(latent)
        return np.array([counts - expected, expected])

    def deviance(self, rates: Floats, counts: Floats, sizes: Floats) -> float:
        return 2 * float((xlogy(counts, counts / sizes / rates) - counts + sizes * rates).sum())

    def mean_slopes(self, mean: Floats, variance: Floats, counts: Floats, sizes: Floats) -> Floats:
        return self.slopes(mean + variance / 2, counts, sizes)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rate = self.rate(mean + variance / 2)
        return rate, rate**2 * np.expm1(variance)


class Logit(LinkFunction):
    def rate(self, latent: Floats) -> Floats:
        rate: Floats = expit(latent)
        return rate

    def latent(self, rate: float, variance: float) -> float:
        return float(logit(rate) * np.sqrt(1 + 0.35 * variance))

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        terms: Floats = counts * log_expit(latent) + (sizes - counts) * log_expit(-latent)
        return terms

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        rate = self.rate(latent)
        return np.array([counts - sizes * rate, sizes * rate * (1 - rate)])


class ComplementaryLogLog(LinkFunction):
    """The chance of at least one event, where their expected number is the exponential of the hidden field."""

    def rate(self, latent: Floats) -> Floats:
        return -np.expm1(-self._events(latent))

    def latent(self, rate: float, variance: float) -> float:
        means = np.linspace(-_LOG_LIMIT, 15, 451)
        return float(np.interp(rate, self.moments(means, np.array(variance))[0], means))

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        return counts * np.log(self.rate(latent)) - (sizes - counts) * self._events(latent)

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        events = self._events(latent)
        ratio, missed = events / np.expm1(np.minimum(events, 700)), (sizes - counts) * events
        return np.array([counts * ratio - missed, counts * ratio * (events + ratio - 1) + missed])

    def _events(self, latent: Floats) -> Floats:
        return np.exp(np.clip(latent, -_LOG_LIMIT, _LOG_LIMIT))


LINKS: dict[str, LinkFunction] = {"log": Log(), "logit": Logit(), "cloglog": ComplementaryLogLog()}


def _averaged(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """Over a normal distribution, by Gauss-Hermite quadrature."""
    sigma = np.sqrt(variance)
    total = sum(weight * function(mean + node * sigma) for node, weight in zip(_NODES, _WEIGHTS, strict=True))
    return np.asarray(total / _WEIGHTS.sum())
