"""The last check, alone and against a vehicle that is moved in small steps."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.planning.route import TRANSIT, Pose, Route
from guidance.steering.clearance import Clearance, Hazard, Margins
from guidance.steering.heading_check import HeadingCheck, way_ahead
from tests.support.estimates import estimate_at
from tests.support.surveys import FIELD, problem_of

EAST, NORTH, WEST = 0.0, math.pi / 2, math.pi
PROBLEM = problem_of(FIELD, margin_m=10.0, speed_mps=4.0)  # the keep-out's west side is at x = 170
USUAL = Clearance(PROBLEM).usual


def stepped(here, angle_rad, course_rad, turn_radius_m, length_m, steps=2000):
    """The plain twin of `way_ahead`."""
    points = [np.array(here)]
    step_m = length_m / steps
    for _ in range(steps):
        most_rad = step_m / turn_radius_m
        angle_rad += np.clip(math.remainder(course_rad - angle_rad, 2 * math.pi), -most_rad, most_rad)
        points.append(points[-1] + step_m * np.array([math.cos(angle_rad), math.sin(angle_rad)]))
    return shapely.LineString(points)


def test_the_way_ahead_is_what_a_vehicle_drives():
    rng = np.random.default_rng(0)
    for _ in range(20):
        angle_rad, course_rad = rng.uniform(-math.pi, math.pi, 2)
        arguments = ((3.0, 4.0), angle_rad, course_rad, rng.uniform(4, 20), rng.uniform(0.5, 6))
        assert shapely.hausdorff_distance(shapely.LineString(way_ahead(*arguments)), stepped(*arguments)) < 0.08


@pytest.mark.parametrize(
    ("x_m", "angle_rad", "course_rad", "cause"),
    [
        (100, EAST, EAST, None),
        (159, EAST, EAST, "a keep-out zone"),
        (159, NORTH, NORTH, None),
        (159, EAST, WEST, "a keep-out zone"),  # it cannot turn in time
        (159, WEST, WEST, None),
        (11, WEST, WEST, "the boundary"),
        (165, WEST, WEST, None),  # found inside the margin, and leaving it
        (165, EAST, EAST, "a keep-out zone"),
        (100, EAST, math.nan, "too doubtful"),
    ],
)
def test_a_heading_is_judged_by_where_it_takes_the_vehicle(x_m, angle_rad, course_rad, cause):
    fault = HeadingCheck(PROBLEM).veto(estimate_at(x_m, 150, angle_rad), course_rad, USUAL, 0.0)
    assert fault is None if cause is None else cause in fault.text


def test_no_heading_passes_on_an_old_or_untrusted_fix():
    check = HeadingCheck(PROBLEM)
    assert check.veto(estimate_at(100, 150, EAST), EAST, USUAL, 0.99) is None
    assert "too old" in check.veto(estimate_at(100, 150, EAST), EAST, USUAL, 1.01).text
    assert "too old" in check.veto(estimate_at(100, 150, EAST)._replace(is_trusted=False), EAST, USUAL, 0.0).text


def test_a_vehicle_cannot_creep_through_a_margin():
    check = HeadingCheck(PROBLEM)
    course_rad = NORTH - 0.05
    x_m = 163.0
    while check.veto(estimate_at(x_m, 150, course_rad), course_rad, USUAL, 0.0) is None:
        x_m += 0.04
    assert 163 < x_m < 163.3


def test_with_no_margin_a_keep_out_is_still_never_touched():
    check = HeadingCheck(problem_of(FIELD, speed_mps=4.0))
    assert check.veto(estimate_at(169, 150, EAST), EAST, Margins(0.0, None), 0.0)
    assert check.veto(estimate_at(1, 150, WEST), WEST, Margins(0.0, None), 0.0) is None  # a transit may leave the site


def test_the_quick_answer_far_from_hazards_is_the_full_one():
    rng = np.random.default_rng(1)
    check = HeadingCheck(PROBLEM)
    hazards = FIELD.boundary
    place = np.array([100.0, 100.0])
    vetoes = 0
    for _ in range(3000):
        course_rad = rng.uniform(-math.pi, math.pi)
        moved = place + 6 * np.array([math.cos(course_rad), math.sin(course_rad)])
        if hazards.distance(shapely.Point(moved)) < 10:
            continue
        place = moved
        estimate = estimate_at(*place, course_rad)
        is_vetoed = check.veto(estimate, course_rad, USUAL, 0.0) is not None
        way = shapely.LineString(way_ahead(tuple(place), course_rad, course_rad, 10, 4 * (0.2 + 0.3)))
        assert is_vetoed == (hazards.distance(way) < USUAL.keep_out_m)
        vetoes += is_vetoed
    assert vetoes > 10


@pytest.mark.parametrize(
    ("points", "hazard"),
    [
        ([(50, 150), (155, 150)], None),
        ([(50, 150), (165, 150)], Hazard.KEEP_OUT),
        ([(50, 150), (50, 295)], Hazard.BOUNDARY),
        ([(165, 150), (50, 150)], None),
        ([(165, 150), (168, 150), (50, 160)], Hazard.KEEP_OUT),
    ],
)
def test_a_route_may_leave_a_margin_but_not_enter_one(points, hazard):
    assert Clearance(PROBLEM).conflict(Route.through(np.array(points, float))) is hazard


def test_a_transit_out_of_a_keep_outs_margin_must_still_keep_that_of_the_boundary():
    route = Route.through(np.array([(165, 150), (5, 150), (50, 200)], float), TRANSIT)
    assert Clearance(PROBLEM).conflict(route) is Hazard.BOUNDARY


def test_a_new_course_is_also_checked_from_where_the_last_one_has_taken_the_vehicle():
    walker = problem_of(FIELD, turn_radius_m=0.0, speed_mps=4.0)
    south_m = FIELD.interiors[0].bounds[1]
    estimate = estimate_at(167.5, south_m - 3, NORTH)._replace(epoch_s=2.0, max_age_s=3.0)
    margins = Clearance(walker).usual
    assert HeadingCheck(walker).veto(estimate, EAST, margins, 1.2) is None

    check = HeadingCheck(walker)
    assert check.veto(estimate, NORTH, margins, 1.2) is None  # it is now 4.8 m on, beside the keep-out
    assert "keep-out" in check.veto(estimate, EAST, margins, 1.2).text


def test_room_is_left_for_steering_error_once_a_fix_is_missed():
    check = HeadingCheck(PROBLEM)
    estimate = estimate_at(159.9, 150, NORTH)
    assert check.veto(estimate, NORTH, USUAL, 0.0) is None
    assert "keep-out" in check.veto(estimate, NORTH, USUAL, 0.6).text


def test_a_transit_that_has_left_the_boundarys_margin_may_not_enter_it_again():
    clearance = Clearance(PROBLEM)
    assert clearance.conflict(Route.through(np.array([(5, 50), (3, 55), (50, 100)], float), TRANSIT)) is None
    again = Route.through(np.array([(5, 50), (50, 100), (3, 150), (50, 200)], float), TRANSIT)
    assert clearance.conflict(again) is Hazard.BOUNDARY


@pytest.mark.parametrize(
    ("margin_m", "depth_m", "is_excused"),
    [(10, 0.1, False), (10, 0.9, False), (10, 1.1, True), (1, 0.4, False), (1, 0.6, True)],
)
def test_only_a_transit_that_begins_clearly_inside_the_boundarys_margin_may_go_deeper(margin_m, depth_m, is_excused):
    clearance = Clearance(replace(PROBLEM, margin_m=float(margin_m)))
    x_m = margin_m - depth_m

    def transit(deeper_m):
        return Route.through(np.array([(x_m, 50), (x_m - deeper_m, 55), (50, 100)]), TRANSIT)

    assert clearance.conflict(transit(0.2)) is None
    assert clearance.conflict(transit(0.35)) is (None if is_excused else Hazard.BOUNDARY)
    assert bool(clearance.exemptions(transit(0.2))) == is_excused


def test_the_way_to_an_end_point_in_a_keep_outs_margin_goes_no_deeper_than_that_point():
    clearance = Clearance(replace(PROBLEM, end=Pose(165, 150, math.nan)))
    assert clearance.conflict(Route.through(np.array([(100, 150), (165, 150)], float), TRANSIT)) is None
    deeper = Route.through(np.array([(100, 150), (169, 145), (165, 150)], float), TRANSIT)
    assert clearance.conflict(deeper) is Hazard.KEEP_OUT
