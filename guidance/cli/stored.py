"""What a survey already has on disk, and the model for it."""

from dataclasses import replace
from pathlib import Path

from guidance.journal.tables import HEADERS, read_journal
from guidance.loader.setup import Job
from guidance.mapping.fits import OTHER_KINDS, Fit
from guidance.mission.mission import Progress
from guidance.sensing.swath import Coverage
from guidance.util.errors import InputError


def stored_progress(job: Job) -> Progress:
    return read_journal(job.sections.journal.dir, job.site) if job.sections.journal else Progress.none()


def stored_fit(job: Job, learns: bool) -> tuple[Fit, Coverage | None]:
    """The earlier and the journalled data, with the model as given or, if it `learns`, as fitted; and its swath."""
    evidence, recipe = job.earlier.evidence(stored_progress(job).harvest, keeps_all=True), job.recipe
    if not len(evidence):
        keys = "tracks and events" if recipe.kind == "intensity" else "a table with prior"
        raise InputError(
            f"{job.path}: there is no data; name {keys} in [site], or run the survey"
            ", or rehearse it with `guidance-sim drive --journal` and name that folder in [journal]"
        )
    model = recipe.model if learns else job.model
    if not recipe.is_counted:  # only a live survey must fix its supports and tiles before it knows the range
        recipe = replace(recipe, fixed_support_m=None)
    try:
        return Fit.of(recipe, evidence.rows(), model, learns), evidence.coverage
    except ValueError as error:
        remedy = f"; {OTHER_KINDS}" if recipe.kind == "field" and "places" not in str(error) else ""
        raise InputError(f"{job.path}: no model can be fitted: {error}{remedy}") from error


def survey_inputs(job: Job) -> list[Path | None]:
    """The files that no command may write over."""
    site, journal = job.sections.site, job.sections.journal
    named = [*site.prior, *site.events, *site.tracks, site.boundary, site.weights, site.covariates] if site else []
    kept = [journal.dir / name for name in HEADERS] if journal else []
    route = job.sections.plan.route if job.sections.plan else None
    return [*named, *kept, job.sections.conditioning.base_station, route]
