"""A survey file, and the parts that are built from it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from guidance.config.schema import VehicleSection
from guidance.config.survey_config import Derived, SurveyConfig
from guidance.kriging.model import Model
from guidance.loader.inputs import InputFiles
from guidance.loader.model import build_grid, build_model_spec, first_model, live_cell_m
from guidance.loader.problem import build_problem
from guidance.loader.revision import LATEST, Revision
from guidance.loader.targets import build_target_fitter, derive, planning_conditions
from guidance.loader.vehicle import fleet_vehicle, start_pose
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.prior_data import PriorData
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose
from guidance.site.boundary import Site
from guidance.site.grid import Grid
from guidance.targets.conditions import Conditions
from guidance.targets.live import TargetFitter
from guidance.util.arrays import Floats


class SurveySetup:
    """Holds one of each part of a survey. The other modules of this package build them.

    A part is built when it is first used, so a command needs only the sections and files that it uses. That first use
    raises InputError if they are wrong.
    """

    def __init__(self, config: SurveyConfig, site: Site | None = None, revision: int = LATEST) -> None:
        """`site` is the boundary, if it has been read already. Only a replay has an earlier `revision`."""
        self.revision = revision
        self.config = config
        self.inputs = InputFiles(config, site)
        if config.targets.has_smallest:
            self.config = replace(config, derived=derive(config, self.planning_conditions))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read and validate a survey file."""
        return cls(SurveyConfig.read(path))

    def with_sections(self, **sections: object) -> Self:
        """The same site, with the named sections of the survey file replaced."""
        return type(self)(self.config.with_sections(**sections), self.site, self.revision)

    def rehearsed(self) -> Self:
        """The same survey, for a simulated GPS."""
        return (
            self if self.site.frame.is_georeferenced else type(self)(self.config, self.site.rehearsed(), self.revision)
        )

    def picking_by_noise(self, least_nt: float) -> Self:
        """The same survey, which states no threshold, with picks wherever a peak passes the noise and `least_nt`."""
        return type(self)(replace(self.config, derived=Derived(least_nt, follows_noise=True)), self.site, self.revision)

    def with_revision(self, revision: int) -> Self:
        """The same survey, by the rules of an earlier version."""
        return self if revision == self.revision else type(self)(self.config, self.site, revision)

    @property
    def site(self) -> Site:
        """The boundary and its keep-outs."""
        return self.inputs.site

    @cached_property
    def spec(self) -> ModelSpec:
        """The kind of model, what is given of it, and what is to be learned."""
        return build_model_spec(self.config, self.inputs)

    @cached_property
    def model(self) -> Model:
        """The model as given, or the first guess at one that is to be learned."""
        return first_model(self.config, self.spec)

    @cached_property
    def prior(self) -> PriorData:
        """The data from before this survey."""
        return PriorData(self.config.site, self.inputs.read_table, self.spec, self.site.area)

    @cached_property
    def grid(self) -> Grid:
        """The cells of the live map."""
        return build_grid(self.config, self.inputs, live_cell_m(self.config, self.spec))

    @property
    def priorities(self) -> Floats | None:
        """Rows of x, y, weight, as the grid accepted them. Without a table of weights, no grid is needed."""
        return None if self.inputs.priorities is None else self.grid.priorities

    @cached_property
    def start(self) -> Pose:
        """Where the vehicle is expected to start."""
        return start_pose(self.config, self.site)

    @cached_property
    def problem(self) -> PlanningProblem:
        """The planning problem before anything is learned or commanded."""
        needs_prior = self.config.plan.is_fixed or self.config.sections.fleet
        prior_places = self.prior.dataset().rows()[:, :2] if needs_prior else np.empty((0, 2))
        fleet = tuple(fleet_vehicle(member.config, self.site) for member in self.fleet)
        return build_problem(self.config, self.inputs, self.model, self.priorities, prior_places, fleet, self.revision)

    @property
    def fits_targets(self) -> bool:
        """Whether a run fits dipoles to its picks."""
        return bool(self.config.conditioning.pick_nt) and self.revision >= Revision.PROFILE

    @cached_property
    def target_fitter(self) -> TargetFitter:
        """What does that."""
        return build_target_fitter(self.config, self.site)

    @cached_property
    def planning_conditions(self) -> Conditions:
        """What the swath of the smallest object is worked out for."""
        return planning_conditions(self.config, self.site)

    @cached_property
    def fleet(self) -> list[Self]:
        """The setup as each vehicle in [[fleet]] has it."""
        vehicle = self.config.sections.vehicle or VehicleSection()
        vehicles = [vehicle.model_copy(update={"name": entry.name}) for entry in self.config.sections.fleet]
        return [self.with_sections(vehicle=named) for named in vehicles]
