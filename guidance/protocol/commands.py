"""The table of an operator's commands. The control socket, `guidance ctl` and the journal all read it.

docs/control.md says what each does. `mission/commands.py` carries them out.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError, model_validator

from guidance.config.criteria import CRITERIA
from guidance.config.values import Length, LonLat, Section
from guidance.protocol.message import Body

LIVE_CRITERIA = [name for name, criterion in CRITERIA.items() if not criterion.depends_on_data]


class CommandRefused(ValueError):
    """A well-formed command cannot be carried out. Nothing has changed."""


class Argument(NamedTuple):
    """How one of a command's keys is given to `guidance ctl`."""

    name: str  # the key, with "--" before it if it is an option
    options: dict[str, Any]  # for argparse
    convert: Callable[[Any], Any] | None = None  # from what argparse gives to what is sent


def _pairs(numbers: list[float]) -> list[list[float]]:
    return [numbers[first : first + 2] for first in range(0, len(numbers), 2)]


def _live_criterion(name: str) -> str:
    if name not in LIVE_CRITERIA:
        *others, last = map(repr, LIVE_CRITERIA)
        raise ValueError(f"Input should be {', '.join(others)} or {last}")
    return name


_AT = Argument("--at", {"type": float, "nargs": 2, "metavar": ("LON", "LAT")})
_POLYGON = Argument(
    "polygon", {"type": float, "nargs": "+", "metavar": "LON LAT", "help": "three corners or more"}, _pairs
)
_Number = Annotated[int, Field(ge=1, le=10**9)]
_Polygon = Annotated[list[LonLat], Field(min_length=3, max_length=2_000)]


class BaseCommand(Section):
    """The interface of a command. Its fields are its keys on the wire, and `command` is its name."""

    summary: ClassVar[str | None] = None  # for `guidance ctl --help`; None if `ctl` does not offer it
    arguments: ClassVar[tuple[Argument, ...]] = ()

    command: str

    def body(self) -> Body:
        """The keys as they are sent, published and kept in the journal."""
        return self.model_dump(exclude_defaults=True)


class Pause(BaseCommand):
    """Give no heading until `resume`."""

    summary = "give no heading until resumed"
    command: Literal["pause"]


class Resume(BaseCommand):
    """End a pause. If there is none, go on with a survey that has ended or was called home."""

    summary = "end a pause; or else go on with a survey that has ended or was called home"
    command: Literal["resume"]
    past_rules: bool = False  # drive on until the budget is used; filled in if a rule on the gain ended the survey


class Finish(BaseCommand):
    """End the survey where it is."""

    summary = "end the survey here"
    command: Literal["finish"]


class PointCommand(BaseCommand):
    """A command about one place. If `at` is left out, the survey fills it in before the command is kept."""

    at: LonLat | None = None
    note: Annotated[str, Field(max_length=500)] = ""
    positive: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self, Observe) == (self.positive is None):
            raise ValueError('positive, true or false, goes with "observe"')
        return self


class Home(PointCommand):
    """Lead the vehicle to a place by the shortest way, whatever the budget."""

    summary = "go to the end point, or else the start, by the shortest way"
    arguments = (_AT,)
    command: Literal["home"]


class SetBudget(BaseCommand):
    """Replace the whole survey's budget."""

    summary = "change the whole survey's budget"
    arguments = (Argument("budget_m", {"type": float}),)
    command: Literal["budget"]
    budget_m: Length


class SetCriterion(BaseCommand):
    """Choose routes by another of the criteria that look only at the variance."""

    summary = "change the criterion"
    arguments = (Argument("criterion", {"choices": LIVE_CRITERIA}),)
    command: Literal["criterion"]
    criterion: Annotated[str, AfterValidator(_live_criterion)]


class Addition(BaseCommand):
    """A command that adds an area or a point. The survey numbers it before it is kept."""

    number: _Number | None = None


class KeepOut(Addition):
    """Add a zone that no route may enter."""

    summary = "add a keep-out zone"
    arguments = (_POLYGON,)
    command: Literal["keep-out"]
    polygon: _Polygon


class Priority(Addition):
    """Weight an area, in planning only."""

    summary = "add an area of higher or lower priority"
    arguments = (Argument("weight", {"type": float, "help": "against 1 for the rest of the site"}), _POLYGON)
    command: Literal["priority"]
    polygon: _Polygon
    weight: Annotated[float, Field(ge=0.001, le=1000)]


class Mark(Addition, PointCommand):
    """Keep a point with a note."""

    summary = "note a point"
    arguments = (Argument("note", {"nargs": "?"}), _AT)
    command: Literal["mark"]


class Observe(Addition, PointCommand):
    """Add a person's yes or no to the map."""

    summary = "record a yes or a no"
    arguments = (Argument("positive", {"choices": ["yes", "no"]}, lambda answer: answer == "yes"), _AT)
    command: Literal["observe"]


class Undo(BaseCommand):
    """Take back the latest keep-out, priority area or mark. The survey fills in its number before this is kept."""

    summary = "take back the latest keep-out, priority area or mark"
    command: Literal["undo"]
    number: _Number | None = None


class Remove(BaseCommand):
    """Take back one keep-out, priority area or mark."""

    summary = "take back a keep-out, priority area or mark by its number, which snapshot gives"
    arguments = (Argument("number", {"type": int}),)
    command: Literal["remove"]
    number: _Number


class Query(BaseCommand):
    """A command that only asks. It changes nothing, and is not kept."""

    first: Annotated[int, Field(ge=0, le=10**9)] = 0  # patch of the map


class GetSnapshot(Query):
    """Ask for the latest message of each topic, and the picks."""

    summary = "print the daemon's state as JSON"
    command: Literal["snapshot"]


class GetHistory(Query):
    """Ask for the track so far, and the latest events."""

    command: Literal["history"]


class GetMap(Query):
    """Ask for the next few patches of the map, from number `first`."""

    command: Literal["map"]


Action = Pause | Resume | Finish | Home | SetBudget | SetCriterion | KeepOut | Priority | Mark | Observe | Undo | Remove
AnyQuery = GetSnapshot | GetHistory | GetMap
Command = Action | AnyQuery

COMMANDS: dict[str, type[BaseCommand]] = {
    get_args(command.model_fields["command"].annotation)[0]: command for command in get_args(Command)
}
_ADAPTER: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="command")])


class Reply(NamedTuple):
    """The answer to a command: why it was refused, or else what a query asked for."""

    error: str | None = None
    answer: Body | None = None

    def body(self) -> Body:
        """The keys as they are sent."""
        if self.error is not None:
            return {"ok": False, "error": self.error}
        return {"ok": True, **(self.answer or {})}


def parse_command(request: Any) -> Command:
    """Validate a request from outside. Raises ValueError with the first thing that is wrong in it."""
    try:
        return _ADAPTER.validate_python(request)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"][1:])) or "the request"
        raise ValueError(f"{place[:60]}: {first['msg'].removeprefix('Value error, ')[:300]}") from None


def parse_action(request: Any) -> Action:
    """Validate a command that a journal has kept. Raises ValueError if it is malformed, or only a query."""
    command = parse_command(request)
    if isinstance(command, Query):
        raise ValueError(f"{command.command} changes nothing, and is never kept")
    return command
