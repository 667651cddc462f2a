"""Measure how often a magnetometer takes a reading, however its bytes are batched and whatever goes missing."""

from dataclasses import dataclass

from guidance.sensing.state import Stateful

RATE_ERROR = 0.03  # the share by which the measured rate may be wrong
_LEAST_MEASURED_S = 0.45  # before the rate counts as known
_WINDOW_S = 5.0  # older reads fade out over about this long
_READ_JITTER_S = 0.02  # a USB adapter may keep bytes for 16 ms
_STEADY_SHARE = (
    0.25  # a read agrees with the rate if the time for its records is within this share of what it should be
)
_LATE_READS_TO_FORGET = 8


@dataclass
class _State:
    seconds: float = 0.0
    records: float = 0.0  # in those seconds
    late_reads: int = 0  # since a read last agreed with the rate


class ReadingRate(Stateful[_State]):
    """The time for a record: a total of time over a total of records, so that the jitter of each read cancels.

    Dropouts are kept out of it. Only when no read agrees with it any more has the instrument become slower.
    """

    def __init__(self) -> None:
        self._state = _State()

    @property
    def period_s(self) -> float | None:
        """The time from one record to the next; None until that has been measured."""
        state = self._state
        return state.seconds / state.records if state.seconds >= _LEAST_MEASURED_S and state.records > 0 else None

    @property
    def jitter_s(self) -> float:
        """How much later than its records account for a read can come, with nothing amiss."""
        return (self.period_s or 0.0) + _READ_JITTER_S

    def add(self, elapsed_s: float, records: int) -> None:
        """Learn from a stretch of time in which no record went missing."""
        state = self._state
        state.seconds += elapsed_s
        state.records += records
        if state.seconds > _WINDOW_S:
            state.records *= _WINDOW_S / state.seconds
            state.seconds = _WINDOW_S

    def check_read(self, elapsed_s: float, records: int) -> bool:
        """Return whether a read is late, `elapsed_s` after the one before, and keep count of those that are."""
        period_s = self.period_s or 0.0
        due_s = records * period_s
        is_late = elapsed_s - (1 + RATE_ERROR) * due_s > period_s + _READ_JITTER_S
        if is_late:
            self._state.late_reads += 1
        elif abs(elapsed_s - due_s) <= _STEADY_SHARE * due_s:
            self.confirm()
        return is_late

    def confirm(self) -> None:
        """Note that the late reads so far are no sign of a slower rate."""
        self._state.late_reads = 0

    def forget_if_changed(self) -> None:
        """Start measuring again if read after read has been late."""
        if self._state.late_reads >= _LATE_READS_TO_FORGET:
            self._state = _State()
