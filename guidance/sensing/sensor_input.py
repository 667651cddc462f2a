"""Turn both sensors' bytes into positions and measurements, and tell when a sensor cannot be trusted."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from drivers.magnetometer_format import MagnetometerFormat
from drivers.nmea import NmeaDecoder
from drivers.ports import Chunk, PortChange
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.guards import JumpGuard, QualityGuard
from guidance.sensing.magnetometer_input import CHECK_BAUD, MagnetometerInput
from guidance.sensing.measurements import Measurements
from guidance.sensing.motion import Motion, Position
from guidance.sensing.pipeline import ReadingPipeline
from guidance.sensing.state import Restorable, Stateful
from guidance.sensing.watchdog import Watchdog
from guidance.site.frame import Frame
from guidance.util.notes import Fault

GPS = "gps"
MAGNETOMETER = "magnetometer"


@dataclass
class _Port:
    problem: str | None = None  # why it cannot be read
    bytes_at_s: float | None = None  # when it last delivered any


@dataclass
class _State:
    has_begun: bool
    position: Position | None = None
    fixes: int = 0
    gps_port: _Port = field(default_factory=_Port)
    magnetometer_port: _Port = field(default_factory=_Port)
    sentence_at_s: float | None = None  # when the last NMEA sentence arrived, with or without a fix
    is_dead_reckoning: bool = False

    def port(self, sensor: str) -> _Port:
        return {GPS: self.gps_port, MAGNETOMETER: self.magnetometer_port}[sensor]


class SensorInput(Stateful[_State]):
    """Decodes and checks what the GPS and the magnetometer send, and feeds `motion` and `pipeline` with it.

    Both streams are timed by arrival, on one monotonic clock, so steps in UTC or the system's time do no harm.
    """

    def __init__(
        self,
        frame: Frame,
        motion: Motion,
        pipeline: ReadingPipeline,
        magnetometer_format: MagnetometerFormat,
        require_checksum: bool,
        speed_mps: float,
    ) -> None:
        self.motion = motion
        self.pipeline = pipeline
        self.magnetometer_format = magnetometer_format
        self._magnetometer = MagnetometerInput(magnetometer_format)
        self.watchdogs = {GPS: Watchdog(), MAGNETOMETER: self._magnetometer.watchdog}
        self.jumps = JumpGuard(speed_mps)
        self.summary = self._magnetometer.summary
        self._frame = frame
        self._nmea = NmeaDecoder(require_checksum)
        self._quality = QualityGuard()
        self._state = _State(has_begun=motion.odometer.distance_m > 0)

    @property
    def has_begun(self) -> bool:
        """Whether the survey has begun. Until this is set, no reading is kept and no distance is counted."""
        return self._state.has_begun

    @has_begun.setter
    def has_begun(self, has_begun: bool) -> None:
        self._state.has_begun = has_begun

    @property
    def position(self) -> Position | None:
        """The latest position, even if it is not trusted."""
        return self._state.position

    @property
    def fixes(self) -> int:
        """How many measured fixes this run has had."""
        return self._state.fixes

    @property
    def readings(self) -> int:
        """How many readings this run has passed to the pipeline."""
        return self._magnetometer.readings

    @property
    def distance_m(self) -> float:
        """The distance driven since the survey began, over all its runs."""
        return self.motion.odometer.distance_m

    @property
    def rejected(self) -> dict[str, int]:
        """How many sentences of the GPS, and readings of the magnetometer, have been rejected."""
        return {
            GPS: self._nmea.rejected + self._nmea.unchecked,
            MAGNETOMETER: self._magnetometer.rejected + self.pipeline.despiker.dropped,
        }

    def receive(self, item: Chunk | PortChange) -> list[NavigationEstimate]:
        """Add what a port delivered, and return the estimate at each fix in it."""
        port = self._state.port(item.port)
        if isinstance(item, PortChange):
            port.problem = item.problem
            if item.port == MAGNETOMETER:
                self._magnetometer.restart()
            return []
        port.bytes_at_s = item.at_s
        if item.port == GPS:
            return list(self._add_gps_bytes(item))
        self._magnetometer.add(item, self.distance_m, self.pipeline)
        return []

    def take(self, is_last: bool = False) -> Measurements:
        """Return what has been measured since the last call, and with `is_last` what is in progress too."""
        return self.pipeline.take(is_last, is_wanted=self._state.has_begun)

    def is_healthy(self, now_s: float) -> bool:
        """Whether neither sensor has a fault."""
        return (
            not self.jumps.jump_m
            and self.watchdogs[GPS].is_steady(now_s)
            and self.watchdogs[MAGNETOMETER].is_steady(now_s)
        )

    def fault(self, sensor: str, now_s: float) -> Fault | None:
        """Why a sensor cannot be trusted now; None if it can."""
        watchdog = self.watchdogs[sensor]
        if not watchdog.is_fresh(now_s):
            lack = "no valid GPS fix" if sensor == GPS else "no usable magnetometer reading"
            return Fault(sensor, f"{lack}: {self._why_stale(sensor, now_s)}")
        if sensor == GPS and self.jumps.jump_m:
            return Fault(sensor, f"the position jumped by {self.jumps.jump_m:,.0f} m, and has not yet settled")
        if not watchdog.is_steady(now_s):
            return Fault(sensor, f"the {sensor} is only just back")
        return None

    def alarms(self) -> list[Fault]:
        """The faults that make the data less exact, though guidance can go on."""
        faults = []
        if self._quality.fallen_to is not None:
            faults.append(
                Fault("rtk", f"the fix has fallen to {self._quality.fallen_to}, and positions are less exact")
            )
        if self.pipeline.is_base_station_missed:
            faults.append(Fault("base_station", "the base station has no record near this time; its nearest is used"))
        return faults

    def _why_stale(self, sensor: str, now_s: float) -> str:
        """The first thing that is wrong on the way from a stale sensor's port to its data, in an operator's words."""
        state = self._state
        port = state.port(sensor)
        limit_s = self.watchdogs[sensor].limit_s
        if port.problem is not None:
            return f"cannot read {port.problem}"
        if port.bytes_at_s is None or now_s - port.bytes_at_s > limit_s:
            return "the port is silent"
        if sensor == MAGNETOMETER:
            return self._magnetometer.why_unusable()
        if state.is_dead_reckoning:
            return "the receiver is dead reckoning"
        if self._nmea.unchecked and not state.fixes:
            return "the sentences have no checksum; to accept them set require_checksum = false in [gps]"
        if state.sentence_at_s is None or now_s - state.sentence_at_s > limit_s:
            return f"bytes arrive, but no NMEA; {CHECK_BAUD}"
        return "the receiver has lost the sky, or repeats an old fix"

    def _add_gps_bytes(self, chunk: Chunk) -> Iterator[NavigationEstimate]:
        state = self._state
        watchdog = self.watchdogs[GPS]
        sentences_before = self._nmea.sentences
        fixes = self._nmea.feed(chunk.data)
        if self._nmea.sentences > sentences_before:
            state.sentence_at_s = chunk.at_s
        times_s = watchdog.record_times_s(len(fixes), chunk.at_s).tolist() if len(fixes) > 1 else [chunk.at_s]
        for fix, at_s in zip(fixes, times_s, strict=False):
            x_m, y_m = self._frame.point(fix.lon, fix.lat)
            state.is_dead_reckoning = not fix.measured
            if state.is_dead_reckoning or not math.isfinite(x_m + y_m):
                continue
            position = Position(fix, at_s, x_m, y_m)
            follows_gap = not watchdog.is_fresh(at_s)
            watchdog.add_arrival(at_s)
            state.position = position
            state.fixes += 1
            self._add_position(position, follows_gap)
            yield self._estimate_at(position)

    def _estimate_at(self, position: Position) -> NavigationEstimate:
        motion = self.motion
        return NavigationEstimate(
            position=position,
            is_trusted=not self.jumps.jump_m,
            x_m=motion.x_m,
            y_m=motion.y_m,
            angle_rad=motion.angle_rad,
            speed_mps=motion.odometer.speed_mps,
            distance_m=motion.odometer.distance_m,
            sigma_m=motion.sigma_m,
            epoch_s=self.watchdogs[GPS].epoch_s,
        )

    def _add_position(self, position: Position, follows_gap: bool) -> None:
        """Pass a position on to the motion and the pipeline, if it can be trusted.

        A jump is not distance driven, and readings that were taken before it settled have no place.
        """
        fix, at_s, x_m, y_m = position
        motion = self.motion
        follows_jump = self.jumps.jump_m > 0
        self._quality.add(fix.quality, at_s)
        if not self.jumps.trusts(fix, at_s, complex(x_m, y_m), motion.position_filter.scatter_m, follows_gap):
            return
        if follows_jump and not motion.could_have_driven_to(position):
            motion.odometer.skip_to_next()
        motion.advance(position)
        if not self._state.has_begun:
            motion.odometer.zero()
        angle_rad = motion.pointing_rad(fix) if self.pipeline.needs_direction else math.nan
        self.pipeline.add_fix(at_s, x_m, y_m, angle_rad, self._nmea.unix_s(fix), follows_gap or follows_jump)

    def _parts(self) -> Mapping[str, Restorable]:
        return {
            "nmea": self._nmea,
            "gps_watchdog": self.watchdogs[GPS],
            "quality": self._quality,
            "jumps": self.jumps,
            "motion": self.motion,
            "magnetometer": self._magnetometer,
            "pipeline": self.pipeline,
        }
