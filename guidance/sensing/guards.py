"""Data that is well formed and still wrong: a position that jumps, a value that freezes, corrections that are lost."""

import math
import operator

from drivers.nmea import Fix

SETTLE_S, SETTLE_FIXES = 1.0, 3
_LEAST_JUMP_M = 5.0
_REPEATS, _LIVELY_READINGS, _FROZEN_OVER_M = 3, 10, 2.0
_DEGRADE_S, _RESTORE_S = 2.0, 5.0
_GRADES = {"rtk-fixed": 2, "rtk-float": 1}


class JumpGuard:
    """After a jump, positions are doubted until they have agreed with each other for a while.

    Whether the old place or the new one is the true one cannot be told, so a lasting jump is accepted in the end.
    """

    def __init__(self, speed_mps: float) -> None:
        self.jump_m = 0.0  # while positions are doubted
        self._speed_mps = speed_mps
        self._recent: list[tuple[float, complex]] = []
        self._jumped_s, self._agreeing = 0.0, 0

    def trusts(self, fix: Fix, at_s: float, place: complex, scatter_m: float, follows_gap: bool) -> bool:
        recent = [] if follows_gap else self._recent
        self._recent, self._agreeing = [*recent[-1:], (fix.utc_time_of_day_s, place)], self._agreeing + 1
        if len(recent) == 2:
            (first_s, first), (last_s, last) = recent
            before_s, step_s = (last_s - first_s) % 86_400, (fix.utc_time_of_day_s - last_s) % 86_400
            expected = last + (last - first) * (step_s / before_s if before_s else 1)
            error_m = max(fix.sigma_m or 0, scatter_m, 0.0 if fix.quality in _GRADES else 1.5)
            travel_m = max(self._speed_mps * step_s, (fix.speed_mps or 0) * step_s, abs(last - first))
            most_m = _LEAST_JUMP_M + 10 * error_m + 3 * travel_m
            if min(abs(place - last), abs(place - expected)) > most_m:
                self.jump_m, self._jumped_s, self._agreeing = abs(place - last), at_s, 0
                del self._recent[0]
        if self._agreeing >= SETTLE_FIXES and at_s - self._jumped_s >= SETTLE_S:
            self.jump_m = 0.0
        return not self.jump_m


class FreezeGuard:
    """Drops the repeats of a sensor that was lively and now repeats itself while the vehicle moves.

    One that has never been lively is coarse, or a test signal, and is left alone.
    """

    def __init__(self) -> None:
        self.is_frozen = False
        self._last, self._changes, self._repeats, self._from_m = math.nan, 0, 0, 0.0

    def passed(self, values: list[float], distance_m: float) -> list[float]:
        if values and not self._repeats and not any(map(operator.eq, values, [self._last, *values])):
            self._last, self._changes, self._from_m = values[-1], self._changes + len(values), distance_m
            return values
        kept = []
        for value in values:
            if value != self._last:
                self._changes = 0 if self._repeats >= _REPEATS else self._changes + 1
                self._last, self._repeats, self._from_m, self.is_frozen = value, 0, distance_m, False
            else:
                self._repeats += 1
                is_suspect = self._repeats >= _REPEATS and self._changes >= _LIVELY_READINGS
                self.is_frozen |= is_suspect and distance_m - self._from_m >= _FROZEN_OVER_M
            if not self.is_frozen:
                kept.append(value)
        return kept


class QualityGuard:
    """Says when a receiver that had RTK has lost it. A flicker either way is not worth saying."""

    def __init__(self) -> None:
        self.complaint = ""
        self._best, self._agreed_s = 0, -math.inf

    def see(self, quality: str, at_s: float) -> None:
        grade = _GRADES.get(quality, 0)
        self._best = max(self._best, grade)
        is_degraded = grade < self._best
        if is_degraded == bool(self.complaint):
            self._agreed_s = at_s
        elif at_s - self._agreed_s >= (_DEGRADE_S if is_degraded else _RESTORE_S):
            self.complaint = f"the fix has fallen to {quality}, and positions are less exact" if is_degraded else ""
            self._agreed_s = at_s
