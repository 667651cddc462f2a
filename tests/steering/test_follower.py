import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from guidance.planning.route import Pose, Route
from guidance.planning.turns import Turns
from guidance.steering.follower import Follower, nearest, pose_at, vertices_of
from guidance.steering.geofence import GeofenceMonitor
from sim.vehicle import Vehicle
from tests.support.surveys import FIELD, problem_of


def drive(route, radius_m, start, drift_mps=(0, 0), epoch_s=0.1, noise_m=0.0):
    """Rows of progress and cross-track error, at 2 m/s."""
    rng, follower, rows = np.random.default_rng(0), Follower(route, max(radius_m, 1.5)), []
    vehicle = Vehicle(start, 2.0, radius_m, 0.0, drift_mps, rng)
    while follower.left_m > 0.5:
        steering = follower.steer(*rng.normal(vehicle.pose.point, noise_m), 2 * epoch_s, 2.0, epoch_s, 15.0)
        vehicle.advance(steering.angle_rad, epoch_s)
        rows.append((follower.progress_m, steering.cross_track_m))
        assert vehicle.distance_m < 1.3 * route.length_m, "it is circling"
    return np.array(rows)


def figure_of_eight(radius_m):
    angles = np.linspace(0, 2 * math.pi, 120)
    loop = radius_m * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    return Route.through(np.vstack([[(-30, 0)], loop, loop * (1, -1), [(30, 0)]]))


def test_right_of_the_route_is_positive_and_is_steered_left():
    steering = Follower(Route.through(np.array([[0.0, 0], [0, 100]])), 10).steer(3, 1, 1, 2, 0.1, 15)
    assert steering.cross_track_m == pytest.approx(3)
    assert math.pi / 2 < steering.angle_rad < math.pi


@pytest.mark.parametrize("epoch_s", [0.1, 1.0])
def test_a_route_that_touches_itself_is_followed_closely_and_in_order(epoch_s):
    rows = drive(figure_of_eight(22), 20, Pose(-30, 0, 0), epoch_s=epoch_s)
    assert np.abs(rows[:, 1]).max() < 1.5
    assert np.diff(rows[:, 0]).max() < 2.5 * epoch_s


def test_a_neighbouring_leg_is_not_taken_for_this_one_even_when_it_is_nearer():
    hairpin = Route.through(np.array([[0.0, 0], [100, 0], [100, 2], [0, 2]]))
    rows = drive(hairpin, 0, Pose(0, 1.8), noise_m=0.3)
    assert np.diff(rows[:, 0]).max() < 3
    assert len(rows) > 900


def test_a_steady_cross_current_leaves_no_steady_error():
    rows = drive(Route.through(np.array([[0.0, 0], [600, 0]])), 20, Pose(0, 0, 0), drift_mps=(0, 0.5))
    assert np.abs(rows[:, 1]).max() < 4
    assert np.abs(rows[-500:, 1]).max() < 0.1


def test_a_turn_too_tight_to_make_is_passed_and_not_circled():
    corner = Route.through(np.array([[0.0, 0], [100, 0], [100, 200]]))
    assert abs(drive(corner, 10, Pose(0, 0, 0))[-1, 1]) < 0.1


def test_the_next_turn_is_told_by_its_distance_and_what_is_left_of_it():
    arc = np.linspace(0, math.pi, 40)
    u_turn = np.column_stack([100 + 10 * np.sin(arc), 10 - 10 * np.cos(arc)])
    turns = Turns(Route.through(np.vstack([(0, 0), u_turn, (50, 20), (0, 21), (0, 80)])), 10.0)
    assert turns.next(30.0) == pytest.approx({"distance_m": 70, "angle_deg": -180}, abs=3)
    assert turns.next(100 + 5 * math.pi) == pytest.approx({"distance_m": 0, "angle_deg": -90}, abs=5)
    assert turns.next(135.0) == pytest.approx({"distance_m": 96.4, "angle_deg": 89}, abs=1)
    assert turns.next(240.0) is None
    assert Turns(Route.through(np.zeros((1, 2))), 10.0).next(0.0) is None


@given(st.integers(0, 2**32 - 1))
def test_the_compiled_search_of_a_route_agrees_with_shapely(seed):
    rng = np.random.default_rng(seed)
    route, place = Route.through(rng.normal(0, 10, (30, 2)).cumsum(axis=0)), rng.normal(0, 30, 2)
    vertices, (from_m, to_m) = vertices_of(route), np.sort(rng.uniform(0, [1, 1.2]) * route.length_m)
    along_m, distance_m = nearest(vertices, *place, from_m, to_m)
    assert from_m <= along_m <= to_m
    assert distance_m == pytest.approx(route.cut(from_m, to_m).line.distance(shapely.Point(place)))
    assert math.dist(place, route.pose_at(along_m)[:2]) == pytest.approx(distance_m)
    assert pose_at(vertices, to_m) == pytest.approx(route.pose_at(to_m))


def test_the_lookouts_short_cut_never_hides_a_keep_out():
    rng, problem = np.random.default_rng(0), problem_of(FIELD)
    geofence, places = GeofenceMonitor(problem), (200, 150) + 90 * np.sin(rng.normal(0, 0.04, (5000, 2)).cumsum(axis=0))
    for here, foot in zip(places.tolist(), rng.normal(places, 8).tolist(), strict=True):
        assert bool(geofence.obstacle(here, foot, False)) == problem.keep_outs.intersects(
            shapely.LineString([here, foot])
        )
        assert geofence.is_in_keep_out(here) == problem.keep_outs.intersects(shapely.Point(here))
