"""Link functions: how counts depend on the latent field. Each log-likelihood is concave in that field.

In the equations, f is the latent field, y a count, n its size, and p the rate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy

from guidance.util.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_LOG_LIMIT = 30.0  # keeps every exponential finite
_MAX_EXPONENT = 700
_LEAST_CHANCE = 1e-9


class LinkFunction(ABC):
    """A likelihood for counts, with its link. Arrays hold one element to a row. The defaults are binomial."""

    @abstractmethod
    def rate(self, latent: Floats) -> Floats:
        """The inverse of the link: events for each square metre, or the chance of a positive."""

    @abstractmethod
    def latent(self, rate: float, variance: float) -> float:
        """The mean of a latent field with this variance whose mean rate is about `rate`."""

    @abstractmethod
    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """The log-likelihood of each count, up to a term in the data alone."""

    @abstractmethod
    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """The log-likelihood's first derivative in the latent field, and minus its second, as two rows."""

    def deviance(self, rates: Floats, counts: Floats, sizes: Floats) -> float:
        """The deviance of predicted rates: 2 sum(y ln(y / n p) + (n - y) ln((n - y) / n (1 - p)))."""
        misses = sizes - counts
        rates = rates.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return 2 * float((xlogy(counts, counts / sizes / rates) + xlogy(misses, misses / sizes / (1 - rates))).sum())

    def mean_slopes(self, mean: Floats, variance: Floats, counts: Floats, sizes: Floats) -> Floats:
        """The `slopes`, averaged over a normal latent field."""
        return _normal_average(lambda latent: self.slopes(latent, counts, sizes), mean, variance)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the rate, over a normal latent field."""

        def rate_and_square(latent: Floats) -> Floats:
            rate = self.rate(latent)
            return np.array([rate, rate**2])

        mean_rate, mean_square = _normal_average(rate_and_square, mean, variance)
        return mean_rate.clip(0, 1), np.maximum(mean_square - mean_rate**2, 0)


class Log(LinkFunction):
    """Poisson counts, whose mean is n exp(f)."""

    def rate(self, latent: Floats) -> Floats:
        """p = exp(f)."""
        return np.exp(np.minimum(latent, _LOG_LIMIT))

    def latent(self, rate: float, variance: float) -> float:
        """ln p - variance / 2, which is exact."""
        return float(np.log(rate)) - variance / 2

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y f - n p."""
        return counts * latent - sizes * self.rate(latent)

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y - n p, and n p."""
        expected = sizes * self.rate(latent)
        return np.array([counts - expected, expected])

    def deviance(self, rates: Floats, counts: Floats, sizes: Floats) -> float:
        """2 sum(y ln(y / n p) - y + n p)."""
        return 2 * float((xlogy(counts, counts / sizes / rates) - counts + sizes * rates).sum())

    def mean_slopes(self, mean: Floats, variance: Floats, counts: Floats, sizes: Floats) -> Floats:
        """The slopes at mean + variance / 2, which is exact."""
        return self.slopes(mean + variance / 2, counts, sizes)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Those of a lognormal: p = exp(mean + variance / 2), and p^2 (exp(variance) - 1)."""
        rate = self.rate(mean + variance / 2)
        return rate, rate**2 * np.expm1(variance)


class Logit(LinkFunction):
    """Binomial counts, where the latent field is the log of the odds."""

    def rate(self, latent: Floats) -> Floats:
        """p = 1 / (1 + exp(-f))."""
        rate: Floats = expit(latent)
        return rate

    def latent(self, rate: float, variance: float) -> float:
        """logit(p) sqrt(1 + 0.35 variance), which takes the logistic curve for a normal one."""
        return float(logit(rate) * np.sqrt(1 + 0.35 * variance))

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y ln p + (n - y) ln(1 - p)."""
        terms: Floats = counts * log_expit(latent) + (sizes - counts) * log_expit(-latent)
        return terms

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y - n p, and n p (1 - p)."""
        rate = self.rate(latent)
        return np.array([counts - sizes * rate, sizes * rate * (1 - rate)])


class ComplementaryLogLog(LinkFunction):
    """Binomial counts, where a positive is at least one event and the expected number of events is m = exp(f)."""

    def rate(self, latent: Floats) -> Floats:
        """p = 1 - exp(-m)."""
        return -np.expm1(-self._expected_events(latent))

    def latent(self, rate: float, variance: float) -> float:
        """The inverse of the mean rate, interpolated in a table."""
        means = np.linspace(-_LOG_LIMIT, 15, 451)
        rates, _ = self.moments(means, np.array(variance))
        return float(np.interp(rate, rates, means))

    def log_likelihood(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y ln p - (n - y) m."""
        return counts * np.log(self.rate(latent)) - (sizes - counts) * self._expected_events(latent)

    def slopes(self, latent: Floats, counts: Floats, sizes: Floats) -> Floats:
        """y r - (n - y) m, and y r (m + r - 1) + (n - y) m, where r = m / (exp(m) - 1)."""
        events = self._expected_events(latent)
        ratio = events / np.expm1(np.minimum(events, _MAX_EXPONENT))
        missed = (sizes - counts) * events
        return np.array([counts * ratio - missed, counts * ratio * (events + ratio - 1) + missed])

    def _expected_events(self, latent: Floats) -> Floats:
        return np.exp(np.clip(latent, -_LOG_LIMIT, _LOG_LIMIT))


LINKS: dict[str, LinkFunction] = {"log": Log(), "logit": Logit(), "cloglog": ComplementaryLogLog()}


def _normal_average(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """The average of a function over a normal distribution, by Gauss-Hermite quadrature."""
    sigma = np.sqrt(variance)
    total = sum(weight * function(mean + node * sigma) for node, weight in zip(_NODES, _WEIGHTS, strict=True))
    return np.asarray(total / _WEIGHTS.sum())
