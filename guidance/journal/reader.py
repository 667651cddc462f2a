"""Read a journal's records."""

import contextlib
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

from guidance.journal.blocks import read_blocks
from guidance.journal.record_format import FORMAT, decode
from guidance.journal.records import Record, Start
from guidance.util.errors import InputError

RECORDS = "records.bin"
TITLE = b"survey-guidance journal, format "  # the file's first line, before the format's number

log = logging.getLogger(__name__)


class StoredRun(NamedTuple):
    """One run of a journal. Its records can be read once, and only before the next run is."""

    start: Start
    records: Iterator[Record]


def check_format(folder: Path) -> None:
    """Refuse a journal whose format is later than this program's."""
    with contextlib.suppress(OSError), (folder / RECORDS).open("rb") as file:
        title = file.readline(100).rstrip(b"\0")
        number = title.removeprefix(TITLE).strip()
        if title.startswith(TITLE) and title.endswith(b"\n") and not (number.isdigit() and int(number) <= FORMAT):
            raise InputError(f"{folder}: was written by a later version of this program; upgrade to open it")


def read_records(folder: Path, offset: int = 0) -> Iterator[Record]:
    """Each record from a byte offset on. A damaged block, or a record that makes no sense, costs only itself."""
    has_warned = False
    for block in read_blocks(folder / RECORDS, offset):
        for stored in block:
            try:
                record = decode(stored)
            except (ValueError, TypeError, LookupError) as error:
                if not has_warned:
                    log.warning("%s: holds records that cannot be read, which are passed over: %r", folder, error)
                has_warned = True
                continue
            if record is not None:
                yield record


def read_runs(folder: Path) -> Iterator[StoredRun]:
    """Each run, in order."""
    starts = 0

    def run_number(record: Record) -> int:
        nonlocal starts
        starts += isinstance(record, Start)
        return starts

    runs = (run for number, run in itertools.groupby(read_records(folder), run_number) if number)
    for run in runs:
        yield StoredRun(cast(Start, next(run)), run)


def is_rehearsal(folder: Path) -> bool:
    """Whether the journal was begun by `guidance-sim drive`, which has no clock."""
    first = next(read_runs(folder), None)
    return first is not None and not first.start.unix_s
