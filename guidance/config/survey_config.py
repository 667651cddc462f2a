"""A validated survey file, with the defaults that follow from its other keys. It reads no other file."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from guidance.config.cross_checks import conflicts
from guidance.config.defaults import USUAL_REACTION_S, aims_of, conditioning_of
from guidance.config.schema import (
    ConditioningSection,
    FleetSection,
    ModelSection,
    PlanSection,
    Sections,
    SiteSection,
    VehicleSection,
)
from guidance.config.targets import TargetsSection
from guidance.config.validation import read_toml, validate
from guidance.util.errors import InputError

_Value = TypeVar("_Value")


class Derived(NamedTuple):
    """What follows from the smallest object of interest. The loader works it out, since that takes the site."""

    pick_nt: float
    follows_noise: bool  # `pick_nt` is only the least threshold
    swath_m: float | None = None  # as planned, before any noise is measured
    moment_am2: float | None = None


@dataclass(frozen=True)
class SurveyConfig:
    """`sections` is the file as written. The properties give each section as it takes effect."""

    path: Path
    sections: Sections
    derived: Derived | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a survey file. Raises InputError with everything that is wrong in it."""
        sections = validate(Sections, read_toml(path), path)
        if found := list(conflicts(sections)):
            raise InputError("\n".join(f"{path}: {conflict}" for conflict in found))
        return cls(path, sections)

    def with_sections(self, **sections: object) -> Self:
        """A copy in which the named sections are replaced."""
        return replace(self, sections=self.sections.model_copy(update=sections))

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
        if self.derived and self.derived.swath_m:
            vehicle = vehicle.model_copy(update={"swath_m": self.derived.swath_m})
        if self._fleet_entry is None:
            return vehicle
        own_keys = self._fleet_entry.model_dump(exclude={"budget_m", "address"}, exclude_unset=True)
        return vehicle.model_copy(update=own_keys)

    @cached_property
    def conditioning(self) -> ConditioningSection:
        """[conditioning], with the defaults that suit the kind of model."""
        conditioning = conditioning_of(self.sections)
        return conditioning.model_copy(update={"pick_nt": self.derived.pick_nt}) if self.derived else conditioning

    @property
    def follows_noise(self) -> bool:
        """Whether the measured noise sets the threshold, so that `pick_nt` is only the least one."""
        return self.derived is not None and self.derived.follows_noise

    @property
    def targets(self) -> TargetsSection:
        """[targets], or its defaults."""
        return self.sections.targets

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
    def reaction_s(self) -> float:
        """How late the vehicle acts on a heading. By default it is prompt, unless a person steers straight legs."""
        if self.vehicle.reaction_s is not None:
            return self.vehicle.reaction_s
        return USUAL_REACTION_S if self.plan.style == "straight" and not self.sections.has_autopilot else 0.0

    @property
    def aims(self) -> tuple[str, ...]:
        """The names of the weights that the planner takes from the data."""
        return aims_of(self.plan, self.model)

    @property
    def _fleet_entry(self) -> FleetSection | None:
        name = self.sections.vehicle and self.sections.vehicle.name
        return next((entry for entry in self.sections.fleet if entry.name == name), None)
