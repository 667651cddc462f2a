"""What levelling knows of each row of a dataset besides its place and value."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from guidance.sensing.acquisition import Acquisition
from guidance.util.arrays import Floats

# The columns. Only the rows of `OWN` have more than a source.
WIDTH = 7
SOURCE, CLOCK_S, VX, VY, FACING_EAST, FACING_NORTH, BEGINS_LINE = range(WIDTH)
VELOCITY = slice(VX, VY + 1)  # in the site's frame

OWN = 0  # the number of the source whose times and motion are known: this vehicle
PRIOR = "prior data"
UNTIMED = "supports without times"

SESSION_BREAK_S = 1800.0  # a longer pause begins a new session, whose level may be another
DATED_UNIX_S = 1e9, 1e11  # a time outside these has no date
_DAY_S = 86_400.0
_MOST_STEP_BACK_S = 5.0  # as at a leap second; after a larger one the time between is not known

Circumstance = tuple[float, ...]


class Circumstances(NamedTuple):
    """A row of the columns above for each row of a dataset, and the name of each source by its number."""

    rows: Floats
    sources: list[str]


class CircumstanceLog:
    """Turns acquisitions into circumstances, in the order in which they were made, and numbers the other sources.

    Its clock is the acquisitions' own time, except that it never runs backwards.
    """

    def __init__(self, north_rad: float) -> None:
        """`north_rad` is the direction of true north in the site's frame."""
        self.sources = ["this survey", PRIOR, UNTIMED]  # the numbers must not depend on when they are asked for
        self._to_frame = cmath.rect(1, north_rad - math.pi / 2)
        self._unix_s: float | None = None
        self._clock_s = 0.0

    def of_source(self, name: str) -> Circumstance:
        """The circumstance of a row of which only the source is known."""
        if name not in self.sources:
            self.sources.append(name)
        return (self.sources.index(name), *[0.0] * (WIDTH - 1))

    def of_support(self, acquisition: Acquisition | None) -> Circumstance:
        """The circumstance of this vehicle's next support."""
        if acquisition is None or not acquisition.unix_s:
            return self.of_source(UNTIMED)
        self._advance(acquisition.unix_s)
        velocity = complex(acquisition.east_mps, acquisition.north_mps) * self._to_frame
        facing = acquisition.facing_east, acquisition.facing_north
        return (OWN, self._clock_s, velocity.real, velocity.imag, *facing, acquisition.gap_m >= 0)

    def _advance(self, unix_s: float) -> None:
        step_s = unix_s - (self._unix_s or 0.0)
        if step_s < -_MOST_STEP_BACK_S:
            is_time_of_day = (self._unix_s or 0.0) <= 2 * _DAY_S
            step_s = step_s % _DAY_S if is_time_of_day else _DAY_S
        self._clock_s += max(step_s, 0.0)
        self._unix_s = unix_s


def heading_terms(facing_east: Floats, facing_north: Floats) -> Floats:
    """The mean cosine and sine of the heading, and of twice it, over supports that face these ways on average.

    A support on a bend has a mean vector shorter than 1. The mean for twice the heading is then about its fourth power.
    """
    once = facing_north + 1j * facing_east
    twice = once**2 * np.abs(once) ** 2
    return np.column_stack([once.real, once.imag, twice.real, twice.imag])
