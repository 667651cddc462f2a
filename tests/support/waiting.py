"""Wait for another process or thread."""

import time

from tests.support.daemons import PATIENCE_S


def until(condition):
    """Call `condition` until it returns something true, and return that. Fail if it takes too long."""
    give_up_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < give_up_s
        time.sleep(0.05)
    return found
