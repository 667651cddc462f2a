"""The hidden field's range, sill and trend, from one dense solve of the rows merged into a few hundred."""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.selection import folds_of
from guidance.mapping.counts.laplace import PseudoObservations, pseudo_observations
from guidance.mapping.model_spec import ModelSpec
from guidance.util.arrays import Floats, Ints, group_sums

MOST_ROWS = 450
TAIL = 0.1  # the prior chance of a standard deviation above LARGE_SIGMA, and of a range below the recipe's short one
LARGE_SIGMA = 3.0
_INTERCEPT_SIGMA, _COVARIATE_SIGMA = 2.0, 1.5  # the covariates are standardised
_HOPED_EVENTS = 3.0  # added to those seen, to centre the intercept's prior: finding none must not count twice


class Prior(NamedTuple):
    """Of the hidden field: a trend with uncertain coefficients, plus a stationary part."""

    covariance: Covariance
    sill: float
    coefficients: Floats  # the intercept first
    coefficient_variances: Floats

    def between(self, rows: Floats, row_terms: Floats, columns: Floats, column_terms: Floats) -> Floats:
        trend = (row_terms * self.coefficient_variances) @ column_terms.T
        total: Floats = self.sill * self.covariance.between(rows, columns) + trend
        return total


class Regression:
    """A generalised linear model with a spatial term. `terms` are the trend's: a one, then the covariates."""

    def __init__(self, spec: ModelSpec, prior: Prior, rows: Floats, terms: Floats) -> None:
        self._spec, self.prior, self.rows, self._terms = spec, prior, rows, terms
        self._among, self._trend = prior.between(rows, terms, rows, terms), terms @ prior.coefficients

    @classmethod
    def of(cls, spec: ModelSpec, rows: Floats, covariance: Covariance, sill: float) -> "Regression":
        """Settled."""
        regression = cls(spec, _prior(spec, rows, covariance, sill), *_merged(spec, rows))
        regression.settle()
        return regression

    @classmethod
    def most_probable(cls, spec: ModelSpec, rows: Floats, shape: Covariance, sill: float) -> tuple[Covariance, float]:
        """The covariance and the sill, searched for from these."""
        merged, support_m = _merged(spec, rows), spec.model.support_m
        mode: Floats | None = None

        def surprise(logs: Floats) -> float:
            nonlocal mode
            range_m, sigma = np.exp(logs)
            prior = _prior(spec, rows, replace(shape, range_m=range_m), sigma**2)
            evidence, mode = cls(spec, prior, *merged).log_evidence(mode)
            return -evidence - _log_prior(range_m, sigma, spec.short_range_m)

        bounds = np.log([(2 * support_m, 3 * spec.side_m + 9 * support_m), (0.1, LARGE_SIGMA)])
        first = np.log([shape.range_m, math.sqrt(sill)]).clip(bounds[:, 0] + 0.1, bounds[:, 1] - 0.5)
        options = {"initial_simplex": np.vstack([first, first + 0.4 * np.eye(2)]), "xatol": 0.05, "fatol": 0.05}
        best = minimize(surprise, first, method="Nelder-Mead", bounds=bounds, options=options | {"maxfev": 60})
        return replace(shape, range_m=math.exp(best.x[0])), math.exp(2 * best.x[1])

    @property
    def coefficients(self) -> Floats:
        """Their posterior means."""
        found: Floats = self.prior.coefficients + self.prior.coefficient_variances * (self._terms.T @ self._pulls)
        return found

    @property
    def intercept_variance(self) -> float:
        prior = float(self.prior.coefficient_variances[0])
        return max(prior - prior**2 * float((self._reach(self._terms[:, :1]) ** 2).sum()), 0.0)

    def log_evidence(self, first: Floats | None = None) -> tuple[float, Floats]:
        """Laplace's approximation to the log of the data's marginal likelihood, and the mode that it is made at."""
        mode = self.laplace(first, has_variance=False).mean
        fit = self._spec.link.log_likelihood(mode, self.rows[:, 2], self.rows[:, 3]).sum()
        return float(fit - self._pulls @ (mode - self._trend) / 2 - np.log(self._lower.diagonal()).sum()), mode

    def laplace(self, first: Floats | None = None, has_variance: bool = True) -> PseudoObservations:
        kriging = self._kriging if has_variance else lambda values, noises: (self._mean(values, noises), noises)
        return pseudo_observations(
            self._spec.link, self.rows, kriging, self._trend if first is None else first, None, 50, 1e-3
        )

    def settle(self, first: Floats | None = None) -> PseudoObservations:
        """The Laplace approximation with its mean corrected. `at` and `coefficients` then follow it."""
        _, _, mode, variance = self.laplace(first)
        return pseudo_observations(self._spec.link, self.rows, self._kriging, mode - variance / 4, variance, 40, 5e-3)

    def at(self, points: Floats, terms: Floats | None = None) -> tuple[Floats, Floats]:
        """The hidden field's mean and variance."""
        prior, terms = self.prior, self._spec.terms(points) if terms is None else terms
        across = prior.between(self.rows, self._terms, points, terms)
        variance = prior.sill + terms**2 @ prior.coefficient_variances - (self._reach(across) ** 2).sum(axis=0)
        return terms @ prior.coefficients + self._pulls @ across, np.maximum(variance, 0)

    def covariance_among(self, points: Floats) -> Floats:
        terms = self._spec.terms(points)
        reach = self._reach(self.prior.between(self.rows, self._terms, points, terms))
        left: Floats = self.prior.between(points, terms, points, terms) - reach.T @ reach
        return left

    def held_out_deviances(self) -> dict[str, float]:
        """Of each fifth of the rows as predicted from the rest, and as predicted by the rest's overall rate."""
        link, folds = self._spec.link, folds_of(self.rows, self.prior.covariance.minor_range_m / 3)
        first, ours, constant = self.at(self.rows, self._terms)[0], 0.0, 0.0
        for fold in np.unique(folds):
            is_held, (counts, sizes) = folds == fold, self.rows[folds == fold, 2:].T
            rest = Regression(self._spec, self.prior, self.rows[~is_held], self._terms[~is_held])
            rest.settle(first[~is_held])
            ours += link.deviance(link.moments(*rest.at(self.rows[is_held], self._terms[is_held]))[0], counts, sizes)
            constant += link.deviance(np.array(self._spec.pooled_rate(rest.rows, 0.001)), counts, sizes)
        return {"deviance": ours, "constant_rate_deviance": constant}

    def _mean(self, values: Floats, noises: Floats) -> Floats:
        """Factorises I + R K R, with R the noises to the power -1/2, which is well conditioned whatever they are."""
        self._roots = noises**-0.5
        scaled = self._among * self._roots * self._roots[:, None] + np.eye(len(noises))
        self._lower = cholesky(scaled.T, lower=True, overwrite_a=True, check_finite=False)
        scores = self._roots * (values - self._trend)
        self._pulls = (
            self._roots * cho_solve((self._lower, True), scores, check_finite=False) if len(noises) else scores
        )
        mean: Floats = self._trend + self._among @ self._pulls
        return mean

    def _kriging(self, values: Floats, noises: Floats) -> tuple[Floats, Floats]:
        mean = self._mean(values, noises)
        return mean, np.maximum(self._among.diagonal() - (self._reach(self._among) ** 2).sum(axis=0), 0)

    def _reach(self, across: Floats) -> Floats:
        if not across.size:
            return across
        reach: Floats = solve_triangular(self._lower, self._roots[:, None] * across, lower=True, check_finite=False)
        return reach


def _prior(spec: ModelSpec, rows: Floats, covariance: Covariance, sill: float) -> Prior:
    count = spec.terms(rows[:0]).shape[1]
    coefficients, variances = np.zeros(count), np.full(count, _COVARIATE_SIGMA**2)
    if spec.given_rate:
        coefficients[0], variances[0] = spec.link.latent(spec.given_rate, sill), 0
    else:  # not tied to the sill, or an ever larger one would pay for an ever lower intercept
        coefficients[0] = spec.link.latent(spec.pooled_rate(rows, _HOPED_EVENTS), 1.0)
        variances[0] = _INTERCEPT_SIGMA**2
    return Prior(covariance, sill, coefficients, variances)


def _merged(spec: ModelSpec, rows: Floats) -> tuple[Floats, Floats]:
    """At most `MOST_ROWS` rows, and their terms."""
    groups = _groups(rows, spec.model.support_m)
    sums = group_sums(groups, np.column_stack([rows[:, :2], spec.terms(rows)]) * rows[:, 3:])
    totals = group_sums(groups, rows[:, 2:])
    return np.column_stack([sums[:, :2] / totals[:, 1:], totals]), sums[:, 2:] / totals[:, 1:]


def _log_prior(range_m: float, sigma: float, short_range_m: float) -> float:
    """The penalised-complexity prior that Flagg and others use, as a density in the logs of the two."""
    roughness, size = -math.log(TAIL) * short_range_m / range_m, -math.log(TAIL) * sigma / LARGE_SIGMA
    return math.log(roughness * size) - roughness - size


def _groups(rows: Floats, least_m: float) -> Ints:
    """Each row's group. Groups are halved, the widest and busiest first, so detail is kept where the events are."""
    if len(rows) <= MOST_ROWS:
        return np.arange(len(rows))

    def entry(members: Ints) -> tuple[float, int, Ints]:
        width_m = np.ptp(rows[members, :2], axis=0).max()
        return -width_m * (1 + rows[members, 2].sum()) ** 0.25 * (width_m > least_m / 2), int(members[0]), members

    heap, groups = [entry(np.arange(len(rows)))], np.empty(len(rows), np.int64)
    while len(heap) < MOST_ROWS and heap[0][0] < 0:
        members = heapq.heappop(heap)[2]
        along_m = rows[members, np.argmax(np.ptp(rows[members, :2], axis=0))]
        is_low = along_m <= (along_m.min() + along_m.max()) / 2
        heapq.heappush(heap, entry(members[is_low]))
        heapq.heappush(heap, entry(members[~is_low]))
    for number, (_, _, members) in enumerate(heap):
        groups[members] = number
    return groups
