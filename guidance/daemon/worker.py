"""Slow work in a process of its own, where it may be slow, hang or die without the loop noticing."""

import contextlib
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Self

from guidance.daemon import worker_process

HUNG_AFTER_S = 60.0  # beyond the time that a question is allowed
_START_S = 600.0  # a small computer compiling for the first time


class WorkerResult(NamedTuple):
    duty: str
    result: Any  # text: why there is none


class Worker:
    """Passes questions to a process and delivers one answer for each. A lost process is replaced.

    The first is forked, which spares it a second or two of imports and shares their memory. So make every worker
    before any thread is started. A replacement has to start afresh.
    """

    def __init__(self, duty: str, setting: object, deliver: Callable[[WorkerResult], None]) -> None:
        """`duty` is one of `worker_process`'s, and `setting` what it needs to begin."""
        self.is_ready = threading.Event()  # the first process has compiled its kernels, or has failed to
        self._duty, self._setting, self._deliver = duty, setting, deliver
        self._requests: queue.Queue[tuple[object, float] | None] = queue.Queue(maxsize=2)
        self._is_stopping = False
        self._lock = threading.Lock()
        self._first, theirs = multiprocessing.Pipe()
        with theirs:
            self._pid: int | None = os.fork() or worker_process.serve_forked(theirs, duty)
        self._thread = threading.Thread(target=self._run, name=duty, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        self._kill()
        self._requests.put_nowait(None)
        self._thread.join(2.0)

    def submit(self, question: object, allowed_s: float) -> None:
        self._requests.put_nowait((question, allowed_s + HUNG_AFTER_S))

    def _run(self) -> None:
        connection = self._briefed(self._first)
        self.is_ready.set()
        while (request := self._requests.get()) and not self._is_stopping:
            if connection is None or connection.poll():  # an idle worker has nothing to say unless it has died
                connection = self._spawn()
            result = None if connection is None else _exchange(connection, *request)
            if result is None:
                connection = None
                self._kill()
            self._deliver(WorkerResult(self._duty, failure_of(self._duty) if result is None else result))

    def _spawn(self) -> Connection | None:
        self._kill()
        ours, theirs = multiprocessing.Pipe()
        command = [sys.executable, "-P", "-m", worker_process.__name__, self._duty]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        as_input = (os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)
        with theirs, self._lock, contextlib.suppress(OSError):
            if not self._is_stopping:
                self._pid = os.posix_spawn(sys.executable, command, environment, file_actions=[as_input], setpgroup=0)
        return self._briefed(ours)

    def _briefed(self, connection: Connection) -> Connection | None:
        return None if _exchange(connection, self._setting, _START_S) is None else connection

    def _kill(self) -> None:
        with self._lock:
            if self._pid:
                os.kill(self._pid, signal.SIGKILL)
                with contextlib.suppress(ChildProcessError):
                    os.waitpid(self._pid, 0)
            self._pid = None


def failure_of(duty: str) -> str:
    return f"the {duty} failed and is being restarted"


def _exchange(connection: Connection, question: object, timeout_s: float) -> Any:
    with contextlib.suppress(EOFError, OSError):
        connection.send(question)
        if connection.poll(timeout_s):
            return connection.recv()
    return None
