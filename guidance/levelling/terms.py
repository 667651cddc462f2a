"""The errors that add to a row's value, as the columns of a linear model, and the priors that each may have."""

import itertools
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from guidance.levelling.circumstances import (
    CLOCK_S,
    DATED_UNIX_S,
    FACING_EAST,
    FACING_NORTH,
    OWN,
    SESSION_BREAK_S,
    SOURCE,
    heading_terms,
)
from guidance.util.arrays import Floats, Ints

_MAX_SESSIONS = 24
_MAX_SOURCES = 24
_KNOTS = 80  # shared among the sessions, besides the two at the ends of each
# Drift may be large only on fewer knots, which the crossings can check. Otherwise it could stand in for the geology.
_LEAST_COARSE_KNOTS = 3
_CROSSINGS_PER_COARSE_KNOT = 3
_UNEXPLAINED_TIME_SHARE = 0.05  # of the variance of the times, by a smooth surface
_SLOW_KNOTS = 4  # in each session
_LEAST_ROWS_PER_KNOT = 5

_SIZES_NT = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)  # the standard deviations that are tried
_OFFSET_SIZES_NT = (1.0, 10.0, 100.0, 1e3, 1e5)
_DRIFT_SCALES = (1 / 2, 1 / 8)  # as shares of the longest session
_QUICK_DRIFT_SCALE = 1 / 32
_QUICK_DRIFT_SHARES = (0.05, 0.2)  # of the size of the coarse drift
_MOST_QUICK_DRIFT_NT = 2.0
_USUAL_HEADING_NT = 3.0
_USUAL_HEADING_CHANGE_NT = 0.5
_USUAL_DRIFT_NT = 10.0
_USUAL_OFFSET_NT = 30.0


class Term(NamedTuple):
    """Some of the model's columns. A prior on their factors is a matrix R, with the covariance R R'."""

    columns: slice
    priors: list[Floats]  # those to choose from, if the error is there; none if the track cannot show it
    usual_prior: Floats  # for an error of the size that crews commonly have


class Terms:
    """Heading error and its change with time, drift, and the offset of each later session and each other source."""

    def __init__(self, places: Floats, circumstances: Floats, sources: list[str], crossings: int) -> None:
        """There must be rows of `OWN`, and they must be in order of time."""
        is_own = circumstances[:, SOURCE] == OWN
        clock_s = circumstances[is_own, CLOCK_S]
        sessions = _sessions(clock_s)
        knots_s = _knots_s(clock_s, sessions)
        self.knots_s = np.concatenate(knots_s)
        self.session_of_knot = np.repeat(np.arange(len(knots_s)), list(map(len, knots_s)))
        self.other_sources: list[int] = np.unique(circumstances[~is_own, SOURCE]).astype(int).tolist()[:_MAX_SOURCES]
        self.offset_names = [_session_name(number, knots[0]) for number, knots in enumerate(knots_s[1:], 2)]
        self.offset_names += [sources[source] for source in self.other_sources]

        # Heading error changes only slowly, so it has fewer knots.
        slow_knots_s = [_some_of(knots, _SLOW_KNOTS) for knots in knots_s]
        self.from_slow_knots = _interpolation_weights(self.knots_s, np.concatenate(slow_knots_s))

        own_rows = sparse.eye_array(len(circumstances), format="csc")[:, np.flatnonzero(is_own)]
        weights = own_rows @ _interpolation_weights(clock_s, self.knots_s)
        slow_weights = weights @ self.from_slow_knots
        headings = heading_terms(circumstances[:, FACING_EAST], circumstances[:, FACING_NORTH])
        parts = [
            sparse.csr_array(headings),
            sparse.hstack([slow_weights * headings[:, [0]], slow_weights * headings[:, [1]]]),
            weights,
            own_rows @ sparse.csr_array(sessions[:, None] == np.arange(1, len(knots_s))),
            sparse.csr_array(circumstances[:, SOURCE, None] == np.array(self.other_sources)),
        ]
        self.matrix = sparse.hstack(parts, format="csr")

        ends = np.cumsum([part.shape[1] for part in parts]).tolist()
        longest_s = max(float(np.ptp(knots)) for knots in knots_s)
        self.heading = Term(slice(0, ends[0]), _heading_priors(), _USUAL_HEADING_NT * np.eye(ends[0]))
        self.heading_change = _heading_change_term(slice(*ends[0:2]), slow_knots_s, slow_weights.sum(axis=0), longest_s)
        self.drift = _drift_term(slice(*ends[1:3]), knots_s, weights.sum(axis=0), longest_s, crossings)
        if crossings < _CROSSINGS_PER_COARSE_KNOT and _is_time_a_map(places[is_own], clock_s, sessions):
            self.drift = self.drift._replace(priors=[])
        self.offsets = [
            Term(slice(at, at + 1), [size * np.eye(1) for size in _OFFSET_SIZES_NT], _USUAL_OFFSET_NT * np.eye(1))
            for at in range(ends[2], ends[-1])
        ]
        self.all = [self.heading, self.heading_change, self.drift, *self.offsets]


def _is_time_a_map(places: Floats, clock_s: Floats, sessions: Ints) -> bool:
    """Whether the time follows from the place, as on parallel lines driven in order. Drift could then be geology."""
    unexplained = total = 0.0
    for session in np.unique(sessions):
        own, times_s = places[sessions == session], clock_s[sessions == session]
        x, y = ((own - own.mean(axis=0)) / max(np.ptp(own, axis=0).max(), 1e-9)).T
        quadratic = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])
        times_s = times_s - times_s.mean()
        unexplained += np.sum((times_s - quadratic @ np.linalg.lstsq(quadratic, times_s)[0]) ** 2)
        total += np.sum(times_s**2)
    return unexplained <= _UNEXPLAINED_TIME_SHARE * total


def _process_root(knots_s: list[Floats], scale_s: float) -> Floats:
    """The Cholesky factor of a Matern 1.5 process in time, of unit variance, that begins anew in each session."""
    lags = [np.sqrt(3) * np.abs(knots[:, None] - knots) / scale_s for knots in knots_s]
    root: Floats = block_diag(*(np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-8 * np.eye(len(lag))) for lag in lags))
    return root


def _centring(counts: Floats) -> Floats:
    """The matrix that takes their mean from the values at knots, which stand for so many rows each."""
    centring: Floats = np.eye(len(counts)) - counts / counts.sum()
    return centring


def _some_of(knots_s: Floats, count: int) -> Floats:
    """At most so many, evenly chosen, with the first and the last."""
    chosen: Floats = knots_s[np.unique(np.linspace(0, len(knots_s) - 1, count).round().astype(np.int64))]
    return chosen


def _drift_term(columns: slice, knots_s: list[Floats], counts: Floats, longest_s: float, crossings: int) -> Term:
    """Drift has a coarse part and a small, quick one. Its mean over each session is zero."""
    centring = block_diag(*map(_centring, np.split(counts, np.cumsum(list(map(len, knots_s)))[:-1])))
    coarse_share = (_LEAST_COARSE_KNOTS + crossings / _CROSSINGS_PER_COARSE_KNOT) / len(counts)
    coarse_s = [_some_of(knots, 2 + int(coarse_share * len(knots))) for knots in knots_s]
    from_coarse = centring @ _interpolation_weights(np.concatenate(knots_s), np.concatenate(coarse_s)).toarray()
    coarse = [from_coarse @ _process_root(coarse_s, scale * longest_s) for scale in _DRIFT_SCALES]
    quick = centring @ _process_root(knots_s, _QUICK_DRIFT_SCALE * longest_s)

    def prior(size_nt: float, root: Floats, quick_share: float) -> Floats:
        return np.hstack([size_nt * root, min(quick_share * size_nt, _MOST_QUICK_DRIFT_NT) * quick])

    priors = list(itertools.starmap(prior, itertools.product(_SIZES_NT, coarse, _QUICK_DRIFT_SHARES)))
    return Term(columns, priors, prior(_USUAL_DRIFT_NT, coarse[0], _QUICK_DRIFT_SHARES[0]))


def _heading_change_term(columns: slice, knots_s: list[Floats], counts: Floats, longest_s: float) -> Term:
    """The factors of the heading's cosine, and then of its sine, less their means over the survey."""
    one = _centring(counts) @ _process_root(knots_s, longest_s)
    root = block_diag(one, one)
    return Term(columns, [size * root for size in _SIZES_NT], _USUAL_HEADING_CHANGE_NT * root)


def _heading_priors() -> list[Floats]:
    """The terms in twice the heading are as large as those in the heading, or a third of that."""
    return [size * np.diag([1, 1, share, share]) for size, share in itertools.product(_SIZES_NT, (1, 1 / 3))]


def _sessions(clock_s: Floats) -> Ints:
    """The number of each row's session. If there are too many breaks, the longest count."""
    steps_s = np.diff(clock_s, prepend=clock_s[0])
    longest = np.argsort(-steps_s, kind="stable")[: _MAX_SESSIONS - 1]
    begins = np.zeros(len(clock_s), np.int64)
    begins[longest] = steps_s[longest] > SESSION_BREAK_S
    return np.cumsum(begins)


def _knots_s(clock_s: Floats, sessions: Ints) -> list[Floats]:
    """For each session, the times between which the drift is linear. About as many rows lie between any two."""
    rows_per_knot = max(len(clock_s) / _KNOTS, _LEAST_ROWS_PER_KNOT)
    knots_s = []
    for times_s in np.split(clock_s, np.flatnonzero(np.diff(sessions)) + 1):
        quantiles_s = np.quantile(times_s, np.linspace(0, 1, int(len(times_s) / rows_per_knot) + 2))
        quantiles_s[-1] += 1e-3  # so that a session of one instant has two knots
        knots_s.append(np.unique(quantiles_s))
    return knots_s


def _interpolation_weights(clock_s: Floats, knots_s: Floats) -> sparse.csr_array:
    """The matrix that turns values at the knots into values at these times."""
    before = (np.searchsorted(knots_s, clock_s, side="right") - 1).clip(0, len(knots_s) - 2)
    fractions = (clock_s - knots_s[before]) / np.diff(knots_s)[before]
    rows = np.tile(np.arange(len(clock_s)), 2)
    entries = np.concatenate([1 - fractions, fractions]), (rows, np.concatenate([before, before + 1]))
    return sparse.csr_array(entries, shape=(len(clock_s), len(knots_s)))


def _session_name(number: int, clock_s: float) -> str:
    if DATED_UNIX_S[0] < clock_s < DATED_UNIX_S[1]:
        return f"session {number}, from {datetime.fromtimestamp(clock_s, UTC):%Y-%m-%d %H:%M}"
    return f"session {number}"
