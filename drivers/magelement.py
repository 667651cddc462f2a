"""The binary stream of a Geometrics MagElement: packets of 40 records, 25 to the second, little-endian."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from drivers import saved
from drivers.magnetometer_format import LEAST_NT, MAX_COMPLAINT_CHARACTERS, MOST_NT, Decoder, MagnetometerFormat

# A record: the frame word, the system status (skipped), sensor 1's field and status, sensor 2's status and field, and
# 16 auxiliary bytes (skipped).
_RECORD = struct.Struct("<H2xIHHI16x")
_RECORDS_PER_PACKET = 40
_NT_PER_COUNT = 5e-5
_MOST_COUNT = 2**32 - 1
_VALID_BITS = {1: 0x4000, 2: 0x8000}  # in the frame word, by sensor
_DEAD_ZONE_BIT = 0x1  # in a sensor's status

# A packet: its type and size, which together mark its start, then its index, then the records.
_PACKET_TYPE = 0x1001F
_HEADER_BYTES = 16
_PACKET_BYTES = _HEADER_BYTES + _RECORDS_PER_PACKET * _RECORD.size
_MARK = struct.pack("<II", _PACKET_TYPE, _PACKET_BYTES)
_INDEX_BYTES = _HEADER_BYTES - len(_MARK)
_BYTES_AFTER_MARK = _PACKET_BYTES - len(_MARK)

_IN_DEAD_ZONE = "the sensor is in its dead zone; turn it"
_MARKED_INVALID = "the sensor marks its reading invalid"
_OUTSIDE_LIMITS = "the field is outside min_nt to max_nt"


@dataclass(frozen=True, kw_only=True)
class MagElementFormat(MagnetometerFormat):
    """Geometrics MagElement at 1000 Hz. `column` and `second_column` choose between its two sensors."""

    takes_columns: ClassVar[bool] = True
    simulated_hz: ClassVar[float] = 1000
    readings_per_packet: ClassVar[int] = _RECORDS_PER_PACKET
    packet_bytes: ClassVar[int | None] = _PACKET_BYTES

    min_nt: float = LEAST_NT
    max_nt: float = MOST_NT

    def decoder(self) -> Decoder:
        """Return a new decoder for a stream of these packets."""
        return MagElementDecoder(self)

    def encode(self, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """Return whole packets in which the sensors in `columns` are valid. Every packet's index is zero."""
        records = [self._record(sensors_nt) for sensors_nt in readings_nt]
        header = _MARK + bytes(_INDEX_BYTES)
        starts = range(0, len(records), _RECORDS_PER_PACKET)
        return b"".join(header + b"".join(records[start : start + _RECORDS_PER_PACKET]) for start in starts)

    @classmethod
    def _check_layout_keys(cls, name: str, keys: Mapping[str, Any]) -> None:
        super()._check_layout_keys(name, keys)
        are_sensors = all(keys.get(key, 1) in _VALID_BITS for key in ("column", "second_column"))
        if not are_sensors or keys.get("quality_column") or keys.get("min_quality"):
            raise ValueError("a MagElement's columns are its sensors, 1 and 2, and it sends no quality figure")

    def _record(self, sensors_nt: Sequence[float]) -> bytes:
        frame = 0
        counts = {1: 0, 2: 0}
        for sensor, field_nt in zip(self.columns, sensors_nt, strict=True):
            frame |= _VALID_BITS[sensor]
            counts[sensor] = min(max(round(field_nt / self.scale / _NT_PER_COUNT), 0), _MOST_COUNT)
        good_status = 0
        return _RECORD.pack(frame, counts[1], good_status, good_status, counts[2])


class MagElementDecoder:
    """The `Decoder` of a MagElement's packets. Other kinds of packet, such as heartbeats, are passed over."""

    def __init__(self, packet_format: MagElementFormat) -> None:
        self.rejected = 0
        self.complaint: str | None = None
        self._format = packet_format
        self._pending = b""  # an unfinished packet, or what may be the start of a mark

    def feed(self, data: bytes) -> list[float]:
        """Return the usable readings of the packets that `data` completes."""
        buffer = self._pending + data
        records = self._whole_records(buffer)
        if records:
            return self._usable_readings(records)
        if len(buffer) > _PACKET_BYTES and _MARK not in buffer:
            self.complaint = "the bytes hold no 1000 Hz MagElement packet"
        return []

    def restart(self) -> None:
        """Forget any unfinished packet."""
        self._pending = b""

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""
        return {"rejected": self.rejected, "complaint": self.complaint, "pending": self._pending}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError, and changes nothing, if a type or a size is wrong."""
        saved.table(state, self.state())
        rejected = saved.count(state["rejected"])
        complaint = saved.optional_text(state["complaint"], MAX_COMPLAINT_CHARACTERS)
        pending = saved.data(state["pending"], _PACKET_BYTES)

        self.rejected = rejected
        self.complaint = complaint
        self._pending = pending

    def _whole_records(self, buffer: bytes) -> bytes:
        """Return the records of the whole packets in `buffer`, end to end, and keep what is unfinished."""
        _, *packets = buffer.split(_MARK)
        if packets and len(packets[-1]) < _BYTES_AFTER_MARK:
            self._pending = _MARK + packets.pop()
        else:
            self._pending = buffer[1 - len(_MARK) :]
        whole = [packet[_INDEX_BYTES:_BYTES_AFTER_MARK] for packet in packets if len(packet) >= _BYTES_AFTER_MARK]
        self.rejected += _RECORDS_PER_PACKET * (len(packets) - len(whole))  # each was cut short by the next
        return b"".join(whole)

    def _usable_readings(self, records: bytes) -> list[float]:
        """Return the readings whose sensors pass every check, and count and explain the rest."""
        frames, counts_1, statuses_1, statuses_2, counts_2 = zip(*_RECORD.iter_unpack(records), strict=True)
        sensors = {1: (counts_1, statuses_1), 2: (counts_2, statuses_2)}
        scale = self._format.scale
        min_nt, max_nt = self._format.min_nt, self._format.max_nt

        sensors_nt = []
        failures: dict[str, set[int]] = {_IN_DEAD_ZONE: set(), _MARKED_INVALID: set(), _OUTSIDE_LIMITS: set()}
        for sensor in self._format.columns:
            counts, statuses = sensors[sensor]
            valid_bit = _VALID_BITS[sensor]
            fields_nt = [count * _NT_PER_COUNT * scale for count in counts]
            sensors_nt.append(fields_nt)
            for index, (frame, status, field_nt) in enumerate(zip(frames, statuses, fields_nt, strict=True)):
                if status & _DEAD_ZONE_BIT:
                    failures[_IN_DEAD_ZONE].add(index)
                elif not frame & valid_bit:
                    failures[_MARKED_INVALID].add(index)
                elif not min_nt <= field_nt <= max_nt:
                    failures[_OUTSIDE_LIMITS].add(index)

        failed = set().union(*failures.values())
        self.rejected += len(failed)
        latest = len(frames) - 1
        self.complaint = next((cause for cause, indices in failures.items() if latest in indices), None)

        readings = sensors_nt[0]
        if len(sensors_nt) > 1:
            separation_m = self._format.separation_m
            readings = [(first_nt - second_nt) / separation_m for first_nt, second_nt in zip(*sensors_nt, strict=True)]
        if not failed:
            return readings
        return [reading for index, reading in enumerate(readings) if index not in failed]
