"""One type for each published topic. The field names are the keys on the wire; docs/messages.md defines each."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypedDict

from guidance.protocol.message import VERSION, Body, Message


class Payload(Protocol):
    """What can be published."""

    topic: ClassVar[str]

    def body(self) -> Body:
        """The keys and values to send."""


class Publication(NamedTuple):
    """A payload, and its number among those of its topic in this run."""

    payload: Payload
    seq: int

    def message(self) -> Message:
        """The form in which it is sent."""
        return Message(self.payload.topic, {"v": VERSION, "seq": self.seq, **self.payload.body()})


class _Flat:
    def body(self) -> Body:
        """Each field is one key."""
        return dict(vars(self))


class Place(TypedDict):
    """A position in WGS 84 degrees."""

    lat: float
    lon: float


class Turn(TypedDict):
    """How far off the next turn begins, and how much of it is left. The angle is positive to the right."""

    distance_m: float
    angle_deg: float
    heading_deg: float  # of the route after the turn


class StopOffer(TypedDict):
    """What the rest of the route would gain, when that is almost nothing."""

    remaining_m: float
    gain_share: float  # of the expected error
    text: str


class GuidanceState(StrEnum):
    """Whether there is a heading to follow. There is one only while GUIDING."""

    WAITING = "waiting"  # nothing is wrong, but something is not ready
    GUIDING = "guiding"
    HOLD = "hold"  # a fault or the operator stops the vehicle
    DONE = "done"


@dataclass(frozen=True)
class Steer(_Flat):
    """The latest fix and, while guiding, the heading to steer. Directions are clockwise from true north."""

    topic: ClassVar[str] = "steer"

    state: GuidanceState
    reason: str  # for people; empty while guiding
    utc_time_of_day_s: float | None = None
    fix_age_s: float | None = None
    lat: float | None = None
    lon: float | None = None
    course_deg: float | None = None
    speed_mps: float | None = None
    heading_deg: float | None = None
    route_deg: float | None = None
    cross_track_m: float | None = None
    turn: Turn | None = None
    waypoints: list[Place] = field(default_factory=list)

    @classmethod
    def from_body(cls, body: Body) -> Self:
        """The message as a subscriber received it. Keys that this version does not know are passed over."""
        known = {key.name: body[key.name] for key in fields(cls) if key.name in body}
        known["state"] = GuidanceState(body["state"])
        return cls(**known)

    @property
    def summary(self) -> str:
        """The state and its reason, for a log."""
        return f"{self.state}: {self.reason}" if self.reason else self.state.value


@dataclass(frozen=True)
class Remaining(_Flat):
    """What is left of the current route, and what it will achieve. `status` and `route` both carry these keys."""

    remaining_m: float | None
    remaining_s: float | None
    remaining_cost: float | None
    predicted_mean_variance: float | None
    predicted_error_nt: float | None
    guessed: bool
    ends_by: str | None
    lawnmower_m: float | None


@dataclass(frozen=True)
class Status:
    """How far the survey has got, and what is wrong."""

    topic: ClassVar[str] = "status"

    state: GuidanceState
    stage: str
    paused: bool
    mean_variance: float
    target_variance: float | None
    error_nt: float | None
    target_error_nt: float | None
    log_det: float
    supports: int
    distance_m: float
    budget_m: float | None
    fixes: int
    readings: int
    picks: int
    rejected: dict[str, int]
    fix_quality: str | None
    faults: dict[str, str]
    remaining: Remaining
    stop_offer: StopOffer | None = None

    def body(self) -> Body:
        """The keys of `remaining` stand beside the others."""
        keys = dict(vars(self))
        del keys["remaining"]
        return keys | self.remaining.body()


@dataclass(frozen=True)
class Readings(_Flat):
    """A summary of the raw readings since the last one."""

    topic: ClassVar[str] = "readings"

    count: int
    least: float
    mean: float
    most: float


@dataclass(frozen=True)
class RouteUpdate:
    """The part of the current route that is still to be driven."""

    topic: ClassVar[str] = "route"

    number: int
    waypoints: list[Place]
    remaining: Remaining

    def body(self) -> Body:
        """The keys of `remaining` stand beside the others."""
        return {"number": self.number, "waypoints": self.waypoints} | self.remaining.body()


@dataclass(frozen=True)
class MapPatch(_Flat):
    """One square of the live map. `mean` and `variance` are `size` rows of `size` little-endian 32-bit floats."""

    topic: ClassVar[str] = "map"

    patch: int
    patches: int
    column: int
    row: int
    size: int
    cell_m: float
    corners: list[Place]
    sill: float
    nugget: float
    amplitude_varies: bool
    mean: bytes
    variance: bytes


@dataclass(frozen=True)
class SiteUpdate(_Flat):
    """What a display needs from the survey file, and the areas and points that the operator has added."""

    topic: ClassVar[str] = "site"

    name: str
    boundary: list[list[list[float]]]  # closed rings of lon, lat
    keep_outs: list[list[list[float]]]
    kind: str
    threshold: float | None
    log: bool
    unit: str
    turn_radius_m: float
    margin_m: float
    allowance_m: float
    commands: list[Body]
    reading: str = "field"  # as in [targets]


@dataclass(frozen=True)
class ModelUpdate:
    """The model that the live map uses."""

    topic: ClassVar[str] = "model"

    kind: str
    parameters: dict[str, Any]  # named as in the survey file's [model]
    fitted_to: int
    cross_validation: dict[str, float] | None
    levelling: dict[str, Any] | None = None

    def body(self) -> Body:
        """The parameters stand beside the other keys."""
        checks = {"fitted_to": self.fitted_to, "cross_validation": self.cross_validation, "levelling": self.levelling}
        return {"kind": self.kind} | self.parameters | checks


@dataclass(frozen=True)
class AreasUpdate:
    """The ground that the map flags."""

    topic: ClassVar[str] = "areas"

    summary: dict[str, Any]  # named as `guidance map --json` prints it
    geojson: dict[str, Any]

    def body(self) -> Body:
        """The keys of the summary stand beside `geojson`."""
        return self.summary | {"geojson": self.geojson}


@dataclass(frozen=True)
class TargetsUpdate(_Flat):
    """Some entries of the dig list. Each replaces any earlier one with its number."""

    topic: ClassVar[str] = "targets"

    targets: list[Body]
    withdrawn: list[int]
    total: int
    swath_m: float | None


@dataclass(frozen=True)
class SmallestPatch(_Flat):
    """One square of the map of the smallest object that would have been seen, laid out as a `MapPatch` is."""

    topic: ClassVar[str] = "smallest"

    column: int
    row: int
    size: int
    cell_m: float
    corners: list[Place]
    depth_m: float
    wanted_am2: float | None
    smallest_am2: bytes


class PeerStatus(TypedDict):
    """Another vehicle of the fleet, as it was last heard."""

    name: str
    state: str | None
    at_work: bool
    age_s: float | None
    lon: float | None
    lat: float | None
    course_deg: float | None
    route: list[list[float]]


@dataclass(frozen=True)
class FleetUpdate(_Flat):
    """This vehicle's name, and what it knows of the others."""

    topic: ClassVar[str] = "fleet"

    name: str
    vehicles: list[PeerStatus]


class EventKind(StrEnum):
    """What an event reports."""

    FAULT = "fault"
    RECOVERY = "recovery"
    ROUTE = "route"
    FLEET = "fleet"
    STAGE = "stage"
    PICK = "pick"
    COMMAND = "command"
    NOTE = "note"
    QUALITY = "quality"
    STOP = "stop"
    START = "start"  # only in the journal


@dataclass(frozen=True)
class Event:
    """Something that has just happened."""

    topic: ClassVar[str] = "event"

    kind: EventKind
    source: str
    text: str
    details: Body = field(default_factory=dict)  # a pick's place and size, or a command's own keys

    def headline(self) -> Body:
        """The three keys that every event has."""
        return {"kind": self.kind, "source": self.source, "text": self.text}

    def body(self) -> Body:
        """The details stand beside the headline."""
        return self.headline() | self.details
