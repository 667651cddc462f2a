"""Both sensors' bytes in; positions, readings for the chain, and the sensors' health out."""

import math
from collections.abc import Iterator

from drivers.magnetometer import LineFormat
from drivers.nmea import NmeaDecoder
from drivers.ports import Chunk, PortChange
from guidance.sensing.guards import FreezeGuard, JumpGuard, QualityGuard
from guidance.sensing.motion import Motion, Position
from guidance.sensing.pipeline import Measurements, ReadingPipeline
from guidance.sensing.summary import ReadingSummary
from guidance.sensing.watchdog import Watchdog
from guidance.site.frame import Frame
from guidance.util.notes import Fault

GPS, MAGNETOMETER = "gps", "magnetometer"
_CHECK_BAUD = "check the baud rate, which `guidance detect` can find"


class SensorInput:
    """Both streams are timed by arrival, on one monotonic clock, so steps in UTC or the system's time do no harm."""

    def __init__(
        self,
        frame: Frame,
        motion: Motion,
        pipeline: ReadingPipeline,
        line_format: LineFormat,
        require_checksum: bool,
        speed_mps: float,
    ) -> None:
        self.position: Position | None = None  # the latest, even if it is doubted
        self.fixes = self.readings = 0
        self.has_begun = motion.odometer.distance_m > 0  # until then, nothing is kept and no distance is counted
        self.watchdogs = {GPS: Watchdog(), MAGNETOMETER: Watchdog()}
        self.summary = ReadingSummary()
        self._frame, self.motion, self.pipeline = frame, motion, pipeline
        self._nmea, self._magnetometer = NmeaDecoder(require_checksum), line_format.decoder()
        self.jumps, self.quality, self._freezes = JumpGuard(speed_mps), QualityGuard(), FreezeGuard()
        self._port_problems = {GPS: "", MAGNETOMETER: ""}
        self._heard_s = {GPS: -math.inf, MAGNETOMETER: -math.inf}
        self._is_reckoning = False
        self._sentence_s = -math.inf

    @property
    def distance_m(self) -> float:
        return self.motion.odometer.distance_m

    @property
    def rejected(self) -> dict[str, int]:
        return {
            GPS: self._nmea.rejected + self._nmea.unchecked,
            MAGNETOMETER: self._magnetometer.rejected + self.pipeline.despiker.dropped,
        }

    def receive(self, item: Chunk | PortChange) -> Iterator[Position]:
        """Take in what a port delivered, yielding each new position as it becomes the current one."""
        if isinstance(item, PortChange):
            self._port_problems[item.port] = item.problem
            if item.port == MAGNETOMETER:
                self._magnetometer.restart()
            return
        self._heard_s[item.port] = item.at_s
        if item.port == GPS:
            yield from self._positions(item)
        elif fields_nt := self._freezes.passed(self._magnetometer.feed(item.data), self.distance_m):
            watchdog = self.watchdogs[MAGNETOMETER]
            self.pipeline.add_readings(
                watchdog.spread(len(fields_nt), item.at_s), fields_nt, not watchdog.is_fresh(item.at_s)
            )
            watchdog.beat(item.at_s)
            self.readings += len(fields_nt)
            self.summary.add(fields_nt)

    def take(self, is_last: bool = False) -> Measurements:
        return self.pipeline.take(is_last, is_wanted=self.has_begun)

    def is_sound(self, now_s: float) -> bool:
        """Whether neither sensor has a fault."""
        return (
            not self.jumps.jump_m
            and self.watchdogs[GPS].is_steady(now_s)
            and self.watchdogs[MAGNETOMETER].is_steady(now_s)
        )

    def fault(self, sensor: str, now_s: float) -> Fault | None:
        """Why a sensor cannot be trusted now; None if it can."""
        text = self._fault_text(sensor, now_s)
        return None if text is None else Fault(sensor, text)

    def alarms(self) -> list[Fault]:
        """What makes the data less exact, though guidance can go on."""
        found = [Fault("rtk", self.quality.complaint)] if self.quality.complaint else []
        if self.pipeline.is_base_station_missed:
            found.append(Fault("base_station", "the base station has no record near this time; its nearest is used"))
        return found

    def _fault_text(self, sensor: str, now_s: float) -> str | None:
        watchdog = self.watchdogs[sensor]
        if sensor == GPS and self.jumps.jump_m and watchdog.is_fresh(now_s):
            return f"the position jumped by {self.jumps.jump_m:,.0f} m, and has not yet settled"
        if watchdog.is_fresh(now_s):
            return None if watchdog.is_steady(now_s) else f"the {sensor} is only just back"
        what = "no valid GPS fix" if sensor == GPS else "no usable magnetometer reading"
        if self._port_problems[sensor]:
            return f"{what}: cannot read {self._port_problems[sensor]}"
        if now_s - self._heard_s[sensor] > watchdog.limit_s:
            return f"{what}: the port is silent"
        if sensor == MAGNETOMETER and self._freezes.is_frozen:
            return f"{what}: the value is frozen"
        if sensor == MAGNETOMETER:
            return f"{what}: {self._magnetometer.complaint or 'no whole line arrives; ' + _CHECK_BAUD}"
        if self._is_reckoning:
            return f"{what}: the receiver is dead reckoning"
        if self._nmea.unchecked and not self.fixes:
            return f"{what}: the sentences have no checksum; to accept them set require_checksum = false in [gps]"
        if now_s - self._sentence_s > watchdog.limit_s:
            return f"{what}: bytes arrive, but no NMEA; {_CHECK_BAUD}"
        return f"{what}: the receiver has lost the sky, or repeats an old fix"

    def _positions(self, chunk: Chunk) -> Iterator[Position]:
        sentences, watchdog = self._nmea.sentences, self.watchdogs[GPS]
        fixes = self._nmea.feed(chunk.data)
        self._sentence_s = chunk.at_s if self._nmea.sentences > sentences else self._sentence_s
        times_s = watchdog.spread(len(fixes), chunk.at_s).tolist() if len(fixes) > 1 else [chunk.at_s]
        for fix, at_s in zip(fixes, times_s, strict=False):
            x_m, y_m = self._frame.point(fix.lon, fix.lat)
            self._is_reckoning = not fix.measured
            if fix.measured and math.isfinite(x_m + y_m):
                self.position, follows_gap = Position(fix, at_s, x_m, y_m), not watchdog.is_fresh(at_s)
                watchdog.beat(at_s)
                self.fixes += 1
                self._follow(self.position, follows_gap)
                yield self.position

    def _follow(self, position: Position, follows_gap: bool) -> None:
        """A jump is not distance driven, and readings taken while the position is doubted have no place."""
        (fix, at_s, x_m, y_m), motion, was_doubted = position, self.motion, self.jumps.jump_m > 0
        self.quality.see(fix.quality, at_s)
        if not self.jumps.trusts(fix, at_s, complex(x_m, y_m), motion.position_filter.scatter_m, follows_gap):
            return
        if was_doubted and abs(complex(x_m - motion.x_m, y_m - motion.y_m)) > motion.reach_m(at_s):
            motion.odometer.lift()
        motion.advance(position)
        if not self.has_begun:
            motion.odometer.zero()
        angle_rad = motion.pointing_rad(fix) if self.pipeline.needs_direction else math.nan
        self.pipeline.add_fix(at_s, x_m, y_m, angle_rad, self._nmea.unix_s(fix), follows_gap or was_doubted)
