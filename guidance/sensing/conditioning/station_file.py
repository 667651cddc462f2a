"""Read a base station's file again and again as it grows, and parse each line only once.

`BaseStation.read` is the plain twin. It is also left the files that cannot be taken a line at a time: those that are
packed, in UTF-16 or UTF-32, or have anything unusual in a row. Both give a table's times to a `TimeColumn`.
"""

import copy
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from guidance.sensing.conditioning import iaga
from guidance.sensing.conditioning.diurnal import QUALITY_COLUMN, TABLE_COLUMNS, BaseStation
from guidance.site.table.columns import Spellings
from guidance.site.table.layout import Header, data_rows, find_header
from guidance.site.table.times import Clock, TimeColumn, UnusableTimes
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import MAX_FILE_BYTES, decode_text

_OVERLAP_BYTES = 4096  # of what has been parsed are read again, to see that the file has only grown
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d{1,9}(\.\d*)?|\d{4,9},\d*)\s*")  # such a comma cannot mark thousands


@dataclass(frozen=True)
class _Parsed:
    """The start of a file, up to a line end, and what it holds."""

    size: int = 0  # in bytes
    crc: int = 0
    overlap: bytes = b""  # its last bytes
    lines: int = 0
    last_line: str = ""
    header: iaga.IagaHeader | Header | None = None
    rows: Floats | None = None  # the records of IAGA-2002, or a table's values
    times: TimeColumn | None = None  # of a table's rows


class StationFile:
    """A base station's file, and as much of it as has been parsed."""

    def __init__(self, path: Path, level_nt: float | None = None, spellings: Spellings | None = None) -> None:
        self._path = path
        self._level_nt = level_nt
        self._spellings = spellings or {}
        self._status: os.stat_result | None = None  # when it was last read
        self._parsed = _Parsed()

    def read_if_changed(self) -> BaseStation | None:
        """The station as the file has it now; None if the file is as it was. Raises OSError or InputError."""
        with self._path.open("rb") as file:
            status = os.fstat(file.fileno())
            if self._status is not None and _version(status) == _version(self._status):
                return None
            data = self._unparsed_bytes(file, status)
        self._status = status
        rows = self._all_rows(data) if status.st_size <= MAX_FILE_BYTES else None
        if rows is None:
            self._parsed = _Parsed()
            return BaseStation.read(self._path, self._level_nt, self._spellings)
        return BaseStation.from_rows(self._path, rows, self._level_nt)

    def _unparsed_bytes(self, file: BinaryIO, status: os.stat_result) -> bytes:
        """What follows the part that has been parsed. If the file no longer begins with that part, start again."""
        parsed = self._parsed
        before = self._status
        if before is not None and status.st_ino == before.st_ino and status.st_size > before.st_size:
            file.seek(parsed.size - len(parsed.overlap))
            if file.read(len(parsed.overlap)) == parsed.overlap:
                return file.read(MAX_FILE_BYTES)
            file.seek(0)
        data = file.read(MAX_FILE_BYTES)  # a copy that replaces the file, as from rsync, may still begin the same
        if len(data) >= parsed.size and zlib.crc32(memoryview(data)[: parsed.size]) == parsed.crc:
            return data[parsed.size :]
        self._parsed = _Parsed()
        return data

    def _all_rows(self, data: bytes) -> Floats | None:
        """Parse the new bytes, and return each record's time and total field. None leaves the file to the twin."""
        if b"\0" in data:
            return None
        ended_bytes = data.rfind(b"\n") + 1
        parsed = self._extended(data[:ended_bytes])
        if parsed is None or parsed.header is None or parsed.rows is None or not len(parsed.rows):
            return None
        self._parsed = parsed

        header = parsed.header
        unended = decode_text(self._path, data[ended_bytes:])
        if "\n" in unended.rstrip("\n"):  # lines that end in CR alone
            return None
        whole_characters = iaga.LINE_CHARACTERS if isinstance(header, iaga.IagaHeader) else len(parsed.last_line)
        is_whole = len(unended) >= whole_characters or unended.endswith("\n")
        last_lines = [unended.rstrip("\n")] if is_whole else []
        rows, times = self._rows_with(header, last_lines, parsed.lines + 1)
        if rows is None:
            return None
        if isinstance(header, iaga.IagaHeader):
            return iaga.total_fields(self._path, header, rows)
        return _timed_values(times, rows) if times else None

    def _extended(self, data: bytes) -> _Parsed | None:
        """What has been parsed, with these whole lines added; None if they need the twin."""
        parsed = self._parsed
        if not data:
            return parsed
        text = decode_text(self._path, data)
        lines = text.split("\n")[:-1]
        header = parsed.header or self._find_header(text, lines)
        if header is None:
            return None
        header_lines = 0 if parsed.header else header.line
        rows, times = self._rows_with(header, lines[header_lines:], parsed.lines + header_lines + 1)
        if rows is None:
            return None
        return _Parsed(
            size=parsed.size + len(data),
            crc=zlib.crc32(data, parsed.crc),
            overlap=(parsed.overlap + data)[-_OVERLAP_BYTES:],
            lines=parsed.lines + len(lines),
            last_line=lines[-1],
            header=header,
            rows=rows,
            times=times,
        )

    def _find_header(self, text: str, lines: list[str]) -> iaga.IagaHeader | Header | None:
        """The header of either format; None if there is none, or it is not that of a plain table."""
        if iaga.is_iaga(text):
            return iaga.find_iaga_header(lines)
        try:
            header = find_header(self._path, lines, [TABLE_COLUMNS], self._spellings)
        except InputError:
            return None
        is_plain = header.export is None and header.separator != " " and header.position("date") is None
        has_own_names = set(TABLE_COLUMNS) <= set(header.names)
        return header if is_plain and has_own_names and QUALITY_COLUMN not in header.names else None

    def _rows_with(
        self, header: iaga.IagaHeader | Header, lines: list[str], first_number: int
    ) -> tuple[Floats | None, TimeColumn | None]:
        """Copies of the parsed rows and times, with more lines added. The rows are None if the lines need the twin."""
        parsed = self._parsed
        times = None
        rows: Floats | None
        if isinstance(header, iaga.IagaHeader):
            rows = iaga.parse_records(self._path, lines, first_number)
        else:
            times = copy.deepcopy(parsed.times) or TimeColumn(header.unit(header.names.index("time")))
            rows = self._table_values(header._replace(line=first_number - 1), lines, times)
        if rows is not None and parsed.rows is not None:
            rows = np.concatenate([parsed.rows, rows])
        return rows, times

    def _table_values(self, header: Header, lines: list[str], times: TimeColumn) -> Floats | None:
        """The values in some lines of a table, whose times are added to `times`; None if the lines need the twin."""
        if any(line.count('"') % 2 for line in lines):  # a quoted cell goes on to the next line
            return None
        time_index, value_index = map(header.names.index, TABLE_COLUMNS)
        values = []
        try:
            for number, cells in data_rows(self._path, lines, header):
                if any(cells[len(header.names) :]) or not _PLAIN_NUMBER.fullmatch(cells[value_index]):
                    return None
                times.add(number, cells[time_index])
                values.append(float(cells[value_index].replace(",", ".")))
        except (IndexError, InputError):
            return None
        return np.array(values)


def _timed_values(column: TimeColumn, values: Floats) -> Floats | None:
    """Rows of a time and a value, for each row that has a time. None leaves the twin to refuse the times."""
    try:
        times = column.times()
    except UnusableTimes:
        return None
    if times.clock is Clock.ELAPSED:
        return None
    rows: Floats = np.column_stack([times.seconds, values])[np.isfinite(times.seconds)]
    return rows


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
