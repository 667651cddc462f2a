"""Work that goes on beside the loop."""

import contextlib
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def repeating(name: str, step: Callable[[], object], every_s: float, patience_s: float | None = None) -> Iterator[None]:
    """Call `step` again and again on a new thread. On leaving, wait up to `patience_s` for the call in progress."""
    stopping = threading.Event()

    def run() -> None:
        while not stopping.wait(every_s):
            step()

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(patience_s)
