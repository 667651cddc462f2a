"""The kinds of value that keys take, and what every section has in common."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"  # the pattern of a vehicle's name
MOST_VEHICLES = 16
LOCAL_CRS = "local"  # the `crs` of a grid in metres that has no georeference

_MOST_LOCAL_M = 1e8


def names_local_grid(crs: object) -> bool:
    """Whether a value of `crs` stands for a local grid."""
    return isinstance(crs, str) and crs.strip().lower() == LOCAL_CRS


def beside_survey(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the folder of the file that is being validated."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("should be a path in quotes")
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / Path(value).expanduser()


def _lon_lat(value: list[float]) -> list[float]:
    match value:
        case [lon, lat] if abs(lon) <= 360 and abs(lat) <= 90:
            return value
    raise ValueError("should be [longitude, latitude] in degrees, longitude first")


def _position(value: list[float], info: ValidationInfo) -> list[float]:
    if not (info.context and info.context.get("is_local_grid")):
        return _lon_lat(value)
    if len(value) != 2 or max(map(abs, value)) > _MOST_LOCAL_M:
        raise ValueError("should be [x, y] in metres on the local grid")
    return value


def _name(value: str) -> str:
    if not re.fullmatch(NAME, value):
        raise ValueError("should be up to 32 plain letters, digits, - and _, beginning with a letter or a digit")
    return value


# Numbers
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
PositiveInt = Annotated[int, Field(ge=1, le=100_000_000)]  # a whole number from 1 up
Length = Annotated[float, Field(ge=0.01, le=1e9)]  # in metres
Offset = Annotated[float, Field(ge=-10_000, le=10_000)]  # a signed correction, in the key's own unit
Bearing = Annotated[float, Field(ge=-360, le=360)]  # in degrees
LonLat = Annotated[list[float], AfterValidator(_lon_lat)]
Position = Annotated[list[float], AfterValidator(_position)]  # the same, but x and y on a local grid

# Texts
RelativePath = Annotated[Path, BeforeValidator(beside_survey)]
Name = Annotated[str, AfterValidator(_name)]  # of a vehicle
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)  # "a" may stand for ["a"]
Names = Annotated[list[str], OneOrMore]
Column = Literal["lon", "lat", "x", "y", "value", "weight", "positives", "trials", "line", "ring", "time"]  # of a table
Endpoint = Annotated[str, Field(pattern=r"^(tcp://.+:\d+|ipc://.+)$")]  # a ZeroMQ address


class Section(BaseModel):
    """A table of keys that cannot change. It refuses unknown keys, values of the wrong type, infinity and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
