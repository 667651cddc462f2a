"""What a survey already has on disk."""

from pathlib import Path

from guidance.job import Job
from guidance.service.journal import FILE_NAME, read_journal
from guidance.survey import Progress


def stored_progress(job: Job) -> Progress:
    return read_journal(job.sections.journal.dir, job.site) if job.sections.journal else Progress()


def survey_inputs(job: Job) -> list[Path | None]:
    """The tables that no command may write over."""
    site, journal = job.sections.site, job.sections.journal
    return [*([*site.prior, site.weights] if site else []), journal.dir / FILE_NAME if journal else None]
