"""Find a table's header and separator, and split the lines below it into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from guidance.site.table.exports import EXPORT_FORMATS, STANDARD_COLUMNS, ExportFormat, Rows
from guidance.site.table.names import canonical_name, stand_ins, unit_of
from guidance.util.errors import InputError

MAX_TITLE_LINES = 50  # above the header
HEAD_LINES = 1_000  # are looked at, to find the layout

_MAX_HEADER_CHARACTERS = 20_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"\s*/|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")  # not a spreadsheet's #N/A, #DIV/0! or ####
_NUMBERED_NAME = re.compile(r"#\d")  # as a seed may be called
_LINE_ROW = re.compile(
    r"\s*(line|tie|trend|base|test|random|special)\s+[\w.:-]+\s*", re.IGNORECASE
)  # as in Geosoft XYZ
_BLANK_SEPARATED_NAME = re.compile(r"""("[^"]*"|[^\s(\[]+)(\s*[(\[][^)\]]*[)\]])?""")  # with any unit
_REMARK = re.compile(r"(note|comment|remark|mark|label|desc|flag|event|name).*|")
_DATE_THEN_TIME = re.compile(r"\w+[-/.]\w+[-/.]\d+ \d+:\d\d.*")


class NoHeader(InputError):
    """No line has the columns that are wanted."""


class Header(NamedTuple):
    """A table's header row, and what it shows about the rows below."""

    line: int  # counted from 1, so also the index of the first line below it
    separator: str
    titles: list[str]  # each cell of the header, as it is written
    names: list[str]  # our name for each cell of the rows that `data_rows` gives
    choice: Sequence[str]  # the first of the wanted sets of columns that the table has
    export: ExportFormat | None = None
    has_line_rows: bool = False  # such as "Line 10"; each row then ends in its line's name

    def title(self, position: int) -> str:
        """The table's own name for a cell of the rows."""
        own = position - (len(STANDARD_COLUMNS) if self.export else 0)
        return self.titles[own].strip(" /#") if 0 <= own < len(self.titles) else self.names[position]

    def unit(self, position: int) -> str:
        """What that name has in brackets."""
        return unit_of(self.title(position))

    def position(self, name: str) -> int | None:
        """Where a row has a column, or the best that can stand in for it."""
        name = canonical_name(name)
        return self.names.index(name) if name in self.names else next(iter(stand_ins(name, self.names)), None)


def find_header(path: Path, lines: list[str], choices: Sequence[Sequence[str]], spellings: Mapping[str, str]) -> Header:
    """The first line that, with some separator, has all the columns of one of the `choices`.

    `spellings` are the user's names for columns, by ours. Raises NoHeader if there is no such line, and InputError if
    it has a wanted column twice or does not match its rows.
    """
    for number, line in enumerate(lines[:HEAD_LINES], 1):
        for separator in _SEPARATORS:
            header = as_header(path, number, separator, _titles(line, separator), choices, spellings)
            if header is None:
                continue
            if number > MAX_TITLE_LINES + 1:
                raise InputError(
                    f"{path}: has {number - 1} lines above its header, and the limit is {MAX_TITLE_LINES}; remove some"
                )
            return header if header.export else _matched(path, header, lines[number:HEAD_LINES], spellings)
    wanted = " or ".join(",".join(choice) for choice in choices)
    start = next((line for line in lines if line.strip()), "")[:80]
    if "\0" in start:
        raise NoHeader(f"{path}: is not a text file; export the table as CSV")
    flag = ", or with --column for a command that has it" if "value" in choices[0][2:] else ""
    raise NoHeader(
        f"{path}: needs a header row with the columns {wanted}, but begins {start!r}; "
        f"if it calls them something else, give those names with columns in [site]{flag}"
    )


def as_header(
    path: Path,
    line: int,
    separator: str,
    titles: list[str],
    choices: Sequence[Sequence[str]],
    spellings: Mapping[str, str],
) -> Header | None:
    """The header that these titles make; None if they lack some column of every choice."""
    names = [canonical_name(title) for title in titles]
    export = next((known for known in EXPORT_FORMATS if known.columns <= set(names)), None)
    names = _renamed([*STANDARD_COLUMNS, *names] if export else names, spellings)
    for choice in choices:
        header = Header(line, separator, titles, names, choice, export)
        if any(header.position(name) is None for name in choice):
            continue
        for name in choice:
            if names.count(canonical_name(name)) > 1 and export is None:
                raise InputError(f"{path}, line {line}: two columns could be {name}")
        return header
    return None


def data_rows(path: Path, lines: Iterable[str], header: Header) -> Rows:
    """The rows in the lines below the header, without comments or empty rows. A maker's export is converted."""
    rows = _numbered_rows(path, lines, header)
    if header.export is None:
        return rows
    indices = {canonical_name(title): index for index, title in enumerate(header.titles)}  # of two alike, the later

    def cell(row: list[str], name: str) -> str:
        index = indices[name]
        return row[index].strip() if index < len(row) else ""

    return header.export.convert(rows, cell)


def _titles(line: str, separator: str) -> list[str]:
    line = line[:_MAX_HEADER_CHARACTERS]
    if separator == " ":
        return [match[0] for match in _BLANK_SEPARATED_NAME.finditer(line.lstrip(" \t#/%"))]
    try:
        return next(_split([line], separator), [])
    except csv.Error:
        return []


def _renamed(names: list[str], spellings: Mapping[str, str]) -> list[str]:
    """Put our names for the user's. A column that had one of those names already loses it."""
    our_names = {canonical_name(theirs): ours for ours, theirs in spellings.items()}
    reassigned = [ours for theirs, ours in our_names.items() if theirs in names]
    return [our_names.get(name, "" if name in reassigned else name) for name in names]


def _matched(path: Path, header: Header, lines: list[str], spellings: Mapping[str, str]) -> Header:
    """The header as the first rows show it to be. Raises InputError if they have too few cells for it."""
    has_line_rows = any(map(_LINE_ROW.fullmatch, lines))
    rows = [(line, row) for line, row in _numbered_rows(path, lines[:-1] or lines, header) if _has_digit(row)]
    rows = [(line, row) for line, row in rows if not _LINE_ROW.fullmatch(" ".join(row))]
    if rows:
        header = _with_date_apart(header, rows[0][1])
        _check_width(path, header, rows[0][0], max(len(row) for _, row in rows))
    if has_line_rows:
        return header._replace(names=_renamed([*header.names, "line"], spellings), has_line_rows=True)
    return header


def _has_digit(row: list[str]) -> bool:
    return any(map(str.isdigit, "".join(row)))


def _with_date_apart(header: Header, row: list[str]) -> Header:
    """Between blanks, a date and a time under one name are two cells."""
    at = header.position("time")
    if header.separator != " " or at is None or not _DATE_THEN_TIME.fullmatch(" ".join(row[at : at + 2])):
        return header
    return header._replace(
        titles=[*header.titles[: at + 1], *header.titles[at:]], names=[*header.names[:at], "date", *header.names[at:]]
    )


def _check_width(path: Path, header: Header, first_line: int, cells: int) -> None:
    """Rows may stop short of remarks, or of anything if the wanted columns come first. Else a column may be shifted."""
    positions = sorted(header.position(name) or 0 for name in header.choice)
    come_first = positions[-1] < len(positions)
    if not come_first and not all(map(_REMARK.fullmatch, header.names[cells:])):
        hint = "; is there a blank in a name?" if header.separator == " " else ", so the columns cannot be told apart"
        raise InputError(
            f"{path}, line {first_line}: has {cells} cells, but the header has {len(header.names)} names{hint}"
        )


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _numbered_rows(path: Path, lines: Iterable[str], header: Header) -> Rows:
    number = header.line  # of the last line that the csv module has asked for; a quoted cell may span several
    line_name = ""
    width = len(header.titles)

    begins_with_name = header.position("name") == 0

    def uncommented() -> Iterator[str]:
        nonlocal number, line_name
        for line in lines:
            number += 1
            if header.has_line_rows and _LINE_ROW.fullmatch(line):
                line_name = line
            elif line[:1].isdigit() or not _COMMENT.match(line) or (begins_with_name and _NUMBERED_NAME.match(line)):
                yield line

    try:
        for row in _split(uncommented(), header.separator):
            if (row and row[0].strip()) or "".join(row).strip():
                if header.has_line_rows and len(row) >= width:
                    row.insert(width, line_name)
                yield number, row
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: is not a table row ({error}); look for an unclosed quote") from error
