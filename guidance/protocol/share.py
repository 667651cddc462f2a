"""What one vehicle of a fleet publishes for the others. It comes from another computer, so it is validated."""

from enum import StrEnum
from typing import Annotated, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from guidance.config.values import MOST_VEHICLES, NAME
from guidance.protocol.message import Body

BATCH_ROWS = 300
ROUTE_POINTS = 1_000

_Name = Annotated[str, Field(pattern=f"^{NAME}$")]
_Lon = Annotated[float, Field(ge=-360, le=360)]
_Lat = Annotated[float, Field(ge=-90, le=90)]
_Count = Annotated[int, Field(ge=0, le=2**62)]


class PeerState(StrEnum):
    """The values of `ShareMessage.state` that a listener acts on. The rest are as in `steer`."""

    GUIDING = "guiding"
    STANDBY = "standby"  # its own share is done, and it can take more
    HOME = "home"
    DONE = "done"


class SupportRow(NamedTuple):
    """One support, in the terms of the map."""

    lon: _Lon
    lat: _Lat
    value: Annotated[float, Field(ge=-1e12, le=1e12)]  # or a count
    size: Annotated[float, Field(ge=0, le=1e12)]  # the area or the trials behind a count
    vehicle: _Name  # that measured it


class Batch(NamedTuple):
    """Consecutive rows of the sender's log of supports."""

    first: _Count
    rows: Annotated[list[SupportRow], Field(max_length=BATCH_ROWS)]


class Receipt(NamedTuple):
    """How much the sender has received from one other vehicle."""

    run: float
    rows: _Count
    route_number: _Count


class ShareMessage(BaseModel):
    """A vehicle's state and route, and the supports that its listeners say they lack."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    topic: ClassVar[str] = "share"

    name: _Name
    run: float  # changes when the vehicle restarts, and its log is numbered anew
    terms: Annotated[str, Field(max_length=200)]  # vehicles that differ in this cannot share a map
    state: Annotated[str, Field(max_length=20)]  # see PeerState
    at: tuple[_Lon, _Lat] | None
    course_deg: float | None
    route_number: _Count  # 0: it has no route
    progress_m: float
    route: Annotated[list[tuple[_Lon, _Lat]], Field(max_length=ROUTE_POINTS)]  # empty once every listener has it
    batches: Annotated[list[Batch], Field(max_length=MOST_VEHICLES)]
    has: Annotated[dict[_Name, Receipt], Field(max_length=MOST_VEHICLES)]

    def body(self) -> Body:
        """Each field is one key, and each named tuple is sent as a list."""
        return dict(self)
