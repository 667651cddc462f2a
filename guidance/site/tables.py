"""The one reader and writer of tables of points."""

import csv
import math
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from guidance.site.frame import Frame
from guidance.site.instrument_files import ADDED, EXPORTS, Export, Rows
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

MAX_TITLE_LINES = 50
MAX_ROWS, MAX_LINE_CHARACTERS = 10_000_000, 100_000

_MANY_LINES = 1_000
_SPELLINGS = {"longitude": "lon", "long": "lon", "lng": "lon", "latitude": "lat", "easting": "x", "northing": "y"}
_POSITION_UNIT = re.compile(r"^(x|y|easting|northing|lon|lat|longitude|latitude)[ _](m|deg|dd)$")
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")  # not a spreadsheet's #N/A, #DIV/0! or ####
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or one and a bit?


Parsers = Mapping[str, Callable[[str], float]]  # for columns that are not plain numbers; each raises ValueError
_Column = tuple[str, int, Callable[[str], float] | None]  # its name, its place in a row, and any parser
Spellings = Mapping[Any, str]  # the user's own name for a column, by ours


class Labels:
    """A parser that numbers a column's labels as they first appear."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, cell: str) -> float:
        return self._numbers.setdefault(cell.strip(), len(self._numbers)) if cell.strip() else math.nan

    @property
    def names(self) -> list[str]:
        return list(self._numbers)


def read_points(
    path: Path,
    frame: Frame,
    *columns: str,
    optional: Sequence[str] = (),
    parsers: Parsers | None = None,
    spellings: Spellings | None = None,
) -> Floats:
    """Rows of frame x, frame y and the named columns. Positions come from `lon,lat`, or from `x,y` in the CRS.

    The `optional` columns come last, and are NaN if the table lacks them.
    """
    positions = [("x", "y"), ("lon", "lat")] if frame.crs is not None else [("lon", "lat"), ("x", "y")]
    found, table = read_columns(path, [(*pair, *columns) for pair in positions], parsers, optional, spellings)
    if found[0] == "lon":
        if (np.abs(table[:, :2]) > (360, 90)).any():
            raise InputError(f"{path}: lon and lat are not all degrees; check that they are not swapped")
        if frame.looks_swapped(table[:, :2]):
            raise InputError(f"{path}: lies far from the site, but would be on it with lon and lat swapped; swap them")
        table[:, :2] = frame.metres(table)
    elif frame.crs is None:
        raise InputError(f"{path}: has x,y columns; name their system with crs in [site], or give lon,lat")
    else:
        table[:, :2] = frame.from_table(table[:, :2])
    if not np.isfinite(table[:, :2]).all():
        raise InputError(f"{path}: some positions are off the map; check the columns and crs in [site]")
    return table


def read_columns(
    path: Path,
    choices: Sequence[Sequence[str]],
    parsers: Parsers | None = None,
    optional: Sequence[str] = (),
    spellings: Spellings | None = None,
    is_growing: bool = False,
) -> tuple[Sequence[str], Floats]:
    """The first choice of column names that the file has, and those columns as finite numbers, then the `optional`.

    Of a file that `is_growing`, a last line with no end is passed over if it is shorter than the one before.
    """
    lines = read_text(path).split("\n")
    if is_growing and len(lines) > 1 and len(lines[-1]) < len(lines[-2]):
        del lines[-1]
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path}: has more than {MAX_ROWS:,} lines; crop or thin it")
    if len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
        raise InputError(f"{path}, line {lines.index(longest) + 1}: is over {MAX_LINE_CHARACTERS:,} characters long")
    start, separator, header, names, export = _find_header(path, lines, choices, spellings or {})
    rows = _rows(path, lines, start, separator)
    if export:
        cells = next(_reader([lines[start - 1]], separator))
        own = {_plain(cell): at for at, cell in enumerate(cells)}  # of two with one name, the later
        rows = export.convert(rows, lambda row, name: row[own[name]].strip() if own[name] < len(row) else "")
    present = [*names, *(name for name in optional if _plain(name) in header)]
    columns = [(name, header.index(_plain(name)), (parsers or {}).get(name)) for name in present]
    is_plain = not export and separator != " " and not any(parse for _, _, parse in columns)
    table = _plain_numbers(lines[start:], separator, len(header), [it[1] for it in columns]) if is_plain else None
    if table is None:
        table = _numbers(path, rows, separator, len(header), columns)
    for at, name in enumerate(optional, len(names)):
        table = table if name in present else np.insert(table, at, np.nan, axis=1)
    return names, table


def _plain_numbers(lines: list[str], separator: str, width: int, indices: list[int]) -> Floats | None:
    """A long table with nothing odd in it, at numpy's speed. Any other is left to `_numbers`."""
    if len(lines) < _MANY_LINES or any('"' in it or "#" in it or it.count(separator) >= width for it in lines):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            table = np.loadtxt(lines, delimiter=separator, usecols=indices, ndmin=2)
    except (ValueError, UserWarning):
        return None
    return table if np.isfinite(table).all() else None


def _numbers(path: Path, rows: Rows, separator: str, width: int, columns: Sequence[_Column]) -> Floats:
    values, commas = array("d"), _DecimalCommas(path, allowed=separator != ",")
    for line, row in rows:
        if any(row[width:]):
            raise InputError(f"{path}, line {line}: has more cells than the header; is there a comma in a number?")
        for name, index, parse in columns:
            cell = row[index] if index < len(row) else ""
            try:
                value = parse(cell) if parse else float(commas.undo(cell, line, name) if "," in cell else cell)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                wanted = "a label" if parse else "a number"
                wanted = "a UTC time such as 2026-05-14T09:30:00" if parse is unix_s else wanted
                raise InputError(f"{path}, line {line}: {name} is {cell[:40]!r}; give {wanted} or remove the row")
            values.append(value)
    commas.check()
    return np.array(values).reshape(-1, len(columns))


def unix_s(cell: str) -> float:
    """A time as ISO 8601, in UTC unless it names a zone, or as seconds since 1970."""
    if re.fullmatch(r"\s*\d{9,10}([.,]\d*)?\s*", cell):
        return float(cell.replace(",", "."))
    if ":" not in cell:
        raise ValueError("no time of day")
    time = datetime.fromisoformat(cell.strip().replace("/", "-"))
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def write_table(path: Path, columns: dict[str, tuple[Floats, str]]) -> None:
    """Write named columns, each with its %-format, as CSV."""
    table = np.column_stack([values for values, _ in columns.values()])
    try:
        np.savetxt(path, table, [form for _, form in columns.values()], ",", header=",".join(columns), comments="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def position_columns(frame: Frame, points: Floats) -> dict[str, tuple[Floats, str]]:
    """The `lon,lat` columns that every written table begins with, to a tenth of a millimetre."""
    lon, lat = frame.lon_lat(points).T
    return {"lon": (lon, "%.9f"), "lat": (lat, "%.9f")}


class _DecimalCommas:
    """Reads 1,5 as 1.5, and refuses a column whose commas could all be thousands separators."""

    def __init__(self, path: Path, allowed: bool) -> None:
        self._path, self._allowed = path, allowed
        self._doubts: dict[str, tuple[int, str]] = {}
        self._proven = False

    def undo(self, cell: str, line: int, name: str) -> str:
        if _GROUPED.fullmatch(cell.strip()):
            self._doubts.setdefault(name, (line, cell))
        else:
            self._proven = True
        return cell.replace(",", ".")

    def check(self) -> None:
        for name, (line, cell) in self._doubts.items():
            if not (self._proven and self._allowed):
                raise InputError(
                    f"{self._path}, line {line}: {name} is {cell!r}, where the comma could mark decimals or "
                    "thousands; save the table with decimal points and no digit grouping"
                )


def _plain(name: str) -> str:
    """A header cell without case, padding or a unit in brackets."""
    bare = re.sub(r"[(\[].*[)\]]", "", name).strip(" \t#\"'\u00a0\ufeff").lower()
    bare = _POSITION_UNIT.sub(r"\1", bare)
    return _SPELLINGS.get(bare, bare)


def _find_header(
    path: Path, lines: list[str], choices: Sequence[Sequence[str]], spellings: Spellings
) -> tuple[int, str, list[str], Sequence[str], Export | None]:
    """The header's line number, separator and names, the choice that it satisfies, and whose export it is, if any."""
    ours = {_plain(theirs): name for name, theirs in spellings.items()}
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for separator in _SEPARATORS:
            try:
                header = [_plain(cell) for cell in next(_reader([line[:20_000]], separator), [])]
            except csv.Error:
                continue
            export = next((it for it in EXPORTS if it.marks <= set(header)), None)
            header = [*ADDED, *header] if export else header
            mapped = [name for theirs, name in ours.items() if theirs in header]
            header = [ours.get(cell, "" if cell in mapped else cell) for cell in header]
            for names in choices:
                counts = [header.count(_plain(name)) for name in names]
                if min(counts) > 0 and max(counts) > 1 and not export:
                    raise InputError(f"{path}, line {number}: two columns could be {names[counts.index(max(counts))]}")
                if min(counts) > 0:
                    return number, separator, header, names, export
    wanted = " or ".join(",".join(names) for names in choices)
    raise InputError(
        f"{path}: needs a header row with the columns {wanted}, but begins {lines[0][:80]!r}; "
        "if it calls them something else, give those names with columns in [site]"
    )


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(path: Path, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that are neither empty nor comments, with their line numbers."""
    line = start

    def counted() -> Iterator[str]:
        nonlocal line
        for text in lines[start:]:
            line += 1
            if not _COMMENT.match(text):
                yield text

    try:
        for row in _reader(counted(), separator):
            if "".join(row).strip():
                yield line, row
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: is not a table row ({error}); look for an unclosed quote") from error
