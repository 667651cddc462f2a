"""Build the model's specification, and the grid that it is mapped on."""

from dataclasses import replace

from guidance.config.schema import ModelSection
from guidance.config.survey_config import SurveyConfig
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.inputs import InputFiles
from guidance.mapping.fits import CELLS_PER_RANGE
from guidance.mapping.kinds import spec_class
from guidance.mapping.model_spec import ModelSpec
from guidance.site.boundary import Site
from guidance.site.grid import Grid
from guidance.util.errors import InputError

_LIVE_CELLS_ACROSS = 60  # the site, if that makes a cell between one support and _MAX_CELL_SUPPORTS wide
_MAX_CELL_SUPPORTS = 1.5


def build_model_spec(config: SurveyConfig, inputs: InputFiles) -> ModelSpec:
    """The specification for a live survey. Where the model is to be learned, its values are first guesses."""
    section = config.model
    site = inputs.site
    spec = spec_class(section.kind)(
        section,
        site.side_m,
        shape=_given_covariance(section, site),
        swath_m=config.vehicle.swath_m,
        covariates=inputs.read_covariates(),
        has_stopping_rule=bool(config.sections.plan and config.plan.has_rule),
        has_one_sill=bool(config.sections.plan and config.plan.has_rule_on_sill),
        is_levelled=bool(config.conditioning.level),
        north_rad=site.angle_rad(0),
    )
    if not section.is_learned:
        return spec
    return replace(spec, fixed_support_m=section.support_m or spec.live_support_m(line_spacing_m(config, site)))


def first_model(config: SurveyConfig, spec: ModelSpec) -> Model:
    """The model as given, or the first guess at one to be learned. Raises InputError if a given one lacks a key."""
    section = config.model
    if not section.is_learned:
        for key in section.traits.needs_unless_learned:
            config.need(getattr(section, key), f"[model] {key}")
    return spec.model


def line_spacing_m(config: SurveyConfig, site: Site) -> float | None:
    """The spacing of parallel lines that would use up every vehicle's budget; None if one has no budget."""
    plan = config.sections.plan
    if plan is None:
        return None
    if plan.spacing_m:
        return plan.spacing_m
    budgets_m = [entry.budget_m or plan.budget_m for entry in config.sections.fleet] or [plan.budget_m]
    if not all(budgets_m):
        return None
    area_m2: float = site.area.area
    return area_m2 / sum(filter(None, budgets_m))


def build_grid(config: SurveyConfig, inputs: InputFiles, cell_m: float, is_exact: bool = False) -> Grid:
    """A grid over the site, weighted by its priorities. Raises InputError if `Grid.over` cannot make one."""
    try:
        return Grid.over(inputs.site.area, cell_m, inputs.priorities, is_exact)
    except ValueError as error:
        raise InputError(f"{config.path}: [site]: {error}") from error


def live_cell_m(config: SurveyConfig, spec: ModelSpec) -> float:
    """The size of the live map's cells: a tenth of a given range, or about one support where the range is learned."""
    support_m = spec.fixed_support_m
    if support_m is None:
        return first_model(config, spec).covariance.minor_range_m / CELLS_PER_RANGE
    return min(_MAX_CELL_SUPPORTS * support_m, max(spec.side_m / _LIVE_CELLS_ACROSS, support_m))


def _given_covariance(section: ModelSection, site: Site) -> Covariance | None:
    if section.covariance is None:
        return None
    range_m = section.range_m or 1.0
    minor_ratio = (section.minor_range_m or range_m) / range_m
    angle_rad = 0.0 if section.azimuth_deg is None else site.angle_rad(section.azimuth_deg)
    return Covariance(section.covariance, range_m, section.smoothness, minor_ratio, angle_rad)
