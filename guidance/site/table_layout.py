"""Find a table's header and separator, and split the lines below it into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from guidance.site.instrument_files import INSTRUMENT_FORMATS, STANDARD_COLUMNS, InstrumentFormat, Rows
from guidance.util.errors import InputError

MAX_TITLE_LINES = 50  # the header is looked for in this many

_MAX_HEADER_CHARACTERS = 20_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_SYNONYMS = {"longitude": "lon", "long": "lon", "lng": "lon", "latitude": "lat", "easting": "x", "northing": "y"}
_POSITION_WITH_UNIT = re.compile(r"^(x|y|easting|northing|lon|lat|longitude|latitude)[ _](m|deg|dd)$")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")  # not a spreadsheet's #N/A, #DIV/0! or ####


class Header(NamedTuple):
    """A table's header row, and what it shows about the rows below."""

    line: int  # counted from 1, so also the index of the first line below it
    separator: str
    names: list[str]  # our name for each cell of the rows that `data_rows` gives
    choice: Sequence[str]  # the first of the wanted sets of columns that the table has
    instrument: InstrumentFormat | None


def canonical_name(name: str) -> str:
    """A column's name without case, padding or unit, and in its usual spelling: "Longitude (deg)" is "lon"."""
    bare = re.sub(r"[(\[].*[)\]]", "", name).strip(" \t#\"'\u00a0\ufeff").lower()
    bare = _POSITION_WITH_UNIT.sub(r"\1", bare)
    return _SYNONYMS.get(bare, bare)


def find_header(path: Path, lines: list[str], choices: Sequence[Sequence[str]], spellings: Mapping[str, str]) -> Header:
    """The first line that, with some separator, has all the columns of one of the `choices`.

    `spellings` are the user's names for columns, by ours. Raises InputError if there is no such line, or if it has
    a wanted column twice.
    """
    our_names = {canonical_name(theirs): ours for ours, theirs in spellings.items()}
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for separator in _SEPARATORS:
            try:
                cells = next(_split([line[:_MAX_HEADER_CHARACTERS]], separator), [])
            except csv.Error:
                continue
            names = [canonical_name(cell) for cell in cells]
            instrument = next((known for known in INSTRUMENT_FORMATS if known.columns <= set(names)), None)
            if instrument is not None:
                names = [*STANDARD_COLUMNS, *names]
            names = _renamed(names, our_names)
            for choice in choices:
                counts = [names.count(canonical_name(name)) for name in choice]
                if min(counts) == 0:
                    continue
                if max(counts) > 1 and instrument is None:
                    repeated = choice[counts.index(max(counts))]
                    raise InputError(f"{path}, line {number}: two columns could be {repeated}")
                return Header(number, separator, names, choice, instrument)
    wanted = " or ".join(",".join(choice) for choice in choices)
    raise InputError(
        f"{path}: needs a header row with the columns {wanted}, but begins {lines[0][:80]!r}; "
        "if it calls them something else, give those names with columns in [site]"
    )


def data_rows(path: Path, lines: list[str], header: Header) -> Rows:
    """The rows below the header that are neither empty nor comments, converted if an instrument wrote them."""
    rows = _numbered_rows(path, lines, header)
    if header.instrument is None:
        return rows
    own_names = next(_split([lines[header.line - 1]], header.separator))
    indices = {canonical_name(name): index for index, name in enumerate(own_names)}  # of two alike, the later

    def cell(row: list[str], name: str) -> str:
        index = indices[name]
        return row[index].strip() if index < len(row) else ""

    return header.instrument.convert(rows, cell)


def _renamed(names: list[str], our_names: Mapping[str, str]) -> list[str]:
    """Put our names for the user's. A column that had one of those names already loses it."""
    reassigned = [ours for theirs, ours in our_names.items() if theirs in names]
    return [our_names.get(name, "" if name in reassigned else name) for name in names]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _numbered_rows(path: Path, lines: list[str], header: Header) -> Rows:
    number = header.line  # of the last line that the csv module has asked for; a quoted cell may span several

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line in lines[header.line :]:
            number += 1
            if not _COMMENT.match(line):
                yield line

    try:
        for row in _split(uncommented(), header.separator):
            if "".join(row).strip():
                yield number, row
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: is not a table row ({error}); look for an unclosed quote") from error
