"""Tell apart the receivers that share one NMEA line, and follow one of them.

A talker does not name a receiver: one may use several, and two may use the same. So sentences are sorted by their
times and places too.
"""

import cmath
import math
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from drivers.nmea_details import seconds_between
from drivers.nmea_receiver import Receiver
from drivers.nmea_sentences import UNMEASURED, PositionSentence
from drivers.plain_data import MaxLength

_MOST_OTHERS = 3
_NEW_TALKER_M = 1.0  # a new talker this near to where a receiver should be is that receiver's
_EPOCHS_TO_NAME = 3  # that another receiver must send beside the followed one
_FORGOTTEN_S = 5.0  # of another's silence

# The followed receiver is dead after so many of its epochs and so long, by the clock of another that goes on.
_DEAD_EPOCHS = 1.5
_LEAST_DEAD_S = 0.5
_LONGEST_EPOCH_S = 2.0

# Two receivers with one talker and different times look like one that zigzags: so far, so many times along one line.
_LEAST_ZIGZAG_M = 1.5
_ZIGZAGS = 8
_ZIGZAG_RAD = math.radians(6)
_ZIGZAG_PAUSE_S = 2.5


class OtherReceiver(NamedTuple):
    """A receiver that is heard and not followed."""

    talkers: tuple[str, ...]
    apart_m: float


@dataclass
class _Other:
    receiver: Receiver
    offset_m: complex | None = None  # east + i north from the followed one, when both were last heard
    alone_since_s: float | None = None  # its first epoch since the followed one's last
    silent_s: float = 0.0
    epochs_beside: int = 0  # that the followed one has answered


@dataclass
class _Zigzag:
    swerve: complex = 0j  # of the last fix that lay off the line between its neighbours
    time_s: float = 0.0
    count: int = 0


class Heard(NamedTuple):
    """What a position sentence turned out to be."""

    receiver: Receiver
    is_new_epoch: bool = False  # of the followed receiver
    offset_m: complex | None = None  # from the last followed receiver, if this one takes over now


@dataclass
class Line:
    """The receivers on a line. The first that is heard is followed, until it dies or a better one joins it."""

    followed: Receiver = field(default_factory=lambda: Receiver([]))
    others: Annotated[list[_Other], MaxLength(_MOST_OTHERS)] = field(default_factory=list)
    last_speaker: int = 0  # 0 for the followed one, else 1 more than its index in `others`
    zigzag: _Zigzag = field(default_factory=_Zigzag)

    def __post_init__(self) -> None:
        if self.others and not all(receiver.epochs for receiver in self._receivers()):
            raise ValueError("a saved receiver has no epoch")

    def other_receivers(self) -> list[OtherReceiver]:
        """Those that keep sending positions beside the followed one."""
        if not self.others:
            return []
        return [
            OtherReceiver(tuple(other.receiver.talkers), abs(other.offset_m or 0))
            for other in self.others
            if other.epochs_beside >= _EPOCHS_TO_NAME
        ]

    def speaker(self, talker: str) -> Receiver:
        """Whose sentence one with no position is: the last receiver to use its talker, or else the followed one."""
        if not self.others:
            return self.followed
        receivers = self._receivers()
        in_turn = [*receivers[self.last_speaker : self.last_speaker + 1], *receivers]
        return next((receiver for receiver in in_turn if talker in receiver.talkers), self.followed)

    def add(self, sentence: PositionSentence) -> Heard:
        """Give a position sentence to its receiver."""
        heard = self._add_usual(sentence) or self._sort(sentence)
        if self.others:
            self.last_speaker = next(index for index, it in enumerate(self._receivers()) if it is heard.receiver)
        return heard

    def _receivers(self) -> list[Receiver]:
        return [self.followed, *(other.receiver for other in self.others)]

    def _add_usual(self, sentence: PositionSentence) -> Heard | None:
        """The fast twin of `_sort`, for the only receiver on a line. Returns None, and changes nothing, if in doubt."""
        followed = self.followed
        if self.others or sentence.talker not in followed.talkers:
            return None
        epoch = followed.epoch_of(sentence)
        if epoch is None:
            return self._add_to_followed(sentence)
        if sentence.place != epoch.first.place:
            return None
        followed.add_to_epoch(sentence, epoch)
        return Heard(followed)

    def _sort(self, sentence: PositionSentence) -> Heard:
        receivers = self._receivers()
        with_talker = [receiver for receiver in receivers if sentence.talker in receiver.talkers]
        free = []  # those that have no fix of this time yet
        for receiver in with_talker or receivers:
            epoch = receiver.epoch_of(sentence)
            if epoch is None:
                free.append(receiver)
            elif receiver.agrees_with(sentence, epoch):
                receiver.add_to_epoch(sentence, epoch)
                return Heard(receiver)
            elif with_talker and not self.others and abs(seconds_between(0.0, sentence.stamp.time_s)) <= 1:
                free.append(receiver)  # some repeat a second at midnight, for a leap second
        if not with_talker:
            free = [receiver for receiver in free if _may_have_new_talker(receiver, sentence)]
        if not free:
            return self._add_to_other(self._new_other(sentence), sentence)
        nearest = free[0] if len(free) == 1 else min(free, key=lambda receiver: abs(receiver.surprise(sentence)))
        if nearest is self.followed:
            return self._add_to_followed(sentence)
        return self._add_to_other(next(other for other in self.others if other.receiver is nearest), sentence)

    def _new_other(self, sentence: PositionSentence) -> _Other:
        other = _Other(Receiver([sentence.talker], velocity=self.followed.velocity))
        if len(self.others) == _MOST_OTHERS:
            self.others.remove(min(self.others, key=lambda it: it.receiver.now.number))
        self.others.append(other)
        return other

    def _add_to_followed(self, sentence: PositionSentence) -> Heard:
        followed = self.followed
        self._split_if_zigzag(sentence)
        followed.begin_epoch(sentence)
        if self.others and followed.quality not in UNMEASURED:
            for other in self.others:
                self._note_answered(other, sentence)
            self.others = [other for other in self.others if other.silent_s <= _FORGOTTEN_S]
        return Heard(followed, is_new_epoch=True)

    def _note_answered(self, other: _Other, sentence: PositionSentence) -> None:
        """Note that the followed receiver is alive too."""
        if other.alone_since_s is None:
            other.silent_s += min(abs(self.followed.step_s), _LONGEST_EPOCH_S)
            return
        other.alone_since_s = None
        other.epochs_beside += 1
        if abs(seconds_between(other.receiver.now.time_s, sentence.stamp.time_s)) <= _LONGEST_EPOCH_S:
            other.offset_m = -other.receiver.surprise(sentence)

    def _add_to_other(self, other: _Other, sentence: PositionSentence) -> Heard:
        receiver = other.receiver
        followed = self.followed
        receiver.begin_epoch(sentence)
        other.silent_s = 0.0
        since_followed_s = seconds_between(followed.now.time_s, receiver.now.time_s)
        if other.alone_since_s is None:
            other.alone_since_s = receiver.now.time_s
            if since_followed_s == 0 or (other.offset_m is None and abs(since_followed_s) <= _LONGEST_EPOCH_S):
                other.offset_m = followed.surprise(sentence)
        if receiver.quality in UNMEASURED:
            return Heard(receiver)
        dead_s = max(_DEAD_EPOCHS * min(followed.step_s or 1.0, _LONGEST_EPOCH_S), _LEAST_DEAD_S)
        is_dead = abs(seconds_between(other.alone_since_s, receiver.now.time_s)) >= dead_s
        is_successor = receiver.now.number == 1 and since_followed_s > dead_s + _LONGEST_EPOCH_S
        is_better = receiver.now.number > 1 and receiver.is_better_than(followed) and since_followed_s >= 0
        if is_dead or is_better or (is_successor and len(self.others) == 1):
            return self._change_over(other)
        return Heard(receiver)

    def _change_over(self, other: _Other) -> Heard:
        offset_m = other.offset_m or 0j
        self.others = [_Other(self.followed, None if other.offset_m is None else -offset_m)]
        self.followed = other.receiver
        self.zigzag = _Zigzag()
        return Heard(self.followed, is_new_epoch=True, offset_m=offset_m)

    def _split_if_zigzag(self, sentence: PositionSentence) -> None:
        """Give the followed receiver's last fix to another, if that ends a long zigzag."""
        followed = self.followed
        if len(followed.epochs) < 2:
            return
        before, last = followed.epochs[-2:]
        whole_s = seconds_between(before.time_s, sentence.stamp.time_s)
        if not 0 < followed.step_s < whole_s:
            return
        chord = sentence.place.offset_from(before.first.place)
        swerve = (followed.velocity - chord / whole_s) * followed.step_s
        if abs(swerve) < _LEAST_ZIGZAG_M + 2 * sentence.place.digit_m:
            return
        zigzag = self.zigzag
        is_soon = abs(seconds_between(zigzag.time_s, last.time_s)) <= _ZIGZAG_PAUSE_S
        turn_rad = abs(cmath.phase(swerve / zigzag.swerve)) if zigzag.swerve else math.pi / 2
        if is_soon and turn_rad < _ZIGZAG_RAD:  # the fix before a stray one swerves as the fix after the last did
            count = zigzag.count
        else:
            count = zigzag.count + 1 if is_soon and turn_rad > math.pi - _ZIGZAG_RAD else 1
        self.zigzag = _Zigzag(swerve, last.time_s, count)
        if count >= _ZIGZAGS and turn_rad > math.pi / 2 and abs(swerve) > 0.9 * abs(zigzag.swerve):
            followed.epochs.pop()
            followed.velocity = chord / whole_s
            other = self._new_other(last.first)
            other.receiver.begin_epoch(last.first)
            other.alone_since_s = last.time_s
            self.zigzag = _Zigzag()


def _may_have_new_talker(receiver: Receiver, sentence: PositionSentence) -> bool:
    """Whether a sentence from a talker that has not been heard may be a receiver's own."""
    return not receiver.epochs or abs(receiver.surprise(sentence)) <= _NEW_TALKER_M + 2 * sentence.place.digit_m
