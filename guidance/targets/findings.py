"""All that a survey has found out about buried objects."""

from dataclasses import dataclass, field

import numpy as np

from guidance.targets.conditions import Conditions
from guidance.targets.sightings import SIGHTING_BELOW, SIGHTING_THRESHOLD, smallest_am2
from guidance.targets.target import Target
from guidance.util.arrays import Floats


@dataclass(frozen=True, eq=False)
class Findings:
    """The targets, and the sightings that say what could have been missed."""

    conditions: Conditions
    targets: list[Target]  # ranked
    sightings: Floats
    assumptions: list[str] = field(default_factory=list)  # and doubts, that the user should be told of

    @property
    def usual_threshold_nt(self) -> float | None:
        """The median over the track of the least anomaly that would have been picked; None with no track."""
        return float(np.median(self.sightings[:, SIGHTING_THRESHOLD])) if len(self.sightings) else None

    def usual_swath_m(self, moment_am2: float) -> float:
        """The median over the track of the width in which an object of this moment would have been seen."""
        thresholds_nt, below_m = self.sightings[:, [SIGHTING_THRESHOLD, SIGHTING_BELOW]].T
        swaths_m = self.conditions.sensitivity.swath_m(moment_am2, thresholds_nt, below_m)
        return float(np.median(swaths_m)) if len(swaths_m) else 0.0

    def smallest_am2(self, centres: Floats, cell_m: float = 0.0) -> Floats:
        """The least moment that would have been picked anywhere in each square cell."""
        return smallest_am2(self.conditions, self.sightings, centres, cell_m)
