"""A worker process's own side. It ends when the daemon does, because its connection closes."""

import contextlib
import os
import select
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NoReturn

from guidance.util.errors import InputError

if TYPE_CHECKING:  # each process imports only what its own duty needs
    from guidance.mapping.refit import Refitter
    from guidance.planning.problem import PlanningProblem


def _planner(problem: "PlanningProblem") -> Callable[[Any], Any]:
    from guidance.planning.stages import StagePlanner
    from guidance.planning.warm_up import warm_up_planner

    warm_up_planner()
    return StagePlanner(problem).plan


def _study(refitter: "Refitter") -> Callable[[Any], Any]:
    return refitter.study


def _end_with(connection: Connection) -> None:
    """A daemon that is killed cannot stop its workers, and one may be minutes from its next look at the connection."""
    hang_up = select.poll()
    hang_up.register(connection, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


def serve(connection: Connection, duty: str) -> None:
    duties: dict[str, Callable[[Any], Callable[[Any], Any]]] = {"planner": _planner, "study": _study}
    threading.Thread(target=_end_with, args=[connection], daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        answer = duties[duty](connection.recv())
        os.nice(10)  # on a busy or single core, the loop goes first; but not before it has begun, which waits for this
        connection.send("ready")
        while True:
            try:
                connection.send(answer(connection.recv()))
            except InputError as error:
                connection.send(str(error))


def serve_forked(connection: Connection, duty: str) -> NoReturn:
    """Let go of all that is the daemon's, and never return into its code."""
    try:
        os.setpgid(0, 0)  # so that the terminal's Ctrl-C does not reach it
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.closerange(3, connection.fileno())
        os.closerange(connection.fileno() + 1, max(map(int, os.listdir("/dev/fd"))) + 1)  # noqa: PTH208
        serve(connection, duty)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


if __name__ == "__main__":
    serve(Connection(sys.stdin.fileno()), sys.argv[1])
