"""The dumps of instruments' memories, which have no header row: GEM's GSM-19 and Geometrics' G-858."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guidance.site.table.dates import days_since_1970
from guidance.site.table.exports import Rows
from guidance.site.table.times import DAY_S
from guidance.util.errors import InputError

_GEM_START = re.compile(r"\s*/?\s*Gem Systems\s+GS", re.IGNORECASE)
_GEM_DATE = re.compile(r"\bID\b.*?(\d\d?\s*[IVX]{1,4}\s*\d\d(\d\d)?)\s*$")
_GEM_ZONE = re.compile(r"\bUTC\s*([-+]\d\d?)(?::?(\d\d))?")
_GEM_LINE = re.compile(r"\s*/?\s*line\s+(\S+)\s*", re.IGNORECASE)
_GEM_CLOCK = re.compile(r"(\d\d?):?(\d\d):?(\d\d(\.\d*)?)")
_GEM_UTM_ZONE = re.compile(r"\s*/?\s*\d\d?\s?[C-X]\s*")
_GEM_DEGREES = re.compile(r"[-+]?0*\d{1,3}\.\d{5,}")
_GEM_BASE_TITLES = ["time", "nT", "sq"]

_G858_CLOCK = r"(\d\d):(\d\d):(\d\d\.\d+)\s+(\d\d/\d\d/\d\d)"
_G858_READING = re.compile(rf"\s*0\s+([\d.]+)\s+(?:([\d.]+)\s+)?{_G858_CLOCK}.*")
_G858_MARK = re.compile(rf"\s*3\s+(-?[\d.]+)\s+(-?[\d.]+)\s+{_G858_CLOCK}\s+\d+\s+(-?\d+)\s+-?\d+\s+(\d+)\s*")
_G858_START, _G858_END = 36, 5  # a mark's codes
_G858_LEAST_RECORDS = 2  # among the first lines, for a file to be taken for a dump


class Dump(NamedTuple):
    """A dump as a table."""

    titles: list[str]
    rows: Rows


def as_dump(path: Path, head: list[str], rest: Iterable[str]) -> Dump | None:
    """The table in a file that begins with the lines of `head`; None if it is no dump. Raises InputError."""
    lines = enumerate(chain(head, rest), 1)
    if any(map(_GEM_START.match, head[:10])):
        return _gem(path, head, lines)
    if sum(bool(_G858_READING.fullmatch(line)) for line in head[:20]) >= _G858_LEAST_RECORDS:
        return Dump(["x", "y", "sensor1_nt", "sensor2_nt", "time", "line"], _g858_rows(path, lines))
    return None


def is_poor_quality(cell: str) -> bool:
    """Whether GEM's signal quality marks a reading as unusable, by a last digit of 0."""
    return cell.strip().removesuffix(".0").endswith("0")


def _is_gem_record(line: str) -> bool:
    return re.match(r"\s*([-+]?\d|\*)", line) is not None and len(line.split()) > 1


def _gem(path: Path, head: list[str], lines: Iterator[tuple[int, str]]) -> Dump:
    first = next((index for index, line in enumerate(head) if _is_gem_record(line)), len(head))
    cells = head[first].split() if first < len(head) else _GEM_BASE_TITLES
    titles = next(filter(None, map(_gem_titles, reversed(head[:first]))), None)
    if titles is None and len(cells) != len(_GEM_BASE_TITLES):
        raise InputError(f"{path}: is a GEM dump that does not name its columns; add a line such as /X Y nT sq time")
    titles = titles or _GEM_BASE_TITLES
    names = [title.lower() for title in titles]

    # With no UTM zone, a GPS's X is the latitude.
    if {"x", "y"} <= set(names) and not any(map(_GEM_UTM_ZONE.fullmatch, head[:first])):
        at = names.index("x")
        if any(_GEM_DEGREES.fullmatch(cell) for line in head[first:] for cell in line.split()[at : at + 1]):
            titles = [{"x": "lat", "y": "lon"}.get(name, title) for name, title in zip(names, titles, strict=True)]
    return Dump([*titles, "line"], _gem_rows(path, lines, names))


def _gem_titles(line: str) -> list[str] | None:
    titles = [title.split(":")[0] for title in line.lstrip(" /=").split()]
    return titles if {"time", "sq"} <= {title.lower() for title in titles} else None


def _gem_rows(path: Path, lines: Iterator[tuple[int, str]], names: list[str]) -> Rows:
    """Each record with its whole time. A dump may hold several files, each with its own date."""
    time_at, quality_at = names.index("time"), names.index("sq")
    fields_at = [index for index, name in enumerate(names) if name in ("nt", "rawmag")]
    clock = _GemClock()
    line_name = ""
    for number, line in lines:
        if not _is_gem_record(line):
            clock.read_heading(path, number, line)
            if match := _GEM_LINE.fullmatch(line):
                line_name = match[1]
            elif (titles := _gem_titles(line)) and [title.lower() for title in titles] != names:
                raise InputError(f"{path}, line {number}: begins a file with other columns; dump each by itself")
            continue
        cells = line.split()
        if len(cells) < len(names):
            yield number, [""] * (len(names) + 1)
            continue
        cells[time_at] = clock.whole_time(cells[time_at])
        for index in fields_at if is_poor_quality(cells[quality_at]) else ():
            cells[index] = ""
        yield number, [*cells[: len(names)], line_name]


class _GemClock:
    """Joins a record's time of day to the date and the zone in the heading above it."""

    def __init__(self) -> None:
        self._midnight_unix_s: float | None = None
        self._ahead_of_utc_s = 0
        self._latest_s = 0.0

    def read_heading(self, path: Path, number: int, line: str) -> None:
        """Take any date or zone from a line that is no record."""
        if match := _GEM_DATE.search(line):
            try:
                self._midnight_unix_s = DAY_S * float(days_since_1970([match[1]])[0])
            except ValueError:
                raise InputError(f"{path}, line {number}: the date is {match[1]!r}") from None
            self._latest_s = 0.0
        if match := _GEM_ZONE.search(line):
            self._ahead_of_utc_s = 3600 * int(match[1]) + 60 * int(match[1][0] + (match[2] or "0"))

    def whole_time(self, cell: str) -> str:
        """Seconds since 1970 or, with no date, the time of day with its colons."""
        match = _GEM_CLOCK.fullmatch(cell)
        if match is None:
            return ""
        if self._midnight_unix_s is None:
            return ":".join(match.groups()[:3])
        seconds = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])
        self._midnight_unix_s += DAY_S * (seconds < self._latest_s - DAY_S / 2)
        self._latest_s = seconds
        return repr(self._midnight_unix_s + seconds - self._ahead_of_utc_s)


def _g858_rows(path: Path, lines: Iterator[tuple[int, str]]) -> Rows:
    """The readings, oldest first, each placed by its time between two marks of one line."""
    readings, marks = [], []
    unix_s = _g858_clock(path)
    for number, line in lines:
        if match := _G858_READING.fullmatch(line):
            readings.append((unix_s(number, *match.groups()[2:]), number, match[1], match[2] or ""))
        elif match := _G858_MARK.fullmatch(line):
            x_m, y_m, *clock, line_number, code = match.groups()
            marks.append((unix_s(number, *clock), x_m, y_m, line_number, code))
        elif line.split()[:1] in (["0"], ["3"]):
            raise InputError(f"{path}, line {number}: is not a whole G-858 record; mend or remove it")
    if len(marks) < 2:
        raise InputError(f"{path}: is a G-858 dump with no position marks; export it from MagMap with its positions")
    try:
        table = np.array(marks[::-1], dtype=float)
    except ValueError as error:
        raise InputError(f"{path}: has a mark whose position is no number ({error})") from None
    marks_s, xs_m, ys_m, line_numbers, codes = table[np.argsort(table[:, 0], kind="stable")].T
    is_walked = (np.diff(line_numbers) == 0) & (codes[:-1] != _G858_END) & (codes[1:] != _G858_START)
    lines_before = np.cumsum(~is_walked)

    readings.sort(key=lambda reading: (reading[0], -reading[1]))
    times_s = np.array([reading[0] for reading in readings])
    legs = np.clip(np.searchsorted(marks_s, times_s) - 1, 0, len(is_walked) - 1)
    legs += ~is_walked[legs] & (times_s == marks_s[legs + 1]) & (legs + 1 < len(is_walked))  # read at a line's start
    is_placed = is_walked[legs] & (marks_s[legs] <= times_s) & (times_s <= marks_s[legs + 1])
    places = np.where(is_placed, [np.interp(times_s, marks_s, xs_m), np.interp(times_s, marks_s, ys_m)], np.nan)
    for (time_s, number, *fields), (x_m, y_m), leg in zip(readings, places.T.tolist(), legs, strict=True):
        yield number, [repr(x_m), repr(y_m), *fields, repr(time_s), str(lines_before[leg])]


def _g858_clock(path: Path) -> Callable[..., float]:
    midnights_unix_s: dict[str, float] = {}

    def unix_s(number: int, hours: str, minutes: str, seconds: str, date: str) -> float:
        if date not in midnights_unix_s:
            try:
                midnights_unix_s[date] = DAY_S * float(days_since_1970([date], "mm/dd/yy")[0])
            except ValueError:
                raise InputError(f"{path}, line {number}: the date is {date!r}") from None
        return midnights_unix_s[date] + 3600 * int(hours) + 60 * int(minutes) + float(seconds)

    return unix_s
