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
_ROLLOVER_S = 1024 * 7 * DAY_S
REACH_S = 900.0  # how far from a record its value is still trusted
_MISSING_NT = 88_888.0  # IAGA-2002 writes 88888 for "not recorded" and 99999 for "missing"


class BaseStation:
    """A base station's records: `times_unix_s`, in order, and the field's change at each, `changes_nt`.

    `BaseStation(station.times_unix_s, station.changes_nt, 0.0)` is the same station.
    """

    def __init__(self, times_unix_s: Floats, fields_nt: Floats, level_nt: float | None = None) -> None:
        """Changes are counted from `level_nt`, or from the first record."""
        order = np.argsort(times_unix_s, kind="stable")
        self.times_unix_s, fields_nt = times_unix_s[order], fields_nt[order]
        self.changes_nt = fields_nt - (fields_nt[0] if level_nt is None else level_nt)

    @classmethod
    def read(cls, path: Path, level_nt: float | None = None, spellings: Spellings | None = None) -> "BaseStation":
        """IAGA-2002, or a table of `time,value`. A logger may be in the middle of writing the last line."""
        text = read_text(path)
        if "IAGA-2002" in text[:200].upper():
            rows = _iaga_rows(path, text)
        else:
            rows = read_columns(path, [("time", "value")], {"time": unix_s}, (), spellings, is_growing=True)[1]
        rows = rows[(rows[:, 1] != 0) & ~np.isin(np.floor(rows[:, 1]), (_MISSING_NT, 99_999))]
        if not len(rows):
            raise InputError(f"{path}: holds no record of the total field")
        return cls(rows[:, 0], rows[:, 1], level_nt)

    def change_nt(self, time_unix_s: float) -> tuple[float, bool]:
        """The change at a time, and whether a record is near enough to vouch for it.

        A time below one day is a time of day, from a receiver that sends no date: the records' latest such time.
        """
        times_s = self.times_unix_s
        if time_unix_s <= DAY_S:
            time_unix_s += DAY_S * math.floor((times_s[-1] + REACH_S - time_unix_s) / DAY_S)
        else:  # an old receiver's week number rolls over
            time_unix_s += _ROLLOVER_S * round((times_s[-1] - time_unix_s) / _ROLLOVER_S)
        after = int(times_s.searchsorted(time_unix_s))
        near = slice(max(after - 1, 0), after + 1)
        change_nt = float(np.interp(time_unix_s, times_s[near], self.changes_nt[near]))
        return change_nt, bool(np.abs(times_s[near] - time_unix_s).min() <= REACH_S)


def _iaga_rows(path: Path, text: str) -> Floats:
    """Rows of time and total field: the F element where it is recorded, else the size of the vector."""
    header = re.search(r"^\s*DATE\s+TIME\s+DOY((?:\s+\w+){4})", text, re.MULTILINE | re.IGNORECASE)
    if not header:
        raise InputError(f"{path}: has no line DATE TIME DOY followed by four elements, as IAGA-2002 needs")
    elements = [name[-1].upper() for name in header[1].split()]
    lines, first = text[header.end() :].split("\n")[1:], text.count("\n", 0, header.end()) + 2
    rows = []
    for number, line in enumerate(lines, first):
        if not line.strip() or (number == first + len(lines) - 1 and len(line) < 70):
            continue
        try:
            day, time, _, *values = line.split()
            rows.append([unix_s(f"{day}T{time}"), *(float(value) for _, value in zip(elements, values, strict=True))])
        except ValueError:
            raise InputError(f"{path}, line {number}: is not a date, a time, a day and four numbers") from None
    table = np.reshape(rows, (-1, 5))
    columns = dict(zip(elements, np.where(table[:, 1:] < _MISSING_NT, table[:, 1:], np.nan).T, strict=True))
    total_nt = columns.get("F", np.full(len(table), np.nan))
    if np.isnan(total_nt).all():  # never a mixture: the two differ by a fixed offset
        axes = next((it for it in ("XYZ", "HEZ", "HZ") if set(it) <= set(elements)), "")
        total_nt = np.sqrt(sum(columns[axis] ** 2 for axis in axes)) if axes else total_nt
    found: Floats = np.column_stack([table[:, 0], total_nt])[np.isfinite(total_nt)]
    return found
