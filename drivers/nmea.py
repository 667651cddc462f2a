"""Decode a GPS receiver's NMEA 0183 sentences into fixes.

pynmea2 checks and splits each sentence. Validity, ranges and number types are decided here, because its `is_valid`
rejects good NMEA 4.1 fixes, it reads an empty coordinate as zero, and it passes malformed numbers through as text.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import pynmea2

from drivers import saved

MAX_SENTENCE_BYTES = 256  # the standard says 82; high-precision receivers exceed it
MPS_PER_KNOT = 1852 / 3600
_DAY_S = 86_400
_MOST_NUMBER = 1e6  # for a speed or a standard deviation
_FIRST_EDITION_GLL_FIELDS = 5  # it had no status field
_MOST_UNIX_S = 2.0**32  # later than any date with a two-digit year
_RECENT_EPOCHS = 4  # whose times are remembered, as some receivers send a sentence an epoch late

# Talkers never begin with P: $PGRMC is a maker's own sentence, not an RMC. A sentence ends at its checksum,
# so it is acted on without waiting for the line end and survives binary traffic on either side.
_SENTENCE = re.compile(
    rb"\$[A-OQ-Z][A-Z0-9](?:GGA|RMC|GNS|GLL|VTG|HDT|THS|GST|ZDA),[-+.,\w ]{0,240}"
    rb"(?P<checksum>\*[0-9A-Fa-f]{2}|(?=[\r\n]))"
)
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_DEGREES_MINUTES = re.compile(r"(\d{1,3})([0-5]\d\.\d+)")

# Mode letters from best to worst. GGA's quality digit maps onto the same names.
_MODES = {
    "R": "rtk-fixed",
    "F": "rtk-float",
    "P": "precise",
    "D": "differential",
    "A": "autonomous",
    "S": "simulated",
    "E": "estimated",
    "M": "manual",
}
_GGA_MODES = {1: "A", 2: "D", 3: "P", 4: "R", 5: "F", 6: "E", 7: "M", 8: "S"}


class THS(pynmea2.TalkerSentence):  # type: ignore[misc]
    """True heading and status. Defining the class registers it with pynmea2, which lacks it."""

    fields = (("Heading", "heading"), ("Mode", "mode"))


class Fix(NamedTuple):
    """One epoch's position. Angles are clockwise from true north; None is "not reported"."""

    utc_time_of_day_s: float
    lat: float
    lon: float
    quality: str
    course_deg: float | None = None
    speed_mps: float | None = None
    heading_deg: float | None = None
    sigma_m: float | None = None

    @property
    def measured(self) -> bool:
        """Whether the position was measured: False for dead reckoning and typed-in positions."""
        return self.quality not in ("estimated", "manual")


class _NewEpoch(NamedTuple):
    """The start of an epoch, which is also the end of the one before."""

    fix: Fix
    ended_position: Fix | None  # without its details; None at the first epoch
    ended_details: dict[str, Any]


class NmeaDecoder:
    """Turns a receiver's bytes into one fix per epoch. No input makes it raise."""

    def __init__(self, require_checksum: bool = True) -> None:
        self.sentences = 0  # whole ones, with or without a fix
        self.rejected = 0  # sentences with a wrong checksum or malformed fields
        self.unchecked = 0  # sentences passed over for having no checksum
        self._require_checksum = require_checksum
        self._pending = b""
        self._recent_epochs_s: deque[float] = deque(maxlen=_RECENT_EPOCHS)
        self._epoch: Fix | None = None  # the current epoch's position, without its details
        self._details: dict[str, Any] = {}  # course, speed, heading and sigma heard since the epoch began
        self._clock_s: float | None = None  # from ZDA, for receivers whose positions carry no time
        self._positions_are_timed = False
        self._dated_unix_s: float | None = None  # the time of the latest valid RMC that had a date

    def unix_s(self, fix: Fix) -> float:
        """Return the Unix time of a recent fix; only its time of day, if the receiver has sent no date."""
        if self._dated_unix_s is None:
            return fix.utc_time_of_day_s
        return self._dated_unix_s + math.remainder(fix.utc_time_of_day_s - self._dated_unix_s, _DAY_S)

    def feed(self, data: bytes) -> list[Fix]:
        """Return a fix at each epoch's first valid position sentence.

        What that sentence lacks (course, speed, heading, sigma) comes from the epoch before, never an older one.
        """
        return [epoch.fix for epoch in self._advance(data)]

    def whole_epochs(self, chunks: Iterable[bytes]) -> Iterator[Fix]:
        """Yield each fix of a recording once its epoch is over, with everything that the epoch reported."""
        for chunk in chunks:
            for epoch in self._advance(chunk):
                if epoch.ended_position:
                    yield epoch.ended_position._replace(**epoch.ended_details)
        if self._epoch:
            yield self._epoch._replace(**self._details)

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""
        return {
            "sentences": self.sentences,
            "rejected": self.rejected,
            "unchecked": self.unchecked,
            "pending": self._pending,
            "recent_epochs_s": list(self._recent_epochs_s),
            "epoch": None if self._epoch is None else list(_position_fields(self._epoch)),
            "details": dict(self._details),
            "clock_s": self._clock_s,
            "positions_are_timed": self._positions_are_timed,
            "dated_unix_s": self._dated_unix_s,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError, and changes nothing, if a type or a size is wrong."""
        saved.table(state, self.state())
        sentences = saved.count(state["sentences"])
        rejected = saved.count(state["rejected"])
        unchecked = saved.count(state["unchecked"])
        pending = saved.data(state["pending"], MAX_SENTENCE_BYTES)
        epochs_s = [_saved_time_of_day_s(time_s) for time_s in saved.items(state["recent_epochs_s"], _RECENT_EPOCHS)]
        epoch = None if state["epoch"] is None else _saved_position(state["epoch"])
        details = _saved_details(state["details"])
        clock_s = None if state["clock_s"] is None else _saved_time_of_day_s(state["clock_s"])
        positions_are_timed = saved.flag(state["positions_are_timed"])
        dated_unix_s = saved.optional_number(state["dated_unix_s"], -_MOST_UNIX_S, _MOST_UNIX_S)

        self.sentences = sentences
        self.rejected = rejected
        self.unchecked = unchecked
        self._pending = pending
        self._recent_epochs_s = deque(epochs_s, maxlen=_RECENT_EPOCHS)
        self._epoch = epoch
        self._details = details
        self._clock_s = clock_s
        self._positions_are_timed = positions_are_timed
        self._dated_unix_s = dated_unix_s

    def _advance(self, data: bytes) -> Iterator[_NewEpoch]:
        """Take in the sentences that `data` completes, and yield each epoch that begins among them."""
        for sentence in self._sentences(data):
            self.sentences += 1
            try:
                position = self._position(sentence)
                details = _details(sentence)
            except ValueError:
                self.rejected += 1
                continue
            if position and position.utc_time_of_day_s not in self._recent_epochs_s:
                fix = Fix(*_position_fields(position), **self._details | details)
                new_epoch = _NewEpoch(fix, self._epoch, self._details)
                self._recent_epochs_s.append(position.utc_time_of_day_s)
                self._epoch = position
                self._details = details
                yield new_epoch
                continue
            self._details |= details
            if position and self._epoch and sentence.sentence_type == "GGA":  # only GGA always tells RTK apart
                self._epoch = Fix(self._epoch.utc_time_of_day_s, self._epoch.lat, self._epoch.lon, position.quality)

    def _sentences(self, data: bytes) -> Iterator[Any]:
        """Yield the sentences that `data` completes, as pynmea2 parses them, and count those that it cannot."""
        buffer = self._pending + data
        matches = list(_SENTENCE.finditer(buffer))
        used = matches[-1].end() if matches else 0
        self._pending = buffer[used:][-MAX_SENTENCE_BYTES:]
        for match in matches:
            if self._require_checksum and not match["checksum"]:
                self.unchecked += 1
                continue
            try:
                yield pynmea2.parse(match[0].decode("ascii"))
            except pynmea2.ParseError:
                self.rejected += 1

    def _position(self, sentence: Any) -> Fix | None:
        """Return the sentence's position, if it has one and calls it valid. Raises ValueError if that is malformed."""
        kind = sentence.sentence_type
        if kind == "ZDA":
            self._clock_s = _time_of_day_s(_text(sentence, "timestamp"))
        if kind not in ("GGA", "RMC", "GNS", "GLL"):
            return None
        time = _text(sentence, "timestamp")
        self._positions_are_timed |= bool(time)
        mode = _mode(sentence)
        if mode is None:
            return None
        if time:
            time_s = _time_of_day_s(time)
        elif kind == "GLL" and self._clock_s is not None and not self._positions_are_timed:
            time_s = self._clock_s
        else:
            return None
        lat = _degrees(sentence, "lat", "N", "S", 90)
        lon = _degrees(sentence, "lon", "E", "W", 180)
        if kind == "RMC":
            midnight_s = _midnight_unix_s(_text(sentence, "datestamp"))
            if midnight_s:
                self._dated_unix_s = midnight_s + time_s
        return Fix(time_s, lat, lon, _MODES[mode])


def _position_fields(fix: Fix) -> tuple[float, float, float, str]:
    """Return the fields that every fix has."""
    return fix.utc_time_of_day_s, fix.lat, fix.lon, fix.quality


def _saved_time_of_day_s(value: Any) -> float:
    return saved.number(value, 0, _DAY_S + 1)  # a leap second makes the day longer


def _saved_position(value: Any) -> Fix:
    time_s, lat, lon, quality = saved.items(value, 4)
    if quality not in _MODES.values():
        raise ValueError("a saved fix has a quality that is not known")
    return Fix(_saved_time_of_day_s(time_s), saved.number(lat, -90, 90), saved.number(lon, -180, 180), quality)


def _saved_details(value: Any) -> dict[str, float]:
    if not isinstance(value, dict) or not value.keys() <= Fix._field_defaults.keys():
        raise ValueError("a saved epoch's details should be a table of a fix's optional fields")
    return {name: saved.number(detail, least=0) for name, detail in value.items()}


def _mode(sentence: Any) -> str | None:
    """Return the mode letter of a position sentence, or None where it reports no fix."""
    if sentence.sentence_type == "GGA":
        quality = int(_text(sentence, "gps_qual") or 0)
        return _GGA_MODES.get(quality, "D") if quality > 0 else None  # makers use 9 and up for SBAS and the like
    if sentence.sentence_type == "GNS":  # one letter for each constellation
        return next((mode for mode in _MODES if mode in _text(sentence, "mode_indicator")), None)
    is_first_edition_gll = sentence.sentence_type == "GLL" and len(sentence.data) <= _FIRST_EDITION_GLL_FIELDS
    if _text(sentence, "status") != "A" and not is_first_edition_gll:
        return None
    mode = _text(sentence, "mode_indicator" if sentence.sentence_type == "RMC" else "faa_mode")
    if mode == "N":
        return None
    return mode if mode in _MODES else "A"


def _degrees(sentence: Any, field: str, positive: str, negative: str, most_deg: float) -> float:
    """Read a latitude or a longitude with its hemisphere's letter. Raises ValueError if either is malformed."""
    match = _DEGREES_MINUTES.fullmatch(_text(sentence, field))
    hemisphere = _text(sentence, field + "_dir")
    if not match or hemisphere not in (positive, negative):
        raise ValueError("not a position")
    degrees, minutes = match.groups()
    angle_deg = float(degrees) + float(minutes) / 60
    if angle_deg > most_deg:
        raise ValueError("not a position")
    return angle_deg if hemisphere == positive else -angle_deg


def _details(sentence: Any) -> dict[str, Any]:
    """Return whichever of a fix's optional fields the sentence gives."""
    found: dict[str, float | None] = {}
    match sentence.sentence_type:
        case "RMC" if _mode(sentence):
            found = _motion(sentence, "true_course", "spd_over_grnd")
        case "VTG" if _text(sentence, "true_track_sym") in ("T", "") and _text(sentence, "faa_mode") != "N":
            found = _motion(sentence, "true_track", "spd_over_grnd_kts")
        case "HDT":
            found = {"heading_deg": _number(sentence, "heading", 360)}
        case "THS" if _text(sentence, "mode") in ("A", "S"):
            found = {"heading_deg": _number(sentence, "heading", 360)}
        case "GST":
            north_m = _number(sentence, "std_dev_latitude")
            east_m = _number(sentence, "std_dev_longitude")
            if north_m is not None and east_m is not None:
                found = {"sigma_m": math.hypot(north_m, east_m)}
    return {name: value for name, value in found.items() if value is not None}


def _motion(sentence: Any, course_field: str, knots_field: str) -> dict[str, float | None]:
    knots = _number(sentence, knots_field)
    return {
        "course_deg": _number(sentence, course_field, 360),
        "speed_mps": None if knots is None else knots * MPS_PER_KNOT,
    }


def _text(sentence: Any, field: str) -> str:
    """Return a field as it was sent; empty if the sentence stops short of it."""
    try:
        text: str = sentence.data[sentence.name_to_idx[field]]
    except IndexError:
        return ""
    return text.strip()


def _number(sentence: Any, field: str, most: float = _MOST_NUMBER) -> float | None:
    """Read a field as a number from 0 to `most`; None if it is anything else."""
    try:
        value = float(_text(sentence, field))
    except ValueError:
        return None
    return value if 0 <= value <= most else None


@lru_cache(maxsize=1)
def _midnight_unix_s(ddmmyy: str) -> float | None:
    try:
        return datetime.strptime(ddmmyy, "%d%m%y").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None


@lru_cache(maxsize=1)
def _time_of_day_s(text: str) -> float:
    match = _TIME.fullmatch(text)
    if not match:
        raise ValueError("not a time")
    hours, minutes, seconds = match.groups()
    return round(int(hours) * 3600 + int(minutes) * 60 + float(seconds), 6)
