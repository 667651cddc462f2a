"""Read what one NMEA 0183 sentence says.

`nmea_fields` checks and splits each sentence. Validity, ranges and number types are decided here, because pynmea2's
`is_valid` rejects good NMEA 4.1 fixes, it reads an empty coordinate as zero, and it passes malformed numbers as text.
"""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from drivers.nmea_fields import Sentence

MPS_PER_KNOT = 1852 / 3600
METRES_PER_DEGREE = 111_195  # of latitude: near enough to compare places that are metres apart
POSITION_KINDS = ("GGA", "RMC", "GNS", "GLL")
_MOST_NUMBER = 1e6  # for a speed or a standard deviation
_FIRST_EDITION_GLL_FIELDS = 5  # it had no status field

_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_DEGREES_MINUTES = re.compile(r"(\d{1,3})([0-5]\d\.\d+)")

# Mode letters from best to worst. GGA's quality digit maps onto the same names.
QUALITIES = {
    "R": "rtk-fixed",
    "F": "rtk-float",
    "P": "precise",
    "D": "differential",
    "A": "autonomous",
    "S": "simulated",
    "E": "estimated",
    "M": "manual",
}
UNMEASURED = ("estimated", "manual")
_GGA_MODES = {1: "A", 2: "D", 3: "P", 4: "R", 5: "F", 6: "E", 7: "M", 8: "S"}


class Stamp(NamedTuple):
    """A time of day, and the size of its last digit."""

    time_s: float
    digit_s: float


class Place(NamedTuple):
    """A position, and the size of its last digit."""

    lat: float
    lon: float
    digit_m: float

    def offset_from(self, other: "Place") -> complex:
        """The way from another place to this one, as east + i north, in metres."""
        east_deg = math.remainder(self.lon - other.lon, 360) * math.cos(math.radians(self.lat))
        return complex(east_deg, self.lat - other.lat) * METRES_PER_DEGREE


class PositionSentence(NamedTuple):
    """A valid position, as one sentence gives it."""

    talker: str
    kind: str
    stamp: Stamp
    place: Place
    quality: str


class HeadingSentence(NamedTuple):
    """A compass's reading, corrected for its deviation."""

    talker: str
    heading_deg: float | None  # None: the compass says that it has none
    is_magnetic: bool = False
    declination_deg: float | None = None  # east is positive


def quality_of(sentence: Sentence) -> str | None:
    """Return the quality of a position sentence; None where it reports no fix. Raises ValueError if malformed."""
    _, kind, fields = sentence
    if kind == "GGA":
        digit = int(fields.get("gps_qual") or 0)
        return QUALITIES[_GGA_MODES.get(digit, "D")] if digit > 0 else None  # makers use 9 and up for SBAS and the like
    if kind == "GNS":  # one letter for each constellation
        return next((name for mode, name in QUALITIES.items() if mode in fields.get("mode_indicator", "")), None)
    is_first_edition_gll = kind == "GLL" and len(fields) <= _FIRST_EDITION_GLL_FIELDS
    if fields.get("status") != "A" and not is_first_edition_gll:
        return None
    mode = fields.get("mode_indicator" if kind == "RMC" else "faa_mode", "")
    return None if mode == "N" else QUALITIES.get(mode, QUALITIES["A"])


def place_of(sentence: Sentence) -> Place:
    """Return a position sentence's place. Raises ValueError if it is malformed."""
    fields = sentence.fields
    return _place(fields.get("lat", ""), fields.get("lat_dir", ""), fields.get("lon", ""), fields.get("lon_dir", ""))


def details_of(sentence: Sentence) -> dict[str, float | None]:
    """Return whichever of a fix's course, speed and sigma the sentence has a field for. None is an empty field."""
    fields = sentence.fields
    match sentence.kind:
        case "RMC":
            return _motion(sentence, "true_course", "spd_over_grnd")
        case "VTG" if fields.get("true_track_sym", "") in ("T", "") and fields.get("faa_mode") != "N":
            return _motion(sentence, "true_track", "spd_over_grnd_kts")
        case "GST":
            north_m = _number(sentence, "std_dev_latitude")
            east_m = _number(sentence, "std_dev_longitude")
            return {"sigma_m": None if north_m is None or east_m is None else math.hypot(north_m, east_m)}
    return {}


def heading_of(sentence: Sentence) -> HeadingSentence:
    """Return what an HDT, THS, HDG or HDM says. Easterly deviation is added to the sensor's reading."""
    kind = sentence.kind
    heading_deg = _number(sentence, "heading", 360)
    if kind == "THS" and sentence.fields.get("mode", "") not in ("A", "S"):
        heading_deg = None
    if kind != "HDG" or heading_deg is None:
        return HeadingSentence(sentence.talker, heading_deg, is_magnetic=kind in ("HDG", "HDM"))
    deviation_deg = easterly_deg(sentence, "deviation", "dev_dir") or 0.0
    declination_deg = easterly_deg(sentence, "variation", "var_dir")
    return HeadingSentence(sentence.talker, heading_deg + deviation_deg, True, declination_deg)


def easterly_deg(sentence: Sentence, field: str, side_field: str) -> float | None:
    """Read an angle and its letter, E or W, as degrees east; None unless both are sound."""
    side = sentence.fields.get(side_field, "")
    angle_deg = _number(sentence, field, 180) if side in ("E", "W") else None
    return angle_deg if angle_deg is None or side == "E" else -angle_deg


@lru_cache(maxsize=1)
def midnight_unix_s(ddmmyy: str) -> float | None:
    """Return the Unix time at which a date begins; None if it is no date."""
    try:
        return datetime.strptime(ddmmyy, "%d%m%y").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None


@lru_cache(maxsize=1)
def stamp_of(hhmmss: str) -> Stamp:
    """Read a time of day. Raises ValueError if it is none."""
    match = _TIME.fullmatch(hhmmss)
    if not match:
        raise ValueError("not a time")
    hours, minutes, seconds = match.groups()
    return Stamp(round(int(hours) * 3600 + int(minutes) * 60 + float(seconds), 6), _last_digit(seconds))


@lru_cache(maxsize=1)
def _place(lat: str, north_or_south: str, lon: str, east_or_west: str) -> Place:
    lat_deg = _degrees(lat, north_or_south, "N", "S", 90)
    lon_deg = _degrees(lon, east_or_west, "E", "W", 180)
    return Place(lat_deg, lon_deg, _last_digit(lat) * METRES_PER_DEGREE / 60)


def _degrees(ddmm: str, hemisphere: str, positive: str, negative: str, most_deg: float) -> float:
    """Read a latitude or a longitude with its hemisphere's letter. Raises ValueError if either is malformed."""
    match = _DEGREES_MINUTES.fullmatch(ddmm)
    if not match or hemisphere not in (positive, negative):
        raise ValueError("not a position")
    degrees, minutes = match.groups()
    angle_deg = float(degrees) + float(minutes) / 60
    if angle_deg > most_deg:
        raise ValueError("not a position")
    return angle_deg if hemisphere == positive else -angle_deg


def _last_digit(number: str) -> float:
    return 10.0 ** -len(number.partition(".")[2])


def _motion(sentence: Sentence, course_field: str, knots_field: str) -> dict[str, float | None]:
    knots = _number(sentence, knots_field)
    return {
        "course_deg": _number(sentence, course_field, 360),
        "speed_mps": None if knots is None else knots * MPS_PER_KNOT,
    }


def _number(sentence: Sentence, field: str, most: float = _MOST_NUMBER) -> float | None:
    """Read a field as a number from 0 to `most`; None if it is anything else."""
    try:
        value = float(sentence.fields.get(field, ""))
    except ValueError:
        return None
    return value if 0 <= value <= most else None
