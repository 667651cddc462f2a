"""Build what finding targets takes from a survey file: the main field, the sensor, and the swath of an object."""

import math
from datetime import UTC, date, datetime

import numpy as np

from guidance.config.defaults import conditioning_of, pick_window_m
from guidance.config.objects import NAMED_SIZES
from guidance.config.schema import VehicleSection
from guidance.config.survey_config import Derived, SurveyConfig
from guidance.sensing.profile.threshold import THRESHOLD_SIGMAS
from guidance.site.boundary import Site
from guidance.targets.conditions import RTK_ERROR_M, Conditions
from guidance.targets.dipole import Sensor
from guidance.targets.live import TargetFitter
from guidance.targets.main_field import MainField, igrf
from guidance.util.errors import InputError

ASSUMED_FIELD = MainField(60.0, 0.0)  # on a local grid, where none is given
ASSUMED_SEPARATION_M = 1.0
_PLANNING_DAY = date(2026, 1, 1)  # a swath must not change with the day, or a journal would not replay
_DOWN = np.array([0.0, 0.0, -1.0])
_WIDEST_SWATH_DISTANCES = 4.0  # lines that are further apart do not fix an object between them
_LEAST_SWATH_DISTANCES = 0.2

# The live map of the smallest object, in distances of an object below the sensor.
_MAP_CELLS_PER_DISTANCE = 3
_MAP_REACH_DISTANCES = 4
_MOST_MAP_CELLS_ACROSS = 600  # the site


def main_field_of(config: SurveyConfig, site: Site, day: date | None = None) -> MainField:
    """As [targets] gives it, or else the IGRF at the site. The date in [targets] comes before `day`."""
    settings = config.targets
    if settings.inclination_deg is not None:
        return MainField(settings.inclination_deg, settings.declination_deg or 0.0)
    if not site.frame.is_georeferenced:
        return ASSUMED_FIELD
    ((lon, lat),) = site.frame.lon_lat(np.array(site.area.centroid.coords)).tolist()
    return igrf(lon, lat, settings.date or day or _PLANNING_DAY)


def reading_of(config: SurveyConfig) -> str:
    """`reading` in [targets], or else what the other keys imply."""
    magnetometer = config.sections.magnetometer
    has_two_sensors = config.targets.separation_m or (magnetometer and magnetometer.is_gradiometer)
    return config.targets.reading or ("gradient" if has_two_sensors else "field")


def build_conditions(config: SurveyConfig, site: Site, day: date | None = None) -> Conditions:
    """The conditions of a survey that is made on `day`."""
    main_field = main_field_of(config, site, day)
    direction = main_field.direction(site.angle_rad(0))
    reading = reading_of(config)
    sensor = Sensor(direction, _DOWN if reading == "fluxgate-gradient" else direction)
    if reading != "field":
        per_m = config.sections.magnetometer and config.sections.magnetometer.separation_m  # readings are then in nT/m
        separation_m = per_m or config.targets.separation_m or ASSUMED_SEPARATION_M
        sensor = sensor._replace(separation_m=separation_m, scale=1 / (per_m or 1.0))
    window_m = pick_window_m(conditioning_of(config.sections), config.targets)
    position_error_m = config.targets.position_error_m or RTK_ERROR_M
    return Conditions(config.targets, main_field, sensor, window_m, position_error_m, config.follows_noise)


def build_target_fitter(config: SurveyConfig, site: Site) -> TargetFitter:
    """The fitter for a survey that is made today."""
    distance_m = config.targets.distance_m
    cell_m = max(distance_m / _MAP_CELLS_PER_DISTANCE, site.side_m / _MOST_MAP_CELLS_ACROSS)
    reach_m = _MAP_REACH_DISTANCES * distance_m + cell_m
    return TargetFitter(build_conditions(config, site, datetime.now(UTC).date()), cell_m, reach_m)


def planning_conditions(config: SurveyConfig, site: Site) -> Conditions:
    """The conditions that a swath is worked out for. They are the same on any day."""
    return build_conditions(config.with_sections(targets=config.targets.model_copy(update={"date": None})), site)


def derive(config: SurveyConfig, conditions: Conditions) -> Derived:
    """The threshold and the swath for the smallest object of interest. Either stands if the survey file gives it.

    Raises InputError if the object would not be seen even from straight above.
    """
    settings = config.targets
    sensitivity = conditions.sensitivity
    moment_am2 = settings.smallest_am2 or NAMED_SIZES[settings.smallest or ""].least_moment_am2(
        conditions.main_field.intensity_nt
    )
    below_m = settings.distance_m
    given_m = (config.sections.vehicle or VehicleSection()).swath_m
    given_nt = config.sections.conditioning.pick_nt
    widest_m = given_m or _WIDEST_SWATH_DISTANCES * below_m
    least_nt = given_nt or _rounded(moment_am2 * float(sensitivity.peak_nt(math.hypot(below_m, widest_m / 2))))
    expected_nt = given_nt or max(least_nt, THRESHOLD_SIGMAS * settings.noise_nt)
    swath_m = _rounded(float(sensitivity.swath_m(moment_am2, expected_nt, below_m)))
    if swath_m < _LEAST_SWATH_DISTANCES * below_m or not least_nt:
        peak_nt = moment_am2 * float(sensitivity.peak_nt(below_m))
        remedy = "pick_nt in [conditioning]" if given_nt else "noise_nt, if the sensor is that quiet"
        raise InputError(
            f"{config.path}: [targets]: {moment_am2:.2g} A m^2 at {below_m:g} m below the sensor is sure to give only "
            f"{peak_nt:.2g} {config.unit}, and the threshold would be {expected_nt:.2g}; "
            f"lower height_m, depth_m or {remedy}"
        )
    return Derived(least_nt, follows_noise=not given_nt, swath_m=given_m or swath_m, moment_am2=moment_am2)


def _rounded(value: float) -> float:
    """To three figures, so that every machine arrives at the same."""
    return float(f"{value:.3g}")
