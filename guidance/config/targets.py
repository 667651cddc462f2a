"""[targets]: what is looked for, and what a dipole fit must know of the sensor and the main field."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from guidance.config.choices import one_of
from guidance.config.objects import NAMED_SIZES
from guidance.config.values import Bearing, Offset, RelativePath, Section

# A map of the smallest object is for these, where the survey file gives none.
USUAL_HEIGHT_M = 0.5
USUAL_DEPTH_M = 1.0

_Distance = Annotated[float, Field(ge=0, le=200)]


class TargetsSection(Section):
    """[targets]: the smallest object of interest, the sensor's height, extra passes and seeds."""

    smallest: Annotated[str, one_of(NAMED_SIZES)] | None = None
    smallest_am2: Annotated[float, Field(ge=1e-4, le=1e6)] | None = None
    depth_m: _Distance | None = None
    noise_nt: Annotated[float, Field(ge=1e-4, le=1e4)] = 0.2
    height_m: Annotated[float, Field(ge=0.05, le=200)] | None = None
    height_from: Literal["altimeter", "sounder"] | None = None
    height_offset_m: Offset = 0.0
    height_column: Annotated[str, Field(min_length=1)] = "height"
    reading: Literal["field", "gradient", "fluxgate-gradient"] | None = None
    separation_m: Annotated[float, Field(ge=0.05, le=20)] | None = None
    position_error_m: Annotated[float, Field(ge=0.005, le=10)] | None = None
    date: datetime.date | None = None
    inclination_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    declination_deg: Bearing | None = None
    sweep_everywhere: bool = False
    extra_pass_share: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    seeds: RelativePath | None = None
    seed_within_m: Annotated[float, Field(ge=0.01, le=100)] = 1.0

    @property
    def has_smallest(self) -> bool:
        """Whether the smallest object of interest is stated."""
        return bool(self.smallest or self.smallest_am2)

    @property
    def greatest_depth_m(self) -> float:
        """The depth that the smallest object is mapped for."""
        return USUAL_DEPTH_M if self.depth_m is None else self.depth_m

    @property
    def distance_m(self) -> float:
        """From the sensor, at its planned height, down to that depth."""
        return (self.height_m or USUAL_HEIGHT_M) + self.greatest_depth_m

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.smallest and self.smallest_am2:
            raise ValueError("give smallest or smallest_am2, not both")
        if self.has_smallest and self.depth_m is None:
            raise ValueError("the smallest object needs depth_m: how deep it may lie")
        if self.has_smallest and self.height_m is None:
            raise ValueError("the smallest object needs height_m: the sensor's planned height above the ground")
        for key in ("height_offset_m", "height_column"):
            if key in self.model_fields_set and not self.height_from:
                raise ValueError(f"{key} goes with height_from")
        if self.declination_deg is not None and self.inclination_deg is None:
            raise ValueError("declination_deg goes with inclination_deg")
        if self.separation_m and self.reading == "field":
            raise ValueError('separation_m is a gradiometer\'s, and does not go with reading = "field"')
        return self
