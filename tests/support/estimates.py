"""Navigation estimates made to order."""

from types import SimpleNamespace


def estimate_at(x_m, y_m, angle_rad, **changes):
    """What the last check reads of a trusted 5 Hz fix at time zero, at 4 m/s."""
    position = SimpleNamespace(at_s=0.0, fix=SimpleNamespace(speed_mps=4.0))
    fields = {"is_trusted": True, "speed_mps": 4.0, "epoch_s": 0.2, "max_age_s": 1.0, "is_reversing": False}
    return SimpleNamespace(position=position, x_m=x_m, y_m=y_m, angle_rad=angle_rad, **fields | changes)
