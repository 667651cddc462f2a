"""Build the model's specification, and the grid that it is mapped on."""

from guidance.config.schema import ModelSection
from guidance.config.survey_config import SurveyConfig
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.inputs import InputFiles
from guidance.mapping.model_spec import ModelSpec, live_support_m
from guidance.site.boundary import Site
from guidance.site.grid import Grid
from guidance.util.errors import InputError


def build_model_spec(config: SurveyConfig, inputs: InputFiles) -> ModelSpec:
    """The specification for a live survey. Where the model is to be learned, its values are first guesses."""
    section = config.model
    site = inputs.site
    swath_m = config.vehicle.swath_m
    support_m = None
    if section.is_learned:
        support_m = section.support_m or live_support_m(section, site.side_m, line_spacing_m(config, site), swath_m)
    has_rule = bool(config.sections.plan and config.plan.has_rule)
    # A range learned from a few events swings widely. A target that swung with it would leave a patchy cover.
    keeps_design = section.kind in ("intensity", "risk") and has_rule
    covariance = _given_covariance(section, site)
    return ModelSpec(section, site.side_m, covariance, support_m, swath_m, inputs.read_covariates(), keeps_design)


def first_model(config: SurveyConfig, spec: ModelSpec) -> Model:
    """The model as given, or the first guess at one to be learned. Raises InputError if a given one lacks a key."""
    section = config.model
    if not section.is_learned:
        config.need(section.range_m, "[model] range_m")
        if not spec.is_counted:
            config.need(section.covariance, "[model] covariance")
    return spec.model


def line_spacing_m(config: SurveyConfig, site: Site) -> float | None:
    """The spacing of parallel lines that would use up every vehicle's budget; None if one has no budget."""
    plan = config.sections.plan
    if plan is None:
        return None
    if plan.spacing_m:
        return plan.spacing_m
    budgets_m = [entry.budget_m or plan.budget_m for entry in config.sections.fleet] or [plan.budget_m]
    return site.area.area / sum(filter(None, budgets_m)) if all(budgets_m) else None


def build_grid(config: SurveyConfig, inputs: InputFiles, cell_m: float) -> Grid:
    """A grid over the site, weighted by its priorities. Raises InputError if no cell would have any weight."""
    try:
        return Grid.over(inputs.site.area, cell_m, inputs.priorities)
    except ValueError as error:
        raise InputError(f"{config.path}: [site]: {error}") from error


def live_cell_m(config: SurveyConfig, spec: ModelSpec) -> float:
    """The size of the live map's cells: a tenth of a given range, or about one support where the range is learned."""
    support_m = spec.fixed_support_m
    if support_m is None:
        return first_model(config, spec).covariance.minor_range_m / 10
    return min(1.5 * support_m, max(spec.side_m / 60, support_m))


def _given_covariance(section: ModelSection, site: Site) -> Covariance | None:
    if section.covariance is None:
        return None
    range_m = section.range_m or 1.0
    minor_ratio = (section.minor_range_m or range_m) / range_m
    angle_rad = 0.0 if section.azimuth_deg is None else site.angle_rad(section.azimuth_deg)
    return Covariance(section.covariance, range_m, section.smoothness, minor_ratio, angle_rad)
