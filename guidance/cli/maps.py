"""`guidance map`."""

import logging
from argparse import Namespace

from guidance.cli.running import check_output
from guidance.cli.stored import stored_data, survey_inputs
from guidance.errors import InputError
from guidance.field.state import Field
from guidance.job import Job
from guidance.site.tables import position_columns, read_points, write_table

log = logging.getLogger(__name__)


def krige(options: Namespace) -> None:
    job = Job(options.survey)
    frame = job.site.frame
    check_output(options.out, options.at, *survey_inputs(job))
    data = stored_data(job)
    if job.sections.model and job.sections.model.learn:
        job.learn(data)
        log.info("fitted model: %s, range %.4g m", job.model.covariance.family, job.model.covariance.range_m)
    points = read_points(options.at, frame) if options.at else job.grid.points
    if not len(points):
        raise InputError(f"{options.at}: has no rows")
    field = Field(job.model, points, is_live=False)
    field.load(data)
    if len(field.supports) < len(data):
        log.info("%d points were too dense to solve, and were averaged into %d", len(data), len(field.supports))
    x, y = frame.to_table(points).T
    values = {"x": x, "y": y, "mean": field.mean(), "variance": field.variance()}
    write_table(options.out, position_columns(frame, points) | {name: (it, "%.12g") for name, it in values.items()})
    log.info("%s: %d places kriged from %d points", options.out, len(points), len(field.supports))
