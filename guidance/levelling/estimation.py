"""Decide which errors the rows show, and estimate them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from guidance.kriging.model import Model
from guidance.kriging.varying import VaryingField
from guidance.levelling.circumstances import FACING_EAST, FACING_NORTH, OWN, SOURCE, VELOCITY, heading_terms
from guidance.levelling.corrections import Corrections, Estimate, Levelling, Offset, Verdict
from guidance.levelling.crossings import crossings_of
from guidance.levelling.likelihood import Blocks, Posterior, Whitened
from guidance.levelling.terms import Term, Terms
from guidance.util.arrays import Floats, norms

LEAST_ROWS = 50  # with times
HEADINGS = 8  # on which the heading error is given
_LEAST_HEADING_SHARE = 0.01  # of the rows: on a heading with fewer, the error is not given
_CLEAR_DEVIANCE = 9.0  # an error is corrected if it lowers the deviance by so much: three standard deviations' worth
_SHOWN_SHARE = 0.5  # of an error of the usual size: if more would stay unknown, the track cannot show it
_LEAST_NT = 0.5  # from least to greatest: a smaller error is left, since the model of the field is not that exact
_REWEIGHTINGS = 3

_USUAL_LAG_S = 0.3
_LEAST_LAG_S = 0.02
_MOST_LAG_S = 2.0
_LAG_STEP_S = 0.15
_LAG_STEP_SUPPORTS = 0.25
_LAG_STEPS = 5

# Real ground is not a Gaussian field, and the likelihood is too sure. These factors on its standard deviations come
# from closed-loop surveys of real ground with known errors.
_HEADING_WIDENING = 2.8
_DRIFT_WIDENING = 1.4
_OFFSET_WIDENING = 1.7
_LAG_WIDENING = 1.5
_LAG_SHARE = 0.08  # of the lag, as a further error: on a bend, a shift along the tangent leaves the track

Priors = list[Floats | None]  # for each term; None where the error is taken to be absent


class _Lag(NamedTuple):
    value_s: float
    sigma_s: float

    @property
    def verdict(self) -> Verdict:
        is_clear = abs(self.value_s) > max(math.sqrt(_CLEAR_DEVIANCE) * self.sigma_s, _LEAST_LAG_S)
        return _verdict(is_clear, self.sigma_s / _USUAL_LAG_S)


def can_level(circumstances: Floats) -> bool:
    """Whether enough rows have times."""
    return int((circumstances[:, SOURCE] == OWN).sum()) >= LEAST_ROWS


def estimate_errors(
    model: Model,
    varying: VaryingField | None,
    rows: Floats,
    circumstances: Floats,
    sources: list[str],
    first_lag_s: float = 0.0,
) -> Levelling:
    """Estimate the errors in rows of x, y, value as they were measured, where the field has the given model."""
    terms = Terms(rows[:, :2], circumstances, sources, len(crossings_of(rows, circumstances).points))
    velocities = circumstances[:, VELOCITY]
    blocks = Blocks(model, varying, rows, velocities, terms.matrix)
    whitened, priors = _choose(terms, blocks.whitened(first_lag_s))

    speed_mps = max(float(np.median(norms(velocities[circumstances[:, SOURCE] == OWN]))), 1e-9)
    apart_m = max(model.support_m, float(np.median(norms(np.diff(rows[circumstances[:, SOURCE] == OWN, :2], axis=0)))))
    step_s = min(_LAG_STEP_S, _LAG_STEP_SUPPORTS * apart_m / speed_mps)
    lag = _estimate_lag(blocks, whitened, _root(terms, _or_usual(terms, priors)), first_lag_s, step_s)
    lag_s = lag.value_s if lag.verdict is Verdict.CORRECTED else 0.0
    if lag_s != first_lag_s:
        whitened, priors = _choose(terms, blocks.whitened(lag_s))

    applied = whitened.posterior(_root(terms, priors))
    cautious = whitened.posterior(_root(terms, _or_usual(terms, priors)))
    found = _Found(terms, priors, applied, cautious)
    corrections = found.corrections(lag_s, len(sources))
    return Levelling(
        corrections=corrections,
        heading_change_nt=float(np.hypot(corrections.cosine_changes_nt, corrections.sine_changes_nt).max()),
        heading_nt=found.heading(circumstances[circumstances[:, SOURCE] == OWN]),
        drift_nt=found.drift(),
        knots_s=terms.knots_s,
        lag_s=Estimate(lag.verdict, np.array([lag.value_s]), np.array([lag.sigma_s])),
        offsets=found.offsets(),
        uncertainty_nt=found.uncertainty_nt(),
    )


def _verdict(is_clear: bool, unknown_share: float) -> Verdict:
    if is_clear:
        return Verdict.CORRECTED
    return Verdict.NONE_FOUND if unknown_share < _SHOWN_SHARE else Verdict.NOT_SHOWN


def _or_usual(terms: Terms, priors: Priors) -> Priors:
    return [term.usual_prior if prior is None else prior for term, prior in zip(terms.all, priors, strict=True)]


def _root(terms: Terms, priors: Priors) -> Floats:
    roots = [0 * term.usual_prior if prior is None else prior for term, prior in zip(terms.all, priors, strict=True)]
    root: Floats = block_diag(*roots)
    return root


def _choose(terms: Terms, whitened: Whitened) -> tuple[Whitened, Priors]:
    """The likeliest prior for each term in turn, and weights for the rows that suit them."""
    priors = _or_usual(terms, [None] * len(terms.all))
    for _ in range(_REWEIGHTINGS):
        whitened = whitened.reweighted(whitened.posterior(_root(terms, priors)).mean)
        for index, term in enumerate(terms.all):
            candidates = [None, *term.priors]
            trials = ([*priors[:index], candidate, *priors[index + 1 :]] for candidate in candidates)
            deviances = np.array([whitened.posterior(_root(terms, trial)).deviance for trial in trials])
            deviances[0] -= _CLEAR_DEVIANCE
            priors[index] = candidates[int(deviances.argmin())]
    factors = whitened.posterior(_root(terms, priors)).mean
    for index, term in enumerate(terms.all):
        if np.ptp(terms.matrix[:, term.columns] @ factors[term.columns]) < _LEAST_NT:
            priors[index] = None
    return whitened, priors


def _estimate_lag(blocks: Blocks, whitened: Whitened, root: Floats, lag_s: float, step_s: float) -> _Lag:
    """Follow parabolas through the deviance to its least. Their curvature gives the standard deviation.

    A lag cannot be a column of the linear model: along one line, the shifted field is as likely as the true one.
    """

    def deviance(trial_s: float) -> float:
        trial = blocks.whitened(trial_s, whitened.weights)
        trial.scale = whitened.scale
        return trial.posterior(root).deviance + (trial_s / _USUAL_LAG_S / 2) ** 2

    least_curvature = 1 / (2 * _USUAL_LAG_S) ** 2
    for _ in range(_LAG_STEPS):
        before, here, after = (deviance(lag_s + side * step_s) for side in (-1, 0, 1))
        curvature = max((before - 2 * here + after) / (2 * step_s**2), least_curvature)
        change_s = float(np.clip((before - after) / (4 * step_s * curvature), -3 * step_s, 3 * step_s))
        lag_s = float(np.clip(lag_s + change_s, -_MOST_LAG_S, _MOST_LAG_S))
        if abs(change_s) < step_s / 3:
            break
    return _Lag(lag_s, math.hypot(_LAG_WIDENING / math.sqrt(curvature), _LAG_SHARE * lag_s))


class _Found:
    """Reads the estimates from two posteriors.

    In the `applied` one, an error that is not clear is absent. In the `cautious` one it may have the usual size, and
    all the standard deviations come from that.
    """

    def __init__(self, terms: Terms, priors: Priors, applied: Posterior, cautious: Posterior) -> None:
        self._terms = terms
        self._is_clear = {term.columns.start: prior is not None for term, prior in zip(terms.all, priors, strict=True)}
        self._applied = applied
        self._cautious = cautious

    def corrections(self, lag_s: float, source_count: int) -> Corrections:
        terms = self._terms
        factors = self._applied.mean
        offsets_nt = factors[terms.drift.columns.stop :]
        sessions = len(offsets_nt) - len(terms.other_sources)
        levels_nt = factors[terms.drift.columns] + np.append(0.0, offsets_nt[:sessions])[terms.session_of_knot]
        by_source_nt = np.zeros(source_count)
        by_source_nt[terms.other_sources] = offsets_nt[sessions:]
        heading_nt = factors[terms.heading.columns]
        changes_nt = [terms.from_slow_knots @ half for half in np.split(factors[terms.heading_change.columns], 2)]
        arrays = heading_nt, terms.knots_s, levels_nt, by_source_nt, *changes_nt
        return Corrections(lag_s, *(array.tolist() for array in arrays))

    def heading(self, own: Floats) -> Estimate:
        """The error on each heading that was driven, less its mean over those: a constant cannot be seen."""
        angles_rad = np.arange(HEADINGS) * math.tau / HEADINGS
        nearest = np.round(np.arctan2(own[:, FACING_EAST], own[:, FACING_NORTH]) / math.tau * HEADINGS) % HEADINGS
        is_driven = np.bincount(nearest.astype(np.int64), minlength=HEADINGS) >= _LEAST_HEADING_SHARE * len(own)
        weights = heading_terms(np.sin(angles_rad), np.cos(angles_rad))[is_driven]
        verdict, *driven = self._estimate(self._terms.heading, weights - weights.mean(axis=0), _HEADING_WIDENING)
        values, sigmas = np.full((2, HEADINGS), np.nan)
        values[is_driven], sigmas[is_driven] = driven
        return Estimate(verdict, values, sigmas)

    def drift(self) -> Estimate:
        return self._estimate(self._terms.drift, np.eye(len(self._terms.knots_s)), _DRIFT_WIDENING)

    def offsets(self) -> list[Offset]:
        estimates = [self._estimate(term, np.eye(1), _OFFSET_WIDENING) for term in self._terms.offsets]
        return [
            Offset(name, verdict, float(values[0]), float(sigmas[0]))
            for name, (verdict, values, sigmas) in zip(self._terms.offset_names, estimates, strict=True)
        ]

    def uncertainty_nt(self) -> float:
        matrix = self._terms.matrix
        means = matrix.mean(axis=0)
        spread = (matrix.T @ matrix).toarray() / matrix.shape[0] - np.outer(means, means)
        return _DRIFT_WIDENING * math.sqrt(max(float(np.sum(spread * self._applied.covariance)), 0.0))

    def _estimate(self, term: Term, weights: Floats, widening: float) -> Estimate:
        """The sums of a term's factors with each row of weights."""
        is_clear = self._is_clear[term.columns.start]
        factors = (self._applied if is_clear else self._cautious).mean[term.columns]
        variances = np.sum(weights @ self._cautious.covariance[term.columns, term.columns] * weights, axis=1).clip(0)
        usual = float(np.sum((weights @ term.usual_prior) ** 2))
        unknown_share = math.sqrt(variances.sum() / usual) if usual > 1e-9 and term.priors else 1.0
        return Estimate(_verdict(is_clear, unknown_share), weights @ factors, widening * np.sqrt(variances))
