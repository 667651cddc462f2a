"""What an operator can ask of a running daemon. docs/control.md says what each does."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError, model_validator

from guidance.config.values import Length, LonLat, Section

Polygon = Annotated[list[LonLat], Field(min_length=3, max_length=2_000)]


class Order(Section):
    @property
    def keys(self) -> dict[str, Any]:
        """As it is sent, published and kept."""
        return self.model_dump(exclude_defaults=True)


class Plain(Order):
    command: Literal["pause", "resume", "finish"]


class Question(Order):
    """It changes nothing."""

    command: Literal["snapshot", "history", "map"]
    first: Annotated[int, Field(ge=0, le=10**9)] = 0  # patch of the map


class Budget(Order):
    command: Literal["budget"]
    budget_m: Length


class Criterion(Order):
    command: Literal["criterion"]
    criterion: Literal["mean-variance", "d-optimal", "max-variance"]


class KeepOut(Order):
    command: Literal["keep-out"]
    polygon: Polygon


class Priority(Order):
    command: Literal["priority"]
    polygon: Polygon
    weight: Annotated[float, Field(ge=0.001, le=1000)]


class Located(Order):
    """`at` may be left out, and is filled in before the command is kept."""

    command: Literal["home", "mark", "observe"]
    at: LonLat | None = None
    note: Annotated[str, Field(max_length=500)] = ""
    positive: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.command == "observe") == (self.positive is None):
            raise ValueError('positive, true or false, goes with "observe"')
        return self


Command = Plain | Question | Budget | Criterion | KeepOut | Priority | Located
_ADAPTER: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="command")])


def parse_command(request: Any) -> Command:
    """Raises ValueError, with the first thing that is wrong."""
    try:
        return _ADAPTER.validate_python(request)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"][1:])) or "the request"
        raise ValueError(f"{place[:60]}: {fault['msg'].removeprefix('Value error, ')[:300]}") from None
