"""Record a base station's growing file without storing it whole each time, and rebuild it from those records."""

import numpy as np

from guidance.journal.records import BaseStationRead
from guidance.sensing.conditioning.diurnal import BaseStation


def difference(old: BaseStation | None, new: BaseStation | None, now_s: float) -> BaseStationRead:
    """The record that turns the station as it was last recorded into the station as it is now. None: it is awaited."""
    if new is None:
        return BaseStationRead(now_s, 0, np.empty(0), np.empty(0))
    unchanged = 0
    if old is not None:
        count = min(len(old.times_unix_s), len(new.times_unix_s))
        differs = old.times_unix_s[:count] != new.times_unix_s[:count]
        differs |= old.changes_nt[:count] != new.changes_nt[:count]
        unchanged = int(differs.argmax()) if differs.any() else count
    return BaseStationRead(now_s, unchanged, new.times_unix_s[unchanged:], new.changes_nt[unchanged:], new.left_out)


def rebuilt(old: BaseStation | None, record: BaseStationRead) -> BaseStation | None:
    """The station after a record. None if it has no values, as when an earlier record was lost to damage."""
    times_unix_s = record.times_unix_s
    changes_nt = record.changes_nt
    if old is not None:
        times_unix_s = np.concatenate([old.times_unix_s[: record.unchanged], times_unix_s])
        changes_nt = np.concatenate([old.changes_nt[: record.unchanged], changes_nt])
    return BaseStation(times_unix_s, changes_nt, 0.0, record.left_out) if len(times_unix_s) else None
