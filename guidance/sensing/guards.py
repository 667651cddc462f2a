"""Catch fixes that are well formed and still wrong: a position that jumps, and RTK that is lost."""

from dataclasses import dataclass, field
from typing import Annotated

from drivers.nmea import Fix
from guidance.sensing.state import MaxLength, Stateful

_DAY_S = 86_400
_RTK_GRADES = {"rtk-fixed": 2, "rtk-float": 1}  # any other quality is 0

# A jump is longer than the least, plus so many times the position's error, plus so many times one fix's travel.
_LEAST_JUMP_M = 5.0
_JUMP_ERRORS = 10
_JUMP_TRAVELS = 3
_ERROR_WITHOUT_RTK_M = 1.5  # at least
# Positions are trusted again after both of these.
SETTLE_S = 1.0
SETTLE_FIXES = 3


# How long a loss of RTK, and its return, must last to count.
_DEGRADE_S = 2.0
_RECOVER_S = 5.0


@dataclass
class _PastFix:
    utc_time_of_day_s: float
    place: complex


@dataclass
class _JumpState:
    recent: Annotated[list[_PastFix], MaxLength(2)] = field(default_factory=list)  # since the last gap or jump
    jump_m: float = 0.0
    jumped_at_s: float = 0.0
    fixes_since_jump: int = 0


class JumpGuard(Stateful[_JumpState]):
    """Distrusts positions after a jump, until they have agreed with each other for a while.

    Whether the old place or the new one is the true one cannot be told, so a lasting jump is accepted in the end.
    """

    def __init__(self, speed_mps: float) -> None:
        """`speed_mps` is the vehicle's usual speed."""
        self._speed_mps = speed_mps
        self._state = _JumpState()

    @property
    def jump_m(self) -> float:
        """The length of the jump that has not yet settled; 0 while positions are trusted."""
        return self._state.jump_m

    def trusts(self, fix: Fix, at_s: float, place: complex, scatter_m: float, follows_gap: bool) -> bool:
        """Add a fix, whose place is x + iy, and return whether it can be trusted.

        It takes two earlier fixes to tell a jump, and those from before a gap do not count.
        """
        state = self._state
        recent = [] if follows_gap else state.recent
        latest = _PastFix(fix.utc_time_of_day_s, place)
        if len(recent) == 2 and self._is_jump(recent[0], recent[1], fix, place, scatter_m):
            state.recent = [latest]
            state.jump_m = abs(place - recent[-1].place)
            state.jumped_at_s = at_s
            state.fixes_since_jump = 0
        else:
            state.recent = [*recent[-1:], latest]
            state.fixes_since_jump += 1
        if state.fixes_since_jump >= SETTLE_FIXES and at_s - state.jumped_at_s >= SETTLE_S:
            state.jump_m = 0.0
        return not state.jump_m

    def _is_jump(self, first: _PastFix, last: _PastFix, fix: Fix, place: complex, scatter_m: float) -> bool:
        """Whether a place is too far both from the last one and from where the last two were leading."""
        last_step = last.place - first.place
        last_step_s = (last.utc_time_of_day_s - first.utc_time_of_day_s) % _DAY_S
        step_s = (fix.utc_time_of_day_s - last.utc_time_of_day_s) % _DAY_S
        expected = last.place + last_step * (step_s / last_step_s if last_step_s else 1)
        error_m = max(fix.sigma_m or 0, scatter_m, 0.0 if fix.quality in _RTK_GRADES else _ERROR_WITHOUT_RTK_M)
        travel_m = max(self._speed_mps * step_s, (fix.speed_mps or 0) * step_s, abs(last_step))
        limit_m = _LEAST_JUMP_M + _JUMP_ERRORS * error_m + _JUMP_TRAVELS * travel_m
        return min(abs(place - last.place), abs(place - expected)) > limit_m


@dataclass
class _QualityState:
    best_grade: int = 0
    fallen_to: str | None = None
    confirmed_at_s: float = 0.0  # when a fix last agreed with `fallen_to` on whether the quality is degraded


class QualityGuard(Stateful[_QualityState]):
    """Tells when a receiver that had RTK has lost it. A flicker either way is ignored."""

    def __init__(self) -> None:
        self._state = _QualityState()

    @property
    def fallen_to(self) -> str | None:
        """The quality that the fix fell to; None if it is as good as it has ever been."""
        return self._state.fallen_to

    def add(self, quality: str, at_s: float) -> None:
        """Add the quality of a fix."""
        state = self._state
        grade = _RTK_GRADES.get(quality, 0)
        state.best_grade = max(state.best_grade, grade)
        is_degraded = grade < state.best_grade
        was_degraded = state.fallen_to is not None
        if is_degraded == was_degraded:
            state.confirmed_at_s = at_s
        elif at_s - state.confirmed_at_s >= (_DEGRADE_S if is_degraded else _RECOVER_S):
            state.fallen_to = quality if is_degraded else None
            state.confirmed_at_s = at_s
