"""Wait for a disk or a network address that is late, and say what is awaited."""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from guidance.config.survey_config import SurveyConfig
from guidance.config.values import Section
from guidance.daemon.systemd import Notifier
from guidance.protocol.bus import Publisher
from guidance.protocol.topics import GuidanceState, Publication, Steer
from guidance.util.disks import check_mounted
from guidance.util.errors import NotReady

TRY_EVERY_S = 0.4

_Result = TypeVar("_Result")

log = logging.getLogger(__name__)


class Stopped(Exception):
    """The daemon was told to stop while it waited."""


class Waiter:
    """Tries a step of the start until it can be done. It tells the log, systemd, and the bus once that is up."""

    def __init__(self, notifier: Notifier, is_stopping: Callable[[], bool] = lambda: False) -> None:
        self.publisher: Publisher | None = None
        self._notifier = notifier
        self._is_stopping = is_stopping
        self._published = 0

    def wait_for(self, step: Callable[[], _Result]) -> _Result:
        """Call `step` for as long as it raises NotReady, and return its result. Raises Stopped."""
        logged = None
        while not self._is_stopping():
            try:
                result = step()
            except NotReady as error:
                steer = Steer(GuidanceState.WAITING, str(error))
            else:
                if logged:
                    self._notifier.still_starting("starting")
                return result
            if steer != logged:
                logged = steer
                log.warning("%s", steer.summary)
            self._notifier.still_starting(steer.summary)
            if self.publisher:
                self.publisher.send(Publication(steer, self._published).message())
                self._published += 1
            time.sleep(TRY_EVERY_S)
        raise Stopped


def read_when_mounted(survey: Path, waiter: Waiter) -> SurveyConfig:
    """Read a survey file once its own disk is mounted, and wait for the disks of the files that the start reads."""
    waiter.wait_for(lambda: check_mounted(survey))
    config = SurveyConfig.read(survey)
    sections = config.sections
    for path in _paths_in(sections.site, sections.model, sections.plan, sections.bus):
        waiter.wait_for(functools.partial(check_mounted, path))
    return config


def _paths_in(*sections: Section | None) -> Iterator[Path]:
    for section in filter(None, sections):
        for _, value in section:
            yield from (item for item in (value if isinstance(value, list) else [value]) if isinstance(item, Path))
