"""Where a vehicle starts and ends, and how tightly it turns, in the site's frame."""

import math

import numpy as np
import shapely

from guidance.config.survey_config import SurveyConfig
from guidance.planning.problem import FleetVehicle
from guidance.planning.route import Pose
from guidance.site.boundary import Site

DEFAULT_TURN_RADIUS_M = 5.0


def default_turn_radius_m(site: Site) -> float:
    """The turn radius that is assumed if none is given. It is smaller on a very small site."""
    return min(DEFAULT_TURN_RADIUS_M, site.side_m / 20)


def turn_radius_m(config: SurveyConfig, site: Site) -> float:
    """The turn radius as given, or else the default."""
    given_m = config.vehicle.turn_radius_m
    return default_turn_radius_m(site) if given_m is None else given_m


def start_pose(config: SurveyConfig, site: Site) -> Pose:
    """The start as given, or else a place with room to turn near the site's south-western corner."""
    vehicle = config.vehicle
    east, north = vehicle.start or _default_start(config, site)
    angle_rad = math.nan if vehicle.heading_deg is None else site.frame.angle_rad(east, north, vehicle.heading_deg)
    return Pose(*_point([east, north], site), angle_rad)


def end_pose(config: SurveyConfig, site: Site) -> Pose | None:
    """Where the route must end, if anywhere."""
    end = config.vehicle.end
    return None if end is None else Pose(*_point(end, site))


def fleet_vehicle(config: SurveyConfig, site: Site) -> FleetVehicle:
    """What decides this vehicle's share of a site."""
    return FleetVehicle(start_pose(config, site), end_pose(config, site), config.vehicle.speed_mps, config.budget_m)


def _default_start(config: SurveyConfig, site: Site) -> list[float]:
    area = site.area
    inner = area.buffer(-1.5 * turn_radius_m(config, site) - config.site.margin_m - site.side_m / 50)
    to_corner = shapely.shortest_line(inner or area.representative_point(), shapely.Point(area.bounds[:2]))
    position: list[float] = site.frame.positions(np.array(to_corner.coords))[0].tolist()
    return position


def _point(position: list[float], site: Site) -> tuple[float, float]:
    x_m, y_m = site.frame.points_at(np.array([position], dtype=float))[0].tolist()
    return x_m, y_m
