"""Whether a survey refits its model as it goes, and what does that work."""

from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import Refitter


def needs_refits(setup: SurveySetup) -> bool:
    """Whether anything is worked out from the data during the survey: the model, levels, weights or flags.

    A refit also closes the stage before any extra passes.
    """
    config, spec = setup.config, setup.spec
    has_work = config.model.is_learned or spec.is_levelled or config.aims or spec.has_flags
    return bool(has_work or config.targets.extra_pass_share)


def build_refitter(setup: SurveySetup) -> Refitter:
    """The refitter for a survey's live map."""
    return Refitter(
        setup.spec, setup.site.area, setup.grid, line_spacing_m(setup.config, setup.site), setup.config.unit
    )
