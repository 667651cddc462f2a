"""Write a position as the NMEA 0183 sentences that a receiver would send."""

import math
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import pynmea2

from drivers.nmea import MPS_PER_KNOT

Mode = Literal["A", "D", "P", "R", "F"]  # autonomous, differential, precise, RTK fixed, RTK float

_GGA_QUALITIES: dict[Mode, str] = {"A": "1", "D": "2", "P": "3", "R": "4", "F": "5"}
_TALKER = "GP"
_MINUTE_DECIMALS = 6  # enough for every ten-millionth of a degree


class FixReport(NamedTuple):
    """A position to write. Directions are clockwise from true north; None is "not known"."""

    unix_s: float
    lat: float
    lon: float
    speed_mps: float
    course_deg: float | None
    mode: Mode = "A"
    heading_deg: float | None = None
    sigma_m: float | None = None  # of both level axes together


def epoch(fix: FixReport) -> bytes:
    """Write all that is known of a fix. What has no time of its own comes first, to be there when the fix is read."""
    time = _time(fix.unix_s)
    data = b""
    if fix.heading_deg is not None:
        data += sentence("HDT", f"{fix.heading_deg:.2f}", "T")
    data += rmc(fix)
    data += sentence("GGA", time, *_place(fix), _GGA_QUALITIES[fix.mode], "", "", "", "M", "", "M", "", "")
    if fix.sigma_m is not None:
        axis_m = f"{fix.sigma_m / math.sqrt(2):.3f}"
        data += sentence("GST", time, "", "", "", "", axis_m, axis_m, "")
    return data


def no_fix() -> bytes:
    """Write what a receiver sends while it has no position."""
    return sentence("RMC", "", "V", *[""] * 9, "N")


def rmc(fix: FixReport) -> bytes:
    """Write a fix's time, place and motion."""
    knots = f"{fix.speed_mps / MPS_PER_KNOT:.2f}"
    course = "" if fix.course_deg is None else direction(fix.course_deg)
    date = f"{_moment(fix.unix_s):%d%m%y}"
    return sentence("RMC", _time(fix.unix_s), "A", *_place(fix), knots, course, date, "", "", fix.mode)


def sentence(name: str, *fields: str) -> bytes:
    """Write one sentence, with its checksum and its line end."""
    text: str = getattr(pynmea2, name)(_TALKER, name, fields).render(newline=True)
    return text.encode()


def direction(direction_deg: float) -> str:
    """Write a direction from 0.0 to 359.9."""
    return f"{round(direction_deg, 1) % 360:.1f}"


def place(lat: float, lon: float, decimals: int) -> tuple[str, str, str, str]:
    """Write a latitude and a longitude, with so many decimals of a minute, each followed by its hemisphere."""
    return (
        _degrees_minutes(lat, 2, decimals),
        "S" if lat < 0 else "N",
        _degrees_minutes(lon, 3, decimals),
        "W" if lon < 0 else "E",
    )


def _place(fix: FixReport) -> tuple[str, str, str, str]:
    return place(fix.lat, fix.lon, _MINUTE_DECIMALS)


def _degrees_minutes(angle_deg: float, degree_digits: int, decimals: int) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, decimals), 60)
    return f"{degrees:0{degree_digits}.0f}{minutes:0{decimals + 3}.{decimals}f}"


def _moment(unix_s: float) -> datetime:
    return datetime.fromtimestamp(round(unix_s, 3), UTC)


def _time(unix_s: float) -> str:
    moment = _moment(unix_s)
    return f"{moment:%H%M%S}.{moment.microsecond // 1000:03d}"
