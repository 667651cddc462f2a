"""Tell from a MagElement's numbering how many records were lost between two packets.

A packet has an index, and each record an 11-bit counter. The maker's header says neither whether the index counts
records or packets, nor where the counter wraps. So each likely reading is tried, and believed only if the two agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

RECORDS_PER_PACKET = 40
COUNTER_MASK = 0x7FF  # in a record's frame word

_RECORDS_PER_INDEX = (1, RECORDS_PER_PACKET)
_COUNTER_PERIODS = (COUNTER_MASK + 1, 1000)  # all of its bits, or a second's records
_MOST_LOST_RECORDS = 5000
_MOST_OVERTAKEN_RECORDS = 5 * RECORDS_PER_PACKET  # further back than this, the instrument has restarted


class Numbering(NamedTuple):
    """The numbers that a packet carries."""

    packet_index: int
    first_counter: int
    is_counting: bool  # whether its last record's counter is as far on from its first's as it should be

    @classmethod
    def of(cls, packet_index: int, frames: Sequence[int]) -> "Numbering":
        """The numbering of a packet whose records have these frame words."""
        first, last = frames[0] & COUNTER_MASK, frames[-1] & COUNTER_MASK
        return cls(packet_index, first, _counts(last - first, len(frames) - 1))

    def records_since(self, earlier: "Numbering") -> int | None:
        """How many records on from an earlier packet's first this one's first is; None if the numbers do not say.

        It is zero for a packet that has come twice, and negative for one that a later packet has overtaken.
        """
        if not (self.is_counting and earlier.is_counting):
            return None
        for records_per_index in _RECORDS_PER_INDEX:
            records = (self.packet_index - earlier.packet_index) * records_per_index
            is_plausible = (
                records % RECORDS_PER_PACKET == 0 and -_MOST_OVERTAKEN_RECORDS <= records <= _MOST_LOST_RECORDS
            )
            if is_plausible and _counts(self.first_counter - earlier.first_counter, records):
                return records
        return None

    def may_skip_from(self, earlier: "Numbering") -> bool:
        """Whether either number hints at a loss. One that stands still is not in use, and hints at nothing."""
        if self.packet_index - earlier.packet_index not in (0, *_RECORDS_PER_INDEX):
            return True
        return self.is_counting and not _counts(self.first_counter - earlier.first_counter, RECORDS_PER_PACKET)


def _counts(counter_change: int, records: int) -> bool:
    """Whether the counter would change by this much over so many records."""
    return any((counter_change - records) % period == 0 for period in _COUNTER_PERIODS)
