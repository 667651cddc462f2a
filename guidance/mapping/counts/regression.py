"""The latent field's range, sill and trend, from one dense solve of the rows merged into a few hundred."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.selection import folds_of
from guidance.mapping.counts.laplace import PseudoObservations, pseudo_observations
from guidance.mapping.counts.merging import merge_rows
from guidance.mapping.cross_validation import HeldOutDeviances
from guidance.mapping.rows import COUNT, SIZE
from guidance.util.arrays import Floats

if TYPE_CHECKING:
    from guidance.mapping.kinds.counted import CountSpec

_PRIOR_TAIL = 0.1  # the prior chance of a standard deviation above _LARGE_SIGMA, and of a range below the short one
_LARGE_SIGMA = 3.0
_LEAST_SIGMA = 0.1
_INTERCEPT_SIGMA = 2.0
_COVARIATE_SIGMA = 1.5  # the covariates are standardised
_INTERCEPT_EVENTS = 3.0  # added to those seen, to centre the intercept's prior: finding none must not count twice
_CONSTANT_RATE_EVENTS = 0.001  # added to those seen, so that a constant rate is never zero


class LatentPrior(NamedTuple):
    """The prior of the latent field: a trend with independent normal coefficients, plus a stationary part."""

    covariance: Covariance
    sill: float
    coefficients: Floats  # their means, the intercept first
    coefficient_variances: Floats

    def between(self, points: Floats, terms: Floats, other_points: Floats, other_terms: Floats) -> Floats:
        """The covariance of the latent field, with a row for each of `points` and a column for each of the others."""
        of_trend = (terms * self.coefficient_variances) @ other_terms.T
        total: Floats = self.sill * self.covariance.between(points, other_points) + of_trend
        return total


class Regression:
    """A generalised linear model with a spatial term.

    With K the prior covariance among the rows, t their prior trend, and z and N the pseudo-observations and their noise
    variances, the posterior mean is t + K a, where a = (K + N)^-1 (z - t) are the dual weights. What is factorised is
    I + R K R = L L', with R = N^-1/2, which is well conditioned whatever the noises are.

    The posterior's properties and methods are those of the latest call to `laplace` or `fit_posterior`.
    """

    def __init__(self, spec: CountSpec, prior: LatentPrior, rows: Floats, terms: Floats) -> None:
        """`terms` are those of the trend at each row: a one, then the covariates."""
        self.prior = prior
        self.rows = rows
        self._spec = spec
        self._terms = terms
        self._prior_covariance = prior.between(rows, terms, rows, terms)
        self._prior_trend = terms @ prior.coefficients

    @classmethod
    def fitted(cls, spec: CountSpec, rows: Floats, covariance: Covariance, sill: float) -> Self:
        """Merge the rows, build the regression for this covariance and sill, and fit its posterior."""
        regression = cls(spec, _latent_prior(spec, rows, covariance, sill), *_merged(spec, rows))
        regression.fit_posterior()
        return regression

    @property
    def coefficients(self) -> Floats:
        """The posterior means of the trend's coefficients."""
        prior = self.prior
        means: Floats = prior.coefficients + prior.coefficient_variances * (self._terms.T @ self._dual_weights)
        return means

    @property
    def intercept_variance(self) -> float:
        """The posterior variance of the trend's intercept."""
        prior_variance = float(self.prior.coefficient_variances[0])
        intercept_term = self._terms[:, :1]
        information = float((self._whitened(intercept_term) ** 2).sum())
        return max(prior_variance - prior_variance**2 * information, 0.0)

    def log_evidence(self, first_mean: Floats | None = None) -> tuple[float, Floats]:
        """Laplace's approximation to the log of the data's marginal likelihood, and the mode f that it is made at.

        It is ln p(y | f) - a'(f - t) / 2 - ln det L, up to a term in the data alone.
        """
        mode = self.laplace(first_mean, has_variance=False).mean
        log_likelihood = self._spec.link.log_likelihood(mode, self.rows[:, COUNT], self.rows[:, SIZE]).sum()
        penalty = self._dual_weights @ (mode - self._prior_trend) / 2
        log_det = np.log(self._lower.diagonal()).sum()
        return float(log_likelihood - penalty - log_det), mode

    def laplace(self, first_mean: Floats | None = None, has_variance: bool = True) -> PseudoObservations:
        """Find Laplace's approximation. Without `has_variance` it is quicker, and the result's variance is not set."""

        def mean_only(values: Floats, noises: Floats) -> tuple[Floats, Floats]:
            return self._condition(values, noises), noises

        kriging = self._krige_at_rows if has_variance else mean_only
        mean = self._prior_trend if first_mean is None else first_mean
        return pseudo_observations(self._spec.link, self.rows, kriging, mean, None, steps=50, tolerance=1e-3)

    def fit_posterior(self, first_mean: Floats | None = None) -> None:
        """Find Laplace's approximation, and then correct its mean."""
        laplace = self.laplace(first_mean)
        mean = laplace.mean - laplace.variance / 4
        pseudo_observations(
            self._spec.link, self.rows, self._krige_at_rows, mean, laplace.variance, steps=40, tolerance=5e-3
        )

    def moments_at(self, points: Floats, terms: Floats | None = None) -> tuple[Floats, Floats]:
        """The latent field's posterior mean and variance at points. Their trend `terms` are looked up unless given."""
        prior = self.prior
        if terms is None:
            terms = self._spec.trend_terms(points)
        cross_covariance = prior.between(self.rows, self._terms, points, terms)
        prior_variance = prior.sill + terms**2 @ prior.coefficient_variances
        variance = prior_variance - (self._whitened(cross_covariance) ** 2).sum(axis=0)
        return terms @ prior.coefficients + self._dual_weights @ cross_covariance, np.maximum(variance, 0)

    def covariance_among(self, points: Floats) -> Floats:
        """The latent field's posterior covariance matrix at points."""
        terms = self._spec.trend_terms(points)
        whitened = self._whitened(self.prior.between(self.rows, self._terms, points, terms))
        covariance: Floats = self.prior.between(points, terms, points, terms) - whitened.T @ whitened
        return covariance

    def held_out_deviances(self) -> HeldOutDeviances:
        """The deviance of each fifth of the rows as predicted from the rest, and by the rest's overall rate."""
        link = self._spec.link
        folds = folds_of(self.rows, self.prior.covariance.minor_range_m / 3)
        first_mean, _ = self.moments_at(self.rows, self._terms)
        deviance = 0.0
        constant_rate_deviance = 0.0
        for fold in np.unique(folds):
            is_held = folds == fold
            held = self.rows[is_held]
            rest = Regression(self._spec, self.prior, self.rows[~is_held], self._terms[~is_held])
            rest.fit_posterior(first_mean[~is_held])
            rates, _ = link.moments(*rest.moments_at(held, self._terms[is_held]))
            constant_rate = np.array(self._spec.pooled_rate(rest.rows, _CONSTANT_RATE_EVENTS))
            deviance += link.deviance(rates, held[:, COUNT], held[:, SIZE])
            constant_rate_deviance += link.deviance(constant_rate, held[:, COUNT], held[:, SIZE])
        return HeldOutDeviances(deviance, constant_rate_deviance)

    def _condition(self, values: Floats, noises: Floats) -> Floats:
        """Factorise for these pseudo-observations and find the dual weights. Returns the mean at the rows."""
        root_precisions = noises**-0.5
        scaled = self._prior_covariance * root_precisions * root_precisions[:, None] + np.eye(len(noises))
        self._root_precisions = root_precisions
        self._lower = cholesky(scaled.T, lower=True, overwrite_a=True, check_finite=False)
        residuals = root_precisions * (values - self._prior_trend)
        if len(residuals):
            self._dual_weights = root_precisions * cho_solve((self._lower, True), residuals, check_finite=False)
        else:
            self._dual_weights = residuals
        mean: Floats = self._prior_trend + self._prior_covariance @ self._dual_weights
        return mean

    def _krige_at_rows(self, values: Floats, noises: Floats) -> tuple[Floats, Floats]:
        mean = self._condition(values, noises)
        variance_reduction = (self._whitened(self._prior_covariance) ** 2).sum(axis=0)
        return mean, np.maximum(self._prior_covariance.diagonal() - variance_reduction, 0)

    def _whitened(self, cross_covariance: Floats) -> Floats:
        """V = L^-1 R C, for covariances C of shape (rows, points). The data reduce the points' covariance by V'V."""
        if not cross_covariance.size:
            return cross_covariance
        scaled = self._root_precisions[:, None] * cross_covariance
        whitened: Floats = solve_triangular(self._lower, scaled, lower=True, check_finite=False)
        return whitened


def most_probable_covariance(spec: CountSpec, rows: Floats, first: Covariance, sill: float) -> tuple[Covariance, float]:
    """Search from these for the range and the sill at the posterior's mode. The covariance keeps its shape."""
    merged_rows, merged_terms = _merged(spec, rows)
    mode: Floats | None = None  # each evaluation starts from that of the one before

    def negative_log_posterior(logs: Floats) -> float:
        nonlocal mode
        range_m, sigma = np.exp(logs)
        prior = _latent_prior(spec, rows, replace(first, range_m=range_m), sigma**2)
        log_evidence, mode = Regression(spec, prior, merged_rows, merged_terms).log_evidence(mode)
        return -log_evidence - _log_hyperprior(range_m, sigma, spec.short_range_m)

    support_m = spec.model.support_m
    range_bounds_m = (2 * support_m, 3 * spec.side_m + 9 * support_m)
    bounds = np.log([range_bounds_m, (_LEAST_SIGMA, _LARGE_SIGMA)])
    lowest, highest = bounds.T
    start = np.log([first.range_m, math.sqrt(sill)]).clip(lowest + 0.1, highest - 0.5)  # the simplex fits inside
    simplex = np.vstack([start, start + 0.4 * np.eye(2)])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.05, "maxfev": 60}
    log_range, log_sigma = minimize(
        negative_log_posterior, start, method="Nelder-Mead", bounds=bounds, options=options
    ).x
    return replace(first, range_m=math.exp(log_range)), math.exp(2 * log_sigma)


def _latent_prior(spec: CountSpec, rows: Floats, covariance: Covariance, sill: float) -> LatentPrior:
    given_rate = spec.settings.given_mean
    if given_rate:
        intercept = spec.link.latent(given_rate, sill)
        intercept_variance = 0.0
    else:  # not tied to the sill, or an ever larger one would pay for an ever lower intercept
        intercept = spec.link.latent(spec.pooled_rate(rows, _INTERCEPT_EVENTS), 1.0)
        intercept_variance = _INTERCEPT_SIGMA**2
    covariates = spec.trend_terms(rows[:0]).shape[1] - 1
    coefficients = np.r_[intercept, np.zeros(covariates)]
    variances = np.r_[intercept_variance, np.full(covariates, _COVARIATE_SIGMA**2)]
    return LatentPrior(covariance, sill, coefficients, variances)


def _merged(spec: CountSpec, rows: Floats) -> tuple[Floats, Floats]:
    return merge_rows(rows, spec.trend_terms(rows), spec.model.support_m)


def _log_hyperprior(range_m: float, sigma: float, short_range_m: float) -> float:
    """The penalised-complexity prior that Flagg and others use, as a density in the logs of the range and sigma."""
    roughness = -math.log(_PRIOR_TAIL) * short_range_m / range_m
    amplitude = -math.log(_PRIOR_TAIL) * sigma / _LARGE_SIGMA
    return math.log(roughness * amplitude) - roughness - amplitude
