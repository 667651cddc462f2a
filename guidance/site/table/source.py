"""A table's file as lines of text, read a piece at a time. A workbook's sheet becomes lines too."""

import codecs
import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

from guidance.util.errors import InputError, needs_extra
from guidance.util.text import DOS_END_OF_FILE, detect_encoding, read_pieces

MAX_LINES = 20_000_000
MAX_BYTES = 2 * 2**30
MAX_LINE_CHARACTERS = 100_000

_ZIP_START = b"PK\x03\x04"
_OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
_MEASURED_FROM_BYTES = 2**20  # a larger file is held against the limits before any of it is parsed


def sheets(path: Path, is_growing: bool = False) -> Iterator[tuple[str, Iterator[str]]]:
    """The name and the lines of each sheet. A text file has one, with no name. Raises InputError.

    Of a file that `is_growing`, a last line with no end is passed over if it is shorter than the one before.
    """
    pieces = _within_limits(path)
    first = next(pieces, b"")
    if first.startswith(_OLD_WORKBOOK_START):
        raise InputError(f"{path}: is an old or locked Excel workbook; save it as .xlsx or as CSV")
    if first.startswith(_ZIP_START):
        yield from _workbook_sheets(path)
        return
    if len(first) >= _MEASURED_FROM_BYTES and path.is_file():
        _check_size(path, path.stat().st_size)
        for _ in _within_limits(path):
            pass
    yield "", chain.from_iterable(_lines(path, chain([first], pieces), detect_encoding(first), is_growing))


def _within_limits(path: Path) -> Iterator[bytes]:
    size = line_feeds = returns = 0
    for piece in read_pieces(path):
        size += len(piece)
        line_feeds += piece.count(b"\n")
        returns += 0 if line_feeds else piece.count(b"\r")
        _check_size(path, size)
        if max(line_feeds, returns) > MAX_LINES:
            raise InputError(f"{path}: has more than {MAX_LINES:,} lines; crop or thin it")
        yield piece


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 20:,} MiB; crop or thin it")


def _lines(path: Path, pieces: Iterator[bytes], encoding: str, is_growing: bool) -> Iterator[list[str]]:
    """The lines that end in each piece, and then any last one that has no end."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    count, last_ended, unended = 0, "", ""
    for piece in chain(pieces, [b""]):
        lines = (unended + decoder.decode(piece, final=not piece)).split("\n")
        longest = max(lines, key=len)
        if len(longest) > MAX_LINE_CHARACTERS:
            number = count + lines.index(longest) + 1
            raise InputError(f"{path}, line {number}: is over {MAX_LINE_CHARACTERS:,} characters long")
        unended = lines.pop()
        count += len(lines)
        last_ended = lines[-1] if lines else last_ended
        yield lines
    if not (is_growing and len(unended) < len(last_ended)):
        yield [unended.rstrip(DOS_END_OF_FILE)]


def _workbook_sheets(path: Path) -> Iterator[tuple[str, Iterator[str]]]:
    with needs_extra("xlsx", f"{path}: reading a workbook"):
        import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not know
            workbook = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML parsers through
        raise InputError(f"{path}: is a zip archive, but no .xlsx workbook; unpack it, or save it as CSV") from error
    for sheet in workbook.worksheets:
        yield sheet.title, _sheet_lines(path, sheet)


def _sheet_lines(path: Path, sheet: Any) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="")
    try:
        sheet.reset_dimensions()  # some programs state too few rows
        for row in sheet.iter_rows(values_only=True):
            text.seek(0)
            text.truncate()
            writer.writerow(map(_cell_text, row))
            yield text.getvalue()
    except Exception as error:
        raise InputError(f"{path}: its sheet {sheet.title!r} is damaged ({error})") from error


def _cell_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())
