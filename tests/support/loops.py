"""Ways to run and to disturb closed loops, for tests and benchmarks."""

import math

import numpy as np
import shapely

from guidance.planning.deadline import Deadline
from guidance.steering.follower import Follower
from sim.closed_loop import ClosedLoop
from tests.support import plain


def counted(seconds):
    return Deadline.counted(round(400 * seconds))


def brief(seconds):
    """For tests that need a legal route, not a good one."""
    return counted(seconds / 5)


def bodies(messages, topic):
    return [body for name, body in messages if name == topic]


def finish(loop):
    messages = []
    while loop.steer["state"] != "done":
        messages += loop.step(loop.steer["heading_deg"])
        assert loop.rig.time_s < 4000
    return messages


def disturbed_survey(job, deadline, replans, detour_at_m, gap_at_m, detour_m=200, gap_s=60):
    """Drive through a forced detour and a magnetometer gap, obeying the guidance or keeping to its first route.

    Returns the loop. Through the gap there is no heading, and the vehicle carries on along the route that it had.
    """
    loop = ClosedLoop(job, deadline)
    vehicle, pilot, frame, brief = loop.rig.vehicle, loop.survey.pilot, job.site.frame, job.brief
    while pilot.routes == 0 or loop.rig.time_s < 3 * job.search_s + 10:  # the quick route, and the full search after it
        loop.step(loop.steer["heading_deg"])
    own = Follower(pilot.follower.route.cut(pilot.follower.progress_m), brief.agility_m)
    if not replans:
        loop.survey.request = lambda now_s: None
    gap_ends_s, detour_deg = math.inf, None
    while vehicle.distance_m < job.budget_m and loop.steer["state"] != "done":
        if gap_ends_s == math.inf and vehicle.distance_m >= gap_at_m:
            gap_ends_s = loop.rig.time_s + gap_s
            own = Follower(pilot.follower.route.cut(pilot.follower.progress_m), brief.agility_m) if replans else own
        is_gap = gap_ends_s - gap_s <= loop.rig.time_s < gap_ends_s
        heading_deg, epoch_s = loop.steer["heading_deg"], loop.rig.epoch_s
        if detour_at_m <= vehicle.distance_m < detour_at_m + detour_m:
            if detour_deg is None:
                detour_deg = frame.heading_deg(
                    *frame.lon_lat(vehicle.pose.point[None])[0], _open_direction_rad(vehicle.pose, job, detour_m)
                )
            heading_deg = detour_deg
        elif is_gap or not replans:
            steering = own.steer(
                *vehicle.pose[:2], brief.speed_mps * epoch_s, brief.speed_mps, epoch_s, brief.agility_m
            )
            heading_deg = frame.heading_deg(*frame.lon_lat(vehicle.pose.point[None])[0], steering.angle_rad)
            if own.left_m < 1:
                break
        loop.step(heading_deg, is_magnetometer_on=not is_gap)
    return loop


def _open_direction_rad(pose, job, length_m):
    """The direction nearest to square across the route in which the detour has room."""
    for turn_deg in (90, -90, 60, -60, 120, -120, 30, -30, 150, -150):
        way = pose._replace(angle_rad=pose.angle_rad + math.radians(turn_deg))
        end = shapely.Point(way.ahead(length_m)[:2]).buffer(4 * job.brief.agility_m)
        if job.site.area.covers(end.union(shapely.Point(way.ahead(job.brief.agility_m)[:2])).convex_hull):
            return way.angle_rad
    raise AssertionError("no room for the detour")


def dense_mean_variance(job, supports):
    return job.grid.weights @ plain.krige(job.model, supports, job.grid.points)[1] / job.model.sill


def true_track(loop):
    return shapely.LineString(np.array(loop.rig.track[:, :2]))
