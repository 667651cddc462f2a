"""Whether a survey refits its model as it goes, and what does that work."""

from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import Refitter


def needs_refits(setup: SurveySetup) -> bool:
    """Whether anything is worked out from the data during the survey: the model, levels, weights or flags."""
    return bool(setup.config.model.is_learned or setup.spec.is_levelled or setup.config.aims or setup.spec.has_flags)


def build_refitter(setup: SurveySetup) -> Refitter:
    """The refitter for a survey's live map."""
    return Refitter(
        setup.spec, setup.site.area, setup.grid, line_spacing_m(setup.config, setup.site), setup.config.unit
    )
