"""The one reader and writer of tables of points."""

import contextlib
import math
import re
import warnings
from array import array
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from guidance.site.frame import Frame
from guidance.site.instrument_files import Rows
from guidance.site.table_layout import Header, canonical_name, data_rows, find_header
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

MAX_ROWS = 10_000_000
MAX_LINE_CHARACTERS = 100_000

_MIN_FAST_PATH_LINES = 1_000
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or one and a bit?

Parsers = Mapping[str, Callable[[str], float]]  # for columns that are not plain numbers; each raises ValueError
Spellings = Mapping[Any, str]  # the user's own name for a column, by ours


class Labels:
    """A parser that numbers a column's labels from 0, as they first appear."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, cell: str) -> float:
        """The number of a cell's label, or NaN if the cell is blank."""
        label = cell.strip()
        if not label:
            return math.nan
        return self._numbers.setdefault(label, len(self._numbers))

    @property
    def names(self) -> list[str]:
        """The labels seen so far, in the order of their numbers."""
        return list(self._numbers)


def unix_s(cell: str) -> float:
    """Parse a time as ISO 8601, in UTC unless it names a zone, or as seconds since 1970. Raises ValueError."""
    if re.fullmatch(r"\s*\d{9,10}([.,]\d*)?\s*", cell):
        return float(cell.replace(",", "."))
    if ":" not in cell:
        raise ValueError("no time of day")
    time = datetime.fromisoformat(cell.strip().replace("/", "-"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def position_choices(has_crs: bool) -> list[tuple[str, str]]:
    """The pairs of columns that can hold a position, in order of preference."""
    if has_crs:
        return [("x", "y"), ("lon", "lat")]
    return [("lon", "lat"), ("x", "y")]


def read_points(
    path: Path,
    frame: Frame,
    *columns: str,
    optional: Sequence[str] = (),
    parsers: Parsers | None = None,
    spellings: Spellings | None = None,
) -> Floats:
    """Rows of frame x, frame y and the named columns. Positions come from `lon,lat`, or from `x,y` in the CRS.

    The `optional` columns come last, and are NaN if the table lacks them. Raises InputError.
    """
    choices = [(*pair, *columns) for pair in position_choices(frame.crs is not None)]
    found, table = read_columns(path, choices, parsers, optional, spellings)
    positions = table[:, :2]
    if found[0] == "lon":
        frame.need_georeference(f"{path}: a table of lon,lat")
        if (np.abs(positions) > (360, 90)).any():
            raise InputError(f"{path}: lon and lat are not all degrees; check that they are not swapped")
        if frame.looks_swapped(positions):
            raise InputError(f"{path}: lies far from the site, but would be on it with lon and lat swapped; swap them")
        points = frame.metres(positions)
    elif frame.crs is None:
        raise InputError(f"{path}: has x,y columns; name their system with crs in [site], or give lon,lat")
    else:
        points = frame.from_table(positions)
        if frame.is_far_from(points):  # the x,y may be of another system, with lon,lat beside them
            with contextlib.suppress(InputError):
                _, degrees = read_columns(path, [("lon", "lat")], spellings=spellings)
                if len(degrees) == len(points) and not frame.is_far_from(placed := frame.metres(degrees)):
                    points = placed
    if not np.isfinite(points).all():
        raise InputError(f"{path}: some positions are off the map; check the columns and crs in [site]")
    table[:, :2] = points
    return table


def read_columns(
    path: Path,
    choices: Sequence[Sequence[str]],
    parsers: Parsers | None = None,
    optional: Sequence[str] = (),
    spellings: Spellings | None = None,
    is_growing: bool = False,
) -> tuple[Sequence[str], Floats]:
    """The first choice of column names that the file has, and those columns as finite numbers. Raises InputError.

    The `optional` columns come last, and are NaN if the table lacks them. Of a file that `is_growing`, a last line
    with no end is passed over if it is shorter than the one before.
    """
    parsers = parsers or {}
    lines = _read_lines(path, is_growing)
    header = find_header(path, lines, choices, spellings or {})
    present = [*header.choice, *(name for name in optional if canonical_name(name) in header.names)]
    columns = [_Column(name, header.names.index(canonical_name(name)), parsers.get(name)) for name in present]
    table = _parse_at_once(lines, header, columns)
    if table is None:
        table = _parse_by_row(path, data_rows(path, lines, header), header, columns)
    for position, name in enumerate(optional, len(header.choice)):
        if name not in present:
            table = np.insert(table, position, np.nan, axis=1)
    return header.choice, table


def write_table(path: Path, columns: dict[str, tuple[Floats, str]]) -> None:
    """Write named columns, each with its %-format, as CSV. Raises InputError if the file cannot be written."""
    table = np.column_stack([values for values, _ in columns.values()])
    formats = [form for _, form in columns.values()]
    try:
        np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def position_columns(frame: Frame, points: Floats) -> dict[str, tuple[Floats, str]]:
    """The `lon,lat` columns that every written table begins with, or a local grid's `x,y`, to 0.1 mm."""
    if not frame.is_georeferenced:
        return {"x": (points[:, 0], "%.4f"), "y": (points[:, 1], "%.4f")}
    lon, lat = frame.lon_lat(points).T
    return {"lon": (lon, "%.9f"), "lat": (lat, "%.9f")}


class _Column(NamedTuple):
    name: str
    position: int  # in a row
    parser: Callable[[str], float] | None  # None for plain numbers


def _read_lines(path: Path, is_growing: bool) -> list[str]:
    lines = read_text(path).split("\n")
    if is_growing and len(lines) > 1 and len(lines[-1]) < len(lines[-2]):
        del lines[-1]
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path}: has more than {MAX_ROWS:,} lines; crop or thin it")
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_CHARACTERS:
        raise InputError(f"{path}, line {lines.index(longest) + 1}: is over {MAX_LINE_CHARACTERS:,} characters long")
    return lines


def _parse_at_once(lines: list[str], header: Header, columns: Sequence[_Column]) -> Floats | None:
    """The fast path: a long table with nothing odd in it, read by numpy. None leaves a table to `_parse_by_row`."""
    separator = header.separator
    if header.instrument is not None or separator == " " or any(column.parser for column in columns):
        return None
    lines = lines[header.line :]
    if len(lines) < _MIN_FAST_PATH_LINES:
        return None
    width = len(header.names)
    if any('"' in line or "#" in line or line.count(separator) >= width for line in lines):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            table = np.loadtxt(lines, delimiter=separator, usecols=[column.position for column in columns], ndmin=2)
    except (ValueError, UserWarning):
        return None
    return table if np.isfinite(table).all() else None


def _parse_by_row(path: Path, rows: Rows, header: Header, columns: Sequence[_Column]) -> Floats:
    """Read any table, and name the line of the first cell that cannot be used."""
    values = array("d")
    commas = _DecimalCommas(path, are_allowed=header.separator != ",")
    width = len(header.names)
    for line, row in rows:
        if any(row[width:]):
            raise InputError(f"{path}, line {line}: has more cells than the header; is there a comma in a number?")
        for name, position, parser in columns:
            cell = row[position] if position < len(row) else ""
            try:
                if parser is not None:
                    value = parser(cell)
                elif "," in cell:
                    value = commas.parse(cell, line, name)
                else:
                    value = float(cell)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise InputError(
                    f"{path}, line {line}: {name} is {cell[:40]!r}; give {_expected_by(parser)} or remove the row"
                )
            values.append(value)
    commas.check()
    return np.array(values).reshape(-1, len(columns))


def _expected_by(parser: Callable[[str], float] | None) -> str:
    if parser is None:
        return "a number"
    if parser is unix_s:
        return "a UTC time such as 2026-05-14T09:30:00"
    return "a label"


class _DecimalCommas:
    """Reads 1,5 as 1.5, and refuses a table whose commas could all be thousands separators."""

    def __init__(self, path: Path, are_allowed: bool) -> None:
        self._path = path
        self._are_allowed = are_allowed
        self._first_ambiguous: tuple[int, str, str] | None = None  # its line, its column's name, and the cell
        self._has_seen_decimal = False  # a comma that cannot be a thousands separator

    def parse(self, cell: str, line: int, name: str) -> float:
        """The number in a cell that has a comma. Raises ValueError."""
        if not _MAYBE_GROUPED.fullmatch(cell.strip()):
            self._has_seen_decimal = True
        elif self._first_ambiguous is None:
            self._first_ambiguous = line, name, cell
        return float(cell.replace(",", "."))

    def check(self) -> None:
        """Raise InputError if, with the whole table read, some comma is still ambiguous."""
        if self._first_ambiguous is None or (self._has_seen_decimal and self._are_allowed):
            return
        line, name, cell = self._first_ambiguous
        raise InputError(
            f"{self._path}, line {line}: {name} is {cell!r}, where the comma could mark decimals or "
            "thousands; save the table with decimal points and no digit grouping"
        )
