"""A validated survey file, with the defaults that follow from its other keys. It reads no other file."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from guidance.config.cross_checks import conflicts
from guidance.config.defaults import aims_of, conditioning_of
from guidance.config.schema import (
    ConditioningSection,
    FleetSection,
    ModelSection,
    PlanSection,
    Sections,
    SiteSection,
    VehicleSection,
)
from guidance.config.validation import read_toml, validate
from guidance.util.errors import InputError

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class SurveyConfig:
    """`sections` is the file as written. The properties give each section as it takes effect."""

    path: Path
    sections: Sections

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a survey file. Raises InputError with everything that is wrong in it."""
        sections = validate(Sections, read_toml(path), path)
        if found := list(conflicts(sections)):
            raise InputError("\n".join(f"{path}: {conflict}" for conflict in found))
        return cls(path, sections)

    def with_sections(self, **sections: object) -> Self:
        """A copy in which the named sections are replaced."""
        return type(self)(self.path, self.sections.model_copy(update=sections))

    def need(self, value: _Value | None, place: str) -> _Value:
        """Return `value`, the section or key at `place`. Raises InputError if it is missing."""
        if value is None:
            raise InputError(f"{self.path}: {place} is missing, and this command needs it; see docs/survey-file.md")
        return value

    @property
    def site(self) -> SiteSection:
        """[site]. Raises InputError if it is missing."""
        return self.need(self.sections.site, "[site]")

    @property
    def plan(self) -> PlanSection:
        """[plan]. Raises InputError if it is missing."""
        return self.need(self.sections.plan, "[plan]")

    @cached_property
    def model(self) -> ModelSection:
        """[model], or its defaults."""
        return self.sections.model or ModelSection()

    @cached_property
    def vehicle(self) -> VehicleSection:
        """[vehicle], overridden by this vehicle's own entry in [[fleet]]."""
        vehicle = self.sections.vehicle or VehicleSection()
        if self._fleet_entry is None:
            return vehicle
        own_keys = self._fleet_entry.model_dump(exclude={"budget_m", "address"}, exclude_unset=True)
        return vehicle.model_copy(update=own_keys)

    @cached_property
    def conditioning(self) -> ConditioningSection:
        """[conditioning], with the defaults that suit the kind of model."""
        return conditioning_of(self.sections)

    @property
    def name(self) -> str:
        """What to call the survey: its given name, or else that of its file or folder."""
        return self.site.name or (self.path.resolve().parent.name if self.path.stem == "survey" else self.path.stem)

    @property
    def unit(self) -> str:
        """The unit of the readings."""
        magnetometer = self.sections.magnetometer
        return "nT/m" if magnetometer and magnetometer.separation_m else "nT"

    @property
    def budget_m(self) -> float:
        """How far this vehicle may drive; infinite if there is no limit."""
        own_m = self._fleet_entry.budget_m if self._fleet_entry else None
        return own_m or self.plan.budget_m or math.inf

    @property
    def aims(self) -> tuple[str, ...]:
        """The names of the weights that the planner takes from the data."""
        return aims_of(self.plan, self.model)

    @property
    def _fleet_entry(self) -> FleetSection | None:
        name = self.sections.vehicle and self.sections.vehicle.name
        return next((entry for entry in self.sections.fleet if entry.name == name), None)
