"""The binary stream of a Geometrics MagElement: packets of 40 records, 25 to the second, little-endian."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers import saved
from drivers.instruments import Instrument
from drivers.magnetometer import MAX_COMPLAINT_CHARACTERS

RECORDS, NT_PER_COUNT = 40, 5e-5
RECORD = np.dtype(
    {
        "names": ["frame", "system", "field1", "status1", "status2", "field2"],
        "formats": ["<u2", "<u2", "<u4", "<u2", "<u2", "<u4"],
        "itemsize": 32,  # the rest is auxiliary
    }
)
HEADER_BYTES = 16
PACKET_BYTES = HEADER_BYTES + RECORDS * RECORD.itemsize
MARK = struct.pack("<II", 0x1001F, PACKET_BYTES)  # the type and the size; an index follows
VALID_BITS = {1: 0x4000, 2: 0x8000}


@dataclass(frozen=True, kw_only=True)
class MagElementFormat(Instrument):
    """Its columns are its two sensors."""

    def decoder(self) -> "MagElementDecoder":
        return MagElementDecoder(self)


class MagElementDecoder:
    """No input makes it raise. Other kinds of packet, such as heartbeats, are passed over."""

    def __init__(self, packet_format: MagElementFormat) -> None:
        self.rejected = 0
        self.complaint: str | None = None  # why the latest record was rejected; None if it was not
        self._format, self._pending = packet_format, b""

    def restart(self) -> None:
        self._pending = b""

    def state(self) -> dict[str, Any]:
        """Everything that the decoder remembers, as plain data that msgpack can store."""
        return {"rejected": self.rejected, "complaint": self.complaint, "pending": self._pending}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError, and changes nothing, if a type or a size is wrong."""
        saved.table(state, self.state())
        rejected = saved.count(state["rejected"])
        complaint = saved.optional_text(state["complaint"], MAX_COMPLAINT_CHARACTERS)
        pending = saved.data(state["pending"], PACKET_BYTES)

        self.rejected = rejected
        self.complaint = complaint
        self._pending = pending

    def feed(self, data: bytes) -> list[float]:
        """The usable readings that `data` completes, in nT."""
        _, *packets = (buffer := self._pending + data).split(MARK)
        size = PACKET_BYTES - len(MARK)
        self._pending = MARK + packets.pop() if packets and len(packets[-1]) < size else buffer[1 - len(MARK) :]
        whole = [packet[HEADER_BYTES - len(MARK) : size] for packet in packets if len(packet) >= size]
        self.rejected += RECORDS * (len(packets) - len(whole))  # cut short by the next one
        if not whole:
            if len(buffer) > PACKET_BYTES and MARK not in buffer:
                self.complaint = "the bytes hold no 1000 Hz MagElement packet"
            return []
        records, form = np.frombuffer(b"".join(whole), RECORD), self._format
        fields_nt = np.array([records[f"field{it}"] for it in form.columns]) * NT_PER_COUNT * form.scale
        checks = {
            "the sensor is in its dead zone; turn it": [records[f"status{it}"] & 1 == 0 for it in form.columns],
            "the sensor marks its reading invalid": [records["frame"] & VALID_BITS[it] != 0 for it in form.columns],
            "the field is outside min_nt to max_nt": list((form.min_nt <= fields_nt) & (fields_nt <= form.max_nt)),
        }
        is_usable = np.all([passed for sensors in checks.values() for passed in sensors], axis=0)
        self.rejected += int((~is_usable).sum())
        self.complaint = next((text for text, sensors in checks.items() if not np.array(sensors)[:, -1].all()), None)
        values = fields_nt[0] if len(fields_nt) == 1 else (fields_nt[0] - fields_nt[1]) / form.separation_m
        usable: list[float] = values[is_usable].tolist()
        return usable
