"""Append to a journal. The loop only hands things over, and another thread takes them to the disk."""

import contextlib
import fcntl
import json
import logging
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import shapely

from guidance.journal import checkpoint
from guidance.journal.blocks import pack_block
from guidance.journal.checkpoint import Checkpoint
from guidance.journal.reader import RECORDS, TITLE, check_format
from guidance.journal.record_format import FORMAT, Stored, encode
from guidance.journal.records import Record
from guidance.journal.tables import (
    COMMANDS,
    EVENTS,
    HEADERS,
    OUTLINE_NAME,
    SUPPORTS,
    TRACK,
    LoggedEvent,
    check_site,
    header_of,
    is_unchanged_site,
    latest_line,
    lines_of,
    whole_lines,
)
from guidance.protocol.commands import Action
from guidance.sensing.measurements import Measurements
from guidance.site.boundary import Site
from guidance.util.disks import may_pass
from guidance.util.errors import InputError, NotReady
from guidance.util.notes import Fault
from guidance.util.threads import CALM_S, Crash, crash_after, repeating

JOURNAL = "journal"  # the source of faults and events about it
FILE_NAMES = (*HEADERS, RECORDS, checkpoint.FILE_NAME)
SYNC_EVERY_S = 0.25
OVERDUE_S = 3.0  # without a finished sync: an alarm
MAX_UNWRITTEN_BYTES = 16 * 2**20  # for each file, while the disk is full
MAX_WAITING_RECORDS = 200_000  # while it does not answer

log = logging.getLogger(__name__)


class WriteProblem(NamedTuple):
    """Why the journal is not reaching the disk."""

    cause: str
    is_losing_data: bool  # False: it is held in memory for the next try


class _WaitingCheckpoint(NamedTuple):
    checkpoint: Checkpoint
    records_before: int  # of those that wait with it


class _AppendedFile:
    """A file that keeps what could not be written, for the next try."""

    def __init__(self, path: Path) -> None:
        self.file = path.open("a+b", buffering=0)
        self._path = path
        self._unwritten = b""
        self._is_dirty = False

    @property
    def size(self) -> int:
        return os.fstat(self.file.fileno()).st_size + len(self._unwritten)

    def write(self, data: bytes, is_durable: bool) -> WriteProblem | None:
        has_room = len(self._unwritten) < MAX_UNWRITTEN_BYTES
        if has_room:
            self._unwritten += data
        try:
            while self._unwritten:
                written = self.file.write(self._unwritten)
                self._unwritten = self._unwritten[written:]
                self._is_dirty = True
            if self._is_dirty and is_durable:
                os.fsync(self.file.fileno())
                self._is_dirty = False
        except OSError as error:
            return WriteProblem(f"{self._path.parent}: cannot be written ({error.strerror})", not has_room)
        return None


class Journal(contextlib.ExitStack):
    """A journal's folder, open for writing and locked against other daemons."""

    def __init__(self, folder: Path, site: Site, is_durable: bool = True) -> None:
        """One that is not durable, as a rehearsal's, is written but never synced to the disk.

        Raises NotReady if its disk may only be late, and otherwise InputError.
        """
        super().__init__()
        self.folder = folder
        self.problem: WriteProblem | None = None
        self.rows: dict[str, int] = {}  # in each table, with those that wait
        self.track_line = 0  # the number of the line of track that is being continued
        self._frame = site.frame
        self._is_durable = is_durable
        self._synced_s: float | None = None  # when a sync last finished, while a thread is to call it
        self._bad_record: Crash | None = None
        self._lock = threading.Lock()  # guards what waits: the next three
        self._records: list[Stored] = []
        self._lines: dict[str, list[str]] = {name: [] for name in HEADERS}
        self._checkpoint: _WaitingCheckpoint | None = None
        with contextlib.ExitStack() as stack:
            self._files = self._open_locked(stack)
            self._check_and_mend(site)
            self.push(stack.pop_all())
        self.callback(self.sync)

    def __enter__(self) -> Self:
        return self

    @property
    def fault(self) -> Fault | None:
        """The present problem, as an alarm for the operator."""
        problem = self.problem
        synced_s = self._synced_s
        if problem is None and synced_s is not None and time.monotonic() - synced_s > OVERDUE_S:
            problem = WriteProblem(f"{self.folder}: the disk does not answer", is_losing_data=False)
        if problem is None:
            crash = self._recent_bad_record()
            return crash and Fault(JOURNAL, f"a record could not be stored ({crash.cause}), so a replay may differ")
        outcome = "is being lost" if problem.is_losing_data else "is held in memory"
        return Fault(JOURNAL, f"{problem.cause}; guidance goes on, and data {outcome}")

    def check_written(self) -> None:
        """Raise InputError if something could not be written. For a command, which has no later try."""
        if self.problem:
            raise InputError(self.problem.cause)

    def add_record(self, record: Record) -> None:
        """Queue a record of an input. One that cannot be stored is left out, with an alarm."""
        try:
            stored = encode(record)
        except Exception as error:
            self._note_bad_record(error)
            return
        with self._lock:
            if len(self._records) < MAX_WAITING_RECORDS:
                self._records.append(stored)
            else:
                self.problem = WriteProblem(f"{self.folder}: the disk does not answer", is_losing_data=True)

    def add_measurements(self, measurements: Measurements, distance_m: float) -> None:
        """Queue the rows of the tables for what was measured by the time that the vehicle had driven so far."""
        lines = lines_of(measurements, self._frame, distance_m, self.track_line)
        self.track_line += sum(vertex.follows_gap for vertex in measurements.track)
        self.add_lines(lines)

    def add_command(self, command: Action) -> None:
        """Queue a line of `commands.jsonl`."""
        self.add_lines({COMMANDS: [json.dumps(command.body()) + "\n"]})

    def add_event(self, event: LoggedEvent) -> None:
        """Queue a line of `events.jsonl`."""
        keys = {key: value for key, value in event._asdict().items() if value is not None}
        self.add_lines({EVENTS: [json.dumps(keys) + "\n"]})

    def add_lines(self, tables: dict[str, list[str]]) -> None:
        """Queue whole lines for the tables that are named."""
        with self._lock:
            for name, lines in tables.items():
                if len(self._lines[name]) < MAX_WAITING_RECORDS:
                    self._lines[name] += lines
                    self.rows[name] += len(lines)

    def checkpoint(self, distance_m: float, made_by: str = "", sensors: bytes = b"") -> None:
        """Queue a checkpoint. It is written once all that was queued before it is on the disk."""
        with self._lock:
            made = Checkpoint(distance_m, dict(self.rows), 0, made_by, sensors)
            self._checkpoint = _WaitingCheckpoint(made, len(self._records))

    def sync(self) -> None:
        """Write all that waits. A block ends at the checkpoint, so that a recovery can begin to read there."""
        records, tables, waiting = self._take_waiting()
        split = waiting.records_before if waiting else 0
        before = self._block_of(records[:split])
        after = self._block_of(records[split:])
        offset = self._files[RECORDS].size + len(before)
        contents = {RECORDS: before + after}
        contents |= {name: "".join(lines).encode(errors="replace") for name, lines in tables.items()}
        problems = [self._files[name].write(data, self._is_durable) for name, data in contents.items()]
        self.problem = next(filter(None, problems), None)
        if waiting and not self.problem:
            self._replace(checkpoint.FILE_NAME, pack_block(waiting.checkpoint._replace(offset=offset)))

    @contextlib.contextmanager
    def syncing(self) -> Iterator[None]:
        """Call `sync` from a thread while the context lasts. It is a fault if none finishes for `OVERDUE_S`."""

        def sync() -> None:
            self.sync()
            self._synced_s = time.monotonic()

        self._synced_s = time.monotonic()
        try:
            with repeating(JOURNAL, sync, SYNC_EVERY_S):
                yield
        finally:
            self._synced_s = None

    def _block_of(self, records: list[Stored]) -> bytes:
        """The records as a block, without any that cannot be packed."""
        if not records:
            return b""
        try:
            return pack_block(records)
        except Exception as error:
            self._note_bad_record(error)
        if len(records) == 1:
            return b""
        half = len(records) // 2
        return self._block_of(records[:half]) + self._block_of(records[half:])

    def _note_bad_record(self, error: Exception) -> None:
        self._bad_record = crash_after(self._recent_bad_record(), "a record of the journal", error)

    def _recent_bad_record(self) -> Crash | None:
        crash = self._bad_record
        return crash if crash and time.monotonic() - crash.at_s <= CALM_S else None

    def _take_waiting(self) -> tuple[list[Stored], dict[str, list[str]], _WaitingCheckpoint | None]:
        with self._lock:
            waiting = self._records, self._lines, self._checkpoint
            self._records = []
            self._lines = {name: [] for name in HEADERS}
            self._checkpoint = None
        return waiting

    def _open_locked(self, stack: contextlib.ExitStack) -> dict[str, _AppendedFile]:
        files = {}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for name in (*HEADERS, RECORDS):
                files[name] = _AppendedFile(self.folder / name)
                stack.enter_context(files[name].file)
        except OSError as error:
            kind = NotReady if may_pass(error, self.folder) else InputError
            raise kind(f"{self.folder}: cannot be written ({error.strerror}); check dir in [journal]") from error
        try:
            fcntl.flock(files[SUPPORTS].file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{self.folder}: is in use by another daemon") from None
        return files

    def _check_and_mend(self, site: Site) -> None:
        """Refuse what is not this site's journal before anything is changed. Then cut off torn lines."""
        tables = {name: whole_lines(self.folder / name, site.frame) for name in HEADERS}
        check_format(self.folder)
        is_used = any(lines for name, lines in tables.items() if name != EVENTS)
        if is_used and check_site(self.folder, site):
            log.warning(
                "%s: was begun with another outline of this site; its data and distance still count", self.folder
            )
        self.rows = {name: len(lines) for name, lines in tables.items()}
        self.track_line = latest_line(tables[TRACK])
        for name in HEADERS:
            whole_bytes = (self.folder / name).read_bytes().rfind(b"\n") + 1
            self._files[name].file.truncate(whole_bytes)
            self._files[name].write(b"" if whole_bytes else header_of(name, site.frame), is_durable=False)
        records = self._files[RECORDS]
        if records.size <= len(TITLE) + 1:
            records.file.truncate(0)
            records.write(TITLE + b"%d\n" % FORMAT, is_durable=False)
        if not is_used:
            if not is_unchanged_site(self.folder, site):  # any distance in it was driven somewhere else
                (self.folder / checkpoint.FILE_NAME).unlink(missing_ok=True)
            outline = shapely.transform(site.area.convex_hull, site.frame.positions)
            self._replace(OUTLINE_NAME, shapely.to_geojson(outline).encode())

    def _replace(self, name: str, data: bytes) -> None:
        """Replace a file whole or not at all. Neither such file is needed to resume, so a failure is let pass."""
        draft = self.folder / f"{name}.new"
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            file = stack.enter_context(draft.open("wb"))
            file.write(data)
            file.flush()
            if self._is_durable:
                os.fsync(file.fileno())
            draft.replace(self.folder / name)
            if self._is_durable:
                folder = os.open(self.folder, os.O_RDONLY)
                stack.callback(os.close, folder)
                os.fsync(folder)
