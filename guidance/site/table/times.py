"""A table's times. What they mean is settled from the whole column, since one cell seldom tells."""

import math
import re
from array import array
from datetime import UTC, datetime
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from guidance.site.table.dates import SPREADSHEET_1970_DAYS, AmbiguousDate, days_since_1970
from guidance.site.table.numbers import is_missing
from guidance.util.arrays import Floats

DAY_S = 86_400.0

_MAX_DATES = 40_000  # different ones in a table
_CLOCK = re.compile(
    r"(?:(.*?)[T\s_,]+)??(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d*)?))?\s*([ap]\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_NAMED_ZONE = re.compile(r"(?:utc|gmt)\s*([-+])\s*(\d\d?):?(\d\d)?")
_PACKED = re.compile(r"((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d(?:\.\d*)?)Z?")
_UNIX_RANGE_S = (1e8, 1e10)
_MOST_SPREADSHEET_DAYS = 73_000
_LEAST_STEP_S = 9e-4  # numbers that rise by less are days or hours
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "hours": 3600.0}


class Clock(Enum):
    """What a table's times are counted from."""

    DATED = auto()  # 1970, in UTC
    TIME_OF_DAY = auto()  # the midnight before the first row
    ELAPSED = auto()  # nobody knows


class Times(NamedTuple):
    """A column of times. A row that has none has NaN."""

    seconds: Floats
    clock: Clock
    note: str = ""  # what was assumed


class UnusableTimes(ValueError):
    """A column holds something other than times. The message begins with the line."""


def unix_s(cell: str) -> float:
    """Parse a time as ISO 8601, in UTC unless it names a zone, or as seconds since 1970. Raises ValueError."""
    if re.fullmatch(r"\s*\d{9,10}([.,]\d*)?\s*", cell):
        return float(cell.replace(",", "."))
    if ":" not in cell:
        raise ValueError("no time of day")
    time = datetime.fromisoformat(cell.strip().replace("/", "-"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


class TimeColumn:
    """Collects the cells of a time column, with those of any date column."""

    def __init__(self, time_form: str = "", date_form: str = "") -> None:
        """The forms are what the columns' names have in brackets."""
        self._time_form = time_form.lower()
        self._date_form = date_form or time_form
        self._seconds = array("d")  # since midnight, or a bare number as it stands
        self._date_numbers = array("i")
        self._dates = {"": 0}  # each text's number
        self._date_lines = [0]  # where each first stands
        self._first_lines: dict[bool, int] = {}  # of a bare number, under True, and of a clock time
        self._has_zones = False
        self._fault = ""

    def add(self, line: int, cell: str, date_cell: str = "") -> None:
        """Take a row. What is wrong with it is kept for `times` to raise."""
        cell = cell.strip()
        try:
            date, seconds = self._split(line, cell)
        except ValueError:
            date, seconds = "", math.nan
            if not is_missing(cell):
                self._fault = self._fault or f"line {line}: time is {cell[:40]!r}"
        date = date or date_cell
        if date not in self._dates and len(self._dates) < _MAX_DATES:
            self._dates[date] = len(self._dates)
            self._date_lines.append(line)
        self._seconds.append(seconds)
        self._date_numbers.append(self._dates.get(date, 0))

    def times(self) -> Times:
        """All the rows' times. Raises UnusableTimes."""
        if self._fault:
            raise UnusableTimes(self._fault)
        if len(self._first_lines) > 1:
            raise UnusableTimes(f"line {max(self._first_lines.values())}: time is not written as it is above")
        seconds = np.array(self._seconds)
        has_dates = any(not is_missing(text) for text in self._dates)
        note = ""
        if True in self._first_lines:
            bare = self._from_bare_numbers(seconds, has_dates)
            if bare.clock is not Clock.TIME_OF_DAY:
                return bare
            seconds, _, note = bare
        if zone := _NAMED_ZONE.search(self._time_form):
            seconds = seconds - (0 if self._has_zones else 60 * _zone_minutes(*zone.groups("")))
        elif re.fullmatch(r"local.*|lt|[a-z]{1,2}[sd]t|[cew]et", self._time_form):
            note = f"UTC, though their column says {self._time_form}; name a zone as in time (UTC+1)"
        times = self._dated(seconds) if has_dates else Times(past_midnights(seconds), Clock.TIME_OF_DAY)
        return times._replace(note=times.note or note)

    def _split(self, line: int, cell: str) -> tuple[str, float]:
        """A cell's date, if it has one, and its seconds. Raises ValueError."""
        if packed := ":" not in cell and _PACKED.fullmatch(cell):
            cell = "{} {}:{}:{}".format(*packed.groups())
        if ":" not in cell:
            number = float(cell.replace(",", "."))
            if not math.isfinite(number):
                raise ValueError(cell)
            self._first_lines.setdefault(True, line)
            return "", number
        match = _CLOCK.fullmatch(cell)
        if match is None:
            raise ValueError(cell)
        date, hour, minute, second, half_day, zone_sign, zone_hours, zone_minutes = match.groups("")
        hours, minutes, seconds = int(hour), int(minute), float(second.replace(",", ".") or 0)
        if hours > (12 if half_day else 24) or minutes >= 60 or seconds >= 61:
            raise ValueError(cell)
        if half_day:
            hours = hours % 12 + 12 * (half_day[0] in "pP")
        if zone_sign:
            self._has_zones = True
            minutes -= _zone_minutes(zone_sign, zone_hours, zone_minutes)
        self._first_lines.setdefault(False, line)
        return date, 3600 * hours + 60 * minutes + seconds

    def _from_bare_numbers(self, numbers: Floats, has_dates: bool) -> Times:
        known = numbers[np.isfinite(numbers)]
        least, most = known.min(), known.max()
        for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
            if _UNIX_RANGE_S[0] <= least * unit_s and most * unit_s < _UNIX_RANGE_S[1]:
                return Times(numbers * unit_s, Clock.DATED)
        if self._time_form in _SECONDS_PER_UNIT:
            return Times(numbers * _SECONDS_PER_UNIT[self._time_form], Clock.ELAPSED)
        steps = np.abs(np.diff(known))
        if steps.any() and np.median(steps[steps > 0]) < _LEAST_STEP_S:
            if least > SPREADSHEET_1970_DAYS and most < _MOST_SPREADSHEET_DAYS:
                seconds = np.round((numbers - SPREADSHEET_1970_DAYS) * DAY_S, 3)
                return Times(seconds, Clock.DATED, "a spreadsheet's days")
            if least >= 1 and most < 48:
                return Times(np.round(numbers * 3600, 3), Clock.TIME_OF_DAY, "hours")
            if has_dates and least >= 0 and most < 1:
                return Times(np.round(numbers * DAY_S, 3), Clock.TIME_OF_DAY)
            raise UnusableTimes(f"line {self._first_lines[True]}: time is {known[0]:g}, in a unit that is not known")
        if self._are_packed(known):
            hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
            return Times(3600 * hours + 60 * minutes + seconds, Clock.TIME_OF_DAY)
        if has_dates and known[0] >= 60 and most <= 2 * DAY_S:  # a count from the start would begin near zero
            return Times(numbers, Clock.TIME_OF_DAY)
        return Times(numbers, Clock.ELAPSED, "seconds, counted from no known time")

    def _are_packed(self, numbers: Floats) -> bool:
        """Whether bare numbers are hhmmss. Seconds would pass 60 in their last two digits, given a minute."""
        if (
            numbers.min() < 0
            or numbers.max() >= 240_000
            or (numbers % 100 >= 60).any()
            or (numbers % 10_000 >= 6000).any()
        ):
            return False
        steps = np.abs(np.diff(numbers))
        passes_a_minute = np.ptp(numbers // 100) > 0 and (numbers.max() >= 10_000 or steps.min() < 10)
        return bool("hhmm" in self._time_form or numbers.max() > DAY_S or passes_a_minute)

    def _dated(self, seconds: Floats) -> Times:
        # A spreadsheet gives a date a time of 0:00.
        texts = [re.split(r"[T ]\d\d?:", text.strip())[0] for text in self._dates]
        is_date = np.array([not is_missing(text) for text in texts])
        days = np.full(len(texts), np.nan)
        try:
            days[is_date] = days_since_1970([text for text in texts if not is_missing(text)], self._date_form)
        except AmbiguousDate as error:
            doubt = (
                f"{error} could be day first or month first; say which in the column's name, as in date (dd/mm/yyyy)"
            )
            if is_date.sum() > 1:
                raise UnusableTimes(f"line {self._date_lines[texts.index(str(error))]}: {doubt}") from None
            return Times(past_midnights(seconds), Clock.TIME_OF_DAY, f"times of day alone, since {doubt}")
        except ValueError as error:
            line = self._date_lines[texts.index(str(error))]
            raise UnusableTimes(f"line {line}: the date is {str(error)[:40]!r}") from None
        return Times(DAY_S * days[np.array(self._date_numbers)] + seconds, Clock.DATED)


def _zone_minutes(sign: str, hours: str, minutes: str) -> int:
    return int(sign + "1") * (60 * int(hours) + int(minutes or 0))


def past_midnights(times_of_day_s: Floats) -> Floats:
    """Count on through each midnight. A step of over 20 hours is taken to cross one, forwards or backwards."""
    seconds = times_of_day_s.copy()
    is_known = np.isfinite(seconds)
    known_s = seconds[is_known]
    steps_s = np.diff(known_s, prepend=known_s[:1])
    days = np.cumsum(np.where(np.abs(steps_s) > DAY_S * 20 / 24, -np.sign(steps_s), 0))
    seconds[is_known] += DAY_S * (days - days.min(initial=0))
    return seconds + DAY_S * bool((seconds < 0).any())  # as a zone can leave them
