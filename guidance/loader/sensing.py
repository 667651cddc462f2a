"""Build the sensing that a survey file asks for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drivers.magnetometer_format import MagnetometerFormat
from drivers.nmea import NmeaDecoder
from drivers.sounder import SounderDecoder
from guidance.loader.revision import Revision
from guidance.loader.setup import SurveySetup
from guidance.sensing.motion import Motion
from guidance.sensing.navigator import Navigator
from guidance.sensing.odometer import Odometer
from guidance.sensing.picks import Pick
from guidance.sensing.pipeline import Picking, ReadingPipeline
from guidance.sensing.position_filter import PositionFilter
from guidance.sensing.reversing import ReversingDetector
from guidance.sensing.sensor_input import SensorInput
from guidance.sensing.supports import Support

_LONGEST_STEP_FOR_TURNS_M = 10  # of the odometer, however wide the vehicle's turns
_LONGEST_STEP_FOR_WANDER_M = 5  # and however large the receiver's error
_SLOW_MPS = 0.5  # a vehicle above this speed, or above a quarter of its usual one, is under way
_LEAST_BLIND_M = 10.0  # a vehicle may be steered so far on one fix, or as far as its routes allow for steering error
_LATEST_SUPPORTS = 10  # these show whether the magnetometer varied before a restart
_STRONG_DRIFT = 0.5  # of the speed: in such a current, the track can double back while the vehicle turns


def build_pipeline(
    setup: SurveySetup, picks: list[Pick], can_wait: bool = True, support_m: float | None = None
) -> ReadingPipeline:
    """The reading pipeline, with the picks of earlier runs. This reads the base station's file, if there is one.

    A pipeline that `can_wait` begins without the station if that has no records yet. Its supports are the model's,
    unless `support_m` is given.
    """
    inputs = setup.inputs
    return ReadingPipeline(
        setup.config.conditioning,
        support_m or setup.model.support_m,
        north_rad=setup.site.angle_rad(0),
        swath_m=setup.config.vehicle.swath_m,
        base_station=inputs.read_base_station_if_ready() if can_wait else inputs.read_base_station(),
        picks=picks,
        picking=Picking(
            setup.config.targets,
            follows_noise=setup.config.follows_noise,
            has_profile=setup.revision >= Revision.PROFILE,
        ),
    )


def build_sensor_input(
    setup: SurveySetup,
    magnetometer_format: MagnetometerFormat,
    picks: list[Pick],
    distance_m: float,
    supports: Sequence[Support] = (),
) -> SensorInput:
    """The sensing for a run that follows earlier ones with those picks, that distance and those supports."""
    gps = setup.config.sections.gps
    problem = setup.problem
    pipeline = build_pipeline(setup, picks)
    arm_m = math.hypot(setup.config.conditioning.forward_m, setup.config.conditioning.starboard_m)
    navigator = Navigator(
        setup.site.frame,
        _build_motion(setup, distance_m),
        pipeline,
        problem.speed_mps,
        problem.agility_m,
        blind_m=max(_LEAST_BLIND_M, replace(problem, reaction_s=0.0).allowance_m),  # a slow driver uses up the rest
        arm_m=arm_m if setup.revision >= Revision.WAITS_FOR_DIRECTION else 0.0,
    )
    nmea = NmeaDecoder(gps.require_checksum, gps.declination_deg) if gps else NmeaDecoder()
    sounder = SounderDecoder(gps is None or gps.require_checksum) if pipeline.heights else None
    latest_values = {support.value for support in supports[-_LATEST_SUPPORTS:]}
    has_varied = len(latest_values) > 1 and setup.revision >= Revision.FROZEN_AT_RESTART
    return SensorInput(nmea, navigator, pipeline, magnetometer_format, sounder, has_varied)


def _build_motion(setup: SurveySetup, distance_m: float) -> Motion:
    problem = setup.problem
    least_step_m = max(min(problem.turn_radius_m / 4, _LONGEST_STEP_FOR_TURNS_M), problem.fine_m / 10)
    most_step_m = min(setup.model.support_m / 2, _LONGEST_STEP_FOR_WANDER_M)
    return Motion(
        setup.site.frame,
        PositionFilter(problem.speed_mps, problem.agility_m),
        Odometer(least_step_m, most_step_m, distance_m),
        ReversingDetector(problem.turn_radius_m if problem.drift < _STRONG_DRIFT else 0.0),
        slow_mps=min(problem.speed_mps / 4, _SLOW_MPS),
        heading_deg=None if distance_m else setup.config.vehicle.heading_deg,  # it is the heading at the start
    )
