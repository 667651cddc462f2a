"""What a subscriber is given. docs/messages.md defines each key of a `body`."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class Steer:
    """The latest fix and, while guiding, the heading to steer. Directions are clockwise from true north.

    Attributes:
        state: There is a heading only while it is "guiding".
        reason: Why there is none, for people.
        heading_deg: Where to point the vehicle. None means stop.
        cross_track_m: How far right of the route the vehicle is. None unless guiding.
        lon_deg: Of the latest valid fix, in WGS 84. None before the first.
        lat_deg: Likewise.
        fix_age_s: How old that fix was when this was sent.
        course_deg: The way that the vehicle is moving. None until that is known.
        speed_mps: Likewise.
        received_s: When this was received, by `time.monotonic`.
        body: The whole message, which has the next turn and the waypoints too.
    """

    state: Literal["waiting", "guiding", "hold", "done"]
    reason: str
    heading_deg: float | None
    cross_track_m: float | None
    lon_deg: float | None
    lat_deg: float | None
    fix_age_s: float | None
    course_deg: float | None
    speed_mps: float | None
    received_s: float
    body: Mapping[str, Any] = field(repr=False)

    @property
    def age_s(self) -> float:
        """How long ago this was received. A program that keeps a heading must stop once that is too long."""
        return time.monotonic() - self.received_s


@dataclass(frozen=True, kw_only=True)
class Status:
    """How far the survey has got, and what is wrong.

    Attributes:
        state: As in `Steer`.
        paused: By the operator.
        faults: The text of each present fault, by its source.
        distance_m: Driven in the whole survey.
        remaining_m: Still to drive. None while there is no route.
        mean_variance: Of the map, as a fraction of the sill.
        error_nt: The map's expected RMS error. None while the model is a guess, or is not of the readings.
        received_s: When this was received, by `time.monotonic`.
        body: The whole message.
    """

    state: Literal["waiting", "guiding", "hold", "done"]
    paused: bool
    faults: Mapping[str, str]
    distance_m: float
    remaining_m: float | None
    mean_variance: float
    error_nt: float | None
    received_s: float
    body: Mapping[str, Any] = field(repr=False)

    @property
    def age_s(self) -> float:
        """How long ago this was received."""
        return time.monotonic() - self.received_s


@dataclass(frozen=True, kw_only=True)
class Message:
    """A message from a subscriber's queue. It may have waited there: `body["sent_unix_s"]` says when it was sent.

    Attributes:
        topic: Such as "event".
        body: Its keys and values.
        missed: How many of its topic were lost just before it, as when the queue was full.
    """

    topic: str
    body: Mapping[str, Any]
    missed: int
