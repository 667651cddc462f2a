"""A worker process's own side. It ends when the daemon does, because its connection closes."""

import contextlib
import os
import select
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from typing import NoReturn

from guidance.daemon.answers import send_answer
from guidance.daemon.tasks import Task, prepare
from guidance.planning.notes import ImpossibleRequest
from guidance.util.notes import Failure

_NICENESS = 10


def serve(connection: Connection, task: Task) -> None:
    """Receive the task's setting, say that all is ready, and then answer one request after another."""
    threading.Thread(target=_exit_on_hang_up, args=[connection], daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        answer = prepare(task, connection.recv())
        os.nice(_NICENESS)  # on a busy core the loop goes first; but only now, since its start waits for the above
        send_answer(connection, True)
        while True:
            try:
                send_answer(connection, answer(connection.recv()))
            except ImpossibleRequest as error:
                send_answer(connection, Failure(error.note))


def serve_forked(connection: Connection, task: Task) -> NoReturn:
    """Serve in a forked copy of the daemon: let go of all that is the daemon's, and never return into its code."""
    try:
        os.setpgid(0, 0)  # so that the terminal's Ctrl-C does not reach it
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        last_descriptor = max(map(int, os.listdir("/dev/fd")))  # noqa: PTH208
        os.closerange(3, connection.fileno())
        os.closerange(connection.fileno() + 1, last_descriptor + 1)
        serve(connection, task)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _exit_on_hang_up(connection: Connection) -> None:
    """A daemon that is killed cannot stop its workers, and one may be minutes from its next look at the connection."""
    hang_up = select.poll()
    hang_up.register(connection, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


if __name__ == "__main__":
    serve(Connection(sys.stdin.fileno()), Task(sys.argv[1]))
