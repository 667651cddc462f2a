"""Run a slow task in a process of its own, where it may hang or die without holding the loop up."""

import contextlib
import multiprocessing
import os
import queue
import signal
import socket
import struct
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Self

from guidance.daemon import worker_process
from guidance.daemon.answers import receive_answer
from guidance.daemon.tasks import Task, worker_lost
from guidance.util.threads import RepeatingThread

HUNG_AFTER_S = 60.0  # beyond the time that a request is allowed
_START_S = 600.0  # a small computer compiling for the first time
_WAKE_EVERY_S = 1.0  # while idle
_TIMEVAL = struct.Struct("ll")  # seconds and microseconds


class WorkerResult(NamedTuple):
    """The answer to one request: what its `Task` makes, or a Failure."""

    task: Task
    result: Any


class _Submission(NamedTuple):
    request: object
    timeout_s: float


class Worker:
    """Passes requests to a process, and delivers one result for each. A lost process is replaced.

    The first process is forked, which spares it a second or two of imports and shares their memory. So make every
    worker before any thread is started. A replacement has to start afresh.
    """

    def __init__(self, task: Task, setting: object, deliver: Callable[[WorkerResult], None]) -> None:
        """`setting` is what the task begins with."""
        self.is_ready = threading.Event()  # the first process has compiled its kernels, or has failed to
        self._task = task
        self._setting = setting
        self._deliver = deliver
        self._submissions: queue.Queue[_Submission | None] = queue.Queue(maxsize=2)
        self._lock = threading.Lock()
        ours, theirs = multiprocessing.Pipe()
        self._connection: Connection | None = ours
        with theirs:
            self._pid: int | None = os.fork()
            if self._pid == 0:
                worker_process.serve_forked(theirs, task)
        self._thread = RepeatingThread(task, self._serve, 0.0)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.stopping.set()
        self._kill()
        self._submissions.put_nowait(None)
        self._thread.join(2.0)

    def submit(self, request: object, allowed_s: float) -> None:
        """Hand over a request without waiting. The one before it must have been answered."""
        self._submissions.put_nowait(_Submission(request, allowed_s + HUNG_AFTER_S))

    def _serve(self) -> None:
        """Get the first process ready, or else answer one request. Whatever goes wrong, each gets an answer."""
        if not self.is_ready.is_set():
            first = self._connection
            self._connection = None
            try:
                self._connection = first and self._initialised(first)
            finally:
                self.is_ready.set()
            return
        try:
            submission = self._submissions.get(timeout=_WAKE_EVERY_S)
        except queue.Empty:
            return
        if submission is None or self._thread.stopping.is_set():
            return
        result = None
        try:
            result = self._answer(submission)
        finally:
            if result is None:
                self._connection = None
                self._kill()
                result = worker_lost(self._task)
            self._deliver(WorkerResult(self._task, result))

    def _answer(self, submission: _Submission) -> Any:
        """Return the process's answer; None if it is lost."""
        if self._connection is None or self._connection.poll():  # an idle worker has nothing to say unless it has died
            self._connection = self._spawn()
        if self._connection is None:
            return None
        return _exchange(self._connection, submission.request, submission.timeout_s)

    def _spawn(self) -> Connection | None:
        self._kill()
        ours, theirs = multiprocessing.Pipe()
        command = [sys.executable, "-P", "-m", worker_process.__name__, self._task]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        as_input = (os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)
        with theirs, self._lock, contextlib.suppress(OSError):
            if not self._thread.stopping.is_set():
                self._pid = os.posix_spawn(sys.executable, command, environment, file_actions=[as_input], setpgroup=0)
        return self._initialised(ours)

    def _initialised(self, connection: Connection) -> Connection | None:
        """Send a new process its setting. Returns the connection once it is ready, or None if it fails."""
        return None if _exchange(connection, self._setting, _START_S) is None else connection

    def _kill(self) -> None:
        with self._lock:
            if self._pid:
                with contextlib.suppress(ChildProcessError, ProcessLookupError):
                    os.kill(self._pid, signal.SIGKILL)
                    os.waitpid(self._pid, 0)
            self._pid = None


def _exchange(connection: Connection, request: object, timeout_s: float) -> Any:
    """Send a request and return its answer; None if the process has died, or does not listen or answer in time."""
    with contextlib.suppress(EOFError, OSError):
        _limit_waits(connection, timeout_s)
        connection.send(request)
        if connection.poll(timeout_s):
            return receive_answer(connection)
    return None


def _limit_waits(connection: Connection, timeout_s: float) -> None:
    """Make a read or a write raise OSError once it has stalled for so long, as in the middle of a large message."""
    timeout = _TIMEVAL.pack(*divmod(round(timeout_s * 1e6), 10**6))
    with socket.socket(fileno=os.dup(connection.fileno())) as same_socket:
        for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
            same_socket.setsockopt(socket.SOL_SOCKET, option, timeout)
