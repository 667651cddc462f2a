"""Work out when each reading was taken, from when its bytes were read and the instrument's own rate.

The records of a read that comes on time are spread evenly since the read before. A read that comes late, with too few
records for the time gone by, has one of two causes, and only the next reads can tell which:

    delay      | | | | . . . ||||| | | |       a backlog follows, and belongs in the silence
    dropout    | | | | . . . | | | | | |       none does, and the silence is a hole

So such reads are held for a moment. Each record then gets the latest time that the rate and the later reads allow.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated

import numpy as np

from drivers.magnetometer_format import Records
from guidance.sensing.reading_rate import RATE_ERROR, ReadingRate
from guidance.sensing.readings import TIMED_COLUMNS, TIMED_GAP, TIMED_S, TIMED_VALUE, no_timed_readings
from guidance.sensing.state import FloatOrNan, MaxLength, Restorable, Stateful
from guidance.util.arrays import Floats

LONGEST_HOLE_S = 1.0  # between readings that can still be on one line, unless the instrument is slow
_GAP_PERIODS = 2.5  # between readings, so one missing record is never a gap
_BACKLOG_PERIODS = 0.9  # reads are a backlog if their records come closer together than this
_SETTLED_S = 0.5  # lateness that has not changed for so long will not be made up
_MOST_HELD_S = 5.0
_MOST_HELD_READS = 512
_MOST_HELD_RECORDS = 16_384


@dataclass
class _Read:
    """The `Records` that one read completed, and its time."""

    at_s: float
    fields_nt: list[FloatOrNan]
    garbled_at: list[int]

    def __post_init__(self) -> None:
        if not self.fields_nt:
            raise ValueError("a read has no record")


@dataclass
class _Hold:
    """Reads that wait to be timed, from a late one on."""

    lateness_s: float  # of the read at which it last changed by more than jitter,
    changed_at_s: float  # and that read's time
    records: int = 0
    reads: Annotated[list[_Read], MaxLength(_MOST_HELD_READS)] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.records != sum(len(read.fields_nt) for read in self.reads):
            raise ValueError("a hold's count of records is not that of its reads")


@dataclass
class _State:
    read_at_s: float | None = None  # of the latest read
    timed_to_s: float = 0.0  # of the latest read that is not held
    usual_read_s: float = 0.0  # between the latest two reads that came on time
    usable_at_s: float | None = None  # the time given to the latest usable reading
    hold: _Hold | None = None

    def __post_init__(self) -> None:
        if self.hold is not None and not self.hold.reads:
            raise ValueError("a hold has no reads")


class ReadingClock(Stateful[_State]):
    """Turns records into timed readings, in order. A record with no usable reading keeps its slot in time.

    Each method that takes `least_gap_s` marks a reading as following a gap if the usable one before it is further back
    than that, and two or more records are missing between them.
    """

    def __init__(self) -> None:
        self._rate = ReadingRate()
        self._state = _State()

    def add(self, records: Records, at_s: float, least_gap_s: float) -> Floats:
        """Add what a read at `at_s` completed, and return the readings that can be timed now."""
        state = self._state
        if records.garbled_at:
            self._rate.confirm()  # damage is no sign of a slower instrument
        if not records.fields_nt:
            return no_timed_readings()
        count = len(records.fields_nt)
        elapsed_s = math.inf if state.read_at_s is None else max(at_s - state.read_at_s, 0.0)
        state.read_at_s = at_s
        period_s = self._rate.period_s
        if period_s is None:
            return self._add_at_unknown_rate(records.fields_nt, at_s, elapsed_s, least_gap_s)

        is_late = self._rate.check_read(elapsed_s, count)
        if is_late or state.hold is not None:
            is_over = self._hold(_Read(at_s, *records), period_s)
            return self.flush(least_gap_s) if is_over else no_timed_readings()
        if records.garbled_at:
            times_s = self._times_in(_Read(at_s, *records), at_s - elapsed_s, at_s, period_s)
        else:
            times_s = _evenly_s(count, at_s, elapsed_s / count)
            self._rate.add(elapsed_s, count)
        state.timed_to_s = at_s
        state.usual_read_s = elapsed_s
        gap_s = max(least_gap_s, _GAP_PERIODS * period_s)
        return self._timed(times_s, records.fields_nt, gap_s, is_even=not records.garbled_at)

    def is_overdue(self, now_s: float) -> bool:
        """Whether readings are held, though no more have come for so long that no backlog will."""
        hold = self._state.hold
        return hold is not None and now_s - hold.reads[-1].at_s > LONGEST_HOLE_S

    def flush(self, least_gap_s: float) -> Floats:
        """Stop waiting for a backlog, and return the readings that were held."""
        state = self._state
        hold, period_s = state.hold, self._rate.period_s
        state.hold = None
        if hold is None or period_s is None:
            return no_timed_readings()
        last_s = hold.reads[-1].at_s
        span_s = max(last_s - state.timed_to_s, 0.0)
        is_made_up = span_s - hold.records * period_s <= self._rate.jitter_s + RATE_ERROR * span_s
        step_s = span_s / hold.records if is_made_up else period_s
        ends_s = _read_ends_s(hold.reads, step_s if is_made_up else _BACKLOG_PERIODS * step_s)
        bounds_s = np.maximum([state.timed_to_s, *ends_s], state.timed_to_s).tolist()
        spans = zip(hold.reads, bounds_s, bounds_s[1:], strict=False)
        times_s = np.concatenate([self._times_in(read, after_s, end_s, step_s) for read, after_s, end_s in spans])
        state.timed_to_s = last_s
        if is_made_up:
            self._rate.confirm()
            self._rate.add(span_s, hold.records)
        self._rate.forget_if_changed()
        fields_nt = [field_nt for read in hold.reads for field_nt in read.fields_nt]
        return self._timed(times_s, fields_nt, max(least_gap_s, _GAP_PERIODS * period_s))

    def _add_at_unknown_rate(self, fields_nt: list[float], at_s: float, elapsed_s: float, least_gap_s: float) -> Floats:
        """Spread the records since the read before, if that was recent. After a silence all have the read's time."""
        count = len(fields_nt)
        step_s = elapsed_s / count if elapsed_s <= LONGEST_HOLE_S else 0.0
        if math.isfinite(elapsed_s):
            self._rate.add(elapsed_s, count)
        self._state.timed_to_s = at_s
        return self._timed(_evenly_s(count, at_s, step_s), fields_nt, max(least_gap_s, _GAP_PERIODS * step_s))

    def _hold(self, read: _Read, period_s: float) -> bool:
        """Hold a read, and return whether there is no more to be learnt by waiting."""
        state = self._state
        if state.hold is None:
            state.hold = _Hold(0.0, read.at_s)
        hold = state.hold
        hold.reads.append(read)
        hold.records += len(read.fields_nt)
        lateness_s = read.at_s - state.timed_to_s - hold.records * period_s
        if abs(lateness_s - hold.lateness_s) > self._rate.jitter_s:
            hold.lateness_s = lateness_s
            hold.changed_at_s = read.at_s
        return (
            lateness_s <= self._rate.jitter_s
            or read.at_s - hold.changed_at_s >= _SETTLED_S
            or read.at_s - hold.reads[0].at_s >= _MOST_HELD_S
            or len(hold.reads) >= _MOST_HELD_READS
            or hold.records >= _MOST_HELD_RECORDS
        )

    def _times_in(self, read: _Read, after_s: float, end_s: float, period_s: float) -> Floats:
        """Times for the records of one read, which were taken between two times.

        Time to spare goes to the garbled places, up to a period each or what a usual read has room for. The rest was
        silence before the first record, since bytes from before a silence would have come in an earlier read.
        """
        count = len(read.fields_nt)
        step_s = min(period_s, (end_s - after_s) / count)
        times_s = _evenly_s(count, end_s, step_s)
        if garbled := len(read.garbled_at):
            room_s = max(garbled * period_s, self._state.usual_read_s - count * step_s)
            spare_s = min(end_s - after_s - count * step_s, room_s)
            garbled_later = garbled - np.searchsorted(read.garbled_at, np.arange(count), "right")
            times_s -= garbled_later * (spare_s / garbled)
        return times_s

    def _timed(self, times_s: Floats, fields_nt: list[float], gap_s: float, is_even: bool = False) -> Floats:
        """The usable readings, each marked if it is more than `gap_s` after the one before.

        `is_even` says that the times are evenly spaced, which spares a usual read the search for gaps within it.
        """
        state = self._state
        readings = np.zeros((len(fields_nt), TIMED_COLUMNS))
        readings[:, TIMED_S] = times_s
        readings[:, TIMED_VALUE] = fields_nt
        if not is_even or math.isnan(sum(fields_nt)):
            readings = readings[~np.isnan(readings[:, TIMED_VALUE])]
            if not len(readings):
                return readings
            readings[1:, TIMED_GAP] = np.diff(readings[:, TIMED_S]) > gap_s
        if state.usable_at_s is None or readings.item(0, TIMED_S) - state.usable_at_s > gap_s:
            readings[0, TIMED_GAP] = True
        state.usable_at_s = readings.item(-1, TIMED_S)
        return readings

    def _parts(self) -> Mapping[str, Restorable]:
        return {"rate": self._rate}


def _evenly_s(count: int, last_s: float, step_s: float) -> Floats:
    return last_s + _steps_from_last(count) * step_s


@lru_cache(maxsize=64)
def _steps_from_last(count: int) -> Floats:
    return np.arange(1.0 - count, 1.0)


def _read_ends_s(reads: list[_Read], step_s: float) -> list[float]:
    """The latest that each read's last record can have been taken, if records are at least `step_s` apart."""
    ends_s = []
    latest_s = math.inf
    for read in reversed(reads):
        ends_s.append(min(read.at_s, latest_s))
        latest_s = ends_s[-1] - len(read.fields_nt) * step_s
    return ends_s[::-1]
