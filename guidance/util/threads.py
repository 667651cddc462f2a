"""Work that goes on beside the loop."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

CALM_S = 10.0  # work that has failed is in order again once it has gone well for so long
_RETRY_S = 0.25  # at the soonest, after a failure
_MOST_CAUSE_CHARACTERS = 120

log = logging.getLogger(__name__)


class Crash(NamedTuple):
    """An exception that the code did not expect, in short, and the monotonic time of the latest."""

    cause: str
    at_s: float


def crash_after(earlier: Crash | None, name: str, error: BaseException) -> Crash:
    """Note an exception in the work called `name`. Only the first of a spell is logged, and gives the cause."""
    if earlier:
        return earlier._replace(at_s=time.monotonic())
    log.error("%s: failed", name, exc_info=error)
    return Crash(f"{type(error).__name__}: {error}"[:_MOST_CAUSE_CHARACTERS], time.monotonic())


class RepeatingThread(threading.Thread):
    """Calls `step` again and again. An exception does not end it, but is kept in `crash` for a supervisor to find."""

    def __init__(self, name: str, step: Callable[[], object], every_s: float) -> None:
        super().__init__(name=name, daemon=True)
        self.crash: Crash | None = None
        self.stopping = threading.Event()
        self._step = step
        self._every_s = every_s

    def run(self) -> None:
        """Repeat the step until `stopping` is set."""
        wait_s = self._every_s
        while not self.stopping.wait(wait_s):
            try:
                self._step()
            except Exception as error:
                self.crash = crash_after(self.crash, self.name, error)
                wait_s = max(self._every_s, _RETRY_S)
            else:
                wait_s = self._every_s
                if self.crash and time.monotonic() - self.crash.at_s > CALM_S:
                    self.crash = None


@contextlib.contextmanager
def repeating(name: str, step: Callable[[], object], every_s: float, patience_s: float | None = None) -> Iterator[None]:
    """Call `step` again and again on a new thread. On leaving, wait up to `patience_s` for the call in progress."""
    thread = RepeatingThread(name, step, every_s)
    thread.start()
    try:
        yield
    finally:
        thread.stopping.set()
        thread.join(patience_s)
