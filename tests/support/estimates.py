"""Navigation estimates made to order."""

from drivers.nmea import Fix
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.motion import Position


def estimate_at(x_m, y_m, angle_rad):
    """A trusted 5 Hz fix at time zero, at 4 m/s."""
    position = Position(Fix(0.0, 50.0, 10.0, "rtk-fixed", speed_mps=4.0), 0.0, x_m, y_m)
    motion = {"speed_mps": 4.0, "distance_m": 0.0, "sigma_m": 0.02, "is_reversing": False}
    return NavigationEstimate(position, True, x_m, y_m, angle_rad, epoch_s=0.2, max_age_s=1.0, **motion)
