"""A survey file with the files that it names read, and its values turned into the terms that the core works in."""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from guidance.config.cross_checks import aims_of, conditioning_of
from guidance.config.schema import ConditioningSection, ModelSection, PlanSection, SiteSection, VehicleSection
from guidance.config.survey_file import SurveyFile
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.mapping.fits import advice
from guidance.mapping.model_spec import Recipe, live_support_m
from guidance.mapping.prior_data import Earlier
from guidance.mapping.refit import Student
from guidance.planning.problem import Brief, Design, ImpossibleRequest, Member
from guidance.planning.route import Pose
from guidance.planning.scoring.criteria import CRITERIA
from guidance.planning.stopping import Stopping
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.site.grid import Grid
from guidance.site.records import read_covariates, read_lines
from guidance.site.tables import Parsers, read_points
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

DEFAULT_TURN_RADIUS_M = 5.0


class Job:
    """Each part is read when first asked for, so a command needs only the sections that it uses."""

    def __init__(self, path: Path, file: SurveyFile | None = None) -> None:
        """`file` stands in for the one at `path`."""
        self.path = path
        self.file = file or SurveyFile.read(path)
        self.sections = self.file.sections
        self.settings = self.sections.model or ModelSection()
        self.vehicle = self.sections.vehicle or VehicleSection()
        self._own = next((it for it in self.sections.fleet if it.name == self.vehicle.name), None)
        if self._own:
            self.vehicle = self.vehicle.model_copy(
                update=self._own.model_dump(exclude={"budget_m", "address"}, exclude_unset=True)
            )

    def changed(self, **sections: object) -> "Job":
        """The same job with other sections. The site is not read again."""
        other = Job(self.path, SurveyFile(self.path, self.sections.model_copy(update=sections)))
        other.site = self.site
        return other

    @cached_property
    def fleet(self) -> list["Job"]:
        """The job as each vehicle of the fleet has it."""
        vehicle = self.sections.vehicle or VehicleSection()
        return [self.changed(vehicle=vehicle.model_copy(update={"name": it.name})) for it in self.sections.fleet]

    @property
    def member(self) -> Member:
        end = None if self.vehicle.end is None else Pose(*self.site.frame.point(*self.vehicle.end))
        return Member(self.start, end, self.vehicle.speed_mps, self.budget_m)

    @property
    def name(self) -> str:
        """What to call the survey."""
        return self._site.name or (self.path.resolve().parent.name if self.path.stem == "survey" else self.path.stem)

    @property
    def unit(self) -> str:
        """Of the readings."""
        return "nT/m" if self.sections.magnetometer and self.sections.magnetometer.separation_m else "nT"

    @property
    def plan(self) -> PlanSection:
        return self.file.need(self.sections.plan, "[plan]")

    @property
    def _site(self) -> SiteSection:
        return self.file.need(self.sections.site, "[site]")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the survey file in a planner's refusal."""
        try:
            yield
        except ImpossibleRequest as error:
            raise InputError(f"{self.path}: {error}") from error

    @cached_property
    def site(self) -> Site:
        section = self._site
        try:
            crs = None if section.crs is None else read_crs(section.crs)
        except ValueError as error:
            raise InputError(f"{self.path}: [site] crs: {error}") from error
        return Site.read(section.boundary, crs, section.outline, section.keep_outs, section.columns)

    def read(self, path: Path, *columns: str, optional: Sequence[str] = (), parsers: Parsers | None = None) -> Floats:
        """A table of points, by the survey file's coordinate system and names for columns."""
        frame, spellings = self.site.frame, self._site.columns
        return read_points(path, frame, *columns, optional=optional, parsers=parsers, spellings=spellings)

    @cached_property
    def recipe(self) -> Recipe:
        """For a live survey. Where the model is to be learned, its values are first guesses."""
        settings, site = self.settings, self._site
        side_m, swath_m, shape, support_m = math.sqrt(self.site.area.area), self.vehicle.swath_m, None, None
        if settings.covariance:
            range_m = settings.range_m or 1.0
            angle_rad = 0.0 if settings.azimuth_deg is None else self.site.angle_rad(settings.azimuth_deg)
            ratio = (settings.minor_range_m or range_m) / range_m
            shape = Covariance(settings.covariance, range_m, settings.smoothness, ratio, angle_rad)
        if settings.is_learned:
            support_m = settings.support_m or live_support_m(settings, side_m, self.spacing_m, swath_m)
        covariates = read_covariates(site.covariates, self.read, site.covariate_columns) if site.covariates else None
        # A range learned from a few events swings widely. A target that swung with it would leave a patchy cover.
        keeps_design = settings.kind in ("intensity", "risk") and bool(self.sections.plan and self.plan.has_rule)
        return Recipe(settings, side_m, shape, support_m, swath_m, covariates, keeps_design)

    @property
    def model(self) -> Model:
        """As the survey file gives it, or the first guess at one that is to be learned."""
        if not self.settings.is_learned:
            self.file.need(self.settings.range_m, "[model] range_m")
            self.file.need(self.settings.covariance or self.recipe.is_counted or None, "[model] covariance")
        return self.recipe.model

    @cached_property
    def earlier(self) -> Earlier:
        return Earlier(self._site, self.read, self.recipe, self.site.area)

    @cached_property
    def conditioning(self) -> ConditioningSection:
        return conditioning_of(self.sections)

    def base_station(self) -> BaseStation | None:
        """As its file is now."""
        path, level_nt = self.conditioning.base_station, self.conditioning.base_level_nt
        return BaseStation.read(path, level_nt, self._site.columns) if path else None

    @cached_property
    def digest(self) -> str:
        """Of all that bears on a run, other than the files' places and the tables' contents."""
        unused: dict[str, Any] = dict.fromkeys(("bus", "journal", "sim", "nmea_out", "mavlink"), True)
        unused |= {"gps": {"port", "baud"}, "magnetometer": {"port", "baud"}, "site": {"name"}}
        unused["fleet"] = {"__all__": {"address"}}
        settings = self.sections.model_dump(exclude=unused, exclude_defaults=True)
        text = json.dumps([settings, round(self.site.area.area)], sort_keys=True, default=lambda path: path.name)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def priorities(self) -> Floats | None:
        path = self._site.weights
        if path is None:
            return None
        rows = self.read(path, "weight")
        if not len(rows) or rows[:, 2].min() < 0:
            raise InputError(f"{path}: needs at least one row, and no weight below zero")
        return rows

    @cached_property
    def grid(self) -> Grid:
        support_m = self.recipe.fixed_support_m
        if support_m is None:
            return self.grid_of(self.model.covariance.minor_range_m / 10)
        return self.grid_of(min(1.5 * support_m, max(self.recipe.side_m / 60, support_m)))

    def grid_of(self, cell_m: float) -> Grid:
        try:
            return Grid.over(self.site.area, cell_m, self.priorities)
        except ValueError as error:
            raise InputError(f"{self.path}: [site]: {error}") from error

    @property
    def checked_priorities(self) -> Floats | None:
        """`priorities`, refused if they leave the site no weight. Only the grid can tell, so it is made for that."""
        if self.priorities is not None:
            _ = self.grid
        return self.priorities

    @cached_property
    def start(self) -> Pose:
        """If none is given, a place with room to turn near the site's south-western corner."""
        vehicle, frame, area = self.vehicle, self.site.frame, self.site.area
        if vehicle.start:
            lon, lat = vehicle.start
        else:
            inner = area.buffer(-1.5 * self.turn_radius_m - self._site.margin_m - self.recipe.side_m / 50)
            corner = shapely.shortest_line(inner or area.representative_point(), shapely.Point(area.bounds[:2]))
            lon, lat = frame.lon_lat(np.array(corner.coords))[0].tolist()
        angle_rad = math.nan if vehicle.heading_deg is None else frame.angle_rad(lon, lat, vehicle.heading_deg)
        return Pose(*frame.point(lon, lat), angle_rad)

    @property
    def turn_radius_m(self) -> float:
        given_m = self.vehicle.turn_radius_m
        return min(DEFAULT_TURN_RADIUS_M, self.recipe.side_m / 20) if given_m is None else given_m

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but probably not meant."""
        found = []
        if not self.settings.is_learned and self.settings.range_m:
            found += advice(self.recipe, self.recipe.model, self.spacing_m)
            if self.settings.covariance == "gaussian" and self.recipe.model.noise < 1e-4:
                found.append("a gaussian model with almost no nugget turns noise into wild swings; raise nugget")
        if self.sections.plan and self.vehicle.turn_radius_m is None:
            found.append(f"turns of {self.turn_radius_m:.2g} m are assumed; give turn_radius_m in [vehicle]")
        return found + self.earlier.warnings

    @property
    def budget_m(self) -> float:
        return (self._own and self._own.budget_m) or self.plan.budget_m or math.inf

    @property
    def spacing_m(self) -> float | None:
        """Of parallel lines that would use up the budget."""
        if (plan := self.sections.plan) is None:
            return None
        budgets_m = [it.budget_m or plan.budget_m for it in self.sections.fleet] or [plan.budget_m]
        return plan.spacing_m or (self.site.area.area / sum(filter(None, budgets_m)) if all(budgets_m) else None)

    @property
    def search_s(self) -> float:
        return self.plan.seconds

    @property
    def aims(self) -> tuple[str, ...]:
        return aims_of(self.plan, self.settings)

    @property
    def adapts(self) -> bool:
        """Whether the data is studied as it comes."""
        return bool(self.settings.is_learned or self.aims or self.recipe.has_flags)

    @property
    def student(self) -> Student:
        return Student(self.recipe, self.site.area, self.grid, self.spacing_m)

    @cached_property
    def brief(self) -> Brief:
        site, vehicle, plan = self._site, self.vehicle, self.plan
        if vehicle.run_in_m and plan.style != "straight":
            raise InputError(f'{self.path}: [vehicle] run_in_m: needs style = "straight" in [plan]')
        cost_per_m = plan.cost_per_m + plan.cost_per_hour / 3600 / vehicle.speed_mps
        return Brief(
            area=self.site.area,
            keep_outs=self.site.keep_outs,
            model=self.model,
            turn_radius_m=self.turn_radius_m,
            speed_mps=vehicle.speed_mps,
            drift=vehicle.drift_mps / vehicle.speed_mps,
            margin_m=site.margin_m,
            run_in_m=vehicle.run_in_m,
            end=self.member.end,
            priorities=self.checked_priorities,
            criterion=plan.criterion if plan.criterion in CRITERIA else "mean-variance",
            style=plan.style,
            turn_cost_m=self.turn_radius_m / 50 if plan.turn_cost_m is None else plan.turn_cost_m,
            stopping=Stopping(plan.target_variance, plan.determinant_ratio, plan.min_gain_per_cost, cost_per_m),
            prior=self.earlier.evidence().rows()[:, :2] if plan.is_fixed or self.sections.fleet else np.empty((0, 2)),
            design=self._design(plan.scheme or "route") if plan.is_fixed else None,
            seeds=tuple(map(self._design, plan.seeds)),
            fleet=tuple(it.member for it in self.fleet),
        )

    def _design(self, scheme: str) -> Design:
        """A design before a sweep has half the budget, as any cover does."""
        plan, lines = self.plan, read_lines(self.plan.route, self.read, is_one_vehicles=True) if self.plan.route else []
        angle_rad = None if plan.azimuth_deg is None else self.site.angle_rad(plan.azimuth_deg)
        length_m = self.budget_m / (2 if plan.sweep else 1)
        return Design(scheme, self.start, length_m, plan.spacing_m, angle_rad, plan.random_seed, tuple(lines))
