"""The corrections that levelling applies to rows, and what it has found."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from guidance.kriging.supports import VALUE
from guidance.levelling.circumstances import (
    CLOCK_S,
    FACING_EAST,
    FACING_NORTH,
    OWN,
    SOURCE,
    VELOCITY,
    heading_terms,
)
from guidance.util.arrays import Floats


@dataclass(frozen=True)
class Corrections:
    """How much too high each row reads, and how late. Journals store the fields by position."""

    lag_s: float = 0.0  # as `lag_s` in [conditioning], and on top of that
    heading_nt: list[float] = field(default_factory=lambda: [0.0] * 4)  # the factors of `heading_terms`
    knots_s: list[float] = field(default_factory=lambda: [0.0])  # on the clock of the circumstances
    levels_nt: list[float] = field(default_factory=lambda: [0.0])  # at the knots: the drift, and the session's offset
    offsets_nt: list[float] = field(default_factory=list)  # by the number of the source
    cosine_changes_nt: list[float] = field(default_factory=lambda: [0.0])  # at the knots: added to the first factor
    sine_changes_nt: list[float] = field(default_factory=lambda: [0.0])  # and to the second

    def apply(self, rows: Floats, circumstances: Floats) -> Floats:
        """A corrected copy of rows of x, y, value. After the last knot all stays as it was there."""
        sources = circumstances[:, SOURCE].astype(np.int64)
        headings = heading_terms(circumstances[:, FACING_EAST], circumstances[:, FACING_NORTH])
        level_nt, cosine_nt, sine_nt = (
            np.interp(circumstances[:, CLOCK_S], self.knots_s, at_knots)
            for at_knots in (self.levels_nt, self.cosine_changes_nt, self.sine_changes_nt)
        )
        own_nt = level_nt + headings @ self.heading_nt + cosine_nt * headings[:, 0] + sine_nt * headings[:, 1]
        others_nt = np.array([*self.offsets_nt, 0.0])[np.minimum(sources, len(self.offsets_nt))]
        corrected = rows.copy()
        corrected[:, :2] -= self.lag_s * circumstances[:, VELOCITY]
        corrected[:, VALUE] -= np.where(sources == OWN, own_nt, others_nt)
        return corrected


class Verdict(StrEnum):
    """What was done about one kind of error. These values are published."""

    CORRECTED = "corrected"
    NONE_FOUND = "none found"  # the track would have shown one of the usual size
    NOT_SHOWN = "not shown"  # the track cannot tell it from the field, so it is left alone


class Estimate(NamedTuple):
    """Values, with their standard deviations."""

    verdict: Verdict
    values: Floats
    sigmas: Floats


class Offset(NamedTuple):
    """How much higher a later session, or another source of data, reads than the first session."""

    name: str
    verdict: Verdict
    value_nt: float
    sigma_nt: float


@dataclass(frozen=True, eq=False)
class Levelling:
    """The estimates, and the corrections that follow from those that are clearly not zero."""

    corrections: Corrections
    heading_nt: Estimate  # on evenly spaced headings, clockwise from true north; NaN on those that were not driven
    heading_change_nt: float  # the most that it is corrected by more or less than that, at any time
    drift_nt: Estimate  # at the knots, about each session's mean
    knots_s: Floats
    lag_s: Estimate  # one value
    offsets: list[Offset]
    uncertainty_nt: float  # the RMS standard deviation of the correction to a row's value
