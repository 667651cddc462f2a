"""Put the sensing together as a job asks."""

from drivers.magnetometer import LineFormat
from guidance.loader.setup import SurveySetup
from guidance.sensing.motion import Motion
from guidance.sensing.odometer import Odometer
from guidance.sensing.picks import Pick
from guidance.sensing.pipeline import ReadingPipeline
from guidance.sensing.position_filter import PositionFilter
from guidance.sensing.sensor_input import SensorInput


def build_pipeline(setup: SurveySetup, picks: list[Pick]) -> ReadingPipeline:
    north_rad, swath_m = setup.site.angle_rad(0), setup.config.vehicle.swath_m
    return ReadingPipeline(
        setup.config.conditioning, setup.model.support_m, north_rad, swath_m, setup.inputs.read_base_station(), picks
    )


def build_sensor_input(
    setup: SurveySetup, line_format: LineFormat, picks: list[Pick], distance_m: float
) -> SensorInput:
    """For a run that follows earlier ones with those picks and that distance."""
    problem, frame, gps = setup.problem, setup.site.frame, setup.config.sections.gps
    least_step_m = max(min(problem.turn_radius_m / 4, 10), problem.fine_m / 10)
    odometer = Odometer(least_step_m, min(setup.model.support_m / 2, 5), distance_m)
    heading_deg = None if distance_m else setup.config.vehicle.heading_deg
    position_filter = PositionFilter(problem.speed_mps, problem.agility_m)
    motion = Motion(frame, position_filter, odometer, min(problem.speed_mps / 4, 0.5), heading_deg)
    return SensorInput(
        frame, motion, build_pipeline(setup, picks), line_format, not gps or gps.require_checksum, problem.speed_mps
    )
