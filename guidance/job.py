"""A survey file with the files that it names read, and its values turned into the terms that the core works in."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from guidance.arrays import Floats
from guidance.config.schema import ModelSection
from guidance.config.survey_file import SurveyFile
from guidance.errors import InputError
from guidance.field.covariance import Covariance
from guidance.field.model import Model, default_neighbourhood_m
from guidance.planning.brief import Brief, ImpossibleRequest
from guidance.planning.route import Pose
from guidance.planning.stopping import Stopping
from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.site.grid import Grid
from guidance.site.tables import read_points


class Job:
    """Each part is read when first asked for, so a command needs only the sections that it uses."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = SurveyFile.read(path)
        self.sections = self.file.sections

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the survey file in a planner's refusal."""
        try:
            yield
        except ImpossibleRequest as error:
            raise InputError(f"{self.path}: {error}") from error

    @cached_property
    def site(self) -> Site:
        section = self.file.need(self.sections.site, "[site]")
        try:
            crs = None if section.crs is None else read_crs(section.crs)
        except ValueError as error:
            raise InputError(f"{self.path}: [site] crs: {error}") from error
        return Site.read(section.boundary, crs)

    @cached_property
    def model(self) -> Model:
        """As the survey file gives it, unless `learn` has been called."""
        section = self.file.need(self.sections.model, "[model]")
        if section.learn:
            raise InputError(
                f"{self.path}: [model] learn: only `guidance fit` and `guidance map` can learn the model; "
                "give its values, and set learn = false"
            )
        self.file.need(section.range_m, "[model] range_m")
        covariance = self.file.need(self._covariance(section), "[model] covariance")
        return self._model(section, covariance, section.sill, section.nugget)

    def learn(self, data: Floats) -> float:
        """Make `model` the one fitted to rows of x, y, value. Returns the cutoff of the variogram that shows it."""
        from guidance.field.learning.fitting import learn  # the daemon has no use for scipy's optimisers

        section = self.sections.model or ModelSection()
        try:
            fit, cutoff_m = learn(data, self._covariance(section))
        except ValueError as error:
            raise InputError(f"{self.path}: no model can be fitted: {error}") from error
        self.model = self._model(section, *fit)
        return cutoff_m

    def _covariance(self, section: ModelSection) -> Covariance | None:
        if section.covariance is None:
            return None
        range_m = section.range_m or 1.0
        ratio, angle_rad = (section.minor_range_m or range_m) / range_m, 0.0
        if section.azimuth_deg is not None:
            angle_rad = self.site.angle_rad(section.azimuth_deg)
        return Covariance(section.covariance, range_m, section.smoothness, ratio, angle_rad)

    def _model(self, section: ModelSection, covariance: Covariance, sill: float, nugget: float | None) -> Model:
        return Model(
            covariance,
            sill,
            sill / 100 if nugget is None else nugget,
            section.support_m or min(covariance.minor_range_m, math.sqrt(self.site.area.area)) / 10,
            section.neighbourhood_m or default_neighbourhood_m(covariance),
            section.mean,
        )

    @cached_property
    def prior(self) -> Floats:
        """Earlier data, as rows of x, y, value."""
        paths = self.file.need(self.sections.site, "[site]").prior
        return np.vstack([np.empty((0, 3)), *(read_points(path, self.site.frame, "value") for path in paths)])

    @cached_property
    def priorities(self) -> Floats | None:
        path = self.file.need(self.sections.site, "[site]").weights
        if path is None:
            return None
        rows = read_points(path, self.site.frame, "weight")
        if not len(rows) or rows[:, 2].min() < 0:
            raise InputError(f"{path}: needs at least one row, and no weight below zero")
        return rows

    @cached_property
    def grid(self) -> Grid:
        try:
            return Grid.over(self.site.area, self.model.covariance.minor_range_m / 10, self.priorities)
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
        vehicle = self.file.need(self.sections.vehicle, "[vehicle]")
        lon, lat = self.file.need(vehicle.start, "[vehicle] start")
        frame = self.site.frame
        angle_rad = math.nan if vehicle.heading_deg is None else frame.angle_rad(lon, lat, vehicle.heading_deg)
        return Pose(*frame.point(lon, lat), angle_rad)

    @property
    def warnings(self) -> list[str]:
        """What is allowed, but probably not meant."""
        model, plan, found = self.model, self.sections.plan, []
        if model.covariance.family == "gaussian" and model.noise < 1e-4:
            found.append("a gaussian model with almost no nugget turns noise into wild swings; raise nugget")
        if plan and plan.budget_m and (spacing_m := self.site.area.area / plan.budget_m) > 4 * model.covariance.range_m:
            found.append(
                f"the budget puts lines {spacing_m:,.0f} m apart, but the range is {model.covariance.range_m:g} m: "
                "most of the site will stay unknown on any route"
            )
        return found

    @property
    def budget_m(self) -> float:
        return self.file.need(self.sections.plan, "[plan]").budget_m or math.inf

    @property
    def search_s(self) -> float:
        return self.file.need(self.sections.plan, "[plan]").seconds

    @cached_property
    def brief(self) -> Brief:
        site = self.file.need(self.sections.site, "[site]")
        vehicle = self.file.need(self.sections.vehicle, "[vehicle]")
        plan = self.file.need(self.sections.plan, "[plan]")
        if vehicle.run_in_m and plan.style != "straight":
            raise InputError(f'{self.path}: [vehicle] run_in_m: needs style = "straight" in [plan]')
        cost_per_m = plan.cost_per_m + plan.cost_per_hour / 3600 / vehicle.speed_mps
        return Brief(
            area=self.site.area,
            keep_outs=self.site.keep_outs,
            model=self.model,
            turn_radius_m=vehicle.turn_radius_m,
            speed_mps=vehicle.speed_mps,
            drift=vehicle.drift_mps / vehicle.speed_mps,
            margin_m=site.margin_m,
            run_in_m=vehicle.run_in_m,
            end=None if vehicle.end is None else Pose(*self.site.frame.point(*vehicle.end)),
            priorities=self.checked_priorities,
            criterion=plan.criterion,
            style=plan.style,
            turn_cost_m=vehicle.turn_radius_m / 50 if plan.turn_cost_m is None else plan.turn_cost_m,
            stopping=Stopping(plan.target_variance, plan.determinant_ratio, plan.min_gain_per_cost, cost_per_m),
        )
