"""What a survey file may say, but probably does not mean."""

from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.loader.vehicle import default_turn_radius_m

_LEAST_GAUSSIAN_NOISE = 1e-4  # of the sill


def setup_warnings(setup: SurveySetup) -> list[str]:
    """Warnings about the model, the vehicle and the site, to be shown as they are."""
    config = setup.config
    found = []
    if not config.model.is_learned and config.model.range_m:
        model = setup.spec.model
        found += [note.text for note in setup.spec.advice(model, line_spacing_m(config, setup.site))]
        if config.model.covariance == "gaussian" and model.noise < _LEAST_GAUSSIAN_NOISE:
            found.append("a gaussian model with almost no nugget turns noise into wild swings; raise nugget")
    if config.sections.plan and config.vehicle.turn_radius_m is None:
        found.append(f"turns of {default_turn_radius_m(setup.site):.2g} m are assumed; give turn_radius_m in [vehicle]")
    return found + site_warnings(setup)


def site_warnings(setup: SurveySetup) -> list[str]:
    """Warnings about the boundary, the datum and the prior data. They need no model."""
    return setup.site.warnings + setup.prior.warnings
