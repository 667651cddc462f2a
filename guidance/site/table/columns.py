"""Turn a table's rows into columns of numbers, a batch of rows at a time."""

import math
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from guidance.site.table.dumps import as_dump
from guidance.site.table.exports import Rows
from guidance.site.table.layout import HEAD_LINES, Header, NoHeader, as_header, data_rows, find_header
from guidance.site.table.names import canonical_name, stand_ins
from guidance.site.table.numbers import Ambiguous, Numbers, decimal_marks, is_missing
from guidance.site.table.source import sheets
from guidance.site.table.times import Clock, TimeColumn, UnusableTimes
from guidance.util.arrays import Floats, Ints
from guidance.util.errors import InputError

_BATCH_ROWS = 20_000
_SAMPLE_ROWS = 2_000  # show how the numbers are written
_SUMMARY_LABELS = {
    case(label) + end
    for label in ("total", "totals", "sum", "average", "mean")
    for case in (str.lower, str.title, str.upper)
    for end in ("", ":")
}
_NAMED_SUMMARIES = 5
_NOT_NANOTESLA = re.compile(r"[pµμum]?T(/m)?|m?G|m?gauss|tesla")
_LENGTH_UNITS = re.compile(r"km|ft|feet|usft|cm|mm", re.IGNORECASE)

Parsers = Mapping[str, Callable[[str], float]]  # for columns that are not numbers; each raises ValueError
Spellings = Mapping[Any, str]  # the user's own name for a column, by ours
Batch = list[tuple[int, list[str]]]


class Request(NamedTuple):
    """What is wanted of a table. A column called "time" is read as times, with any date column."""

    choices: Sequence[Sequence[str]]  # sets of columns, of which the first that the table has is read
    optional: Sequence[str] = ()  # these come last, and are NaN if the table lacks them
    parsers: Parsers | None = None
    spellings: Spellings | None = None
    is_growing: bool = False  # a logger may be in the middle of the last line


@dataclass
class Table:
    """The wanted columns of a table. A cell with no value is NaN."""

    path: Path
    choice: Sequence[str]
    rows: Floats
    lines: Ints  # of the file, for each row
    notes: list[str] = field(default_factory=list)  # what was assumed or left out, for the user
    clock: Clock | None = None  # None if there are no times
    time_fault: str = ""  # why an optional time column could not be used
    titles: dict[str, str] = field(default_factory=dict)  # the table's own, for each wanted column that it has
    units: dict[str, str] = field(default_factory=dict)  # of those, from brackets in the title or a row of units


def read_cells(path: Path, request: Request) -> Table:
    """Read a file, or the first sheet of a workbook that has the columns. Raises InputError."""
    refusals: list[NoHeader] = []
    all_sheets = sheets(path, request.is_growing)
    for name, lines in all_sheets:
        try:
            header, rows = _header_and_rows(path, lines, request)
        except NoHeader as refusal:
            refusals.append(refusal)
            continue
        table = _Reader(path, header, request).read(rows)
        if refusals or any(all_sheets):
            table.notes.append(f"only the sheet {name!r} is read")
        return table
    raise refusals[0] if refusals else InputError(f"{path}: has no sheet")


def _header_and_rows(path: Path, lines: Iterator[str], request: Request) -> tuple[Header, Rows]:
    head = list(islice(lines, HEAD_LINES))
    spellings = request.spellings or {}
    if dump := as_dump(path, head, lines):
        header = as_header(path, 0, ",", dump.titles, request.choices, spellings)
        if header is None:
            wanted = " or ".join(",".join(choice) for choice in request.choices)
            raise InputError(f"{path}: needs the columns {wanted}, but this dump has {','.join(dump.titles)}")
        return header, dump.rows
    header = find_header(path, head, request.choices, spellings)
    return header, data_rows(path, (line for part in (head[header.line :], lines) for line in part), header)


class _Reader:
    """Reads the rows below one header."""

    def __init__(self, path: Path, header: Header, request: Request) -> None:
        self._path = path
        self._header = header
        self._names = [*header.choice, *request.optional]
        self._positions = {name: at for name in self._names if (at := header.position(name)) is not None}
        self._parsers = dict(request.parsers or {})
        self._numeric = [name for name in self._positions if name not in self._parsers and name != "time"]
        self._units = {name: header.unit(at) for name, at in self._positions.items()}
        self._date_at = header.position("date")
        self._times = TimeColumn(
            self._units.get("time", ""), "" if self._date_at is None else header.unit(self._date_at)
        )
        self._numbers: dict[str, Numbers] = {}
        self._hemispheres: dict[str, int] = {}  # where a row has the letter that belongs to its lon or lat
        self._summary_lines: deque[int] = deque(maxlen=_NAMED_SUMMARIES)
        self._whole_cells = 0  # a row with fewer has lost some

    def read(self, rows: Rows) -> Table:
        """All the rows. Raises InputError."""
        blocks, lines = [np.empty((0, len(self._names)))], [np.empty(0, dtype=np.int64)]
        while batch := list(islice(rows, _BATCH_ROWS)):
            if batch := self._without_headings(batch):
                if not self._numbers:
                    self._learn_from([row for _, row in batch[:_SAMPLE_ROWS]])
                blocks.append(self._parse(batch))
                lines.append(np.array([line for line, _ in batch]))
        table = Table(self._path, self._header.choice, np.concatenate(blocks), np.concatenate(lines), self._notes())
        table.titles = {name: self._header.title(at) for name, at in self._positions.items()}
        table.units = self._units
        if "time" in self._positions:
            self._add_times(table)
        return table

    def _without_headings(self, batch: Batch) -> Batch:
        """Without the header said again, rules, totals, and any row of units that comes first."""
        positions = [self._positions[name] for name in self._numeric]
        first = positions[0] if positions else 0
        kept: Batch = []
        for line, row in batch:
            if row[0] in _SUMMARY_LABELS:
                self._summary_lines.append(line)
                continue
            if not (len(row) > first and row[first][-1:].isdigit()):
                cells = [row[at].strip() for at in positions if at < len(row)]
                if self._is_header_again(row) or re.fullmatch(r"[-=_+| ]{4,}", "".join(row)):
                    continue
                is_text = not any(map(str.isdigit, "".join(cells))) and not all(map(is_missing, cells))
                if is_text and not kept and not self._numbers:
                    self._units |= {name: cell.strip("()[]") for name, cell in zip(self._numeric, cells, strict=False)}
                    continue
            kept.append((line, row))
        return kept

    def _is_header_again(self, row: list[str]) -> bool:
        if any(cell[:1].isdigit() for cell in row):
            return False
        return [*filter(None, map(canonical_name, row))] == [*filter(None, map(canonical_name, self._header.titles))]

    def _learn_from(self, rows: list[list[str]]) -> None:
        def cells(at: int) -> list[str]:
            return [row[at].strip() for row in rows if at < len(row)]

        marks = {name: decimal_marks(cells(self._positions[name])) for name in self._numeric}
        table_marks = set().union(*marks.values())
        self._numbers = {name: Numbers(name, marks[name], table_marks, self._header.separator) for name in marks}
        for name, letters in (("lon", {"E", "W"}), ("lat", {"N", "S"})):
            if name in marks and set() < set(cells(self._positions[name] + 1)) - {""} <= letters:
                self._hemispheres[name] = self._positions[name] + 1
        if self._header.separator == " ":  # an empty cell shifts those after it, but a remark at the end may be absent
            widths = Counter(
                max((at + 1 for at, cell in enumerate(row) if cell[-1:].isdigit()), default=0) for row in rows
            )
            self._whole_cells = min(widths.most_common(1)[0][0], len(self._header.titles))

    def _parse(self, batch: Batch) -> Floats:
        width = len(self._header.names)
        for line, row in batch:
            if len(row) != width:
                if any(row[width:]):
                    cause = "a blank in a cell" if self._header.separator == " " else "a comma in a number"
                    raise InputError(f"{self._path}, line {line}: has more cells than the header; is there {cause}?")
                row[:] = [""] * width if len(row) < self._whole_cells else row + [""] * (width - len(row))
        block = np.full((len(batch), len(self._names)), np.nan)
        for name, at in self._positions.items():
            if name == "time":
                for line, row in batch:
                    self._times.add(line, row[at], "" if self._date_at in (None, at) else row[self._date_at or 0])
            else:
                block[:, self._names.index(name)] = self._column(batch, name, [row[at] for _, row in batch])
        return block

    def _column(self, batch: Batch, name: str, cells: list[str]) -> Floats | list[float]:
        if name in self._hemispheres:
            letters = [row[self._hemispheres[name]] for _, row in batch]
            cells = [cell if is_missing(cell) else cell + letter for cell, letter in zip(cells, letters, strict=True)]
        if name in self._numbers and (at_once := self._numbers[name].at_once(cells)) is not None:
            return at_once
        parse = self._numbers.get(name) or self._parsers[name]
        values = []
        for (line, row), cell in zip(batch, cells, strict=True):
            try:
                values.append(parse(cell))
            except Ambiguous as mark:
                raise InputError(
                    f"{self._path}, line {line}: {name} is {cell!r}, where the {mark} "
                    "could mark decimals or thousands; save the table with decimal points and no digit grouping"
                ) from None
            except ValueError:
                if sum(map(bool, row)) > 1:  # else it is a remark, such as "End of survey"
                    raise InputError(
                        f"{self._path}, line {line}: {name} is {cell[:40]!r}; give a number or remove the row"
                    ) from None
                values.append(math.nan)
        return values

    def _add_times(self, table: Table) -> None:
        try:
            times = self._times.times()
        except UnusableTimes as fault:
            table.time_fault = str(fault)
            if "time" in table.choice:
                raise InputError(f"{self._path}, {fault}; give a UTC time such as 2026-05-14T09:30:00") from None
            return
        if np.isfinite(times.seconds).any():
            table.rows[:, self._names.index("time")] = times.seconds
            table.clock = times.clock
        if times.note:
            table.notes.append(f"the times are taken as {times.note}")

    def _notes(self) -> list[str]:
        header = self._header
        notes = [f"line {line} is taken for a total or a mean, and left out" for line in self._summary_lines]
        if "value" in self._positions and "value" not in header.names:
            taken, *others = map(header.title, stand_ins("value", header.names))
            notes.append(f"{taken} is taken as the value" + (f", and not {' or '.join(others)}" if others else ""))
        for name, unit in self._units.items():
            if name in ("x", "y") and _LENGTH_UNITS.fullmatch(unit):
                notes.append(f"{name} is in {unit}, and is not converted; unless that is the crs's unit, convert it")
            elif _NOT_NANOTESLA.fullmatch(unit):
                notes.append(f"{name} is in {unit}, and is not converted; what is shown as nT is in {unit} too")
        return notes
