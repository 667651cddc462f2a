"""The checks that each support passes or fails."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from guidance.quality.limits import Limits
from guidance.sensing.acquisition import FIX_GRADES, Acquisition
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.util.arrays import Bools, Floats

NOISE_SUPPORTS = 9  # the noise is the median over so many, since one support may have only a few readings
_CHORD_S = 60.0
_AHEAD_COSINE = math.cos(math.radians(60))  # a break that leads further aside than this is a move to another line
_ROUNDING = 1.001  # tables keep only a few digits


class CheckName(StrEnum):
    """These values are published."""

    NOISE = "noise"
    SPACING = "spacing"
    SPEED = "speed"
    FIX = "fix"
    GAPS = "gaps"
    BASE_STATION = "base station"
    CROSSINGS = "crossings"


class Check(NamedTuple):
    """One measure of every support, and its limit."""

    name: CheckName
    values: Floats  # NaN where it could not be measured
    limit: float
    unit: str
    share: float  # of the measured supports that must pass

    @property
    def failures(self) -> Bools:
        """Whether each support fails. A fix fails below its limit, and all else above."""
        return self.values < self.limit if self.name is CheckName.FIX else self.values > _ROUNDING * self.limit

    @property
    def passing_share(self) -> float | None:
        """Of the supports that could be measured; None if none could."""
        measured = int(np.isfinite(self.values).sum())
        return 1 - int(self.failures.sum()) / measured if measured else None

    @property
    def has_passed(self) -> bool | None:
        """None if nothing could be measured."""
        return None if self.passing_share is None else self.passing_share >= self.share

    @property
    def worst(self) -> float:
        """There must be a value."""
        return float(np.nanmin(self.values) if self.name is CheckName.FIX else np.nanmax(self.values))

    def in_words(self, value: float) -> str:
        """A value or the limit, with its unit."""
        return FIX_GRADES[int(value)] if self.name is CheckName.FIX else f"{float(f'{value:.3g}'):,g} {self.unit}"


def run_checks(
    acquisitions: Sequence[Acquisition], limits: Limits, station: BaseStation | None, unit: str
) -> list[Check]:
    """Check acquisitions, which are in the order in which they were made. `unit` is that of the readings."""
    table = np.reshape(np.array(acquisitions, float), (-1, len(Acquisition._fields)))
    column = dict(zip(Acquisition._fields, table.T, strict=True))
    is_timed = column["unix_s"] > 0
    grades = column["fix_grade"]
    share = limits.share
    return [
        Check(CheckName.NOISE, _noise_nt(column["noise_nt"]), limits.noise_nt, unit, share),
        Check(
            CheckName.SPACING, np.where(column["step_m"] > 0, column["step_m"], np.nan), limits.spacing_m, "m", share
        ),
        Check(CheckName.SPEED, np.where(is_timed, column["speed_mps"], np.nan), limits.speed_mps, "m/s", share),
        Check(CheckName.FIX, np.where(grades > 0, grades, np.nan), limits.fix_grade, "", share),
        Check(CheckName.GAPS, _gaps_m(table[:, :2], column["gap_m"]), limits.gap_m, "m", 1.0),
        Check(CheckName.BASE_STATION, _activity_nt(station, column["unix_s"]), limits.base_nt, "nT", share),
    ]


def _noise_nt(measured_nt: Floats) -> Floats:
    noise_nt = np.full(len(measured_nt), np.nan)
    is_known = measured_nt >= 0
    noise_nt[is_known] = median_filter(measured_nt[is_known], NOISE_SUPPORTS, mode="mirror")
    return noise_nt


def _gaps_m(places: Floats, breaks_m: Floats) -> Floats:
    """The length of the break before each support, if the line was heading that way before it."""
    gaps_m = np.zeros(len(places))
    steps = np.diff(places[:, 0] + 1j * places[:, 1])
    is_ahead = np.cos(np.angle(steps[1:] * steps[:-1].conj())) > _AHEAD_COSINE
    gaps_m[2:] = np.where(is_ahead, breaks_m[2:].clip(0), 0.0)
    return gaps_m


def _activity_nt(station: BaseStation | None, times_s: Floats) -> Floats:
    """How far the station's record departs from a straight chord, a minute long, that is centred on each time.

    Where records are further apart than half of that, the chord joins the records on either side.
    """
    activity_nt = np.full(len(times_s), np.nan)
    if station is None or len(station.times_unix_s) < 3:
        return activity_nt
    half_s = max(_CHORD_S / 2, float(np.median(np.diff(station.times_unix_s[-100:]))))
    for index, time_s in enumerate(times_s.tolist()):
        (before, _), (now, has_record), (after, _) = (station.change_nt(time_s + side * half_s) for side in (-1, 0, 1))
        if has_record:
            activity_nt[index] = abs(now - (before + after) / 2)
    return activity_nt
