"""Keep the one navigation estimate: when each fix was made, whether it is believed, and how long it serves."""

import cmath
import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from drivers.nmea import Fix, Report
from guidance.sensing.acquisition import fix_grade
from guidance.sensing.estimate import NavigationEstimate
from guidance.sensing.fix_clock import FixClock
from guidance.sensing.guards import RTK_GRADES, QualityGuard
from guidance.sensing.jump_guard import JumpGuard, Sighting, Verdict
from guidance.sensing.measurements import Measurements
from guidance.sensing.motion import Motion, Position
from guidance.sensing.odometer import Milestone
from guidance.sensing.pipeline import ReadingPipeline
from guidance.sensing.state import FloatOrNan, MaxLength, Restorable, Stateful
from guidance.sensing.watchdog import MISSED_EPOCHS, SLOWEST_NEW_EPOCH_S, Watchdog
from guidance.site.frame import Frame

MAX_AGE_S = 3.0  # of a fix that is steered by, whatever the receiver's rate
_LEAST_AGE_S = 0.5  # that a fix may reach, however fast the vehicle
_EPOCH_GRACE = 1.25  # a slow receiver's fix serves for so many of its epochs, however fast the vehicle
_LEAST_LATE_S = 0.25  # a smaller delay is never a fault by itself

# A position's error, for telling a jump. A wild fix may claim any error, so what it reports counts only so far.
_ERROR_WITHOUT_RTK_M = 1.5
_MOST_REPORTED_ERROR_M = 3.0
_MOST_ANTENNA_OFFSET_M = 50.0  # a second receiver that is further off is on no survey vehicle

# Readings are placed across missing fixes only if the vehicle cannot have strayed further than this from the chord.
_MOST_STRAY_M = 0.5
_LEAST_ACCELERATION_MPS2 = 1.0
_MISSED_EPOCH = 1.5  # an interval of so many epochs has lost a fix
# Nor are they placed where a sensor on an arm may be further than this from where it is taken to be.
_MOST_SWING_M = 1.0
_SHARP_TURN_RAD = math.radians(75)  # between two fixes: it was made on the spot, at a moment that is not known

_MOST_SETTLING = 128
# Unconfirmed fixes are held no longer than the pipeline can keep them and their readings.
_MOST_HELD = 400
_LONGEST_HELD_S = 25.0


class _Timed(NamedTuple):
    position: Position
    unix_s: float
    is_late: bool  # so late that its time may be wrong, and no reading is placed by it


class _Anchor(NamedTuple):
    """A fix that readings are placed by: the arguments of `ReadingPipeline.add_fix`."""

    at_s: float
    x_m: float
    y_m: float
    angle_rad: FloatOrNan
    unix_s: float
    follows_gap: bool
    grade: int


@dataclass
class _State:
    has_begun: bool
    milestone: Milestone  # the odometer at the last confirmed fix
    position: Position | None = None
    fixes: int = 0
    max_age_s: float = 0.0
    is_late: bool = False
    gaps: int = 0  # in a row, with one fix between each and the next
    is_broken: bool = True  # whether readings cannot be placed between the last anchor and the next
    angle_rad: FloatOrNan = math.nan  # of the last anchor
    has_line_ended: bool = False  # at a gap or a jump, since measurements were last taken
    settling: Annotated[deque[_Timed], MaxLength(_MOST_SETTLING)] = field(
        default_factory=lambda: deque(maxlen=_MOST_SETTLING)
    )
    held: Annotated[list[_Anchor], MaxLength(_MOST_HELD + _MOST_SETTLING)] = field(default_factory=list)


class Navigator(Stateful[_State]):
    """Passes trusted positions on to `motion`, and confirmed ones to the pipeline.

    Distance that was counted on positions which are never confirmed is taken back.
    """

    def __init__(
        self,
        frame: Frame,
        motion: Motion,
        pipeline: ReadingPipeline,
        speed_mps: float,
        agility_m: float,
        blind_m: float,
        arm_m: float,
    ) -> None:
        """`speed_mps` is the vehicle's usual speed, and `blind_m` how far it may be steered on one fix.

        `arm_m` is the distance from the antenna to the sensor, or to its tow point.
        """
        self.motion = motion
        self.clock = FixClock()
        self.watchdog = Watchdog()
        self.jumps = JumpGuard(speed_mps)
        self.quality = QualityGuard()
        self._cadence = Watchdog()  # on the receiver's clock, which a simulation does not hurry
        self._frame = frame
        self._pipeline = pipeline
        self._agility_m = agility_m
        self._blind_m = blind_m
        self._arm_m = arm_m
        self._state = _State(motion.odometer.distance_m > 0, motion.odometer.milestone())

    @property
    def has_begun(self) -> bool:
        """Whether distance is counted."""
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
        """How many positions this run has had."""
        return self._state.fixes

    @property
    def max_age_s(self) -> float:
        """How old the latest fix may get and still be steered by."""
        return self._state.max_age_s

    @property
    def is_late(self) -> bool:
        """Whether fixes arrive so late that each would be too old before the next came."""
        return self._state.is_late

    @property
    def is_sparse(self) -> bool:
        """Whether each of the last fixes came after a gap."""
        return self._state.gaps > 1

    def is_fresh(self, now_s: float) -> bool:
        """Whether the latest fix is young enough to steer by."""
        state = self._state
        return state.position is not None and now_s - state.position.at_s <= state.max_age_s

    def add(self, reports: list[Report], arrived_s: float) -> Iterator[NavigationEstimate]:
        """Add the measured fixes of one read, and yield the estimate at each that is of use."""
        times = self.clock.add([report.fix.utc_time_of_day_s for report in reports], arrived_s)
        for (fix, unix_s, offset_m), time in zip(reports, times, strict=True):
            x_m, y_m = self._frame.point(fix.lon, fix.lat)
            if not math.isfinite(x_m + y_m):
                continue
            if offset_m is not None:
                self._change_antenna(fix, offset_m)
            if time is not None:
                position = Position(fix, time.at_s, x_m, y_m, time.receiver_s)
                self._add_position(position, unix_s, arrived_s - time.at_s)
                yield self._estimate_at(position)

    def take(self, is_last: bool) -> Measurements:
        """Return the pipeline's measurements. What is in progress is closed at a gap or a jump, and with `is_last`.

        At the end of a run, held fixes are used if nothing speaks against them. Before the survey begins all are,
        since the readings that they place are thrown away.
        """
        state = self._state
        if not state.has_begun or (is_last and self.jumps.is_unchallenged):
            self._release_held()
        closes = is_last or state.has_line_ended
        state.has_line_ended = False
        return self._pipeline.take(closes, is_wanted=state.has_begun)

    def _add_position(self, position: Position, unix_s: float, late_s: float) -> None:
        state = self._state
        follows_gap = self._follows_gap(position)
        state.gaps = state.gaps + 1 if follows_gap else 0
        self._cadence.add_arrival(position.receiver_s)
        state.position = position
        state.fixes += 1
        self.watchdog.add_arrival(position.at_s)
        self.quality.add(position.fix.quality, position.at_s)
        verdict = self.jumps.add(self._sighting(position), follows_gap)
        self._update_age_limit(late_s)
        self._act_on(verdict, _Timed(position, unix_s, late_s > state.max_age_s))

    def _follows_gap(self, position: Position) -> bool:
        """Whether the fix before had grown too old. After a receiver's first, it may yet prove to be slow."""
        state = self._state
        last = state.position
        if last is None:
            return False
        limit_s = MAX_AGE_S if self.watchdog.may_be_slow(position.at_s) else state.max_age_s
        return position.at_s - last.at_s > limit_s or position.receiver_s - last.receiver_s > MAX_AGE_S

    def _sighting(self, position: Position) -> Sighting:
        fix = position.fix
        reported_m = min(fix.sigma_m or 0.0, _MOST_REPORTED_ERROR_M)
        usual_m = 0.0 if fix.quality in RTK_GRADES else _ERROR_WITHOUT_RTK_M
        error_m = max(reported_m, usual_m, self.motion.position_filter.scatter_m)
        return Sighting(position.receiver_s, complex(position.x_m, position.y_m), error_m, fix.speed_mps or 0.0)

    def _update_age_limit(self, late_s: float) -> None:
        state = self._state
        epoch_s = min(self.watchdog.epoch_s, self.watchdog.limit_s / MISSED_EPOCHS, SLOWEST_NEW_EPOCH_S)
        by_distance_s = max(self._blind_m / self.jumps.speed_mps, _EPOCH_GRACE * epoch_s, _LEAST_AGE_S)
        state.max_age_s = min(self.watchdog.limit_s, MAX_AGE_S, by_distance_s)
        spare_s = max(state.max_age_s - epoch_s, _LEAST_LATE_S)
        state.is_late = late_s > (spare_s / 2 if state.is_late else spare_s)

    def _act_on(self, verdict: Verdict, timed: _Timed) -> None:
        state = self._state
        if verdict is Verdict.FOLLOWS:
            self._advance(timed)
        elif verdict in (Verdict.DOUBTED, Verdict.SETTLING):
            if verdict is Verdict.DOUBTED:
                state.has_line_ended |= self.jumps.is_confirmed
                state.settling.clear()
            state.settling.append(timed)
            return
        else:
            self._resume(verdict)
            for settled in [*state.settling, timed]:
                self._advance(settled)
            state.settling.clear()
        if state.held and (len(state.held) > _MOST_HELD or timed.position.at_s - state.held[0].at_s > _LONGEST_HELD_S):
            self.jumps.confirm()
        is_confirmed = self.jumps.is_confirmed
        if not state.has_begun:
            state.milestone = Milestone(0.0, None)
        elif is_confirmed:
            state.milestone = self.motion.odometer.milestone()
        if is_confirmed:
            self._release_held()

    def _resume(self, verdict: Verdict) -> None:
        """Get ready for positions that are trusted again, and take back what they show to have been wrong."""
        state = self._state
        state.is_broken = True
        self.motion.lose_track()
        if verdict is Verdict.RESUMED:
            return
        state.held.clear()
        self.motion.go_back(state.milestone)
        if verdict is Verdict.RELOCATED:
            state.settling.clear()
            self.motion.odometer.skip_to_next()

    def _advance(self, timed: _Timed) -> None:
        """Move the vehicle to a trusted position, and hold that for the readings."""
        state = self._state
        motion = self.motion
        position = timed.position
        follows_gap = state.is_broken or self._may_have_strayed(position.receiver_s - motion.receiver_s)
        motion.advance(position)
        if not state.has_begun:
            motion.odometer.zero()
        angle_rad = motion.pointing_rad(position.fix)
        state.is_broken = timed.is_late or (math.isnan(angle_rad) and self._arm_m > _MOST_SWING_M)
        if not state.is_broken:
            follows_gap = follows_gap or self._has_swung_sensor(angle_rad)
            state.angle_rad = angle_rad
            grade = fix_grade(position.fix.quality)
            state.held.append(
                _Anchor(position.at_s, position.x_m, position.y_m, angle_rad, timed.unix_s, follows_gap, grade)
            )

    def _has_swung_sensor(self, angle_rad: float) -> bool:
        """Whether the vehicle has turned on the spot since the last anchor, with its sensor far out on an arm."""
        turn_rad = abs(math.remainder(angle_rad - self._state.angle_rad, math.tau))
        return turn_rad > _SHARP_TURN_RAD and 2 * self._arm_m * math.sin(turn_rad / 2) > _MOST_SWING_M

    def _may_have_strayed(self, step_s: float) -> bool:
        """Whether fixes are missing, and a turn or a stop meanwhile would misplace readings: by a t^2 / 8."""
        if step_s <= _MISSED_EPOCH * self._cadence.epoch_s:
            return False
        acceleration_mps2 = max(self.jumps.speed_mps**2 / self._agility_m, _LEAST_ACCELERATION_MPS2)
        return acceleration_mps2 * step_s**2 / 8 > _MOST_STRAY_M

    def _release_held(self) -> None:
        for anchor in self._state.held:
            self._pipeline.add_fix(*anchor)
        self._state.held.clear()

    def _change_antenna(self, fix: Fix, offset_m: complex) -> None:
        """Go on from another receiver's antenna. The way from one to the other is not driven, or surveyed."""
        state = self._state
        state.is_broken = True
        self.watchdog.restart()
        self._cadence.restart()
        if abs(offset_m) > _MOST_ANTENNA_OFFSET_M:
            return  # it is left to be found as a jump
        bearing_deg = math.degrees(math.atan2(offset_m.real, offset_m.imag))
        offset = cmath.rect(abs(offset_m), self._frame.angle_rad(fix.lon, fix.lat, bearing_deg))
        self.jumps.shift(offset)
        self.motion.shift(offset)
        state.milestone = state.milestone.shifted(offset)
        state.held.clear()  # they will never be confirmed
        state.settling.clear()

    def _estimate_at(self, position: Position) -> NavigationEstimate:
        motion = self.motion
        return NavigationEstimate(
            position=position,
            is_trusted=self.jumps.is_trusted,
            x_m=motion.x_m,
            y_m=motion.y_m,
            angle_rad=motion.angle_rad,
            speed_mps=motion.odometer.speed_mps,
            distance_m=motion.odometer.distance_m,
            sigma_m=motion.sigma_m,
            epoch_s=self.watchdog.epoch_s,
            max_age_s=self._state.max_age_s,
            is_reversing=motion.is_reversing,
        )

    def _parts(self) -> Mapping[str, Restorable]:
        return {
            "clock": self.clock,
            "watchdog": self.watchdog,
            "cadence": self._cadence,
            "quality": self.quality,
            "jumps": self.jumps,
            "motion": self.motion,
        }
