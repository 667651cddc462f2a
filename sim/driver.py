"""A simulated person at the wheel, who does what the guidance said a moment ago and knows nothing else."""

from collections import deque
from typing import NamedTuple

_ROUNDING_S = 1e-9


class Action(NamedTuple):
    """A true heading to drive on for some time. With no heading, the vehicle stands still."""

    heading_deg: float | None
    seconds: float


class Driver:
    """Delays every heading, and every loss of one, by the reaction time."""

    def __init__(self, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self._pending = deque([Action(None, reaction_s)])  # always lasts `reaction_s` in all

    @property
    def will_drive_on(self) -> bool:
        """Whether a heading has been seen that is still to be acted on."""
        return any(action.heading_deg is not None for action in self._pending)

    def act(self, heading_deg: float | None, step_s: float) -> list[Action]:
        """See a heading for `step_s`, and return what is done meanwhile, in order."""
        if not self._reaction_s:
            return [Action(heading_deg, step_s)]
        pending = self._pending
        pending.append(Action(heading_deg, step_s))
        done = []
        left_s = step_s
        while left_s > _ROUNDING_S:
            action = pending.popleft()
            if action.seconds > left_s + _ROUNDING_S:
                pending.appendleft(action._replace(seconds=action.seconds - left_s))
                action = action._replace(seconds=left_s)
            done.append(action)
            left_s -= action.seconds
        return done
