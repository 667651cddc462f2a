"""Turn both sensors' bytes into positions and measurements, and tell when a sensor cannot be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from drivers.magnetometer_format import MagnetometerFormat
from drivers.nmea import NmeaDecoder
from drivers.ports import Chunk, PortChange
from drivers.sounder import SounderDecoder
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.magnetometer_input import CHECK_BAUD, MagnetometerInput
from guidance.sensing.measurements import Measurements
from guidance.sensing.motion import Position
from guidance.sensing.navigator import Navigator
from guidance.sensing.pipeline import ReadingPipeline
from guidance.sensing.state import Restorable, Stateful
from guidance.util.notes import Fault

GPS = "gps"
MAGNETOMETER = "magnetometer"

_NOTABLE_SLIP_S = 1.0


def describe_receivers(nmea: NmeaDecoder) -> str:
    """Which of the receivers on a line is followed and which are not, in an operator's words."""
    others = [f"{'/'.join(other.talkers)}, {other.apart_m:,.1f} m from it" for other in nmea.other_receivers]
    return f"more than one receiver sends positions: {'/'.join(nmea.talkers)} is followed, not {' or '.join(others)}"


@dataclass
class _Port:
    problem: str | None = None  # why it cannot be read
    bytes_at_s: float | None = None  # when it last delivered any


@dataclass
class _State:
    gps_port: _Port = field(default_factory=_Port)
    magnetometer_port: _Port = field(default_factory=_Port)
    sentence_at_s: float | None = None  # when the last NMEA sentence arrived, with or without a fix
    is_dead_reckoning: bool = False

    def port(self, sensor: str) -> _Port:
        return self.gps_port if sensor == GPS else self.magnetometer_port


class SensorInput(Stateful[_State]):
    """Decodes and checks what the GPS and the magnetometer send, and feeds the navigator and `pipeline` with it.

    Both streams are timed on one monotonic clock, so steps in UTC or the system's time do no harm.
    Before the first chunk, a replay may replace `nmea` and the `decoder` of `magnetometer`.
    """

    def __init__(
        self,
        nmea: NmeaDecoder,
        navigator: Navigator,
        pipeline: ReadingPipeline,
        magnetometer_format: MagnetometerFormat,
        sounder: SounderDecoder | None = None,
        has_varied: bool = False,
    ) -> None:
        """A `sounder` reads the sensor's height from the GPS's port. `has_varied` is as for `MagnetometerInput`."""
        self.motion = navigator.motion
        self.pipeline = pipeline
        self.magnetometer_format = magnetometer_format
        self.magnetometer = MagnetometerInput(magnetometer_format, has_varied)
        self.watchdogs = {GPS: navigator.watchdog, MAGNETOMETER: self.magnetometer.watchdog}
        self.summary = self.magnetometer.summary
        self.nmea = nmea
        self._sounder = sounder
        self._navigator = navigator
        self._state = _State()

    @property
    def has_begun(self) -> bool:
        """Whether the survey has begun. Until this is set, no reading is kept and no distance is counted."""
        return self._navigator.has_begun

    @has_begun.setter
    def has_begun(self, has_begun: bool) -> None:
        self._navigator.has_begun = has_begun

    @property
    def position(self) -> Position | None:
        """The latest position, even if it is not trusted."""
        return self._navigator.position

    @property
    def fixes(self) -> int:
        """How many measured fixes this run has had."""
        return self._navigator.fixes

    @property
    def readings(self) -> int:
        """How many readings this run has passed to the pipeline."""
        return self.magnetometer.readings

    @property
    def distance_m(self) -> float:
        """The distance driven since the survey began, over all its runs."""
        return self.motion.odometer.distance_m

    @property
    def rejected(self) -> dict[str, int]:
        """How many sentences of the GPS, and readings of the magnetometer, have been rejected."""
        return {
            GPS: self.nmea.rejected + self.nmea.unchecked,
            MAGNETOMETER: self.magnetometer.rejected + self.pipeline.despiker.dropped,
        }

    def receive(self, item: Chunk | PortChange) -> list[NavigationEstimate]:
        """Add what a port delivered, and return the estimate at each fix in it."""
        port = self._state.port(item.port)
        if isinstance(item, PortChange):
            port.problem = item.problem
            if item.port == MAGNETOMETER:
                self.magnetometer.restart()
            return []
        port.bytes_at_s = item.at_s
        if item.port == GPS:
            return self._add_gps_bytes(item)
        self.magnetometer.add(item, self.distance_m, self.pipeline)
        return []

    def take(self, is_last: bool = False) -> Measurements:
        """Return what has been measured since the last call, and with `is_last` what is in progress too."""
        self.nmea.catch_up()
        return self._navigator.take(is_last)

    def is_healthy(self, now_s: float) -> bool:
        """Whether both sensors have started, and neither has a fault."""
        if self._navigator.jumps.is_starting or self._gps_fault(now_s):
            return False
        return self.magnetometer.watchdog.is_steady(now_s)

    def is_starting(self, sensor: str, now_s: float) -> bool:
        """Whether a sensor has no fresh data, or too little so far to steer by. That need not be a fault."""
        if sensor == GPS:
            return self._navigator.jumps.is_starting or not self._navigator.is_fresh(now_s)
        return not self.watchdogs[sensor].is_fresh(now_s)

    def fault(self, sensor: str, now_s: float) -> Fault | None:
        """Why a sensor cannot be trusted now; None if it can."""
        if sensor == GPS:
            return self._gps_fault(now_s)
        watchdog = self.watchdogs[sensor]
        if not watchdog.is_fresh(now_s):
            cause = self._why_port_is_dead(sensor, now_s, watchdog.limit_s) or self.magnetometer.why_unusable()
            return Fault(sensor, f"no usable magnetometer reading: {cause}")
        return None if watchdog.is_steady(now_s) else Fault(sensor, f"the {sensor} is only just back")

    def alarms(self) -> list[Fault]:
        """The faults that make the data less exact, though guidance can go on."""
        faults = []
        if (quality := self._navigator.quality.fallen_to) is not None:
            faults.append(Fault("rtk", f"the fix has fallen to {quality}, and positions are less exact"))
        if (slipped_s := self._navigator.clock.slipped_s) > _NOTABLE_SLIP_S:
            text = f"the receiver's clock has slipped by {slipped_s:.0f} s; if its link lags instead, positions are old"
            faults.append(Fault("clock", text))
        if self.nmea.other_receivers:
            faults.append(Fault("receivers", describe_receivers(self.nmea)))
        if self.nmea.lacks_declination:
            text = "the compass's heading is magnetic, and is not used until declination_deg is set in [gps]"
            faults.append(Fault("compass", text))
        if alarm := self.pipeline.base_station_alarm:
            faults.append(alarm)
        if self._lacks_height():
            text = "no DBT or DPT sentence comes on the GPS's port, so ground does not count as seen"
            faults.append(Fault("height", text))
        return faults

    def _lacks_height(self) -> bool:
        """Whether fixes come, and the soundings that should come with them do not."""
        heights, position = self.pipeline.heights, self.position
        if heights is None or position is None or self._navigator.jumps.is_starting:
            return False
        return not heights.is_fresh(position.at_s)

    def _gps_fault(self, now_s: float) -> Fault | None:
        navigator = self._navigator
        if not navigator.is_fresh(now_s) or navigator.is_late:
            return Fault(GPS, f"no valid GPS fix: {self._why_no_fix(now_s)}")
        if navigator.jumps.is_trusted:
            return None
        if navigator.jumps.jump_m:
            return Fault(GPS, f"the position jumped by {navigator.jumps.jump_m:,.0f} m, and has not yet settled")
        return Fault(GPS, "fixes come too seldom to steer by" if navigator.is_sparse else "the gps is only just back")

    def _why_port_is_dead(self, sensor: str, now_s: float, limit_s: float) -> str | None:
        """Why a sensor's port has delivered nothing within `limit_s`; None if it has delivered."""
        port = self._state.port(sensor)
        if port.problem is not None:
            return f"cannot read {port.problem}"
        if port.bytes_at_s is None or now_s - port.bytes_at_s > limit_s:
            return "the port is silent"
        return None

    def _why_no_fix(self, now_s: float) -> str:
        """The first thing that is wrong on the way from the GPS's port to a fresh fix, in an operator's words."""
        state = self._state
        navigator = self._navigator
        limit_s = navigator.max_age_s or navigator.watchdog.limit_s
        if cause := self._why_port_is_dead(GPS, now_s, limit_s):
            return cause
        if state.is_dead_reckoning:
            return "the receiver is dead reckoning"
        if self.nmea.unchecked and not self.fixes:
            return "the sentences have no checksum; to accept them set require_checksum = false in [gps]"
        if state.sentence_at_s is None or now_s - state.sentence_at_s > limit_s:
            return f"bytes arrive, but no NMEA; {CHECK_BAUD}"
        if navigator.is_late:
            return f"fixes arrive {navigator.clock.late_s:.1f} s late; the link may be too slow for the sentences"
        return "the receiver has lost the sky, or repeats an old fix"

    def _add_gps_bytes(self, chunk: Chunk) -> list[NavigationEstimate]:
        state = self._state
        if self._sounder and self.pipeline.heights:
            for distance_m in self._sounder.feed(chunk.data):
                self.pipeline.heights.add_sounding(chunk.at_s, distance_m)
        sentences_before = self.nmea.sentences
        reports = self.nmea.prompt_reports(chunk.data)
        if self.nmea.sentences > sentences_before:
            state.sentence_at_s = chunk.at_s
        if not reports:
            return []
        state.is_dead_reckoning = not reports[-1].fix.measured
        return list(self._navigator.add([report for report in reports if report.fix.measured], chunk.at_s))

    def _parts(self) -> Mapping[str, Restorable]:
        parts: dict[str, Restorable] = {
            "nmea": self.nmea,
            "navigator": self._navigator,
            "magnetometer": self.magnetometer,
            "pipeline": self.pipeline,
        }
        return parts | ({"sounder": self._sounder} if self._sounder else {})
