"""The kinds of value that keys take, and what every section has in common."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"  # of a vehicle
MOST_VEHICLES = 16


def beside_survey(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("should be a path in quotes")
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / Path(value).expanduser()


def _lon_lat(value: list[float]) -> list[float]:
    if len(value) != 2 or abs(value[0]) > 360 or abs(value[1]) > 90:
        raise ValueError("should be [longitude, latitude] in degrees, longitude first")
    return value


def _name(value: str) -> str:
    if not re.fullmatch(NAME, value):
        raise ValueError("should be up to 32 plain letters, digits, - and _, beginning with a letter or a digit")
    return value


RelativePath = Annotated[Path, BeforeValidator(beside_survey)]
Name = Annotated[str, AfterValidator(_name)]
LonLat = Annotated[list[float], AfterValidator(_lon_lat)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Length = Annotated[float, Field(ge=0.01, le=1e9)]
Bearing = Annotated[float, Field(ge=-360, le=360)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Names = Annotated[list[str], OneOrMore]
Column = Literal["lon", "lat", "x", "y", "value", "weight", "positives", "trials", "line", "ring", "time"]
Endpoint = Annotated[str, Field(pattern=r"^(tcp://.+:\d+|ipc://.+)$")]
Offset = Annotated[float, Field(ge=-10_000, le=10_000)]
Counting = Annotated[int, Field(ge=1, le=100_000_000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
