"""What a run inherits from the earlier runs of its survey."""

from dataclasses import dataclass, field

from guidance.mission.additions import standing
from guidance.protocol.commands import Action, Mark, Observe
from guidance.sensing.measurements import Measurements


@dataclass(frozen=True)
class Progress:
    """What has been measured, driven and commanded so far. The default is a survey that has not begun."""

    measurements: Measurements = field(default_factory=Measurements)
    distance_m: float = 0.0
    commands: tuple[Action, ...] = ()

    @property
    def marks(self) -> list[Mark | Observe]:
        """The points that the operator has marked or observed, and has not taken back."""
        return [addition for addition in standing(self.commands) if isinstance(addition, Mark | Observe)]
