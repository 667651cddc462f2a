"""Turn the magnetometer's bytes into records for the pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.magnetometer_format import MagnetometerFormat, Records
from drivers.ports import Chunk
from guidance.sensing.freeze_guard import FreezeGuard
from guidance.sensing.pipeline import ReadingPipeline
from guidance.sensing.state import Restorable, Stateful
from guidance.sensing.summary import ReadingSummary
from guidance.sensing.watchdog import Watchdog

CHECK_BAUD = "check the baud rate, which `guidance detect` can find"


@dataclass
class _State:
    readings: int = 0


class MagnetometerInput(Stateful[_State]):
    """Decodes the readings, drops those of a frozen sensor, and keeps watch on the rest."""

    def __init__(self, magnetometer_format: MagnetometerFormat, has_varied: bool = False) -> None:
        """`has_varied` says that the readings of earlier runs were not all the same."""
        self.watchdog = Watchdog()
        self.summary = ReadingSummary()
        self.decoder = magnetometer_format.decoder()
        self._freezes = FreezeGuard(has_varied)
        self._state = _State()

    @property
    def readings(self) -> int:
        """How many readings this run has passed on."""
        return self._state.readings

    @property
    def rejected(self) -> int:
        """How many the decoder has refused."""
        return self.decoder.rejected

    def restart(self) -> None:
        """Note that the port has opened or failed, so that bytes may have been lost."""
        self.decoder.restart()

    def add(self, chunk: Chunk, distance_m: float, pipeline: ReadingPipeline) -> None:
        """Pass the records in a chunk to the pipeline. `distance_m` has been driven by now."""
        decoded = self.decoder.feed_records(chunk.data)
        records = Records(self._freezes.feed(decoded.fields_nt, distance_m), decoded.garbled_at)
        pipeline.add_records(records, chunk.at_s)
        fields_nt = records.usable_nt
        if not fields_nt:
            return
        self.watchdog.add_arrival(chunk.at_s)
        self._state.readings += len(fields_nt)
        self.summary.add(fields_nt)

    def why_unusable(self) -> str:
        """Why bytes that arrive give no reading, in an operator's words."""
        if self._freezes.reads_zero:
            return "it reads zero, as a sensor does in a dead zone or before it has locked"
        if self._freezes.is_frozen:
            return "the value is frozen"
        return self.decoder.complaint or f"no whole line arrives; {CHECK_BAUD}"

    def _parts(self) -> Mapping[str, Restorable]:
        return {"decoder": self.decoder, "watchdog": self.watchdog, "freezes": self._freezes, "summary": self.summary}
