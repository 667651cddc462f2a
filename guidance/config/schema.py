"""Every key of the survey file. docs/survey-file.md says what each means."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from drivers.magnetometer import G882Format, LineFormat
from drivers.ports import check_url


def _beside_survey(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("should be a path in quotes")
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / Path(value).expanduser()


def _port(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        check_url(value)
        return value
    return str(_beside_survey(value, info))


def _lon_lat(value: list[float]) -> list[float]:
    if len(value) != 2 or abs(value[0]) > 360 or abs(value[1]) > 90:
        raise ValueError("should be [longitude, latitude] in degrees, longitude first")
    return value


def _mean(value: Any) -> Any:
    if value != "unknown" and (isinstance(value, bool) or not isinstance(value, int | float)):
        raise ValueError('should be a number or "unknown"')
    return value


def _pattern(value: str) -> str:
    try:
        groups = re.compile(value).groupindex
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from error
    if "value" not in groups:
        raise ValueError("needs a group named value, such as (?P<value>[0-9.]+)")
    return value


RelativePath = Annotated[Path, BeforeValidator(_beside_survey)]
Port = Annotated[str, AfterValidator(_port)]
LonLat = Annotated[list[float], AfterValidator(_lon_lat)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Length = Annotated[float, Field(ge=0.01, le=1e9)]
Bearing = Annotated[float, Field(ge=-360, le=360)]
Counting = Annotated[int, Field(ge=1, le=100_000_000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class SiteSection(Section):
    boundary: RelativePath
    crs: str | None = None
    prior: Annotated[list[RelativePath], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = []
    weights: RelativePath | None = None
    margin_m: NonNegative = 0.0


class ModelSection(Section):
    kind: Literal["field"] = "field"
    covariance: Literal["spherical", "exponential", "gaussian", "matern"] | None = None
    smoothness: Annotated[float, Field(ge=0.1, le=10)] | None = None
    range_m: Length | None = None
    minor_range_m: Length | None = None
    azimuth_deg: Bearing | None = None
    sill: Positive = 1.0
    nugget: NonNegative | None = None
    mean: Annotated[float | Literal["unknown"], BeforeValidator(_mean)] | None = None
    support_m: Length | None = None
    neighbourhood_m: Annotated[float, Field(ge=0.01)] | None = None
    learn: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.covariance == "matern") != (self.smoothness is not None):
            raise ValueError('smoothness goes with covariance = "matern"; give both or neither')
        if (self.minor_range_m is None) != (self.azimuth_deg is None):
            raise ValueError("anisotropy needs both minor_range_m and azimuth_deg")
        if self.minor_range_m and not (self.range_m and self.range_m / 20 <= self.minor_range_m <= self.range_m):
            raise ValueError("minor_range_m should be between a twentieth of range_m and range_m")
        return self


class VehicleSection(Section):
    start: LonLat | None = None
    heading_deg: Bearing | None = None
    end: LonLat | None = None
    speed_mps: Annotated[float, Field(ge=0.01, le=300)] = 2.0
    turn_radius_m: Annotated[float, Field(ge=0, le=1e5)]
    run_in_m: NonNegative = 0.0
    drift_mps: NonNegative = 0.0
    swath_m: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drift_mps >= self.speed_mps:
            raise ValueError("drift_mps should be less than speed_mps")
        return self


class PlanSection(Section):
    criterion: Literal["mean-variance", "d-optimal", "max-variance"] = "mean-variance"
    style: Literal["meander", "straight"] = "meander"
    turn_cost_m: NonNegative | None = None
    seconds: Annotated[float, Field(gt=0, le=600)] = 5.0
    budget_m: Length | None = None
    target_variance: Fraction | None = None
    determinant_ratio: Fraction | None = None
    min_gain_per_cost: Positive | None = None
    cost_per_m: NonNegative = 0.0
    cost_per_hour: NonNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.budget_m is None and self.target_variance is None:
            raise ValueError("needs budget_m, target_variance or both")
        if self.min_gain_per_cost and self.determinant_ratio:
            raise ValueError("give determinant_ratio or min_gain_per_cost, not both")
        if self.min_gain_per_cost and not (self.cost_per_m or self.cost_per_hour):
            raise ValueError("min_gain_per_cost needs cost_per_m or cost_per_hour")
        return self


class GpsSection(Section):
    port: Port
    baud: Counting = 115200
    require_checksum: bool = True


class MagnetometerSection(Section):
    port: Port
    baud: Counting = 9600
    format: Literal["g882", "line"] = "g882"
    column: Counting | None = None
    quality_column: Counting | None = None
    separator: Annotated[str, Field(min_length=1)] | None = None
    pattern: Annotated[str, AfterValidator(_pattern)] | None = None
    scale: float | None = None
    min_quality: float | None = None
    min_nt: float | None = None
    max_nt: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format == "g882" and (self.pattern or self.separator):
            raise ValueError('pattern and separator need format = "line"')
        if self.pattern and (self.column or self.quality_column or self.separator):
            raise ValueError("give a pattern or columns, not both")
        if self.scale == 0:
            raise ValueError("scale should not be zero")
        has_quality = self.quality_column is not None or "(?P<quality>" in (self.pattern or "")
        if self.format == "line" and has_quality != (self.min_quality is not None):
            raise ValueError("min_quality goes with quality_column or a group named quality; give both or neither")
        return self

    def line_format(self) -> LineFormat:
        given = self.model_dump(exclude={"port", "baud", "format"}, exclude_none=True)
        return G882Format(**given) if self.format == "g882" else LineFormat(**given)


Endpoint = Annotated[str, Field(pattern=r"^(tcp://.+:\d+|ipc://.+)$")]


class BusSection(Section):
    publish: Endpoint = "tcp://127.0.0.1:5555"
    control: Endpoint | None = None


class JournalSection(Section):
    dir: RelativePath


class Sections(Section):
    """The whole file. Each command asks for the sections that it uses."""

    site: SiteSection | None = None
    model: ModelSection | None = None
    vehicle: VehicleSection | None = None
    plan: PlanSection | None = None
    gps: GpsSection | None = None
    magnetometer: MagnetometerSection | None = None
    bus: BusSection = BusSection()
    journal: JournalSection | None = None
    sim: dict[str, Any] = Field(default_factory=dict)  # the simulator checks its own section
