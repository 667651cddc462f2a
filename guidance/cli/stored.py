"""What a survey already has on disk, and the model for it."""

import logging
from dataclasses import replace
from pathlib import Path

from guidance.cli.running import working
from guidance.journal.tables import HEADERS, read_journal
from guidance.kriging.fitting.selection import TooFewPlaces
from guidance.levelling.estimation import LEAST_ROWS
from guidance.loader.quality import finished_dataset
from guidance.loader.setup import SurveySetup
from guidance.mapping.fits import Fit
from guidance.mapping.levelled import levelled_fit
from guidance.mission.progress import Progress
from guidance.operator.review import Review
from guidance.sensing.measurements import Measurements
from guidance.sensing.swath import Coverage
from guidance.util.errors import InputError

log = logging.getLogger(__name__)


def stored_progress(setup: SurveySetup) -> Progress:
    """What the survey's journal holds. A survey without a journal has made no progress."""
    journal = setup.config.sections.journal
    return read_journal(journal.dir, setup.site) if journal else Progress()


def stored_fit(
    setup: SurveySetup, learns: bool, is_stationary: bool = False, measurements: Measurements | None = None
) -> tuple[Fit, Coverage | None]:
    """The fit to the prior and the journalled data, and the ground that their swath saw.

    The model is fitted if it `learns`, and else is as given. A command that goes by one covariance asks that it be
    stationary. `measurements` stand in for the journal's. Raises InputError if there is no data, or no model fits.
    """
    dataset = finished_dataset(setup, stored_progress(setup).measurements if measurements is None else measurements)
    spec = setup.spec
    if not len(dataset):
        raise InputError(
            f"{setup.config.path}: there is no data; name {spec.prior_data_hint} in [site], or run the survey"
            ", or name as dir in [journal] a folder from `guidance condition` or `guidance-sim drive --journal`"
        )
    model = spec.model if learns else setup.model
    finished = replace(spec.for_finished_survey(), has_one_sill=is_stationary)
    try:
        with working("fitting the model"):
            return levelled_fit(finished, dataset.rows(), dataset.circumstances(), model, learns), dataset.coverage
    except ValueError as error:  # a FitError, or numpy's LinAlgError
        message = f"{setup.config.path}: no model can be fitted: {error}"
        if spec.fit_remedy and not isinstance(error, TooFewPlaces):
            message += f"; {spec.fit_remedy}"
        raise InputError(message) from error


def review_of(setup: SurveySetup, measurements: Measurements) -> Review:
    """The checks of some measurements, and their levelling if that is on and a model can be fitted to them."""
    fit = None
    timed = sum(bool(acquisition.unix_s) for acquisition in measurements.acquisitions)
    if setup.spec.is_levelled and timed >= LEAST_ROWS:
        try:
            fit, _ = stored_fit(setup, setup.config.model.is_learned, measurements=measurements)
        except InputError as error:
            log.warning("the data cannot be levelled: %s", error)
    return Review(setup, measurements, fit)


def survey_inputs(setup: SurveySetup) -> list[Path | None]:
    """The files that no command may write over. None stands for a key that is not given."""
    sections = setup.config.sections
    site = sections.site
    paths: list[Path | None] = []
    if site:
        paths += [*site.prior, *site.events, *site.tracks, site.boundary, site.weights, site.covariates]
    if sections.journal:
        paths += [sections.journal.dir / name for name in HEADERS]
    paths += [sections.conditioning.base_station, sections.targets.seeds]
    if sections.plan:
        paths.append(sections.plan.route)
    return paths
