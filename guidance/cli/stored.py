"""What a survey already has on disk, and the model for it."""

from dataclasses import replace
from pathlib import Path

from guidance.journal.tables import HEADERS, read_journal
from guidance.loader.setup import SurveySetup
from guidance.mapping.fits import OTHER_KINDS, Fit
from guidance.mission.mission import Progress
from guidance.sensing.swath import Coverage
from guidance.util.errors import InputError


def stored_progress(setup: SurveySetup) -> Progress:
    return (
        read_journal(setup.config.sections.journal.dir, setup.site)
        if setup.config.sections.journal
        else Progress.none()
    )


def stored_fit(setup: SurveySetup, learns: bool) -> tuple[Fit, Coverage | None]:
    """The earlier and the journalled data, with the model as given or, if it `learns`, as fitted; and its swath."""
    dataset, spec = setup.prior.dataset(stored_progress(setup).measurements, keeps_all=True), setup.spec
    if not len(dataset):
        keys = "tracks and events" if spec.kind == "intensity" else "a table with prior"
        raise InputError(
            f"{setup.config.path}: there is no data; name {keys} in [site], or run the survey"
            ", or rehearse it with `guidance-sim drive --journal` and name that folder in [journal]"
        )
    model = spec.model if learns else setup.model
    if not spec.is_counted:  # only a live survey must fix its supports and tiles before it knows the range
        spec = replace(spec, fixed_support_m=None)
    try:
        return Fit.of(spec, dataset.rows(), model, learns), dataset.coverage
    except ValueError as error:
        remedy = f"; {OTHER_KINDS}" if spec.kind == "field" and "places" not in str(error) else ""
        raise InputError(f"{setup.config.path}: no model can be fitted: {error}{remedy}") from error


def survey_inputs(setup: SurveySetup) -> list[Path | None]:
    """The files that no command may write over."""
    site, journal = setup.config.sections.site, setup.config.sections.journal
    named = [*site.prior, *site.events, *site.tracks, site.boundary, site.weights, site.covariates] if site else []
    kept = [journal.dir / name for name in HEADERS] if journal else []
    route = setup.config.sections.plan.route if setup.config.sections.plan else None
    return [*named, *kept, setup.config.sections.conditioning.base_station, route]
