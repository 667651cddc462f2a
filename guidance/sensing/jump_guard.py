"""Decide which positions to believe, by where the vehicle was and how far it can have come."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Annotated, NamedTuple

from guidance.sensing.state import MaxLength, Stateful

# A vehicle's reach is the least jump, plus so many times the position's error, plus its travel at its top speed. In
# the first second the top speed is doubled, for a vehicle that is gathering way.
_LEAST_JUMP_M = 5.0
_JUMP_ERRORS = 10
_TOP_SPEED_RATIO = 1.5
_SPURT_S = 1.0
_MOST_REPORTED_SPEED_RATIO = 10  # to the usual speed
_VELOCITY_MEMORY_S = 1.0
_EXPECTED_SWERVE = 0.25  # of the way that it has come, for a vehicle that has kept to its course through a gap


class _Span(NamedTuple):
    """How long positions must agree with each other: for so many seconds, and so many fixes."""

    seconds: float
    fixes: int


# Until they are trusted, and until they are confirmed: within the vehicle's reach, and beyond it.
_TRUST_IN_REACH = _Span(1.0, 3)
_TRUST_BEYOND_REACH = _Span(3.0, 5)
_CONFIRM_IN_REACH = _Span(5.0, 6)
_CONFIRM_BEYOND_REACH = _Span(10.0, 11)


class Verdict(Enum):
    """What a fix means for the track."""

    FOLLOWS = auto()  # it goes on from the last, which was trusted; or it is the first of the run
    DOUBTED = auto()  # it is the first after a gap or a jump
    SETTLING = auto()  # it agrees with the doubted ones before it, which are still too few
    RESUMED = auto()  # those are now trusted, and were driven to from the last trusted place
    RETURNED = auto()  # they were driven to from the last confirmed place, and what was trusted since was wrong
    RELOCATED = auto()  # they cannot have been driven to, and what was not confirmed before them is void


@dataclass
class Sighting:
    """One fix, as the guard sees it."""

    receiver_s: float
    place: complex  # x + iy
    error_m: float
    speed_mps: float  # as the receiver reports it; 0 if it does not


@dataclass
class _Stretch:
    """Fixes that agree with each other, with no gap between them."""

    last: Sighting
    began_s: float
    velocity: complex = 0j
    fixes: int = 1
    is_beyond_reach: bool = False  # of where the vehicle had been

    def has_lasted(self, span: _Span) -> bool:
        return self.fixes >= span.fixes and self.last.receiver_s - self.began_s >= span.seconds

    def extend(self, sighting: Sighting) -> None:
        step_s = sighting.receiver_s - self.last.receiver_s
        surprise = sighting.place - self.last.place - self.velocity * step_s
        self.velocity += surprise / max(step_s, _VELOCITY_MEMORY_S)
        self.last = sighting
        self.fixes += 1


@dataclass
class _State:
    trusted: _Stretch | None = None  # the latest that was
    is_confirmed: bool = False  # whether that one is
    confirmed: _Stretch | None = None  # the latest that was, while `trusted` is not
    doubted: _Stretch | None = None  # the present one, while it is not trusted
    is_return: bool = False  # whether that one is in reach of `confirmed` only
    is_expected: bool = False  # whether it began on the course of confirmed positions, which confirms it too
    jump_m: float = 0.0
    recent: Annotated[list[Sighting], MaxLength(2)] = field(default_factory=list)  # trusted or not


class JumpGuard(Stateful[_State]):
    """Distrusts positions after a gap or a jump, until they have agreed with each other for a while.

    They are then trusted, and can be steered by. Later they are confirmed, and until then they may still prove wrong.
    Whether an old place or a new one is the true one cannot be told, so a lasting jump is believed in the end. A run's
    first fix has nothing to be checked against: it is trusted, but not confirmed.
    """

    def __init__(self, speed_mps: float) -> None:
        """`speed_mps` is the vehicle's usual speed."""
        self._speed_mps = speed_mps
        self._state = _State()

    @property
    def is_trusted(self) -> bool:
        """Whether the latest position is."""
        return self._state.doubted is None

    @property
    def is_confirmed(self) -> bool:
        """Whether the trusted positions have lasted too long to be wild."""
        return self._state.is_confirmed

    @property
    def is_unchallenged(self) -> bool:
        """Whether the trusted positions bear each other out, and no jump before or since speaks against them."""
        trusted = self._state.trusted
        if trusted is None or trusted.is_beyond_reach or self._state.jump_m:
            return False
        return trusted.fixes >= _TRUST_IN_REACH.fixes

    @property
    def is_starting(self) -> bool:
        """Whether the run's first fix has yet to be borne out by others."""
        trusted = self._state.trusted
        return trusted is None or trusted.fixes < _TRUST_IN_REACH.fixes

    @property
    def jump_m(self) -> float:
        """The length of the jump that has not yet settled; 0 if there is none."""
        return self._state.jump_m

    @property
    def speed_mps(self) -> float:
        """The speed to allow for: the usual one, or that of the trusted positions if it is more."""
        trusted = self._state.trusted
        return max(self._speed_mps, abs(trusted.velocity)) if trusted else self._speed_mps

    def add(self, sighting: Sighting, follows_gap: bool) -> Verdict:
        """Add a fix, and return what it means."""
        state = self._state
        verdict = self._judge(sighting, follows_gap)
        state.recent = [*state.recent[-1:], sighting]
        trusted = state.trusted
        if trusted and not state.is_confirmed and not state.doubted:
            span = _CONFIRM_BEYOND_REACH if trusted.is_beyond_reach else _CONFIRM_IN_REACH
            if trusted.has_lasted(span):
                self.confirm()
        return verdict

    def confirm(self) -> None:
        """Take the trusted positions as right, without waiting any longer."""
        self._state.is_confirmed = True
        self._state.confirmed = None

    def shift(self, offset: complex) -> None:
        """Move what is remembered, because positions now come from an antenna that is `offset` from the last."""
        state = self._state
        for stretch in filter(None, (state.trusted, state.confirmed, state.doubted)):
            stretch.last = replace(stretch.last, place=stretch.last.place + offset)
        state.recent = []

    def _judge(self, sighting: Sighting, follows_gap: bool) -> Verdict:
        state = self._state
        trusted = state.trusted
        if trusted is None:
            state.trusted = _Stretch(sighting, sighting.receiver_s)
            return Verdict.FOLLOWS
        present = state.doubted or trusted
        if follows_gap or not self._is_in_reach(present, sighting):
            self._doubt(sighting, trusted)
            return Verdict.DOUBTED
        present.extend(sighting)
        if present is trusted:
            return Verdict.FOLLOWS
        if present.has_lasted(_TRUST_BEYOND_REACH if present.is_beyond_reach else _TRUST_IN_REACH):
            return self._trust(present)
        return Verdict.SETTLING

    def _doubt(self, sighting: Sighting, trusted: _Stretch) -> None:
        """Begin a new stretch. Its first fix decides whether it is in reach: in time, any place would be."""
        state = self._state
        is_onward = self._is_in_reach(trusted, sighting)
        state.is_return = not is_onward and state.confirmed is not None and self._is_in_reach(state.confirmed, sighting)
        state.is_expected = is_onward and state.is_confirmed and _is_on_course(trusted, sighting)
        if not is_onward:
            state.jump_m = abs(sighting.place - trusted.last.place)
        velocity = self._steady_velocity(sighting) or trusted.velocity
        state.doubted = _Stretch(
            sighting, sighting.receiver_s, velocity, is_beyond_reach=not (is_onward or state.is_return)
        )

    def _trust(self, stretch: _Stretch) -> Verdict:
        state = self._state
        if state.is_confirmed and not state.is_expected:
            state.confirmed = state.trusted
        state.trusted = stretch
        state.is_confirmed = state.is_expected
        state.doubted = None
        state.jump_m = 0.0
        if stretch.is_beyond_reach:
            return Verdict.RELOCATED
        return Verdict.RETURNED if state.is_return else Verdict.RESUMED

    def _is_in_reach(self, stretch: _Stretch, sighting: Sighting) -> bool:
        """Whether the vehicle can have come so far. A wild fix may claim any speed, so a trusted one must too."""
        last = stretch.last
        step_s = sighting.receiver_s - last.receiver_s
        speed_mps = max(self._speed_mps, abs(stretch.velocity))
        if stretch is not self._state.doubted:
            reported_mps = min(last.speed_mps, sighting.speed_mps, _MOST_REPORTED_SPEED_RATIO * self._speed_mps)
            speed_mps = max(speed_mps, reported_mps)
        travel_m = _TOP_SPEED_RATIO * speed_mps * (step_s + min(step_s, _SPURT_S))
        return abs(sighting.place - last.place) <= _slack_m(last, sighting) + travel_m

    def _steady_velocity(self, sighting: Sighting) -> complex | None:
        """The velocity of the last three fixes, if it is steady: that of a vehicle far faster than was expected."""
        if len(self._state.recent) < 2:
            return None
        first, last = self._state.recent
        if not first.receiver_s + 1e-3 < last.receiver_s < sighting.receiver_s:
            return None
        velocity = (last.place - first.place) / (last.receiver_s - first.receiver_s)
        expected = last.place + velocity * (sighting.receiver_s - last.receiver_s)
        return velocity if abs(sighting.place - expected) <= _slack_m(last, sighting) else None


def _is_on_course(stretch: _Stretch, sighting: Sighting) -> bool:
    """Whether a place is where the vehicle would be if it had gone straight on, or had stopped on the way."""
    last = stretch.last
    ahead = stretch.velocity * (sighting.receiver_s - last.receiver_s)
    moved = sighting.place - last.place
    share = min(max((moved / ahead).real, 0.0), 1.0) if ahead else 0.0
    swerve_m = min(_EXPECTED_SWERVE * abs(moved), _LEAST_JUMP_M)
    return abs(moved - share * ahead) <= _slack_m(last, sighting) + swerve_m


def _slack_m(one: Sighting, other: Sighting) -> float:
    return _LEAST_JUMP_M + _JUMP_ERRORS * max(one.error_m, other.error_m)
