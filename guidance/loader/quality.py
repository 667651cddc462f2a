"""Check stored measurements against the survey file's limits, and build the dataset that they make."""

import itertools
from dataclasses import replace

import numpy as np
import shapely

from guidance.kriging.roughness import line_gap_m
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Dataset
from guidance.quality.checks import Check, run_checks
from guidance.quality.failed_ground import FailedGround
from guidance.quality.limits import Limits
from guidance.sensing.measurements import Measurements
from guidance.sensing.swath import Vertex
from guidance.util.arrays import Bools

_NEAR_SWATHS = 0.25  # track this near a failed stretch is taken to be part of it


def checks_of(setup: SurveySetup, measurements: Measurements) -> list[Check]:
    """The checks of each support. A base station whose file is no longer there is not checked."""
    limits = Limits.of(setup.config, _usual_spacing_m(setup, measurements), measurements.acquisitions)
    station = setup.inputs.read_base_station_if_ready()
    return run_checks(measurements.acquisitions, limits, station, setup.config.unit)


def _usual_spacing_m(setup: SurveySetup, measurements: Measurements) -> float:
    """A support's length or, for a table of readings, the gap between its lines: no budget had a say in those."""
    if measurements.supports and measurements.given == len(measurements.supports):
        return line_gap_m(np.array([support[:2] for support in measurements.supports])) or setup.model.support_m
    return setup.model.support_m


def finished_dataset(setup: SurveySetup, measurements: Measurements) -> Dataset:
    """The prior data and all the measurements, less failed supports whose ground has since been driven well."""
    if measurements.acquisitions:
        is_replaced = FailedGround(measurements.acquisitions, checks_of(setup, measurements)).is_replaced
        measurements = _without_supports(measurements, is_replaced)
    return setup.prior.dataset(measurements, keeps_all=True)


def measurements_to_resume(setup: SurveySetup, measurements: Measurements) -> Measurements:
    """What a run starts from. If failed ground is to be driven again, it counts as neither measured nor seen."""
    if not (setup.config.plan.drive_failed_again and measurements.acquisitions):
        return measurements
    ground = FailedGround(measurements.acquisitions, checks_of(setup, measurements))
    failed = shapely.MultiLineString([line.points for line in ground.lines()])
    shapely.prepare(failed)
    places = shapely.points(np.reshape(measurements.track, (-1, len(Vertex._fields)))[:, :2])
    is_failed = shapely.dwithin(failed, places, (setup.config.vehicle.swath_m or 0) * _NEAR_SWATHS).tolist()
    track = [
        vertex._replace(follows_gap=vertex.follows_gap or follows_failed)
        for vertex, has_failed, follows_failed in zip(measurements.track, is_failed, [False, *is_failed], strict=False)
        if not has_failed
    ]
    return replace(_without_supports(measurements, ground.has_failed), track=track)


def _without_supports(measurements: Measurements, is_dropped: Bools) -> Measurements:
    """`is_dropped` is said of each acquisition."""
    is_kept = [number is None or not is_dropped[number] for number in measurements.acquisition_numbers()]
    supports = list(itertools.compress(measurements.supports, is_kept))
    return replace(measurements, supports=supports, given=sum(is_kept[: measurements.given]))
