"""What a survey already has on disk, and the model for it."""

import itertools
from dataclasses import replace
from pathlib import Path

from guidance.journal.tables import HEADERS, read_journal
from guidance.kriging.fitting.selection import TooFewPlaces
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Dataset
from guidance.mapping.fits import Fit
from guidance.mapping.levelled import levelled_fit
from guidance.mission.progress import Progress
from guidance.quality.checks import Check, run_checks
from guidance.quality.failed_ground import FailedGround
from guidance.quality.limits import Limits
from guidance.sensing.measurements import Measurements
from guidance.sensing.swath import Coverage
from guidance.util.errors import InputError


def stored_progress(setup: SurveySetup) -> Progress:
    """What the survey's journal holds. A survey without a journal has made no progress."""
    journal = setup.config.sections.journal
    return read_journal(journal.dir, setup.site) if journal else Progress()


def stored_checks(setup: SurveySetup, measurements: Measurements) -> list[Check]:
    """The quality checks of stored measurements. A base station's file that is no longer there is not checked."""
    limits = Limits.of(setup.config, setup.model.support_m, measurements.acquisitions)
    station = setup.inputs.read_base_station_if_ready()
    return run_checks(measurements.acquisitions, limits, station, setup.config.unit)


def stored_dataset(setup: SurveySetup, measurements: Measurements | None = None) -> Dataset:
    """The prior data and the measurements, by default the journal's. Failed supports give way to later, better ones."""
    if measurements is None:
        measurements = stored_progress(setup).measurements
    if measurements.acquisitions:
        is_replaced = FailedGround(measurements.acquisitions, stored_checks(setup, measurements)).is_replaced
        is_kept = [number is None or not is_replaced[number] for number in measurements.acquisition_numbers()]
        supports = list(itertools.compress(measurements.supports, is_kept))
        measurements = replace(measurements, supports=supports, given=sum(is_kept[: measurements.given]))
    return setup.prior.dataset(measurements, keeps_all=True)


def stored_fit(setup: SurveySetup, learns: bool, is_stationary: bool = False) -> tuple[Fit, Coverage | None]:
    """The fit to the prior and the journalled data, and the ground that their swath saw.

    The model is fitted if it `learns`, and else is as given. A command that goes by one covariance asks that it be
    stationary. Raises InputError if there is no data, or no model fits.
    """
    dataset = stored_dataset(setup)
    spec = setup.spec
    if not len(dataset):
        raise InputError(
            f"{setup.config.path}: there is no data; name {spec.prior_data_hint} in [site], or run the survey"
            ", or rehearse it with `guidance-sim drive --journal` and name that folder in [journal]"
        )
    model = spec.model if learns else setup.model
    finished = replace(spec.for_finished_survey(), has_one_sill=is_stationary)
    try:
        return levelled_fit(finished, dataset.rows(), dataset.circumstances(), model, learns), dataset.coverage
    except ValueError as error:  # a FitError, or numpy's LinAlgError
        message = f"{setup.config.path}: no model can be fitted: {error}"
        if spec.fit_remedy and not isinstance(error, TooFewPlaces):
            message += f"; {spec.fit_remedy}"
        raise InputError(message) from error


def survey_inputs(setup: SurveySetup) -> list[Path | None]:
    """The files that no command may write over. None stands for a key that is not given."""
    sections = setup.config.sections
    site = sections.site
    paths: list[Path | None] = []
    if site:
        paths += [*site.prior, *site.events, *site.tracks, site.boundary, site.weights, site.covariates]
    if sections.journal:
        paths += [sections.journal.dir / name for name in HEADERS]
    paths.append(sections.conditioning.base_station)
    if sections.plan:
        paths.append(sections.plan.route)
    return paths
