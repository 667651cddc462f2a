"""Decode a GPS receiver's NMEA 0183 sentences into fixes."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from drivers import nmea_fields, nmea_sentences, saved
from drivers.nmea_details import DAY_S, Compass, seconds_between
from drivers.nmea_fields import Sentence
from drivers.nmea_line import Heard, Line, OtherReceiver
from drivers.nmea_sentences import MPS_PER_KNOT, POSITION_KINDS, UNMEASURED, PositionSentence, Stamp
from drivers.plain_data import from_plain, to_plain

__all__ = ["MAX_SENTENCE_BYTES", "MPS_PER_KNOT", "Fix", "NmeaDecoder", "Report"]

MAX_SENTENCE_BYTES = 256  # the standard says 82; high-precision receivers exceed it
_MOST_UNIX_S = 2.0**32  # later than any date with a two-digit year
_POSITION_KINDS = {kind.encode() for kind in POSITION_KINDS}
_HEADING_KINDS = ("HDT", "THS", "HDG", "HDM")

# Talkers never begin with P: $PGRMC is a maker's own sentence, not an RMC. A sentence ends at its checksum,
# so it is acted on without waiting for the line end and survives binary traffic on either side.
_SENTENCE = re.compile(
    rb"\$[A-OQ-Z][A-Z0-9](?:GGA|RMC|GNS|GLL|VTG|HDT|THS|HDG|HDM|GST|ZDA),[-+.,\w ]{0,240}"
    rb"(?:\*[0-9A-Fa-f]{2}|(?=[\r\n]))"
)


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
        return self.quality not in UNMEASURED


class Report(NamedTuple):
    """A fix, with its date and any change of receiver."""

    fix: Fix
    unix_s: float
    offset_m: complex | None = None  # east + i north from the last antenna, if this is another receiver's first fix


class NmeaDecoder:
    """Turns a line's bytes into one fix for each epoch of one receiver. No input makes it raise."""

    def __init__(self, require_checksum: bool = True, declination_deg: float | None = None) -> None:
        """`declination_deg`, east positive, makes a magnetic heading true where no sentence gives one."""
        self.sentences = 0  # whole ones, with or without a fix
        self.rejected = 0  # sentences with a wrong checksum or malformed fields
        self.unchecked = 0  # sentences passed over for having no checksum
        self._require_checksum = require_checksum
        self._declination_deg = declination_deg
        self._pending = b""
        self._unread: list[bytes] = []  # whole sentences, which wait for `catch_up`
        self._line = Line()
        self._compass = Compass()
        self._clock_s: float | None = None  # from ZDA, for receivers whose positions carry no time
        self._positions_are_timed = False
        self._dated_unix_s: float | None = None  # the time of the latest valid RMC that had a date

    @property
    def talkers(self) -> tuple[str, ...]:
        """Those of the receiver that is followed."""
        return tuple(self._line.followed.talkers)

    @property
    def other_receivers(self) -> list[OtherReceiver]:
        """The receivers that send positions on the same line, and are not followed."""
        return self._line.other_receivers()

    @property
    def lacks_declination(self) -> bool:
        """Whether the only heading is a magnetic one, which cannot be made true and so is not used."""
        return self._compass.lacks_declination

    def unix_s(self, fix: Fix) -> float:
        """Return the Unix time of a recent fix; only its time of day, if the receiver has sent no date."""
        if self._dated_unix_s is None:
            return fix.utc_time_of_day_s
        return self._dated_unix_s + seconds_between(self._dated_unix_s, fix.utc_time_of_day_s)

    def feed(self, data: bytes) -> list[Fix]:
        """Return the fixes of `reports`."""
        return [report.fix for report in self.reports(data)]

    def reports(self, data: bytes) -> list[Report]:
        """Return a fix at each epoch's first valid position sentence.

        What that sentence lacks comes from earlier ones, while they are recent. Its quality is corrected by a GGA
        of the same epoch, if that is in `data` too.
        """
        reports = self.prompt_reports(data)
        self.catch_up()
        return reports

    def prompt_reports(self, data: bytes) -> list[Report]:
        """As `reports`, but sooner: sentences after the last position cannot change a fix, and wait for `catch_up`."""
        self.catch_up()
        lines = self._lines(data)
        while lines and lines[-1][3:6] not in _POSITION_KINDS:
            self._unread.insert(0, lines.pop())
        epochs: list[tuple[Fix, complex | None]] = []
        for line in lines:
            heard = self._take_in(line)
            if heard and heard.is_new_epoch:
                epochs.append((self._fix(), heard.offset_m))
            elif heard and epochs and (quality := self._line.followed.quality) != epochs[-1][0].quality:
                fix, offset_m = epochs[-1]
                epochs[-1] = fix._replace(quality=quality), offset_m
        if not epochs:
            self.catch_up()
        return [Report(fix, self.unix_s(fix), offset_m) for fix, offset_m in epochs]

    def catch_up(self) -> None:
        """Take in the sentences that `prompt_reports` has left. Until then they are not counted."""
        while self._unread:
            self._take_in(self._unread.pop(0))

    def whole_epochs(self, chunks: Iterable[bytes]) -> Iterator[Fix]:
        """Yield each fix of a recording once its epoch is over, with everything that the epoch reported."""
        self.catch_up()
        fix = None
        for chunk in chunks:
            for line in self._lines(chunk):
                heard = self._take_in(line)
                if fix and heard and heard.is_new_epoch:
                    yield fix
                if self._line.followed.epochs:
                    fix = self._fix(most_epochs=0)
        if fix:
            yield fix

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""
        self.catch_up()
        return {
            "sentences": self.sentences,
            "rejected": self.rejected,
            "unchecked": self.unchecked,
            "pending": self._pending,
            "line": to_plain(self._line),
            "compass": to_plain(self._compass),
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
        line = from_plain(Line, state["line"])
        compass = from_plain(Compass, state["compass"])
        clock_s = saved.optional_number(state["clock_s"], 0, DAY_S + 1)  # a leap second makes the day longer
        positions_are_timed = saved.flag(state["positions_are_timed"])
        dated_unix_s = saved.optional_number(state["dated_unix_s"], -_MOST_UNIX_S, _MOST_UNIX_S)

        self.sentences = sentences
        self.rejected = rejected
        self.unchecked = unchecked
        self._pending = pending
        self._line = line
        self._compass = compass
        self._clock_s = clock_s
        self._positions_are_timed = positions_are_timed
        self._dated_unix_s = dated_unix_s

    def _fix(self, most_epochs: float = math.inf) -> Fix:
        """The followed receiver's current epoch, with the details that are at most so many epochs old."""
        receiver = self._line.followed
        epoch = receiver.epochs[-1]
        place = epoch.first.place
        course_deg, speed_mps, sigma_m = receiver.details(most_epochs)
        heading_deg = self._compass.heading_deg(
            receiver.now, receiver.course_under_way_deg, self._declination_deg, most_epochs
        )
        return Fix(epoch.time_s, place.lat, place.lon, receiver.quality, course_deg, speed_mps, heading_deg, sigma_m)

    def _take_in(self, line: bytes) -> Heard | None:
        """Take in one sentence. Returns what it turned out to be, if it has a valid position."""
        has_checksum = line[-3:-2] == b"*"
        if self._require_checksum and not has_checksum:
            self.unchecked += 1
            return None
        sentence = nmea_fields.split(line) if has_checksum else nmea_fields.parsed(line)
        if sentence is None:
            self.rejected += 1
            return None
        self.sentences += 1
        kind = sentence.kind
        try:
            if kind in POSITION_KINDS:
                return self._take_position(sentence)
            if kind == "ZDA":
                self._clock_s = nmea_sentences.stamp_of(sentence.fields.get("timestamp", "")).time_s
            elif kind in _HEADING_KINDS:
                followed = self._line.followed
                self._compass.add(nmea_sentences.heading_of(sentence), followed.now, followed.course_under_way_deg)
            else:
                self._line.speaker(sentence.talker).add_details(nmea_sentences.details_of(sentence))
        except ValueError:
            self.rejected += 1
        return None

    def _take_position(self, sentence: Sentence) -> Heard | None:
        """Raises ValueError, having taken in no position, if the sentence is malformed."""
        position = self._position(sentence)
        if position is None:
            return None
        heard = self._line.add(position)
        if position.kind == "RMC":
            heard.receiver.add_details(nmea_sentences.details_of(sentence))
            self._take_date_and_declination(sentence, position.stamp)
        if heard.is_new_epoch:
            self._compass.begin_epoch(heard.receiver.now, self._declination_deg)
        return heard

    def _take_date_and_declination(self, rmc: Sentence, stamp: Stamp) -> None:
        if midnight_s := nmea_sentences.midnight_unix_s(rmc.fields.get("datestamp", "")):
            self._dated_unix_s = midnight_s + stamp.time_s
        if declination_deg := nmea_sentences.easterly_deg(rmc, "mag_variation", "mag_var_dir"):
            self._compass.rmc_declination_deg = declination_deg

    def _lines(self, data: bytes) -> list[bytes]:
        """The sentences that `data` completes, as they were sent."""
        buffer = self._pending + data
        lines = []
        used = 0
        for match in _SENTENCE.finditer(buffer):
            lines.append(match[0])
            used = match.end()
        self._pending = buffer[used:][-MAX_SENTENCE_BYTES:]
        return lines

    def _position(self, sentence: Sentence) -> PositionSentence | None:
        """Return the sentence's position, if it calls that valid. Raises ValueError if it is malformed."""
        kind = sentence.kind
        time = sentence.fields.get("timestamp", "")
        self._positions_are_timed |= bool(time)
        quality = nmea_sentences.quality_of(sentence)
        if quality is None:
            return None
        if time:
            stamp = nmea_sentences.stamp_of(time)
        elif kind == "GLL" and self._clock_s is not None and not self._positions_are_timed:
            stamp = Stamp(self._clock_s, 1.0)
        else:
            return None
        return PositionSentence(sentence.talker, kind, stamp, nmea_sentences.place_of(sentence), quality)
