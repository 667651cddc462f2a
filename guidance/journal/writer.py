"""Append to a journal. The loop only hands things over, and another thread takes them to the disk."""

import contextlib
import fcntl
import json
import logging
import os
import threading
from pathlib import Path
from typing import Self

import shapely

from guidance.journal import checkpoint
from guidance.journal.blocks import frame
from guidance.journal.checkpoint import Checkpoint
from guidance.journal.records import FORMAT, Step
from guidance.journal.tables import (
    COMMANDS,
    EVENTS,
    HEADERS,
    OUTLINE_NAME,
    TRACK,
    check_site,
    latest_line,
    lines_of,
    whole_lines,
)
from guidance.protocol.commands import Command
from guidance.protocol.outbox import Body
from guidance.sensing.pipeline import Measurements
from guidance.site.boundary import Site
from guidance.util.errors import InputError
from guidance.util.threads import repeating

RECORDS = "records.bin"
FILE_NAMES = (*HEADERS, RECORDS, checkpoint.FILE_NAME)
SYNC_EVERY_S = 0.25
MAX_UNWRITTEN_BYTES = 16 * 2**20  # for each file, while the disk is full
MAX_WAITING_STEPS = 200_000  # while it does not answer

_TITLE = b"survey-guidance journal, format "

log = logging.getLogger(__name__)


class _File:
    """Keeps what could not be written for the next try."""

    def __init__(self, path: Path) -> None:
        self._path, self.file = path, path.open("a+b", buffering=0)
        self._unwritten, self._is_dirty = b"", False

    @property
    def size(self) -> int:
        return os.fstat(self.file.fileno()).st_size + len(self._unwritten)

    def write(self, data: bytes, is_durable: bool) -> str:
        """Returns what went wrong, if anything did."""
        is_kept = len(self._unwritten) < MAX_UNWRITTEN_BYTES
        self._unwritten += data * is_kept
        try:
            while self._unwritten:
                self._unwritten, self._is_dirty = self._unwritten[self.file.write(self._unwritten) :], True
            if self._is_dirty and is_durable:
                os.fsync(self.file.fileno())
                self._is_dirty = False
        except OSError as error:
            outcome = "is held in memory" if is_kept else "is being lost"
            return f"{self._path.parent}: cannot be written ({error.strerror}); guidance goes on, and data {outcome}"
        return ""


class Journal(contextlib.ExitStack):
    """Keeps other daemons out of the folder. One that is not durable, as a rehearsal's, is never synced to the disk."""

    def __init__(self, folder: Path, site: Site, is_durable: bool = True) -> None:
        super().__init__()
        self.folder, self.problem = folder, ""
        self._frame, self._is_durable, self._files = site.frame, is_durable, dict[str, _File]()
        self._lock, self._steps, self._lines = threading.Lock(), list[Step](), {name: list[str]() for name in HEADERS}
        self._checkpoint: tuple[int, Checkpoint] | None = None  # and how many of the waiting steps come before it
        with contextlib.ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                for name in (*HEADERS, RECORDS):
                    self._files[name] = _File(folder / name)
                    stack.enter_context(self._files[name].file)
            except OSError as error:
                raise InputError(f"{folder}: cannot be written ({error.strerror}); check dir in [journal]") from error
            try:
                fcntl.flock(next(iter(self._files.values())).file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                raise InputError(f"{folder}: is in use by another daemon") from None
            self._open(site)
            self.push(stack.pop_all())
        self.callback(self.sync)

    def __enter__(self) -> Self:
        return self

    def record(self, step: Step) -> None:
        with self._lock:
            if len(self._steps) < MAX_WAITING_STEPS:
                self._steps.append(step)
            else:
                self.problem = f"{self.folder}: the disk does not answer; guidance goes on, and data is being lost"

    def add(self, measurements: Measurements, distance_m: float) -> None:
        lines = lines_of(measurements, self._frame, distance_m, self.line)
        self.line += sum(vertex.follows_gap for vertex in measurements.track)
        self.add_lines(lines)

    def add_command(self, command: Command) -> None:
        self.add_lines({COMMANDS: [json.dumps(command.keys) + "\n"]})

    def add_event(self, event: Body) -> None:
        self.add_lines({EVENTS: [json.dumps(event) + "\n"]})

    def add_lines(self, lines: dict[str, list[str]]) -> None:
        with self._lock:
            for name, new in lines.items():
                if len(self._lines[name]) < MAX_WAITING_STEPS:
                    self._lines[name] += new
                    self.rows[name] += len(new)

    def mark(self, distance_m: float, made_by: str = "", sensors: bytes = b"") -> None:
        """Make a checkpoint, once all that has been handed over so far is on the disk."""
        with self._lock:
            self._checkpoint = len(self._steps), Checkpoint(distance_m, dict(self.rows), 0, made_by, sensors)

    def sync(self) -> None:
        with self._lock:
            steps, lines, marked = self._steps, self._lines, self._checkpoint
            self._steps, self._lines, self._checkpoint = [], {name: [] for name in HEADERS}, None
        records, count = self._files[RECORDS], marked[0] if marked else 0
        before, after = (frame(part) if part else b"" for part in (steps[:count], steps[count:]))
        offset = records.size + len(before)
        problems = [records.write(before + after, self._is_durable)]
        problems += [self._files[name].write("".join(new).encode(), self._is_durable) for name, new in lines.items()]
        self.problem = next(filter(None, problems), "")
        if marked and not self.problem:
            self._replace(checkpoint.FILE_NAME, frame(marked[1]._replace(offset=offset)))

    def syncing(self) -> contextlib.AbstractContextManager[None]:
        return repeating("journal", self.sync, SYNC_EVERY_S)

    def _open(self, site: Site) -> None:
        """Refuse what is not ours before anything is changed; then cut off torn lines."""
        lines, records = {name: whole_lines(self.folder / name) for name in HEADERS}, self._files[RECORDS]
        check_format(self.folder)
        is_used = any(rows for name, rows in lines.items() if name != EVENTS)
        if is_used and check_site(self.folder, site):
            log.warning(
                "%s: was begun with another outline of this site; its data and distance still count", self.folder
            )
        self.rows = {name: len(it) for name, it in lines.items()}
        self.line = latest_line(lines[TRACK])
        for name, header in HEADERS.items():
            whole_bytes = (self.folder / name).read_bytes().rfind(b"\n") + 1
            self._files[name].file.truncate(whole_bytes)
            self._files[name].write(b"" if whole_bytes else header, False)
        if records.size <= len(_TITLE) + 1:
            records.file.truncate(0)
            records.write(_TITLE + b"%d\n" % FORMAT, False)
        if not is_used:
            outline = shapely.transform(site.area.convex_hull, site.frame.lon_lat)
            self._replace(OUTLINE_NAME, shapely.to_geojson(outline).encode())

    def _replace(self, name: str, data: bytes) -> None:
        """Whole or not at all. Neither file is needed to resume, and a full disk is reported by the others."""
        draft = self.folder / f"{name}.new"
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            file = stack.enter_context(draft.open("wb"))
            file.write(data)
            file.flush()
            if self._is_durable:
                os.fsync(file.fileno())
            draft.replace(self.folder / name)
            if self._is_durable:
                stack.callback(os.close, descriptor := os.open(self.folder, os.O_RDONLY))
                os.fsync(descriptor)


def check_format(folder: Path) -> None:
    with contextlib.suppress(OSError), (folder / RECORDS).open("rb") as file:
        title = file.readline(100).rstrip(b"\0")
        if title.startswith(_TITLE) and title.endswith(b"\n") and title != _TITLE + b"%d\n" % FORMAT:
            raise InputError(f"{folder}: was written by a later version of this program; upgrade to open it")
