"""The planner process's own side. It ends when the daemon does, because its connection closes."""

import contextlib
import os
import sys
from multiprocessing.connection import Connection

from guidance.planning.brief import ImpossibleRequest
from guidance.planning.planner import Planner
from guidance.planning.warm_up import warm_up_planner


def serve(connection: Connection) -> None:
    os.nice(10)  # on a busy or single core, the loop goes first
    planner = Planner(connection.recv())
    warm_up_planner()
    connection.send("ready")
    while True:
        try:
            connection.send(planner.plan(connection.recv()))
        except ImpossibleRequest as error:
            connection.send(str(error))


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(int(sys.argv[1])))
