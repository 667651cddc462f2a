"""Run the checks as the supports come, and say when one begins to fail and when it passes again."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from guidance.config.survey_config import SurveyConfig
from guidance.quality.checks import NOISE_SUPPORTS, Check, CheckName, run_checks
from guidance.quality.failed_ground import LEAST_RUN
from guidance.quality.limits import LEAST_CROSSINGS, Limits, crossing_limit_nt
from guidance.sensing.acquisition import Acquisition
from guidance.sensing.conditioning.diurnal import BaseStation

_REMEMBERED = 300  # supports, whose usual speed and fix are the default limits
_CHECKED = 2 * NOISE_SUPPORTS
_RECOVERED_RUN = 10  # supports in a row that pass
_OFFER = "to return to that ground, restart with drive_failed_again = true in [plan]"

_FAILURES = {
    CheckName.NOISE: "the readings' noise is {value}, above the limit of {limit}",
    CheckName.SPACING: "readings are up to {value} apart, above the limit of {limit}; slow down",
    CheckName.SPEED: "the speed is {value}, above the limit of {limit}; slow down",
    CheckName.FIX: "the fix is {value}, and not {limit}",
    CheckName.GAPS: "{value} of track has no readings, above the limit of {limit}; " + _OFFER,
    CheckName.BASE_STATION: "the base station departs by {value} from a minute's chord, above the limit of {limit}",
}


class CheckChange(NamedTuple):
    """A check that has begun to fail, or passes again."""

    name: CheckName
    passes: bool
    text: str


class QualityMonitor:
    """A check fails once a few supports in a row have, and a gap fails at once."""

    def __init__(self, config: SurveyConfig, support_m: float) -> None:
        self._config = config
        self._support_m = support_m
        self._recent: deque[Acquisition] = deque(maxlen=_REMEMBERED)
        self._unchecked = 0
        self._failing: set[CheckName] = set()

    def add(self, acquisitions: list[Acquisition], station: BaseStation | None) -> Iterator[CheckChange]:
        """Add the latest acquisitions, and yield the changes that they bring."""
        for acquisition in acquisitions:
            self._recent.append(acquisition)
            self._unchecked += 1
            if self._unchecked < LEAST_RUN and acquisition.gap_m < 0:  # one run of the checks serves several supports
                continue
            self._unchecked = 0
            recent = list(self._recent)
            limits = Limits.of(self._config, self._support_m, recent[::LEAST_RUN])
            for check in run_checks(recent[-_CHECKED:], limits, station, self._config.unit):
                if change := self._change(check):
                    yield change

    def add_crossings(self, count: int, difference_nt: float | None, error_nt: float) -> Iterator[CheckChange]:
        """Add a refit's median difference at its crossings, after levelling, and the expected error of its map."""
        name = CheckName.CROSSINGS
        limit_nt = crossing_limit_nt(self._config, error_nt)
        if difference_nt is None or count < LEAST_CROSSINGS or (difference_nt > limit_nt) == (name in self._failing):
            return
        self._failing ^= {name}
        passes = name not in self._failing
        unit = self._config.unit
        text = f"lines differ by {difference_nt:.3g} {unit} where they cross, after levelling"
        yield CheckChange(name, passes, f"{text}: {'within' if passes else 'above'} the limit of {limit_nt:.3g} {unit}")

    def _change(self, check: Check) -> CheckChange | None:
        failures = check.failures
        if check.name in self._failing:
            if failures[-_RECOVERED_RUN:].any():
                return None
            self._failing.remove(check.name)
            return CheckChange(check.name, True, f"the {check.name} check passes again; {_OFFER}")
        is_gap = check.name is CheckName.GAPS
        if failures[-1 if is_gap else -LEAST_RUN :].sum() < (1 if is_gap else LEAST_RUN):
            return None
        if not is_gap:
            self._failing.add(check.name)
        words = {"value": check.in_words(check.values[-1]), "limit": check.in_words(check.limit)}
        return CheckChange(check.name, False, _FAILURES[check.name].format(**words))
