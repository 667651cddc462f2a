"""One type for each input that can change a survey. `record_format` says how each is stored."""

from typing import Any, NamedTuple

from drivers.magnetometer_format import MagnetometerFormat
from drivers.ports import Chunk, PortChange
from guidance.kriging.model import Model
from guidance.levelling.corrections import Corrections
from guidance.loader.revision import LATEST
from guidance.planning.plan import Plan
from guidance.protocol.commands import Action
from guidance.protocol.share import ShareMessage
from guidance.targets.target import Target
from guidance.util.arrays import Floats
from guidance.util.notes import Failure, Fault, Note


class Start(NamedTuple):
    """A run begins. `now_s`, here and in every record, is on the monotonic clock of that run."""

    now_s: float
    unix_s: float  # 0 in a rehearsal, which has no clock
    settings: str  # see `digest.settings_digest`
    magnetometer_format: MagnetometerFormat  # the magnetometer's
    revision: int = LATEST


class Received(NamedTuple):
    """A port has delivered bytes, or has opened or failed."""

    now_s: float
    item: Chunk | PortChange


class Begun(NamedTuple):
    """Distance and data count from here on. It lets the sensing be run again without the routes."""

    now_s: float


class Tick(NamedTuple):
    """The loop has come round."""

    now_s: float


class Planned(NamedTuple):
    """The planner has answered."""

    now_s: float
    result: Plan | Failure


class RefitOutcome(NamedTuple):
    """The part of a refit's result that is kept. The rest follows from this and the data."""

    model: Model
    is_learned: bool
    cross_validation: dict[str, float] | None
    notes: list[Note]
    corrections: Corrections | None = None
    levelling: dict[str, Any] | None = None  # as the `model` message gives it


class Refitted(NamedTuple):
    """A refit has come back."""

    now_s: float
    result: RefitOutcome | Failure


class Targeted(NamedTuple):
    """Dipoles have been fitted. The map of the smallest object that came with them steers nothing, and is not kept."""

    now_s: float
    result: list[Target] | Failure


class Commanded(NamedTuple):
    """An operator's command has been carried out. Its place is filled in."""

    now_s: float
    command: Action


class Shared(NamedTuple):
    """A message has come from another vehicle."""

    now_s: float
    share: ShareMessage


class BaseStationRead(NamedTuple):
    """The base station's file has been read. Only what differs from its last reading in this run is kept."""

    now_s: float
    unchanged: int  # how many of the records known so far stand; these follow them
    times_unix_s: Floats
    changes_nt: Floats
    left_out: int = 0  # of all the file's records


class AlarmSet(NamedTuple):
    """An alarm about something outside the core has been raised, changed or cleared."""

    now_s: float
    source: str
    fault: Fault | None


class StateCheck(NamedTuple):
    """Where the survey had got to. It is no input: a replay compares its own figures with these."""

    now_s: float
    supports: int
    distance_m: float
    mean_variance: float


class Stop(NamedTuple):
    """A run ends cleanly."""

    now_s: float


Record = (
    Start
    | Received
    | Begun
    | Tick
    | Planned
    | Refitted
    | Targeted
    | Commanded
    | Shared
    | BaseStationRead
    | AlarmSet
    | StateCheck
    | Stop
)
