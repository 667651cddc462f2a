"""All that a survey has found out about buried objects."""

from dataclasses import dataclass, field

from guidance.targets.conditions import Conditions
from guidance.targets.sightings import smallest_am2
from guidance.targets.target import Target
from guidance.util.arrays import Floats


@dataclass(frozen=True, eq=False)
class Findings:
    """The targets, and the sightings that say what could have been missed."""

    conditions: Conditions
    targets: list[Target]  # ranked
    sightings: Floats
    assumptions: list[str] = field(default_factory=list)  # that the user should be told of

    def smallest_am2(self, centres: Floats, cell_m: float = 0.0) -> Floats:
        """The least moment that would have been picked anywhere in each square cell."""
        return smallest_am2(self.conditions, self.sightings, centres, cell_m)
