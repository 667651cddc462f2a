"""Notice a sweep that covers no new ground, which would otherwise never end."""

from guidance.sensing.swath import Coverage

_TRIAL_SIDES = 4.0  # the distance over which a sweep is judged, in sides of the site
_LEAST_NEW_SHARE = 0.1  # of the ground that the swath passes over


class SweepMonitor:
    """Compares the new ground that the swath has seen with the distance driven under guidance."""

    def __init__(self, side_m: float, distance_m: float) -> None:
        self.has_stalled = False
        self._trial_m = _TRIAL_SIDES * side_m
        self._distance_m = distance_m
        self._guided_m = 0.0  # in this trial
        self._from_m2 = 0.0

    def update(self, is_sweeping: bool, is_guided: bool, distance_m: float, coverage: Coverage) -> bool:
        """Returns whether a trial distance has just been driven with too little to show for it.

        What is driven in a pause, or while a sensor is out, says nothing about the sweep.
        """
        if is_guided:
            self._guided_m += distance_m - self._distance_m
        self._distance_m = distance_m
        if is_sweeping and self._guided_m <= self._trial_m:
            return False
        new_m2 = coverage.area_m2 - self._from_m2
        is_stalled = is_sweeping and new_m2 < _LEAST_NEW_SHARE * self._guided_m * coverage.swath_m
        self.has_stalled |= is_stalled
        self._guided_m = 0.0
        self._from_m2 = coverage.area_m2
        return is_stalled

    def reopen(self) -> None:
        """Give the sweep a fresh trial."""
        self.has_stalled = False
        self._guided_m = 0.0
