"""What a survey already has on disk."""

from pathlib import Path

import numpy as np

from guidance.arrays import Floats
from guidance.errors import InputError
from guidance.job import Job
from guidance.service.journal import FILE_NAME, read_journal
from guidance.survey import Progress


def stored_progress(job: Job) -> Progress:
    return read_journal(job.sections.journal.dir, job.site) if job.sections.journal else Progress()


def stored_data(job: Job) -> Floats:
    """The earlier and the journalled data, as rows of x, y, value."""
    data = np.vstack([job.prior, stored_progress(job).supports])
    if not len(data):
        raise InputError(f"{job.path}: there is no data; name a table with prior in [site], or run the survey")
    return data


def survey_inputs(job: Job) -> list[Path | None]:
    """The tables that no command may write over."""
    site, journal = job.sections.site, job.sections.journal
    return [*([*site.prior, site.weights] if site else []), journal.dir / FILE_NAME if journal else None]
