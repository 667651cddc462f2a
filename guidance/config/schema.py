"""The survey file's sections, other than those in `devices`. docs/survey-file.md says what each means."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from guidance.config.choices import alternatives, one_of
from guidance.config.criteria import CRITERIA, DEFAULT_CRITERION
from guidance.config.devices import (
    BusSection,
    GpsSection,
    MagnetometerSection,
    MavlinkSection,
    NmeaOutSection,
)
from guidance.config.kinds import DEFAULT_KIND, KINDS, KindTraits, Quantity, kinds_taking
from guidance.config.schemes import PathScheme
from guidance.config.targets import TargetsSection
from guidance.config.values import (
    MOST_VEHICLES,
    Bearing,
    Column,
    Endpoint,
    Fraction,
    Length,
    Name,
    Names,
    NonNegative,
    Offset,
    OneOrMore,
    Position,
    Positive,
    RelativePath,
    Section,
)

_MAX_ANISOTROPY = 20  # range_m over minor_range_m


def _number_or_unknown(value: Any) -> Any:
    if value != "unknown" and (isinstance(value, bool) or not isinstance(value, int | float)):
        raise ValueError('should be a number or "unknown"')
    return value


class SiteSection(Section):
    """[site]: the boundary, and the tables that describe the ground or hold prior data."""

    boundary: RelativePath
    name: Annotated[str, Field(max_length=200)] = ""
    sensor: Annotated[str, Field(max_length=500)] = ""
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


class ModelSection(Section):
    """[model]: what is mapped, and as much of its covariance as is known beforehand."""

    kind: Annotated[str, one_of(KINDS)] = DEFAULT_KIND
    covariance: Literal["spherical", "exponential", "gaussian", "matern"] | None = None
    smoothness: Annotated[float, Field(ge=0.1, le=10)] | None = None
    range_m: Length | None = None
    minor_range_m: Length | None = None
    azimuth_deg: Bearing | None = None
    sill: Positive = 1.0
    nugget: NonNegative | None = None
    mean: Annotated[float | Literal["unknown"], BeforeValidator(_number_or_unknown)] | None = None
    support_m: Length | None = None
    neighbourhood_m: Annotated[float, Field(ge=0.01)] | None = None
    learn: bool | None = None
    log: bool = False
    threshold: float | None = None
    reliability: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    link: Literal["cloglog", "logit"] = "cloglog"
    target_per_m2: Positive | None = None

    @property
    def traits(self) -> KindTraits:
        """The row for `kind` in the table of kinds."""
        return KINDS[self.kind]

    @property
    def is_learned(self) -> bool:
        """Whether the model is to be fitted to the data. By default it is, unless a covariance or a range is given."""
        if self.learn is not None:
            return self.learn
        return self.covariance is None and self.range_m is None

    @property
    def has_flags(self) -> bool:
        """Whether the map flags ground to be dug or swept."""
        return self.traits.has_flags(self.threshold)

    @property
    def is_in_reading_units(self) -> bool:
        """Whether the map and the sill are in the units of the readings."""
        return self.traits.quantity is Quantity.READING and not self.log

    @property
    def given_mean(self) -> float | None:
        """`mean`, if it is a number."""
        return self.mean if isinstance(self.mean, int | float) else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_covariance()
        self._check_keys_of_kind()
        self._check_limits_of_kind()
        return self

    def _check_covariance(self) -> None:
        if (self.covariance == "matern") != (self.smoothness is not None):
            raise ValueError('smoothness goes with covariance = "matern"; give both or neither')
        if (self.minor_range_m is None) != (self.azimuth_deg is None):
            raise ValueError("anisotropy needs both minor_range_m and azimuth_deg")
        if self.minor_range_m is None:
            return
        if self.range_m is None or not self.range_m / _MAX_ANISOTROPY <= self.minor_range_m <= self.range_m:
            raise ValueError("minor_range_m should be between a twentieth of range_m and range_m")

    def _check_keys_of_kind(self) -> None:
        for key, description in self.traits.needs.items():
            if getattr(self, key) is None:
                raise ValueError(f'kind = "{self.kind}" needs {key}, {description}')
        for key in type(self).model_fields:
            kinds = kinds_taking(key)
            if key in self.model_fields_set and kinds and self.kind not in kinds:
                raise ValueError(f"{key} goes with kind = {alternatives(kinds)}")

    def _check_limits_of_kind(self) -> None:
        limits = self.traits.mean_limits
        if limits and self.given_mean is not None and not limits.low < self.given_mean < limits.high:
            raise ValueError(f'mean should be {limits.wording} for kind = "{self.kind}"')
        if self.sill > self.traits.max_sill:
            raise ValueError(
                f"sill should be at most {self.traits.max_sill:g}: "
                f'for kind = "{self.kind}" it is the variance of a logarithm'
            )


class ConditioningSection(Section):
    """[conditioning]: how readings are cleaned, placed, corrected, and reduced to supports and picks."""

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
    level: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.heading_error_nt) == 1:
            raise ValueError("heading_error_nt needs two or more values, on evenly spaced headings from north")
        if self.base_level_nt is not None and self.base_station is None:
            raise ValueError("base_level_nt needs base_station")
        return self


class QualitySection(Section):
    """[quality]: the limits of the checks on how the data was acquired."""

    noise_nt: Positive = 1.0
    spacing_m: Positive | None = None
    speed_mps: Positive | None = None
    fix: Literal["autonomous", "differential", "rtk-float", "rtk-fixed"] | None = None
    gap_m: Positive | None = None
    base_nt: Positive = 3.0
    crossing_nt: Positive | None = None
    share: Annotated[float, Field(gt=0, le=1)] = 0.95


class VehicleKeys(Section):
    """The keys that [vehicle] and [[fleet]] share: those that may differ among the vehicles of a fleet."""

    name: Name | None = None
    start: Position | None = None
    heading_deg: Bearing | None = None
    end: Position | None = None
    speed_mps: Annotated[float, Field(ge=0.01, le=300)] = 2.0
    turn_radius_m: Annotated[float, Field(ge=0, le=1e5)] | None = None
    reaction_s: Annotated[float, Field(ge=0, le=3)] | None = None


class VehicleSection(VehicleKeys):
    """[vehicle]: how the vehicle moves, where it starts and ends, and how wide its sensor sees."""

    run_in_m: NonNegative = 0.0
    drift_mps: NonNegative = 0.0
    swath_m: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drift_mps >= self.speed_mps:
            raise ValueError("drift_mps should be less than speed_mps")
        return self


class PlanSection(Section):
    """[plan]: what routes are chosen for, and what ends the survey."""

    criterion: Annotated[str, one_of(CRITERIA)] = DEFAULT_CRITERION
    focus: Annotated[list[Literal["variation", "threshold", "covariates"]], OneOrMore] | None = None
    sweep: bool = False
    drive_failed_again: bool = False
    style: Literal["meander", "straight"] = "meander"
    turn_cost_m: NonNegative | None = None
    seconds: Annotated[float, Field(gt=0, le=600)] = 5.0
    budget_m: Length | None = None
    target_variance: Fraction | None = None
    target_error_nt: Positive | None = None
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
        """Whether the route is a given scheme or table, to be driven as it is."""
        return bool(self.scheme or self.route)

    @property
    def has_rule(self) -> bool:
        """Whether anything but the budget can end the survey."""
        return bool(self.target_error_nt) or self.has_rule_on_sill

    @property
    def has_rule_on_sill(self) -> bool:
        """Whether a rule that is stated in terms of a stationary model can end the survey."""
        return bool(self.target_variance or self.determinant_ratio or self.min_gain_per_cost)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        criterion = CRITERIA[self.criterion]
        if sum(map(bool, (self.scheme, self.route, self.seeds))) > 1:
            raise ValueError("give only one of scheme, route and seeds")
        if self.spacing_m and not self.scheme:
            raise ValueError("spacing_m goes with scheme")
        if self.is_fixed and (self.determinant_ratio or self.min_gain_per_cost or criterion.sweeps):
            raise ValueError("a fixed scheme or route is ended only by its own end, budget_m or a target")
        if self.target_variance and self.target_error_nt:
            raise ValueError("give target_variance or target_error_nt, not both")
        if self.sweep and self.target_variance is None:
            raise ValueError("sweep needs target_variance, at which covering the site ends and the sweep begins")
        if criterion.sweeps and self.has_rule:
            raise ValueError(f'criterion = "{criterion.name}" spends budget_m, and takes no other stopping rule')
        if self.min_gain_per_cost and self.determinant_ratio:
            raise ValueError("give determinant_ratio or min_gain_per_cost, not both")
        if self.min_gain_per_cost and not (self.cost_per_m or self.cost_per_hour):
            raise ValueError("min_gain_per_cost needs cost_per_m or cost_per_hour")
        return self


class FleetSection(VehicleKeys):
    """One entry of [[fleet]]. Its keys override those of [vehicle] and [plan] for that vehicle."""

    name: Name
    budget_m: Length | None = None
    address: Endpoint | None = None


class JournalSection(Section):
    """[journal]: the folder in which the survey is recorded."""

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
    targets: TargetsSection = TargetsSection()
    quality: QualitySection = QualitySection()
    nmea_out: NmeaOutSection | None = None
    mavlink: MavlinkSection | None = None
    bus: BusSection = BusSection()
    journal: JournalSection | None = None
    sim: dict[str, Any] = Field(default_factory=dict)  # the simulator checks its own section

    @property
    def has_autopilot(self) -> bool:
        """Whether steering is sent to an autopilot. If not, a person is taken to steer."""
        return self.nmea_out is not None or self.mavlink is not None
