"""The binary stream of a Geometrics MagElement: packets of 40 records, 25 to the second, little-endian."""

import functools
import math
import operator
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from drivers import saved
from drivers.magelement_sequence import COUNTER_MASK, RECORDS_PER_PACKET, Numbering
from drivers.magnetometer_format import (
    LEAST_NT,
    MAX_COMPLAINT_CHARACTERS,
    MOST_NT,
    Decoder,
    MagnetometerFormat,
    Records,
)

# A record: the frame word, the system status, sensor 1's field and status, sensor 2's status and field, and 16
# auxiliary bytes (skipped).
_RECORD = struct.Struct("<HHIHHI16x")
_NT_PER_COUNT = 5e-5
_MOST_COUNT = 2**32 - 1
_VALID_BITS = {1: 0x4000, 2: 0x8000}  # in the frame word, by sensor
_DEAD_ZONE_BIT = 0x1  # in a sensor's status
_FAILURE_BIT = 0x1  # in the system status

# A packet: its type and size, which together mark its start, then its index, then the records.
_PACKET_TYPE = 0x1001F
_HEADER_BYTES = 16
_PACKET_BYTES = _HEADER_BYTES + RECORDS_PER_PACKET * _RECORD.size
_MARK = struct.pack("<II", _PACKET_TYPE, _PACKET_BYTES)
_INDEX_BYTES = _HEADER_BYTES - len(_MARK)
_BYTES_AFTER_MARK = _PACKET_BYTES - len(_MARK)
_INDEX_MASK = 2**53 - 1  # what a saved state can hold; more would take 285,000 years

_FAILED = "the instrument reports that it has failed"
_OUT_OF_TURN = "a packet came twice, or after a later one"
_SPLICED = "bytes were lost within a packet"
_IN_DEAD_ZONE = "the sensor is in its dead zone; turn it"
_MARKED_INVALID = "the sensor marks its reading invalid"
_OUTSIDE_LIMITS = "the field is outside min_nt to max_nt"


@dataclass(frozen=True, kw_only=True)
class MagElementFormat(MagnetometerFormat):
    """Geometrics MagElement at 1000 Hz. `column` and `second_column` choose between its two sensors."""

    takes_columns: ClassVar[bool] = True
    simulated_hz: ClassVar[float] = 1000
    readings_per_packet: ClassVar[int] = RECORDS_PER_PACKET
    packet_bytes: ClassVar[int | None] = _PACKET_BYTES

    min_nt: float = LEAST_NT
    max_nt: float = MOST_NT

    def decoder(self) -> Decoder:
        """Return a new decoder for a stream of these packets."""
        return MagElementDecoder(self)

    def encode(self, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """Return whole packets in which the sensors in `columns` are valid. Every index and counter is zero."""
        return self._packets([0] * len(readings_nt), readings_nt)

    def encode_from(self, first_number: int, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """Return whole packets whose indexes and counters count the records, from `first_number`."""
        return self._packets(range(first_number, first_number + len(readings_nt)), readings_nt)

    @classmethod
    def _check_layout_keys(cls, name: str, keys: Mapping[str, Any]) -> None:
        super()._check_layout_keys(name, keys)
        are_sensors = all(keys.get(key, 1) in _VALID_BITS for key in ("column", "second_column"))
        if not are_sensors or keys.get("quality_column") or keys.get("min_quality"):
            raise ValueError("a MagElement's columns are its sensors, 1 and 2, and it sends no quality figure")

    def _packets(self, numbers: Sequence[int], readings_nt: Sequence[Sequence[float]]) -> bytes:
        records = list(map(self._record, numbers, readings_nt))
        packets = []
        for start in range(0, len(records), RECORDS_PER_PACKET):
            packets += [_MARK, numbers[start].to_bytes(_INDEX_BYTES, "little")]
            packets += records[start : start + RECORDS_PER_PACKET]
        return b"".join(packets)

    def _record(self, number: int, sensors_nt: Sequence[float]) -> bytes:
        frame = number & COUNTER_MASK
        counts = {1: 0, 2: 0}
        for sensor, field_nt in zip(self.columns, sensors_nt, strict=True):
            frame |= _VALID_BITS[sensor]
            counts[sensor] = min(max(round(field_nt / self.scale / _NT_PER_COUNT), 0), _MOST_COUNT)
        good_status = 0
        return _RECORD.pack(frame, good_status, counts[1], good_status, good_status, counts[2])


class MagElementDecoder:
    """The `Decoder` of a MagElement's packets. Other kinds of packet, such as heartbeats, are passed over."""

    def __init__(self, packet_format: MagElementFormat) -> None:
        self.rejected = 0
        self.complaint: str | None = None
        self._format = packet_format
        self._pending = b""  # an unfinished packet, or what may be the start of a mark
        self._latest: Numbering | None = None  # of the latest packet that was in turn
        self._is_in_step = False  # whether that packet's numbers followed from those of the one before

    def feed(self, data: bytes) -> list[float]:
        """Return the usable readings of the packets that `data` completes."""
        return self.feed_records(data).usable_nt

    def feed_records(self, data: bytes) -> Records:
        """Return the records of the packets that `data` completes, and a slot for each that was lost before them."""
        buffer = self._pending + data
        records = Records([], [])
        for packet in self._ended_packets(buffer):
            self._add_packet(packet, records)
        if len(buffer) > _PACKET_BYTES and _MARK not in buffer:
            self.complaint = "the bytes hold no 1000 Hz MagElement packet"
        return records

    def restart(self) -> None:
        """Forget any unfinished packet, and the numbering, which starts again if the instrument has."""
        self._pending = b""
        self._latest = None
        self._is_in_step = False

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""
        latest = [] if self._latest is None else list(self._latest)
        return {
            "rejected": self.rejected,
            "complaint": self.complaint,
            "pending": self._pending,
            "latest": latest,
            "is_in_step": self._is_in_step,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError, and changes nothing, if a type or a size is wrong."""
        saved.table(state, self.state())
        rejected = saved.count(state["rejected"])
        complaint = saved.optional_text(state["complaint"], MAX_COMPLAINT_CHARACTERS)
        pending = saved.data(state["pending"], _PACKET_BYTES)
        latest = None
        if numbers := saved.items(state["latest"], len(Numbering._fields)):
            packet_index, first_counter, is_counting = numbers
            latest = Numbering(saved.count(packet_index), saved.count(first_counter), saved.flag(is_counting))
        is_in_step = saved.flag(state["is_in_step"])

        self.rejected = rejected
        self.complaint = complaint
        self._pending = pending
        self._latest = latest
        self._is_in_step = is_in_step

    def _ended_packets(self, buffer: bytes) -> list[bytes]:
        """Return what follows each mark in `buffer`, whole or cut short by the next, and keep what is unfinished."""
        _, *packets = buffer.split(_MARK)
        if packets and len(packets[-1]) < _BYTES_AFTER_MARK:
            self._pending = _MARK + packets.pop()
        else:
            self._pending = buffer[1 - len(_MARK) :]
        return packets

    def _add_packet(self, packet: bytes, records: Records) -> None:
        """Add a packet's records, after what its numbering shows to be missing."""
        if len(packet) < _BYTES_AFTER_MARK:
            self._reject_packet(_SPLICED)
            records.garbled_at.append(len(records.fields_nt))
            return
        columns = list(zip(*_RECORD.iter_unpack(packet[_INDEX_BYTES:_BYTES_AFTER_MARK]), strict=True))
        numbering = Numbering.of(int.from_bytes(packet[:_INDEX_BYTES], "little") & _INDEX_MASK, frames=columns[0])
        latest = self._latest
        step = None if latest is None else numbering.records_since(latest)
        is_ahead = step is not None and step > 0
        if step is not None and not is_ahead and self._is_in_step:
            self._reject_packet(_OUT_OF_TURN)
            return
        self._latest = numbering
        self._is_in_step = is_ahead
        if latest is not None and latest.is_counting and not numbering.is_counting:  # its end is a later packet's
            self._reject_packet(_SPLICED)
            records.garbled_at.append(len(records.fields_nt))
            return
        if step is not None and is_ahead:
            records.fields_nt.extend([math.nan] * (step - RECORDS_PER_PACKET))
        elif latest is not None and numbering.may_skip_from(latest):
            records.garbled_at.append(len(records.fields_nt))
        records.fields_nt.extend(self._checked_readings(columns))

    def _reject_packet(self, cause: str) -> None:
        self.rejected += RECORDS_PER_PACKET
        self.complaint = cause

    def _checked_readings(self, columns: list[tuple[int, ...]]) -> list[float]:
        """Return each record's reading, or NaN unless its sensors pass every check. Count and explain those."""
        frames, system_statuses, counts_1, statuses_1, statuses_2, counts_2 = columns
        sensors = {1: (counts_1, statuses_1), 2: (counts_2, statuses_2)}
        scale = self._format.scale
        min_nt, max_nt = self._format.min_nt, self._format.max_nt

        sensors_nt = []
        causes = {}
        if _bits_in_any(system_statuses) & _FAILURE_BIT:
            causes = {index: _FAILED for index, status in enumerate(system_statuses) if status & _FAILURE_BIT}
        for sensor in self._format.columns:
            counts, statuses = sensors[sensor]
            valid_bit = _VALID_BITS[sensor]
            fields_nt = [count * _NT_PER_COUNT * scale for count in counts]
            sensors_nt.append(fields_nt)
            are_valid = (
                functools.reduce(operator.and_, frames) & valid_bit and not _bits_in_any(statuses) & _DEAD_ZONE_BIT
            )
            if are_valid and min_nt <= min(fields_nt) and max(fields_nt) <= max_nt:
                continue  # as is usual, so no record need be looked at
            for index, (frame, status, field_nt) in enumerate(zip(frames, statuses, fields_nt, strict=True)):
                if status & _DEAD_ZONE_BIT:
                    causes.setdefault(index, _IN_DEAD_ZONE)
                elif not frame & valid_bit:
                    causes.setdefault(index, _MARKED_INVALID)
                elif not min_nt <= field_nt <= max_nt:
                    causes.setdefault(index, _OUTSIDE_LIMITS)
        self.rejected += len(causes)
        self.complaint = causes.get(len(frames) - 1)

        readings = sensors_nt[0]
        if len(sensors_nt) > 1:
            separation_m = self._format.separation_m
            readings = [(first_nt - second_nt) / separation_m for first_nt, second_nt in zip(*sensors_nt, strict=True)]
        for index in causes:
            readings[index] = math.nan
        return readings


def _bits_in_any(words: Sequence[int]) -> int:
    return functools.reduce(operator.or_, set(words))
