"""Every key of the survey file. docs/survey-file.md says what each means."""

import json
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from drivers.autopilot import SENTENCES, Sentence
from drivers.formats import FORMATS
from drivers.links import check_link
from drivers.magnetometer import LineFormat
from drivers.ports import check_url
from guidance.config.schemes import PathScheme

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"  # of a vehicle
MOST_VEHICLES = 16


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


def _link(value: str, info: ValidationInfo) -> str:
    if "://" in value:
        check_link(value)
        return value
    if re.fullmatch(r"[\w.-]+:\d+", value):
        raise ValueError(f'is an address without its kind; write "tcp://{value}" or "udp://{value}"')
    return str(_beside_survey(value, info))


def _lon_lat(value: list[float]) -> list[float]:
    if len(value) != 2 or abs(value[0]) > 360 or abs(value[1]) > 90:
        raise ValueError("should be [longitude, latitude] in degrees, longitude first")
    return value


def _name(value: str) -> str:
    if not re.fullmatch(NAME, value):
        raise ValueError("should be up to 32 plain letters, digits, - and _, beginning with a letter or a digit")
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
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Names = Annotated[list[str], OneOrMore]
Column = Literal["lon", "lat", "x", "y", "value", "weight", "positives", "trials", "line", "ring", "time"]
Offset = Annotated[float, Field(ge=-10_000, le=10_000)]
Counting = Annotated[int, Field(ge=1, le=100_000_000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class SiteSection(Section):
    boundary: RelativePath
    name: Annotated[str, Field(max_length=200)] = ""
    outline: Names = []
    keep_outs: Names = []
    crs: str | None = None
    columns: dict[Column, Annotated[str, Field(min_length=1)]] = {}
    prior: Annotated[list[RelativePath], OneOrMore] = []
    weights: RelativePath | None = None
    events: Annotated[list[RelativePath], OneOrMore] = []
    tracks: Annotated[list[RelativePath], OneOrMore] = []
    covariates: RelativePath | None = None
    covariate_columns: Annotated[Names, Field(max_length=20)] = []
    margin_m: NonNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.covariates is None) == bool(self.covariate_columns):
            raise ValueError("covariates goes with covariate_columns, the names of those to use; give both or neither")
        if set(self.outline) & set(self.keep_outs):
            raise ValueError("a shape cannot be in both outline and keep_outs")
        if len({name.lower() for name in self.columns.values()}) < len(self.columns):
            raise ValueError("columns gives one name to two columns")
        return self


_KINDS_OF_KEYS = {
    "log": ["field"],
    "threshold": ["field", "exceedance", "risk"],
    "link": ["risk"],
    "target_per_m2": ["intensity"],
}


class ModelSection(Section):
    kind: Literal["field", "exceedance", "intensity", "risk"] = "field"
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
    learn: bool | None = None
    log: bool = False
    threshold: float | None = None
    reliability: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    link: Literal["cloglog", "logit"] = "cloglog"
    target_per_m2: Positive | None = None

    @property
    def is_learned(self) -> bool:
        return self.covariance is None and self.range_m is None if self.learn is None else self.learn

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.covariance == "matern") != (self.smoothness is not None):
            raise ValueError('smoothness goes with covariance = "matern"; give both or neither')
        if (self.minor_range_m is None) != (self.azimuth_deg is None):
            raise ValueError("anisotropy needs both minor_range_m and azimuth_deg")
        if self.minor_range_m and not (self.range_m and self.range_m / 20 <= self.minor_range_m <= self.range_m):
            raise ValueError("minor_range_m should be between a twentieth of range_m and range_m")
        if self.kind == "exceedance" and self.threshold is None:
            raise ValueError('kind = "exceedance" needs threshold, the value whose passing is mapped')
        for key, kinds in _KINDS_OF_KEYS.items():
            if key in self.model_fields_set and self.kind not in kinds:
                raise ValueError(f"{key} goes with kind = {' or '.join(map(json.dumps, kinds))}")
        most = {"exceedance": 1.0, "risk": 1.0, "intensity": math.inf}.get(self.kind)
        if most and isinstance(self.mean, int | float) and not 0 < self.mean < most:
            wanted = "a probability between 0 and 1" if most == 1 else "above 0, in events for each square metre"
            raise ValueError(f'mean should be {wanted} for kind = "{self.kind}"')
        if self.kind in ("intensity", "risk") and self.sill > 25:
            raise ValueError(f'sill should be at most 25: for kind = "{self.kind}" it is the variance of a logarithm')
        return self


class ConditioningSection(Section):
    spike_nt: NonNegative = 5.0
    lag_s: Annotated[float, Field(ge=-2, le=2)] = 0.0
    forward_m: Offset = 0.0
    starboard_m: Offset = 0.0
    layback_m: Annotated[float, Field(ge=0, le=10_000)] = 0.0
    heading_error_nt: Annotated[list[Offset], Field(max_length=72)] = []
    base_station: RelativePath | None = None
    base_level_nt: float | None = None
    background_m: Annotated[float, Field(ge=0, le=1e6)] | None = None
    support_value: Literal["mean", "maximum"] | None = None
    pick_nt: Positive | None = None
    pick_merge_m: NonNegative = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.heading_error_nt) == 1:
            raise ValueError("heading_error_nt needs two or more values, on evenly spaced headings from north")
        if self.base_level_nt is not None and self.base_station is None:
            raise ValueError("base_level_nt needs base_station")
        return self


class Craft(Section):
    """What may differ among the vehicles of a fleet."""

    name: Annotated[str, AfterValidator(_name)] | None = None
    start: LonLat | None = None
    heading_deg: Bearing | None = None
    end: LonLat | None = None
    speed_mps: Annotated[float, Field(ge=0.01, le=300)] = 2.0
    turn_radius_m: Annotated[float, Field(ge=0, le=1e5)] | None = None


class VehicleSection(Craft):
    run_in_m: NonNegative = 0.0
    drift_mps: NonNegative = 0.0
    swath_m: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drift_mps >= self.speed_mps:
            raise ValueError("drift_mps should be less than speed_mps")
        return self


class PlanSection(Section):
    criterion: Literal[
        "mean-variance", "d-optimal", "max-variance", "max-intensity", "max-risk", "max-risk-variance"
    ] = "mean-variance"
    focus: Annotated[list[Literal["variation", "threshold", "covariates"]], OneOrMore] | None = None
    sweep: bool = False
    style: Literal["meander", "straight"] = "meander"
    turn_cost_m: NonNegative | None = None
    seconds: Annotated[float, Field(gt=0, le=600)] = 5.0
    budget_m: Length | None = None
    target_variance: Fraction | None = None
    determinant_ratio: Fraction | None = None
    min_gain_per_cost: Positive | None = None
    cost_per_m: NonNegative = 0.0
    cost_per_hour: NonNegative = 0.0
    scheme: PathScheme | None = None
    route: RelativePath | None = None
    seeds: Annotated[list[PathScheme], OneOrMore] = []
    spacing_m: Length | None = None
    azimuth_deg: Bearing | None = None
    random_seed: Annotated[int, Field(ge=0)] | None = None
    dropout_s: Annotated[float, Field(ge=2)] = 60.0

    @property
    def is_fixed(self) -> bool:
        return bool(self.scheme or self.route)

    @property
    def has_rule(self) -> bool:
        """Whether anything but the budget can end the survey."""
        return bool(self.target_variance or self.determinant_ratio or self.min_gain_per_cost)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, (self.scheme, self.route, self.seeds))) > 1:
            raise ValueError("give only one of scheme, route and seeds")
        if self.spacing_m and not self.scheme:
            raise ValueError("spacing_m goes with scheme")
        if self.is_fixed and (self.determinant_ratio or self.min_gain_per_cost or self.criterion == "max-intensity"):
            raise ValueError("a fixed scheme or route is ended only by its own end, budget_m or target_variance")
        if self.sweep and self.target_variance is None:
            raise ValueError("sweep needs target_variance, at which covering the site ends and the sweep begins")
        if self.criterion == "max-intensity" and self.has_rule:
            raise ValueError('criterion = "max-intensity" spends budget_m, and takes no other stopping rule')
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
    format: Literal["g882", "explorer", "gsm-19", "gsm-90", "qtfm-1", "qtfm-2", "magelement", "line"] = "g882"
    column: Counting | None = None
    second_column: Counting | None = None
    separation_m: Length | None = None
    quality_column: Counting | None = None
    separator: Annotated[str, Field(min_length=1)] | None = None
    pattern: Annotated[str, AfterValidator(_pattern)] | None = None
    scale: float | None = None
    min_quality: float | None = None
    min_nt: float | None = None
    max_nt: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format != "line" and (self.pattern or self.separator):
            raise ValueError('pattern and separator need format = "line"')
        if self.format == "magelement":
            if max(self.column or 1, self.second_column or 1) > 2 or self.quality_column or self.min_quality:
                raise ValueError("a MagElement's columns are its sensors, 1 and 2, and it sends no quality figure")
        elif self.format not in ("g882", "line") and (self.column or self.second_column or self.quality_column):
            raise ValueError(f'format = "{self.format}" has a fixed layout, and takes no columns')
        if self.pattern and (self.column or self.second_column or self.quality_column or self.separator):
            raise ValueError("give a pattern or columns, not both")
        if self.second_column == (self.column or 1):
            raise ValueError("second_column should differ from column")
        if self.separation_m and not self.is_gradiometer:
            raise ValueError("separation_m needs second_column, or a group named second")
        if self.scale == 0:
            raise ValueError("scale should not be zero")
        has_quality = self.quality_column is not None or "(?P<quality>" in (self.pattern or "")
        if self.format == "line" and has_quality != (self.min_quality is not None):
            raise ValueError("min_quality goes with quality_column or a group named quality; give both or neither")
        return self

    @property
    def is_gradiometer(self) -> bool:
        return self.second_column is not None or "(?P<second>" in (self.pattern or "")

    def line_format(self) -> LineFormat:
        given = self.model_dump(exclude={"port", "baud", "format"}, exclude_none=True)
        return FORMATS[self.format](**given)


class OutputSection(Section):
    port: Annotated[str, AfterValidator(_link)]
    listen: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.listen and "://" not in self.port:
            raise ValueError("listen goes with a port that begins tcp:// or udp://")
        return self


class NmeaOutSection(OutputSection):
    baud: Counting = 4800
    hz: Annotated[float, Field(ge=0.1, le=50)] = 2.0
    sentences: Annotated[list[Sentence], OneOrMore, Field(min_length=1)] = list(SENTENCES)
    apb_gain_deg_per_nmi: Annotated[float, Field(ge=0, le=10_000)] = 300.0

    @model_validator(mode="after")
    def _fits_the_wire(self) -> Self:
        needed = 10 * self.hz * sum(SENTENCES[name] for name in self.sentences)
        if "://" not in self.port and needed > self.baud:
            raise ValueError(f"these sentences at this hz need {needed:,.0f} baud; send fewer, or less often")
        return self


class MavlinkSection(OutputSection):
    baud: Counting = 57600
    hz: Annotated[float, Field(ge=1, le=50)] = 10.0
    system: Annotated[int, Field(ge=1, le=255)] | None = None


Endpoint = Annotated[str, Field(pattern=r"^(tcp://.+:\d+|ipc://.+)$")]


class FleetSection(Craft):
    name: Annotated[str, AfterValidator(_name)]
    budget_m: Length | None = None
    address: Endpoint | None = None


class BusSection(Section):
    publish: Endpoint = "tcp://127.0.0.1:5555"
    control: Endpoint | None = None
    keys: RelativePath | None = None
    encrypt_publish: bool = False

    @property
    def control_address(self) -> str | None:
        """A daemon that has been moved off the usual address may not be the only one, so it gets no default."""
        return self.control or ("tcp://127.0.0.1:5556" if self.publish == BusSection().publish else None)

    @property
    def publish_keys(self) -> Path | None:
        return self.keys if self.encrypt_publish else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.encrypt_publish and not self.keys:
            raise ValueError("encrypt_publish needs keys; make them with `guidance keys`")
        if self.control == self.publish:
            raise ValueError("control and publish need addresses of their own")
        return self


class JournalSection(Section):
    dir: RelativePath


class Sections(Section):
    """The whole file. Each command asks for the sections that it uses."""

    site: SiteSection | None = None
    model: ModelSection | None = None
    vehicle: VehicleSection | None = None
    plan: PlanSection | None = None
    fleet: Annotated[list[FleetSection], Field(max_length=MOST_VEHICLES)] = Field(default_factory=list)
    gps: GpsSection | None = None
    magnetometer: MagnetometerSection | None = None
    conditioning: ConditioningSection = ConditioningSection()
    nmea_out: NmeaOutSection | None = None
    mavlink: MavlinkSection | None = None
    bus: BusSection = BusSection()
    journal: JournalSection | None = None
    sim: dict[str, Any] = Field(default_factory=dict)  # the simulator checks its own section
