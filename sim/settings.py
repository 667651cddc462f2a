"""The [sim] section of a survey file. docs/simulator.md says what each key means."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from guidance.config.validation import validate
from guidance.config.values import Bearing, Length, NonNegative, Offset, Positive, RelativePath, Section
from guidance.loader.setup import SurveySetup

_SENSOR_FAULT_KINDS = ("unplug", "wrong-baud", "garbage", "endless-line", "frozen", "dropout", "late", "backlog")
_KINDS_BY_KEY = {
    "every_s": ("thinning", "slow-compass"),
    "off_m": ("wild-fix", "second-receiver"),
    "delay_s": ("late",),
    "towards_deg": ("stray",),
}


class Fault(Section):
    """One entry of `faults`: a fault to inject from `at_s` into the simulation, for `seconds`."""

    kind: Literal[
        "unplug",
        "wrong-baud",
        "garbage",
        "endless-line",
        "frozen",
        "lost-fix",
        "rtk-loss",
        "jump",
        "dead-zone",
        "midnight",
        "leap-second",
        "week-rollover",
        "clock-step",
        "worker-crash",
        "worker-hang",
        "dropout",
        "late",
        "backlog",
        "thinning",
        "wild-fix",
        "second-receiver",
        "slow-compass",
        "stray",
        "drive-on",
        "reverse",
    ]
    sensor: Literal["gps", "magnetometer"] | None = None
    at_s: NonNegative
    seconds: Positive = 10.0
    every_s: Positive = 4.0
    off_m: Annotated[Positive, Field(le=100_000)] | None = None
    delay_s: Annotated[Positive, Field(le=60)] = 0.3
    towards_deg: Bearing | None = None

    @model_validator(mode="after")
    def _check_sensor(self) -> Self:
        needs_sensor = self.kind in _SENSOR_FAULT_KINDS
        if needs_sensor != (self.sensor is not None):
            raise ValueError(f"sensor goes with the kinds {', '.join(_SENSOR_FAULT_KINDS)}, and with no other")
        return self

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key, kinds in _KINDS_BY_KEY.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} goes only with {' or '.join(kinds)}")
        return self


class Settings(Section):
    """The keys of [sim]: the true field, the errors of the vehicle and its sensors, and the faults to inject."""

    seed: Annotated[int, Field(ge=0)] = 0
    truth: Literal["random-field", "dipoles", "firing-range", "objects", "table"] | None = None
    background_nt: float = 50_000.0
    dipoles: Annotated[int, Field(ge=0, le=100_000)] = 200
    moments_am2: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    target_areas: Annotated[int, Field(ge=0, le=100)] = 3
    target_sigma_m: Annotated[Positive, Field(le=1000)] | None = None
    geology_nt: NonNegative | None = None
    geology_range_m: Length | None = None
    table: RelativePath | None = None
    table_column: str = "value"
    steering_error_deg: NonNegative = 1.0
    reaction_s: Annotated[float, Field(ge=0, le=10)] = 0.0
    drift_mps: NonNegative = 0.0
    drift_towards_deg: Bearing = 90.0
    gps_hz: Annotated[float, Field(ge=0.1, le=100)] | None = None
    gps_noise_m: NonNegative = 0.02
    magnetometer_hz: Annotated[Positive, Field(le=2000)] | None = None
    magnetometer_noise_nt: NonNegative = 0.05
    undeclared_lag_s: Annotated[float, Field(ge=-2, le=2)] = 0.0
    undeclared_heading_error_nt: Annotated[list[Offset], Field(max_length=72)] = Field(default_factory=list)
    undeclared_drift_nt: Annotated[list[Offset], Field(max_length=10_000)] = Field(default_factory=list)
    undeclared_drift_every_s: Positive = 600.0
    faults: list[Fault] = Field(default_factory=list, max_length=1000)

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        needs_table = self.truth in ("table", "objects")
        if needs_table != (self.table is not None):
            raise ValueError('table goes with truth = "table" or "objects"; give both or neither')
        return self

    @classmethod
    def of(cls, setup: SurveySetup) -> Self:
        """Validate a survey file's [sim] section, which the daemon itself does not read."""
        return validate(cls, setup.config.sections.sim, setup.config.path, "sim")
