"""Notice a sweep that covers no new ground, which would otherwise never end."""

from guidance.sensing.swath import Coverage

_TRIAL_SIDES = 4.0  # the distance over which a sweep is judged, in sides of the site
_LEAST_NEW_SHARE = 0.1  # of the ground that the swath passes over


class SweepMonitor:
    """Compares the new ground that the swath has seen with the distance driven."""

    def __init__(self, side_m: float, distance_m: float) -> None:
        self.has_stalled = False
        self._trial_m = _TRIAL_SIDES * side_m
        self._from_m = distance_m
        self._from_m2 = 0.0

    def update(self, is_sweeping: bool, distance_m: float, coverage: Coverage) -> bool:
        """Returns whether a trial distance has just been driven with too little to show for it."""
        driven_m = distance_m - self._from_m
        if is_sweeping and driven_m <= self._trial_m:
            return False
        new_m2 = coverage.area_m2 - self._from_m2
        is_stalled = is_sweeping and new_m2 < _LEAST_NEW_SHARE * driven_m * coverage.swath_m
        self.has_stalled |= is_stalled
        self._from_m = distance_m
        self._from_m2 = coverage.area_m2
        return is_stalled
