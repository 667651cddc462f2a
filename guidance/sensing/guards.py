"""Catch a receiver that has lost RTK."""

from dataclasses import dataclass

from guidance.sensing.state import Stateful

RTK_GRADES = {"rtk-fixed": 2, "rtk-float": 1}  # any other quality is 0

# How long a loss of RTK, and its return, must last to count.
_DEGRADE_S = 2.0
_RECOVER_S = 5.0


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
        grade = RTK_GRADES.get(quality, 0)
        state.best_grade = max(state.best_grade, grade)
        is_degraded = grade < state.best_grade
        was_degraded = state.fallen_to is not None
        if is_degraded == was_degraded:
            state.confirmed_at_s = at_s
        elif at_s - state.confirmed_at_s >= (_DEGRADE_S if is_degraded else _RECOVER_S):
            state.fallen_to = quality if is_degraded else None
            state.confirmed_at_s = at_s
