"""An autopilot's estimate of its position, as the NMEA sentences that a receiver would send.

ArduPilot goes on sending a position when it has none, so its receiver and its estimator must both vouch for each.
"""

import math
import time
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.fix_sentences import FixReport, Mode, epoch, no_fix

STREAMS_HZ = {
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 10.0,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 5.0,
    mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: 5.0,
    mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1.0,
}

_FRESH_S = 2.5  # a message that is older says nothing of now
_CLOCK_WAIT_S = 3.0  # for the autopilot's clock, before the computer's is taken instead
_CLOCK_STEP_S = 0.5  # a smaller change of the clock is ignored, so that fixes stay evenly timed
_LATEST_UNIX_S = 2.0**32
_RESTART_S = 2.0  # a position from further back than this is of a new start, and not just out of order
_UNKNOWN_HEADING = 36_000  # or more, in hundredths of a degree
_DEGREE = 1e7
_MODES: dict[int, Mode] = {
    mavlink.GPS_FIX_TYPE_3D_FIX: "A",
    mavlink.GPS_FIX_TYPE_DGPS: "D",
    mavlink.GPS_FIX_TYPE_RTK_FLOAT: "F",
    mavlink.GPS_FIX_TYPE_RTK_FIXED: "R",
    mavlink.GPS_FIX_TYPE_PPP: "P",
}
_GPS_GLITCHING = 1 << 15  # older versions of pymavlink have no name for it
_BAD_ESTIMATE = mavlink.EKF_CONST_POS_MODE | mavlink.EKF_UNINITIALIZED | _GPS_GLITCHING


class MavlinkPosition:
    """Turns one autopilot's messages into an epoch for each GLOBAL_POSITION_INT. No message makes it raise."""

    def __init__(self) -> None:
        self._receiver: Any = None  # the latest GPS_RAW_INT
        self._receiver_heard_s = -math.inf
        self._is_estimate_valid = True  # an autopilot that does not say is judged by its receiver alone
        self._position_heard_s = -math.inf
        self._since_boot_s = -math.inf  # of the latest position
        self._boot_unix_s: float | None = None
        self._waits_for_clock_until_s: float | None = None

    def hear(self, message: Any, now_s: float) -> bytes:
        """Take in a message from the autopilot, and return the sentences that it gives rise to."""
        match message.get_type():
            case "GLOBAL_POSITION_INT":
                return self._hear_position(message, now_s)
            case "GPS_RAW_INT":
                self._receiver = message
                self._receiver_heard_s = now_s
            case "EKF_STATUS_REPORT":
                is_absolute = message.flags & mavlink.EKF_POS_HORIZ_ABS
                self._is_estimate_valid = bool(is_absolute) and not message.flags & _BAD_ESTIMATE
            case "SYSTEM_TIME":
                self._set_clock(message.time_unix_usec / 1e6, message.time_boot_ms / 1e3)
        return b""

    def lacks_messages(self, now_s: float) -> bool:
        """Whether the position or the receiver's state is not coming."""
        return now_s - min(self._position_heard_s, self._receiver_heard_s) > _FRESH_S

    def problem(self, now_s: float) -> str | None:
        """Say why there is no position to go by; None if there is."""
        if now_s - self._receiver_heard_s > _FRESH_S:
            return "it sends no GPS_RAW_INT"
        if self._receiver.fix_type not in _MODES:
            return "its receiver has no 3D fix"
        if now_s - self._position_heard_s > _FRESH_S:
            return "it sends no GLOBAL_POSITION_INT"
        if not self._is_estimate_valid:
            return "its estimator does not trust the position"
        return None

    def _hear_position(self, message: Any, now_s: float) -> bytes:
        since_boot_s = message.time_boot_ms / 1e3
        if 0 <= self._since_boot_s - since_boot_s <= _RESTART_S:
            return b""
        if since_boot_s < self._since_boot_s:
            self._boot_unix_s = None
            self._waits_for_clock_until_s = None
        self._since_boot_s = since_boot_s
        self._position_heard_s = now_s
        if self.problem(now_s) or not _is_a_place(message):
            return no_fix()
        boot_unix_s = self._clock(now_s)
        return b"" if boot_unix_s is None else epoch(self._report(message, boot_unix_s + since_boot_s))

    def _set_clock(self, unix_s: float, since_boot_s: float) -> None:
        boot_unix_s = round(unix_s - since_boot_s, 3)
        if not 0 < boot_unix_s < _LATEST_UNIX_S:  # it sends zero until it knows the time
            return
        if self._boot_unix_s is None or abs(boot_unix_s - self._boot_unix_s) > _CLOCK_STEP_S:
            self._boot_unix_s = boot_unix_s

    def _clock(self, now_s: float) -> float | None:
        """Return the Unix time at which the autopilot started; None while it may yet tell."""
        if self._waits_for_clock_until_s is None:
            self._waits_for_clock_until_s = now_s + _CLOCK_WAIT_S
        if self._boot_unix_s is None and now_s >= self._waits_for_clock_until_s:
            self._set_clock(time.time(), self._since_boot_s)
        return self._boot_unix_s

    def _report(self, position: Any, unix_s: float) -> FixReport:
        north_mps = position.vx / 100
        east_mps = position.vy / 100
        speed_mps = math.hypot(north_mps, east_mps)
        return FixReport(
            unix_s=unix_s,
            lat=position.lat / _DEGREE,
            lon=position.lon / _DEGREE,
            speed_mps=speed_mps,
            course_deg=math.degrees(math.atan2(east_mps, north_mps)) if speed_mps else None,
            mode=_MODES[self._receiver.fix_type],
            heading_deg=position.hdg / 100 if position.hdg < _UNKNOWN_HEADING else None,
            sigma_m=self._receiver.h_acc / 1000 or None,
        )


def _is_a_place(position: Any) -> bool:
    """Both are zero until the estimator has started."""
    is_on_earth = abs(position.lat) <= 90 * _DEGREE and abs(position.lon) <= 180 * _DEGREE
    return is_on_earth and bool(position.lat or position.lon)
