"""Keep watch on every thread of the daemon, so that none can fail without a word."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from guidance.util.notes import Fault
from guidance.util.threads import CALM_S, Crash, RepeatingThread, crash_after

DAEMON = "daemon"  # the source of the alarm
_RESTART_EVERY_S = 1.0  # at the most, for a thread that dies again at once


@dataclass
class _Restartable:
    is_alive: Callable[[], bool]
    restart: Callable[[], None]
    restarted_s: float = -math.inf


class Supervisor:
    """While this context is open, an exception in any thread is logged and becomes an alarm.

    A `RepeatingThread` goes on by itself. A thread that was given to `keep_running` is started again. Nothing is known
    of any other, so its death sets `fatal`, and the daemon must stop.
    """

    def __init__(self) -> None:
        self.fatal: Fault | None = None
        self._restartable: dict[str, _Restartable] = {}
        self._deaths: dict[str, Crash] = {}  # by the thread's name
        self._lock = threading.Lock()  # guards the deaths

    def __enter__(self) -> Self:
        self._usual_hook = threading.excepthook
        threading.excepthook = self._note_death
        return self

    def __exit__(self, *_: object) -> None:
        threading.excepthook = self._usual_hook

    def keep_running(self, name: str, is_alive: Callable[[], bool], restart: Callable[[], None]) -> None:
        """Have `check` call `restart` whenever the thread of this name is not alive."""
        self._restartable[name] = _Restartable(is_alive, restart)

    def check(self, now_s: float) -> Fault | None:
        """Start again what has died, and return the alarm, if there is one. Only the loop calls this."""
        for name, thread in self._restartable.items():
            if now_s - thread.restarted_s >= _RESTART_EVERY_S and not thread.is_alive():
                thread.restarted_s = now_s
                with self._lock:
                    self._deaths.setdefault(name, Crash("it ended", now_s))
                thread.restart()
        with self._lock:
            self._deaths = {
                name: crash
                for name, crash in self._deaths.items()
                if name not in self._restartable or now_s - crash.at_s <= CALM_S
            }
            crashes = dict(self._deaths)
        for name, crash in crashes.items():
            if name not in self._restartable:
                self.fatal = Fault(DAEMON, f"the {name} thread failed ({crash.cause}), so the daemon has to stop")
                return self.fatal
        for running in threading.enumerate():
            if isinstance(running, RepeatingThread) and (latest := running.crash):
                crashes[running.name] = latest
        texts = [f"the {name} thread failed ({crash.cause}) and was started again" for name, crash in crashes.items()]
        return Fault(DAEMON, "; ".join(texts)) if texts else None

    def _note_death(self, death: threading.ExceptHookArgs) -> None:
        name = death.thread.name if death.thread else "unnamed"
        with self._lock:
            self._deaths[name] = crash_after(self._deaths.get(name), name, death.exc_value or death.exc_type())
