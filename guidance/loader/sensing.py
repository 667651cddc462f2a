"""Put the sensing together as a job asks."""

from drivers.magnetometer import LineFormat
from guidance.loader.setup import Job
from guidance.sensing.motion import Motion
from guidance.sensing.odometer import Odometer
from guidance.sensing.picks import Pick
from guidance.sensing.pipeline import Chain
from guidance.sensing.position_filter import Tracker
from guidance.sensing.sensor_input import Intake


def chain_for(job: Job, picks: list[Pick]) -> Chain:
    north_rad, swath_m = job.site.angle_rad(0), job.vehicle.swath_m
    return Chain(job.conditioning, job.model.support_m, north_rad, swath_m, job.base_station(), picks)


def intake_for(job: Job, line_format: LineFormat, picks: list[Pick], distance_m: float) -> Intake:
    """For a run that follows earlier ones with those picks and that distance."""
    brief, frame, gps = job.brief, job.site.frame, job.sections.gps
    least_step_m = max(min(brief.turn_radius_m / 4, 10), brief.fine_m / 10)
    odometer = Odometer(least_step_m, min(job.model.support_m / 2, 5), distance_m)
    heading_deg = None if distance_m else job.vehicle.heading_deg
    tracker = Tracker(brief.speed_mps, brief.agility_m)
    motion = Motion(frame, tracker, odometer, min(brief.speed_mps / 4, 0.5), heading_deg)
    return Intake(frame, motion, chain_for(job, picks), line_format, not gps or gps.require_checksum, brief.speed_mps)
