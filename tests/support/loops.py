"""Ways to run and to disturb closed loops, for tests and benchmarks."""

import math

import numpy as np
import shapely

from guidance.planning.deadline import Deadline
from guidance.protocol.commands import parse_command
from guidance.steering.follower import Follower
from sim.closed_loop import ClosedLoop
from tests.support import plain
from tests.support.surveys import lon_lat, metres


def counted(seconds):
    return Deadline.counted(round(400 * seconds))


def quick(seconds):
    """For tests that need a legal route, not a good one."""
    return counted(seconds / 5)


def bodies(messages, topic):
    return [body for name, body in messages if name == topic]


def published(survey):
    return [publication.message() for publication in survey.outbox.take()]


def command(loop, name, **keys):
    """Send a command, and return the reply as a client would get it."""
    return loop.recorded.handle_command(parse_command({"command": name, **keys}), loop.rig.time_s).body()


def under_way(setup, journal=None):
    loop = ClosedLoop(setup, quick, journal)
    drive(loop, 15)
    return loop


def drive(loop, seconds):
    until_s, messages = loop.rig.time_s + seconds, []
    while loop.rig.time_s < until_s:
        messages += loop.step(loop.steer.heading_deg)
    return messages


def corners(polygon):
    return lon_lat(np.array(polygon.exterior.coords)).tolist()


def track_of(loop, first=0):
    return metres(loop._setup.site.frame.lon_lat(loop.rig.track[first:, :2]))


def finish(loop):
    messages = []
    while loop.steer.state != "done":
        messages += loop.step(loop.steer.heading_deg)
        assert loop.rig.time_s < 4000
    return messages


def disturbed_survey(setup, deadline, replans, detour_at_m, gap_at_m, detour_m=200, gap_s=60):
    """Drive through a forced detour and a magnetometer gap, obeying the guidance or keeping to its first route.

    Returns the loop. Through the gap there is no heading, and the vehicle carries on along the route that it had.
    """
    loop = ClosedLoop(setup, deadline)
    vehicle, route_manager, frame, problem = (
        loop.rig.vehicle,
        loop.survey.mission.route_manager,
        setup.site.frame,
        setup.problem,
    )
    while (
        route_manager.routes == 0 or loop.rig.time_s < 3 * setup.config.plan.seconds + 10
    ):  # the quick route, and the full search after it
        loop.step(loop.steer.heading_deg)
    own = Follower(route_manager.follower.route.cut(route_manager.follower.progress_m), problem.agility_m)
    if not replans:
        loop.survey.take_plan_request = lambda now_s: None
    gap_ends_s, detour_deg = math.inf, None
    while vehicle.distance_m < setup.config.budget_m and loop.steer.state != "done":
        if gap_ends_s == math.inf and vehicle.distance_m >= gap_at_m:
            gap_ends_s = loop.rig.time_s + gap_s
            own = (
                Follower(route_manager.follower.route.cut(route_manager.follower.progress_m), problem.agility_m)
                if replans
                else own
            )
        is_gap = gap_ends_s - gap_s <= loop.rig.time_s < gap_ends_s
        heading_deg, epoch_s = loop.steer.heading_deg, loop.rig.epoch_s
        if detour_at_m <= vehicle.distance_m < detour_at_m + detour_m:
            if detour_deg is None:
                detour_deg = frame.heading_deg(
                    *frame.lon_lat(vehicle.pose.point[None])[0], _open_direction_rad(vehicle.pose, setup, detour_m)
                )
            heading_deg = detour_deg
        elif is_gap or not replans:
            steering = own.steer(
                *vehicle.pose[:2], problem.speed_mps * epoch_s, problem.speed_mps, epoch_s, problem.agility_m
            )
            heading_deg = frame.heading_deg(*frame.lon_lat(vehicle.pose.point[None])[0], steering.angle_rad)
            if own.left_m < 1:
                break
        loop.step(heading_deg, is_magnetometer_on=not is_gap)
    return loop


def _open_direction_rad(pose, setup, length_m):
    """The direction nearest to square across the route in which the detour has room."""
    for turn_deg in (90, -90, 60, -60, 120, -120, 30, -30, 150, -150):
        way = pose._replace(angle_rad=pose.angle_rad + math.radians(turn_deg))
        end = shapely.Point(way.ahead(length_m)[:2]).buffer(4 * setup.problem.agility_m)
        if setup.site.area.covers(end.union(shapely.Point(way.ahead(setup.problem.agility_m)[:2])).convex_hull):
            return way.angle_rad
    raise AssertionError("no room for the detour")


def dense_mean_variance(setup, supports):
    return setup.grid.weights @ plain.krige(setup.model, supports, setup.grid.points)[1] / setup.model.sill


def true_track(loop):
    return shapely.LineString(np.array(loop.rig.track[:, :2]))
