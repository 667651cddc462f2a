"""Write gpsd's position reports (TPV) as NMEA 0183, with every digit, so that one decoder serves all receivers."""

import operator
import re
from functools import reduce
from typing import Any

from drivers.nmea import MPS_PER_KNOT

_MODE_2D = 2
_MODE_3D = 3
_MOST_SPEED_MPS = 1e4
_MINUTE_PARTS = 10**8
_TIME = re.compile(r"\d\d(\d\d)-(\d\d)-(\d\d)T(\d\d):(\d\d):(\d\d(?:\.\d{1,9})?)Z")

# GGA's quality and RMC's mode, by gpsd's status. A plain fix has none, and satellites with dead reckoning count as one.
_PLAIN = (1, "A")
_ESTIMATED = (6, "E")
_QUALITIES = {2: (2, "D"), 3: (4, "R"), 4: (5, "F"), 5: _ESTIMATED, 7: (7, "M"), 8: (8, "S"), 9: (3, "P")}


def has_fix(report: dict[str, Any]) -> bool:
    """Whether the report says that the receiver has a position."""
    return report.get("mode") in (_MODE_2D, _MODE_3D)


def sentences_of(report: dict[str, Any], is_ublox: bool = False) -> bytes:
    """Return RMC and GGA for a report, or a GGA that says "no fix". Nothing, if its time or its place is missing.

    gpsd reports a u-blox's dead reckoning as a fix in two dimensions, so such a fix from a u-blox counts as that.
    """
    if not has_fix(report):
        return _sentence("GNGGA,,,,,,0,,,,,,,,")
    when = _TIME.fullmatch(str(report.get("time")))
    lat = _number(report, "lat", -90, 90)
    lon = _number(report, "lon", -180, 180)
    if when is None or lat is None or lon is None:
        return b""
    year, month, day, *clock = when.groups()
    time = "".join(clock)
    place = f"{_angle(lat, 2, 'N', 'S')},{_angle(lon, 3, 'E', 'W')}"
    quality, mode = _QUALITIES.get(int(_number(report, "status", 0, 255) or 0), _PLAIN)
    if is_ublox and report["mode"] == _MODE_2D:
        quality, mode = _ESTIMATED
    speed_mps = _number(report, "speed", 0, _MOST_SPEED_MPS)
    course_deg = _number(report, "track", 0, 360)
    knots = "" if speed_mps is None else f"{speed_mps / MPS_PER_KNOT:.4f}"
    course = "" if course_deg is None else f"{course_deg:.4f}"
    rmc = _sentence(f"GNRMC,{time},A,{place},{knots},{course},{day}{month}{year},,,{mode}")
    return rmc + _sentence(f"GNGGA,{time},{place},{quality},,,,,,,,")


def _number(report: dict[str, Any], key: str, least: float, most: float) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and least <= value <= most else None


def _angle(angle_deg: float, degree_digits: int, positive: str, negative: str) -> str:
    degrees, parts = divmod(round(abs(angle_deg) * 60 * _MINUTE_PARTS), 60 * _MINUTE_PARTS)
    return f"{degrees:0{degree_digits}d}{parts / _MINUTE_PARTS:011.8f},{negative if angle_deg < 0 else positive}"


def _sentence(body: str) -> bytes:
    data = body.encode()
    return b"$%s*%02X\r\n" % (data, reduce(operator.xor, data))
