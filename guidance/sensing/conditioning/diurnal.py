"""The Earth's field as a fixed base station recorded it, to take its changes with time out of the readings."""

import math
import re
from pathlib import Path

import numpy as np

from guidance.site.tables import Spellings, read_columns, unix_s
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

DAY_S = 86_400.0
MAX_RECORD_AGE_S = 900.0  # how long before or after a record its value is still trusted
_WEEK_ROLLOVER_S = 1024 * 7 * DAY_S

# IAGA-2002
_NOT_RECORDED_NT = 88_888.0
_MISSING_NT = 99_999.0
_LINE_CHARACTERS = 70
_ELEMENTS = 4
_VECTOR_ELEMENTS = ("XYZ", "HEZ", "HZ")  # each set is at right angles


class BaseStation:
    """A base station's records: `times_unix_s`, in order, and the field's change at each, `changes_nt`.

    `BaseStation(station.times_unix_s, station.changes_nt, 0.0)` is the same station.
    """

    def __init__(self, times_unix_s: Floats, fields_nt: Floats, level_nt: float | None = None) -> None:
        """Changes are counted from `level_nt`, or from the first record."""
        order = np.argsort(times_unix_s, kind="stable")
        fields_nt = fields_nt[order]
        self.times_unix_s = times_unix_s[order]
        self.changes_nt = fields_nt - (fields_nt[0] if level_nt is None else level_nt)

    @classmethod
    def read(cls, path: Path, level_nt: float | None = None, spellings: Spellings | None = None) -> "BaseStation":
        """Read IAGA-2002, or a table of `time,value`. A logger may be in the middle of writing the last line."""
        text = read_text(path)
        if "IAGA-2002" in text[:200].upper():
            times_unix_s, fields_nt = _read_iaga(path, text)
        else:
            _, rows = read_columns(path, [("time", "value")], {"time": unix_s}, (), spellings, is_growing=True)
            times_unix_s, fields_nt = rows.T
        is_recorded = (fields_nt != 0) & ~np.isin(np.floor(fields_nt), (_NOT_RECORDED_NT, _MISSING_NT))
        if not is_recorded.any():
            raise InputError(f"{path}: holds no record of the total field")
        return cls(times_unix_s[is_recorded], fields_nt[is_recorded], level_nt)

    def change_nt(self, time_unix_s: float) -> tuple[float, bool]:
        """The field's change at a time, by linear interpolation, and whether a record is near enough to trust it.

        A time below one day is a time of day, from a receiver that sends no date: the records' latest such time.
        """
        times_s = self.times_unix_s
        if time_unix_s <= DAY_S:
            time_unix_s += DAY_S * math.floor((times_s[-1] + MAX_RECORD_AGE_S - time_unix_s) / DAY_S)
        else:  # an old receiver's week number rolls over
            time_unix_s += _WEEK_ROLLOVER_S * round((times_s[-1] - time_unix_s) / _WEEK_ROLLOVER_S)
        after = int(times_s.searchsorted(time_unix_s))
        near = slice(max(after - 1, 0), after + 1)
        change_nt = float(np.interp(time_unix_s, times_s[near], self.changes_nt[near]))
        return change_nt, bool(np.abs(times_s[near] - time_unix_s).min() <= MAX_RECORD_AGE_S)


def _read_iaga(path: Path, text: str) -> tuple[Floats, Floats]:
    """The times and total fields of an IAGA-2002 file, without the records that have no total field."""
    header = re.search(r"^\s*DATE\s+TIME\s+DOY((?:\s+\w+){4})", text, re.MULTILINE | re.IGNORECASE)
    if not header:
        raise InputError(f"{path}: has no line DATE TIME DOY followed by four elements, as IAGA-2002 needs")
    names = [heading[-1].upper() for heading in header[1].split()]  # a heading is the station's code and a letter
    lines = text[header.end() :].split("\n")[1:]
    if lines and len(lines[-1]) < _LINE_CHARACTERS:  # still being written
        del lines[-1]
    first_number = text.count("\n", 0, header.end()) + 2
    rows = []
    for number, line in enumerate(lines, first_number):
        if not line.strip():
            continue
        try:
            day, time, _, *values = line.split()
            rows.append([unix_s(f"{day}T{time}"), *(float(value) for _, value in zip(names, values, strict=True))])
        except ValueError:
            raise InputError(f"{path}, line {number}: is not a date, a time, a day and four numbers") from None
    times_unix_s, *columns = np.reshape(rows, (-1, 1 + _ELEMENTS)).T
    recorded = [np.where(column < _NOT_RECORDED_NT, column, np.nan) for column in columns]
    total_nt = _total_field_nt(dict(zip(names, recorded, strict=True)), len(rows))
    has_total = np.isfinite(total_nt)
    return times_unix_s[has_total], total_nt[has_total]


def _total_field_nt(elements: dict[str, Floats], count: int) -> Floats:
    """The F element if it is ever recorded, else the size of the vector; NaN where a record lacks it.

    The two are never mixed, because they differ by a fixed offset.
    """
    if "F" in elements and not np.isnan(elements["F"]).all():
        return elements["F"]
    for axes in _VECTOR_ELEMENTS:
        if set(axes) <= elements.keys():
            size_nt: Floats = np.sqrt(sum(elements[axis] ** 2 for axis in axes))
            return size_nt
    return np.full(count, np.nan)
