"""What a simulated ArduPilot tells of its position. It passes on its receiver's fixes, with their noise and faults."""

import contextlib
import math
from datetime import UTC, datetime
from typing import Any

import pynmea2
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.nmea import MPS_PER_KNOT

_UNKNOWN = 65_535
_SATELLITES = 14
_FIX_TYPES = {  # by RMC's mode letter
    "A": mavlink.GPS_FIX_TYPE_3D_FIX,
    "D": mavlink.GPS_FIX_TYPE_DGPS,
    "F": mavlink.GPS_FIX_TYPE_RTK_FLOAT,
    "R": mavlink.GPS_FIX_TYPE_RTK_FIXED,
}
_HEALTHY = mavlink.EKF_ATTITUDE | mavlink.EKF_VELOCITY_HORIZ | mavlink.EKF_POS_HORIZ_REL | mavlink.EKF_POS_HORIZ_ABS


class Estimator:
    """Without a fix it goes on reporting the last position, as ArduPilot does, and says only elsewhere that it is."""

    def __init__(self, protocol: Any) -> None:
        self._protocol = protocol
        self._place = {"lat": 0, "lon": 0, "alt": 0}
        self._motion = {"vx": 0, "vy": 0, "vz": 0, "hdg": _UNKNOWN}
        self._boot_unix_s: float | None = None
        self._error_mm = 0

    def messages(self, sentences: bytes, time_s: float) -> list[Any]:
        """Return the messages for one epoch of the receiver, `time_s` after the start."""
        fix_type = self._take_epoch(sentences, time_s)
        protocol = self._protocol
        boot_ms = round(1000 * time_s)
        unix_usec = 0 if self._boot_unix_s is None else round(1e6 * (self._boot_unix_s + boot_ms / 1000))
        unknown = dict.fromkeys(("eph", "epv", "vel", "cog"), _UNKNOWN)
        flags = _HEALTHY if fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX else mavlink.EKF_ATTITUDE
        return [
            protocol.system_time_encode(unix_usec, boot_ms),
            protocol.gps_raw_int_encode(
                1000 * boot_ms, fix_type, satellites_visible=_SATELLITES, h_acc=self._error_mm, **self._place, **unknown
            ),
            protocol.ekf_status_report_encode(flags, 0, 0, 0, 0, 0),
            protocol.global_position_int_encode(boot_ms, relative_alt=0, **self._place, **self._motion),
        ]

    def _take_epoch(self, sentences: bytes, time_s: float) -> int:
        """Remember what a valid epoch gives, and return its type of fix."""
        found = _by_name(sentences)
        rmc = found.get("RMC")
        if rmc is None or rmc.status != "A":
            return int(mavlink.GPS_FIX_TYPE_NO_FIX)
        self._place |= {"lat": round(rmc.latitude * 1e7), "lon": round(rmc.longitude * 1e7)}
        speed_cmps = 100 * MPS_PER_KNOT * (rmc.spd_over_grnd or 0.0)
        course_rad = math.radians(rmc.true_course or 0.0)
        self._motion["vx"] = round(speed_cmps * math.cos(course_rad))
        self._motion["vy"] = round(speed_cmps * math.sin(course_rad))
        if "HDT" in found:
            self._motion["hdg"] = round(100 * float(found["HDT"].heading)) % 36_000
        if "GST" in found:
            self._error_mm = round(1000 * math.hypot(found["GST"].std_dev_latitude, found["GST"].std_dev_longitude))
        with contextlib.suppress(TypeError):  # pynmea2 leaves the time of a leap second as text
            self._boot_unix_s = datetime.combine(rmc.datestamp, rmc.timestamp, UTC).timestamp() - time_s
        return int(_FIX_TYPES.get(rmc.mode_indicator, mavlink.GPS_FIX_TYPE_3D_FIX))


def _by_name(sentences: bytes) -> dict[str, Any]:
    found = {}
    for line in sentences.decode("ascii", "replace").splitlines():
        with contextlib.suppress(pynmea2.ParseError):
            sentence = pynmea2.parse(line, check=True)
            if isinstance(sentence, pynmea2.TalkerSentence):
                found[sentence.sentence_type] = sentence
    return found
