"""Gather one receiver's sentences into epochs."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from drivers.nmea_details import DAY_S, NO_EPOCH, Detail, Moment, seconds_between, updated
from drivers.nmea_sentences import POSITION_KINDS, QUALITIES, UNMEASURED, Place, PositionSentence, Stamp
from drivers.plain_data import MaxLength

_RECENT_EPOCHS = 4  # which are remembered, as some receivers send a sentence an epoch late
_MOST_TALKERS = 8
_MOST_STAMPS = 8  # of one epoch
_RTK = ("rtk-fixed", "rtk-float")
_UNDER_WAY_MPS = 0.5  # below this a course is noise
_LEAST_STEP_S = 0.01
_SLOWER_RATIO = 1.3  # of two receivers' intervals

# How long each detail is kept.
_MOTION_KEPT_S = 1.2
_SIGMA_KEPT_S = 5.5
_QUALITY_KEPT_S = 5.5

# One fix's sentences may be this far apart, beyond their last digits. A talker's own get the benefit of more doubt.
_SAME_PLACE_M = 0.3
_SAME_TALKERS_PLACE_M = 3.0


@dataclass
class Epoch:
    """One fix, however many sentences tell of it."""

    time_s: float
    first: PositionSentence
    stamps: Annotated[list[tuple[str, float]], MaxLength(_MOST_STAMPS)]  # the kind and the time of each

    def __post_init__(self) -> None:
        place = self.first.place
        is_sound = 0 <= self.time_s <= DAY_S + 1 and abs(place.lat) <= 90 and abs(place.lon) <= 180
        if not is_sound or self.first.quality not in QUALITIES.values():
            raise ValueError("a saved fix has a time, a place or a quality that cannot be")

    def has_stamp(self, stamp: Stamp) -> bool:
        """Whether one of its sentences had exactly this time."""
        wanted_s = stamp.time_s
        for _, time_s in self.stamps:
            if time_s == wanted_s:
                return True
        return wanted_s == self.first.stamp.time_s

    def has_kind(self, kind: str) -> bool:
        """Whether it has had a sentence of this kind."""
        return kind in dict(self.stamps)


class _Told(NamedTuple):
    """A quality from a sentence that tells RTK apart."""

    quality: str
    heard: Moment


@dataclass
class Receiver:
    """What one receiver has lately said. It may use several talkers."""

    talkers: Annotated[list[str], MaxLength(_MOST_TALKERS)]
    epochs: Annotated[list[Epoch], MaxLength(_RECENT_EPOCHS)] = field(default_factory=list)
    now: Moment = NO_EPOCH
    step_s: float = 0.0  # between its last two epochs
    velocity: complex = 0j  # between those: east + i north, in metres a second
    rounded_off_s: float = 0.0  # what its coarser stamps lack of its finer ones
    course_deg: Detail | None = None
    speed_mps: Detail | None = None
    sigma_m: Detail | None = None
    told: _Told | None = None
    qualities: Annotated[list[str | None], MaxLength(len(POSITION_KINDS))] = field(  # the last of each kind
        default_factory=lambda: [None] * len(POSITION_KINDS)
    )
    has_had_rtk: bool = False

    def __post_init__(self) -> None:
        if len(self.qualities) != len(POSITION_KINDS) or (self.told and self.told.quality not in QUALITIES.values()):
            raise ValueError("a saved receiver has qualities that cannot be")

    @property
    def quality(self) -> str:
        """The quality of the current epoch. RMC and GLL often call RTK differential, so GGA's word is kept."""
        own = self.epochs[-1].first.quality
        told = self.told
        if told is None or (own in UNMEASURED and told.heard != self.now):
            return own
        return told.quality if told.heard.is_within(_QUALITY_KEPT_S, self.now) else own

    @property
    def course_under_way_deg(self) -> float | None:
        """The latest course; None if there is none, or the vehicle is too slow for it to mean much."""
        is_under_way = self.speed_mps is not None and self.speed_mps.value > _UNDER_WAY_MPS
        return self.course_deg.value if self.course_deg and is_under_way else None

    def is_better_than(self, other: "Receiver") -> bool:
        """Whether only this one has had RTK; or else only this one combines constellations, and it is no slower."""
        if self.has_had_rtk != other.has_had_rtk:
            return self.has_had_rtk
        return "GN" in self.talkers and "GN" not in other.talkers and self.step_s <= _SLOWER_RATIO * other.step_s

    def details(self, most_epochs: float = math.inf) -> tuple[float | None, float | None, float | None]:
        """The course, the speed and the sigma, each if it is at most so many epochs old."""
        first = self.now.number - most_epochs
        course, speed, sigma = self.course_deg, self.speed_mps, self.sigma_m
        return (
            course.value if course and course.heard.number >= first else None,
            speed.value if speed and speed.heard.number >= first else None,
            sigma.value if sigma and sigma.heard.number >= first else None,
        )

    def epoch_of(self, sentence: PositionSentence) -> Epoch | None:
        """The recent epoch that has a sentence's time; None if it is a new one.

        A time that is given to another precision is the current epoch's if the place is the same to the last digit.
        """
        for epoch in reversed(self.epochs):
            if epoch.has_stamp(sentence.stamp):
                return epoch
        if not self.epochs:
            return None
        epoch = self.epochs[-1]
        first = epoch.first
        if first.stamp.digit_s == sentence.stamp.digit_s or epoch.has_kind(sentence.kind):
            return None
        apart_s = abs(seconds_between(first.stamp.time_s, sentence.stamp.time_s))
        is_same_time = apart_s < max(first.stamp.digit_s, sentence.stamp.digit_s)
        return epoch if is_same_time and _is_near(sentence.place, first.place, 0.0) else None

    def agrees_with(self, sentence: PositionSentence, epoch: Epoch) -> bool:
        """Whether a sentence of an epoch's time has its place too, and so is this receiver's."""
        is_own = sentence.talker in self.talkers and not epoch.has_kind(sentence.kind)
        return _is_near(sentence.place, epoch.first.place, _SAME_TALKERS_PLACE_M if is_own else _SAME_PLACE_M)

    def surprise(self, sentence: PositionSentence) -> complex:
        """The way from where this receiver should be at a sentence's time to the sentence's place."""
        epoch = self.epochs[-1]
        velocity = self.velocity
        if self.speed_mps and self.course_deg:
            velocity = cmath.rect(self.speed_mps.value, math.radians(90 - self.course_deg.value))
        ahead_s = seconds_between(epoch.first.stamp.time_s, sentence.stamp.time_s)
        return sentence.place.offset_from(epoch.first.place) - velocity * ahead_s

    def begin_epoch(self, sentence: PositionSentence) -> None:
        """Take in the first sentence of a new epoch."""
        time_s = sentence.stamp.time_s
        if self.epochs:
            last = self.epochs[-1]
            time_s = self._refined_s(sentence.stamp, last)
            self.step_s = seconds_between(last.time_s, time_s)
            if self.step_s >= _LEAST_STEP_S:
                self.velocity = sentence.place.offset_from(last.first.place) / self.step_s
        self.now = now = Moment(self.now.number + 1, time_s)
        self.epochs = [
            *self.epochs[1 - _RECENT_EPOCHS :],
            Epoch(time_s, sentence, [(sentence.kind, sentence.stamp[0])]),
        ]
        if self.course_deg and not self.course_deg.heard.is_within(_MOTION_KEPT_S, now):
            self.course_deg = None
        if self.speed_mps and not self.speed_mps.heard.is_within(_MOTION_KEPT_S, now):
            self.speed_mps = None
        if self.sigma_m and not self.sigma_m.heard.is_within(_SIGMA_KEPT_S, now):
            self.sigma_m = None
        if self.qualities[POSITION_KINDS.index(sentence.kind)] != sentence.quality:
            self.told = None  # something has changed since
        self._note(sentence)

    def add_to_epoch(self, sentence: PositionSentence, epoch: Epoch) -> None:
        """Take in a further sentence of a recent epoch."""
        if not epoch.has_kind(sentence.kind) and len(epoch.stamps) < _MOST_STAMPS:
            epoch.stamps.append((sentence.kind, sentence.stamp.time_s))
        if sentence.stamp.digit_s < epoch.first.stamp.digit_s:
            self.rounded_off_s = seconds_between(epoch.first.stamp.time_s, sentence.stamp.time_s)
        elif sentence.stamp.digit_s > epoch.first.stamp.digit_s:
            self.rounded_off_s = seconds_between(sentence.stamp.time_s, epoch.first.stamp.time_s)
        if epoch is self.epochs[-1] or self.told is None or self.told.heard != self.now:
            self._note(sentence)

    def add_details(self, details: dict[str, float | None]) -> None:
        """Take in a sentence's course and speed, or its sigma."""
        if "sigma_m" in details:
            self.sigma_m = updated(self.sigma_m, details["sigma_m"], self.now)
        elif details:
            self.course_deg = updated(self.course_deg, details["course_deg"], self.now)
            self.speed_mps = updated(self.speed_mps, details["speed_mps"], self.now)

    def _refined_s(self, stamp: Stamp, last: Epoch) -> float:
        """A coarse stamp with what it lacks put back, so that an epoch's time is the same whichever sentence leads."""
        if stamp.digit_s <= abs(self.rounded_off_s) or abs(self.rounded_off_s) < _LEAST_STEP_S:
            return stamp.time_s
        refined_s = round((stamp.time_s + self.rounded_off_s) % DAY_S, 6)
        return refined_s if seconds_between(last.time_s, refined_s) >= _LEAST_STEP_S else stamp.time_s

    def _note(self, sentence: PositionSentence) -> None:
        if sentence.talker not in self.talkers:
            self.talkers = [*self.talkers[1 - _MOST_TALKERS :], sentence.talker]
        self.qualities[POSITION_KINDS.index(sentence.kind)] = sentence.quality
        is_rtk = sentence.quality in _RTK
        self.has_had_rtk |= is_rtk
        sends_gga = self.qualities[POSITION_KINDS.index("GGA")] is not None
        if sentence.kind == "GGA" or (is_rtk and not sends_gga):
            self.told = _Told(sentence.quality, self.now)


def _is_near(one: Place, other: Place, within_m: float) -> bool:
    return one == other or abs(one.offset_from(other)) <= within_m + 1.5 * max(one.digit_m, other.digit_m)
