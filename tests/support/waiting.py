"""Wait for another process or thread."""

import time

from tests.support.daemons import PATIENCE_S


def until(holds):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (found := holds()):
        assert time.monotonic() < give_up_s
        time.sleep(0.05)
    return found
