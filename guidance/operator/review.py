"""What a reviewer asks of stored data: which checks it passes, and what levelling made of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from guidance.levelling.circumstances import WIDTH, CircumstanceLog
from guidance.levelling.corrections import Levelling
from guidance.levelling.crossings import Crossings, crossings_of
from guidance.levelling.wording import Finding, findings, levelling_keys
from guidance.loader.model import build_grid
from guidance.loader.quality import checks_of
from guidance.loader.setup import SurveySetup
from guidance.mapping.fits import Fit
from guidance.quality.checks import Check, CheckName
from guidance.quality.failed_ground import FailedGround, FailedLine
from guidance.quality.limits import LEAST_CROSSINGS, crossing_limit_nt
from guidance.sensing.measurements import Measurements
from guidance.util.arrays import Floats

_WHY_NOT_CHECKED = {
    CheckName.NOISE: "there are too few readings in a row",
    CheckName.SPACING: "there are too few readings in a row",
    CheckName.SPEED: "the readings have no times",
    CheckName.FIX: "a table of readings does not give it",
    CheckName.GAPS: "there are no readings",
    CheckName.BASE_STATION: "there is no record of one",
}
_NOT_RECORDED = "the journal does not say how its supports were acquired; `guidance replay --out` works that out"


class CheckResult(NamedTuple):
    """The outcome of one check, in words."""

    name: CheckName
    has_passed: bool | None  # None if it could not be made
    limit: str
    measured: str  # or why it could not be

    @property
    def outcome(self) -> str:
        """One or two words."""
        return {True: "pass", False: "fail", None: "not checked"}[self.has_passed]


@dataclass(frozen=True, eq=False)
class Review:
    """`fit` is that of the measurements, as levelled; None if none was made."""

    setup: SurveySetup
    measurements: Measurements
    fit: Fit | None = None

    @property
    def levelling(self) -> Levelling | None:
        """None if the data was not levelled."""
        return self.fit.levelling if self.fit else None

    @property
    def findings(self) -> list[Finding]:
        """What levelling found, if it was done."""
        return list(findings(self.levelling, self.setup.config.unit)) if self.levelling else []

    @cached_property
    def results(self) -> list[CheckResult]:
        """Every check. Ground that has been driven again, and then passed, no longer counts against it."""
        if not self.measurements.acquisitions:
            return [CheckResult(name, None, "", _NOT_RECORDED) for name in CheckName]
        return [*map(self._result, self._checks), self._crossing_result()]

    @cached_property
    def failed_lines(self) -> list[FailedLine]:
        """The stretches to drive again."""
        return self._failed_ground.lines()

    @cached_property
    def support_rows(self) -> tuple[Floats, Floats]:
        """This vehicle's supports as rows of x, y, value: as measured, and as levelled."""
        rows = np.reshape([support[:3] for support in self.measurements.supports], (-1, 3))
        return rows, self.levelling.corrections.apply(rows, self._circumstances) if self.levelling else rows

    @cached_property
    def crossings(self) -> tuple[Crossings, Crossings]:
        """Before levelling, and after it."""
        measured, levelled = self.support_rows
        return crossings_of(measured, self._circumstances), crossings_of(levelled, self._circumstances)

    def summary(self, is_for_programs: bool) -> dict[str, Any]:
        """The keys that a command adds to its result: plain data, or else sentences on what needs attention."""
        if is_for_programs:
            levelling = levelling_keys(self.levelling, *self.crossings) if self.levelling else None
            return {"levelling": levelling, "checks": {row.name.value: row.has_passed for row in self.results}}
        lines = {finding.subject: finding.text for finding in self.findings}
        for row in self.results:
            if row.has_passed is False:
                lines[f"{row.name} check"] = f"fails: {row.measured}; the limit is {row.limit}"
        return lines

    @cached_property
    def _checks(self) -> list[Check]:
        return checks_of(self.setup, self.measurements)

    @cached_property
    def _failed_ground(self) -> FailedGround:
        return FailedGround(self.measurements.acquisitions, self._checks)

    @cached_property
    def _circumstances(self) -> Floats:
        log = CircumstanceLog(self.setup.spec.north_rad)
        acquisitions = self.measurements.acquisitions
        numbers = self.measurements.acquisition_numbers()
        rows = [log.of_support(None if number is None else acquisitions[number]) for number in numbers]
        return np.reshape(np.array(rows, float), (-1, WIDTH))

    def _result(self, check: Check) -> CheckResult:
        ground = self._failed_ground
        is_gaps = check.name is CheckName.GAPS
        if is_gaps:
            check = check._replace(values=np.where(ground.is_gap_filled, 0.0, check.values))
        else:
            check = check._replace(values=np.where(ground.is_replaced, np.nan, check.values))
        if check.passing_share is None:
            return CheckResult(check.name, None, "", _WHY_NOT_CHECKED[check.name])
        limit, worst = check.in_words(check.limit), check.in_words(check.worst)
        if is_gaps:
            measured = f"{check.failures.sum()} too long; the longest is {worst}" if check.worst else "none"
            return CheckResult(check.name, check.has_passed, limit, measured)
        usual = check.in_words(float(np.nanquantile(check.values, 0.5, method="lower")))
        percent = math.floor(1000 * check.passing_share) / 10
        measured = f"{percent:g}% within it; usually {usual}, at worst {worst}"
        has_passed = check.has_passed
        if check.name is CheckName.BASE_STATION and (missed := self._share_without_base_records()):
            measured += f"; it was not recording for {100 * missed:.3g}% of the track"
            has_passed = has_passed and 1 - missed >= check.share
        return CheckResult(check.name, has_passed, f"{limit} on {100 * check.share:g}% of the track", measured)

    def _share_without_base_records(self) -> float:
        station = self.setup.inputs.read_base_station_if_ready()
        times_unix_s = np.array([acquisition.unix_s for acquisition in self.measurements.acquisitions])
        return 1 - float(station.covers(times_unix_s).mean()) if station else 0.0

    def _crossing_result(self) -> CheckResult:
        before, after = self.crossings
        name = CheckName.CROSSINGS
        if not self.setup.config.model.is_in_reading_units or self.setup.config.conditioning.background_m:
            return CheckResult(name, None, "", "the map is of anomalies, which no level affects")
        if min(len(before.points), len(after.points)) < LEAST_CROSSINGS:
            return CheckResult(name, None, "", f"the track has fewer than {LEAST_CROSSINGS} crossings with times")
        unit = self.setup.config.unit
        limit_nt = crossing_limit_nt(self.setup.config, self._error_nt())
        measured = f"{len(after.points):,} crossings differ by {before.median_size:.3g} {unit} (RMS {before.rms:.3g})"
        if self.levelling:
            measured += f" before levelling, and {after.median_size:.3g} {unit} (RMS {after.rms:.3g}) after"
        return CheckResult(name, after.median_size <= limit_nt, f"a median of {limit_nt:.3g} {unit}", measured)

    def _error_nt(self) -> float | None:
        if self.fit is None:
            return None
        grid = build_grid(self.setup.config, self.setup.inputs, self.fit.cell_m)
        return math.sqrt(grid.weights @ self.fit.kriged_map(grid.points).variance())
