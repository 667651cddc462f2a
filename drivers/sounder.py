"""Decode the NMEA 0183 depth sentences of an altimeter or an echo sounder."""

import re
from typing import Any

import pynmea2

from drivers import saved
from drivers.nmea import MAX_SENTENCE_BYTES

_M_PER_FOOT = 0.3048
_MOST_M = 11_000.0
_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z0-9](?:DBT|DPT),[-+.,\w ]{0,80}(?P<checksum>\*[0-9A-Fa-f]{2}|(?=[\r\n]))")


class SounderDecoder:
    """Finds DBT and DPT among a line's other traffic. No input makes it raise."""

    def __init__(self, require_checksum: bool = True) -> None:
        self._require_checksum = require_checksum
        self._pending = b""

    def feed(self, data: bytes) -> list[float]:
        """Return each distance from the transducer down to the ground, in metres, that `data` completes.

        DPT's offset to the keel or the waterline is not applied. A zero is a lost echo, and is passed over.
        """
        buffer = self._pending + data
        matches = list(_SENTENCE.finditer(buffer))
        self._pending = buffer[matches[-1].end() if matches else 0 :][-MAX_SENTENCE_BYTES:]
        distances_m = [_distance_m(match[0]) for match in matches if match["checksum"] or not self._require_checksum]
        return [distance_m for distance_m in distances_m if 0 < distance_m < _MOST_M]

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data."""
        return {"pending": self._pending}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError if it is not one."""
        saved.table(state, self.state())
        self._pending = saved.data(state["pending"], MAX_SENTENCE_BYTES)


def _distance_m(text: bytes) -> float:
    """The distance in one sentence; 0 if it is malformed or has none."""
    try:
        sentence = pynmea2.parse(text.decode("ascii"))
        if sentence.sentence_type == "DPT":
            return float(sentence.data[0])
        feet, _, metres, *_ = sentence.data
        return float(metres) if metres.strip() else float(feet) * _M_PER_FOOT
    except ValueError:  # pynmea2's ParseError is one
        return 0.0
