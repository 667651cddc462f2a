"""The Earth's field as a fixed base station recorded it, to take its changes with time out of the readings."""

import contextlib
import math
from pathlib import Path

import numpy as np

from guidance.sensing.conditioning import iaga
from guidance.sensing.conditioning.station_spikes import are_spikes
from guidance.site.table.columns import Request, Spellings, read_cells
from guidance.site.table.dumps import is_poor_quality
from guidance.site.table.layout import NoHeader, find_header
from guidance.site.table.oddities import are_dummies
from guidance.site.table.times import DAY_S, Clock
from guidance.util.arrays import Bools, Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

MAX_RECORD_AGE_S = 900.0  # how long before or after a record its value is still trusted
TABLE_COLUMNS = ("time", "value")
QUALITY_COLUMN = "sq"  # GEM's signal quality: a last digit of 0 marks a poor reading
_UNDATED_BELOW_S = 30 * DAY_S
_LONGEST_BREAK_S = 300.0
_WEEK_ROLLOVER_S = 1024 * 7 * DAY_S  # after which an old receiver's week number begins again


class NoRecordsYet(InputError):
    """A base station's file is missing, or has no record so far. Its logger may be about to write one."""


class BaseStation:
    """A base station's records: `times_unix_s`, in order, and the field's change at each, `changes_nt`.

    `BaseStation(station.times_unix_s, station.changes_nt, 0.0)` is the same station.
    """

    def __init__(
        self, times_unix_s: Floats, fields_nt: Floats, level_nt: float | None = None, left_out: int = 0
    ) -> None:
        """Changes are counted from `level_nt`, or from the first record. Its file had `left_out` more, all bad."""
        self.left_out = left_out
        order = np.argsort(times_unix_s, kind="stable")
        fields_nt = fields_nt[order]
        self.times_unix_s = times_unix_s[order]
        self.changes_nt = fields_nt - (fields_nt[0] if level_nt is None else level_nt)

    @classmethod
    def read(cls, path: Path, level_nt: float | None = None, spellings: Spellings | None = None) -> "BaseStation":
        """Read IAGA-2002, a GEM dump or a table of `time,value`. A logger may be writing the last line.

        Raises NoRecordsYet if waiting may help, and InputError if the file holds something else than it should.
        """
        try:
            text = read_text(path)
        except InputError as error:
            if isinstance(error.__cause__, OSError) and error.__cause__.errno:  # as when its disk is not yet mounted
                raise NoRecordsYet(str(error)) from error
            raise
        lines = text.split("\n")
        rows = _read_iaga(path, lines) if iaga.is_iaga(text) else _read_table(path, lines, spellings)
        return cls.from_rows(path, rows, level_nt)

    @classmethod
    def from_rows(cls, path: Path, rows: Floats, level_nt: float | None) -> "BaseStation":
        """The station with a file's rows of a time and a total field, which is NaN in a poor record.

        Poor records, dummies and spikes are left out. Raises NoRecordsYet if no record is left.
        """
        times_unix_s, fields_nt = rows[np.argsort(rows[:, 0], kind="stable")].T
        is_recorded = (fields_nt != 0) & ~np.isin(np.floor(fields_nt), (iaga.NOT_RECORDED_NT, iaga.MISSING_NT))
        is_used = is_recorded & np.isfinite(fields_nt) & ~are_dummies(fields_nt)
        if not is_used.any():
            raise NoRecordsYet(f"{path}: holds no record of the total field")
        is_used[is_used] = ~are_spikes(fields_nt[is_used])
        return cls(times_unix_s[is_used], fields_nt[is_used], level_nt, int(is_recorded.sum() - is_used.sum()))

    @property
    def is_dated(self) -> bool:
        """Whether its times are counted from 1970, and not from a midnight."""
        return bool(self.times_unix_s[-1] > _UNDATED_BELOW_S)

    @property
    def warning(self) -> str | None:
        """What to say of the records that were left out, or that have no date."""
        total = self.left_out + len(self.times_unix_s)
        warnings = []
        if self.left_out:
            warnings.append(
                f"left out of the base station's {total:,} records, as spikes or for poor quality: {self.left_out:,}"
            )
        if not self.is_dated:
            warnings.append("the base station's file gives no certain date, so it is taken to be of the survey's day")
        return "; ".join(warnings) or None

    def midnights_unix_s(self, times_of_day_s: Floats) -> list[float]:
        """The starts of the days on which its records cover the most of these times."""
        first_day, last_day = self.times_unix_s[[0, -1]] // DAY_S
        midnights_s = DAY_S * np.arange(first_day - 1, last_day + 1)
        starts = self.times_unix_s.searchsorted(midnights_s + times_of_day_s.min() - MAX_RECORD_AGE_S)
        counts = self.times_unix_s.searchsorted(midnights_s + times_of_day_s.max() + MAX_RECORD_AGE_S) - starts
        return [float(midnight_s) for midnight_s in midnights_s[counts > counts.max() / 2]]

    def change_nt(self, time_unix_s: float) -> tuple[float, bool]:
        """The field's change at a time, by linear interpolation, and whether a record is near enough to trust it.

        A time below one day is a time of day, from a receiver that sends no date: the records' latest such time.
        So is any time, if the records have no dates.
        """
        times_s = self.times_unix_s
        time_unix_s = self._on_own_clock(time_unix_s)
        after = int(times_s.searchsorted(time_unix_s))
        near = slice(max(after - 1, 0), after + 1)
        change_nt = float(np.interp(time_unix_s, times_s[near], self.changes_nt[near]))
        return change_nt, bool(np.abs(times_s[near] - time_unix_s).min() <= MAX_RECORD_AGE_S)

    def covers(self, times_unix_s: Floats) -> Bools:
        """Whether the station was recording at each time: not before it began, after it ended, or in a long break."""
        times_s = np.array([self._on_own_clock(time_s) for time_s in times_unix_s.tolist()])
        records_s = self.times_unix_s
        usual_s = float(np.median(np.diff(records_s))) if len(records_s) > 1 else 0.0
        edges_s = np.r_[-np.inf, records_s[0] - usual_s, records_s, records_s[-1] + usual_s, np.inf]
        between_s = np.diff(edges_s)[edges_s.searchsorted(times_s) - 1]
        is_covered: Bools = between_s <= max(_LONGEST_BREAK_S, 3 * usual_s)
        return is_covered

    def _on_own_clock(self, time_unix_s: float) -> float:
        last_s = float(self.times_unix_s[-1])
        if not self.is_dated:
            time_unix_s %= DAY_S
        if time_unix_s <= DAY_S:
            return time_unix_s + DAY_S * math.floor((last_s + MAX_RECORD_AGE_S - time_unix_s) / DAY_S)
        return time_unix_s + _WEEK_ROLLOVER_S * round((last_s - time_unix_s) / _WEEK_ROLLOVER_S)


def _read_iaga(path: Path, lines: list[str]) -> Floats:
    """Rows of a time and the total field."""
    if len(lines[-1]) < iaga.LINE_CHARACTERS:  # still being written
        lines = lines[:-1]
    header = iaga.find_iaga_header(lines)
    if header is None:
        has_records = any(line.lstrip()[:1].isdigit() for line in lines)
        error = InputError if has_records else NoRecordsYet
        raise error(f"{path}: has no line DATE TIME DOY followed by four elements, as IAGA-2002 needs")
    return iaga.total_fields(path, header, iaga.parse_records(path, lines[header.line :], header.line + 1))


def _read_table(path: Path, lines: list[str], spellings: Spellings | None) -> Floats:
    """Rows of a time and a value. There are none until the header and the first row have their line ends."""
    ended_lines = lines[:-1]
    if all(not line.strip() or line.startswith("#") for line in ended_lines):
        return np.empty((0, len(TABLE_COLUMNS)))
    with contextlib.suppress(NoHeader):  # as in a dump or a workbook
        if find_header(path, lines, [TABLE_COLUMNS], spellings or {}).line >= len(ended_lines):
            return np.empty((0, len(TABLE_COLUMNS)))
    parsers = {QUALITY_COLUMN: lambda cell: float(is_poor_quality(cell))}
    table = read_cells(path, Request([TABLE_COLUMNS], [QUALITY_COLUMN], parsers, spellings, is_growing=True))
    if table.clock is Clock.ELAPSED:
        raise InputError(
            f"{path}, line {table.lines[0]}: time is a bare number; give a UTC time such as 2026-05-14T09:30:00"
        )
    rows = table.rows[np.isfinite(table.rows[:, 0])]
    rows[rows[:, 2] == 1, 1] = np.nan
    return rows[:, :2]
