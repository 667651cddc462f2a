"""What a run inherits from the earlier runs of its survey."""

from dataclasses import dataclass, field
from typing import NamedTuple

from guidance.mission.additions import standing
from guidance.mission.endings import Ending
from guidance.protocol.commands import Action, Mark, Observe
from guidance.sensing.measurements import Measurements


class KeptEnding(NamedTuple):
    """How an earlier run ended the survey. The commands that came later may have reopened it."""

    ending: Ending
    commands_before: int


@dataclass(frozen=True)
class Progress:
    """What has been measured, driven and commanded so far. The default is a survey that has not begun."""

    measurements: Measurements = field(default_factory=Measurements)
    distance_m: float = 0.0
    commands: tuple[Action, ...] = ()
    ending: KeptEnding | None = None
    has_opened: bool = False  # its first stage is over, however the budget has changed since
    revisits_from_m: float | None = None  # the distance at which its extra passes began, if they have

    @property
    def marks(self) -> list[Mark | Observe]:
        """The points that the operator has marked or observed, and has not taken back."""
        return [addition for addition in standing(self.commands) if isinstance(addition, Mark | Observe)]
