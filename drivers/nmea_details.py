"""Keep what comes between a receiver's positions for as long as it is of use: course, speed, error and heading."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from drivers.nmea_sentences import HeadingSentence

DAY_S = 86_400
_LONGEST_EPOCH_S = 3.0  # the epoch before is no source of details if it is longer ago
_HEADING_KEPT_S = 2.5
_DECLINATION_AWAITED_S = 3.0  # from a slow RMC, before its lack is told

# An old heading is turned as the course has turned since, if that is more than noise and no change of gear.
_LEAST_TURN_DEG = 3.0
_MOST_TURN_DEG = 90.0


def seconds_between(earlier_s: float, later_s: float) -> float:
    """The time from one time of day to another, across midnight if that is shorter."""
    return math.remainder(later_s - earlier_s, DAY_S)


class Moment(NamedTuple):
    """An epoch of a receiver. Most details have no time of their own, and are dated by the epoch that they follow."""

    number: int
    time_s: float

    def is_within(self, limit_s: float, now: "Moment") -> bool:
        """Whether this is at most `limit_s` before now, or else is the epoch before and not long ago."""
        if abs(now.time_s - self.time_s) <= limit_s:
            return True
        if now.number - self.number <= 1:
            limit_s = max(limit_s, _LONGEST_EPOCH_S)
        return self.number == 0 == now.number - 1 or abs(seconds_between(self.time_s, now.time_s)) <= limit_s


NO_EPOCH = Moment(0, 0.0)  # dates what is heard before the first position


class Detail(NamedTuple):
    """A value, and when it was heard."""

    value: float
    heard: Moment


def updated(old: Detail | None, value: float | None, now: Moment) -> Detail | None:
    """The detail after a sentence that has a field for it. An empty field withdraws an earlier epoch's value."""
    if value is not None:
        return Detail(value, now)
    return old if old and old.heard.number == now.number else None


class _Reading(NamedTuple):
    sentence: HeadingSentence
    heard: Moment
    course_deg: float | None  # of the vehicle then, if it was under way


@dataclass
class Compass:
    """The vehicle's true heading. Of several compasses, a true one is preferred, and else the first that is heard."""

    true: _Reading | None = None
    magnetic: _Reading | None = None
    declination_deg: float | None = None  # the latest that HDG gave
    rmc_declination_deg: float | None = None
    unusable_since_s: float | None = None  # since when there has been only a magnetic heading, with no declination
    lacks_declination: bool = False

    def add(self, sentence: HeadingSentence, now: Moment, course_deg: float | None) -> None:
        """Take in a compass's sentence."""
        old = self.magnetic if sentence.is_magnetic else self.true
        if old and old.sentence.talker != sentence.talker and old.heard.is_within(_HEADING_KEPT_S, now):
            return
        if old and sentence.heading_deg is None and old.heard.number == now.number:
            return
        reading = None if sentence.heading_deg is None else _Reading(sentence, now, course_deg)
        if not sentence.is_magnetic:
            self.true = reading
            return
        self.magnetic = reading
        if sentence.declination_deg is not None:
            self.declination_deg = sentence.declination_deg

    def begin_epoch(self, now: Moment, given_declination_deg: float | None) -> None:
        """Forget readings that have grown too old, and note whether a magnetic one goes unused."""
        if self.true and not self.true.heard.is_within(_HEADING_KEPT_S, now):
            self.true = None
        if self.magnetic and not self.magnetic.heard.is_within(_HEADING_KEPT_S, now):
            self.magnetic = None
        if self.true or not self.magnetic or self._declination_deg(given_declination_deg) is not None:
            self.unusable_since_s = None
            self.lacks_declination = False
        elif self.unusable_since_s is None:
            self.unusable_since_s = now.time_s
        elif abs(seconds_between(self.unusable_since_s, now.time_s)) >= _DECLINATION_AWAITED_S:
            self.lacks_declination = True

    def heading_deg(
        self, now: Moment, course_deg: float | None, given_declination_deg: float | None, most_epochs: float = math.inf
    ) -> float | None:
        """The true heading now, from a reading at most so many epochs old; None if there is none."""
        reading = self.true or self.magnetic
        if reading is None or reading.sentence.heading_deg is None or now.number - reading.heard.number > most_epochs:
            return None
        heading_deg = reading.sentence.heading_deg
        if reading.sentence.is_magnetic:
            declination_deg = self._declination_deg(given_declination_deg)
            if declination_deg is None:
                return None
            heading_deg = (heading_deg + declination_deg) % 360
        if now.number - reading.heard.number > 1 and course_deg is not None and reading.course_deg is not None:
            turn_deg = math.remainder(course_deg - reading.course_deg, 360)
            if _LEAST_TURN_DEG < abs(turn_deg) < _MOST_TURN_DEG:
                return (heading_deg + turn_deg) % 360
        return heading_deg

    def _declination_deg(self, given_deg: float | None) -> float | None:
        """HDG's, else RMC's, else the given one. A zero may only fill the field: HDG's comes last, and RMC's never."""
        if sent_deg := self.declination_deg or self.rmc_declination_deg:
            return sent_deg
        return self.declination_deg if given_deg is None else given_deg
