"""Routes that a person can drive: long straights, few bends, and no loop that does not earn its place."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.planning.bends import Bends, is_held, rounded
from guidance.planning.deadline import Deadline
from guidance.planning.loops import loops_m
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import too_tight
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.paths.region import Region
from guidance.planning.paths.shortcuts import without_loops
from guidance.planning.planner import Planner
from guidance.planning.problem import Design
from guidance.planning.refining.corners import USUAL_CORNER_RAD, CornerPruner
from guidance.planning.refining.straights import StraightLimits, StraightsShape
from guidance.planning.request import PlanRequest
from guidance.planning.route import LINE, Pose, Route
from guidance.planning.turns import MIN_BEND_RAD, Turns
from tests.support import plain
from tests.support.referee import SITES, load_referee, straight_share
from tests.support.surveys import FIELD, problem_of

SQUARE = shapely.box(0, 0, 500, 500)
CELLS = 10.0 * np.indices((50, 50)).reshape(2, -1).T + 5
START = Pose(25, 25)
CORNERS = np.array([(20, 20), (200, 30), (210, 150), (90, 140), (60, 260), (300, 280)], float)


def plan(problem, budget_m, looks=500, start=START, **options):
    return Planner(problem).plan(PlanRequest(start, budget_m, 0.0, **options), Deadline.counted(looks))


def variance_left(problem, route):
    return plain.krige(problem.model, route.supports(problem.model.support_m), CELLS)[1].mean()


def lawnmower(count, inset_m):
    xs = (np.arange(count) + 0.5) * 500 / count
    corners = [(x, y) for index, x in enumerate(xs) for y in (inset_m, 500 - inset_m)[:: (-1) ** index]]
    return Route.through(np.array(corners))


@pytest.mark.parametrize("radius_m", [0, 8, 30])
def test_rounded_corners_are_drivable_and_give_the_same_corners_back(radius_m):
    route = rounded(CORNERS, radius_m)
    assert not too_tight(route, 0.97 * radius_m).any()
    bends = Bends.of(route, radius_m)
    assert bends.corners == pytest.approx(CORNERS, abs=1e-6)
    assert route.length_m == pytest.approx(bends.straights_m.sum() + radius_m * abs(bends.angles_rad).sum(), rel=1e-4)


def test_the_shape_that_is_optimised_lies_on_the_route_that_is_driven():
    shape = StraightsShape(CORNERS, Pose(20, 20), None, StraightLimits(30, 40, 0, 0), 25)
    points, route = shape.points(CORNERS), rounded(CORNERS, 30)
    assert shapely.distance(route.line, shapely.points(points)).max() < 0.02
    assert Route.through(points).length_m + shape.arc_excess_m(CORNERS) == pytest.approx(route.length_m, abs=0.1)


def test_a_slight_bend_is_taken_out_unless_it_leads_round_a_keep_out():
    pruner = CornerPruner(Pose(20, 20), None, Region(FIELD, 5).edges, radius_m=5, min_straight_m=10)
    in_the_open = np.array([(20, 20), (200, 30), (380, 20)], float)
    round_the_hole = np.array([(20, 125), (200, 112), (380, 125)], float)
    assert pruner.pruned(in_the_open, USUAL_CORNER_RAD).tolist() == [[20, 20], [380, 20]]
    assert pruner.pruned(round_the_hole, USUAL_CORNER_RAD).tolist() == round_the_hole.tolist()


@pytest.mark.parametrize("turn_radius_m", [0, 10])
def test_on_a_smooth_field_long_straights_keep_most_of_the_meanders_gain(turn_radius_m):
    meander = problem_of(SQUARE, turn_radius_m=turn_radius_m, family="gaussian")
    problem = replace(meander, style="straight")
    route = plan(problem, 2500).route
    mown = min(variance_left(problem, it) for it in (lawnmower(5, 40), lawnmower(6, 76.4)))
    assert mown - variance_left(problem, route) > 0.6 * (mown - variance_left(meander, plan(meander, 2500).route))

    assert straight_share(route.points, 5) >= 0.75
    bends = Bends.of(route, turn_radius_m)
    assert abs(bends.angles_rad).min() >= MIN_BEND_RAD
    assert bends.straights_m[is_held(bends.angles_rad)].min() > 0.85 * 20 * problem.speed_mps
    turns = Turns(route, problem.agility_m, MIN_BEND_RAD)
    assert abs(np.diff([route.angles_rad[0], *turns.after_rad])).sum() == pytest.approx(route.turning_rad)


@pytest.mark.parametrize("run_in_m", [0, 60])
def test_on_a_rough_field_the_straight_style_is_long_lines_and_the_turns_between_them(run_in_m):
    problem = problem_of(SQUARE, style="straight", run_in_m=run_in_m)
    result = plan(problem, 2500)
    route = result.route
    straights_m = np.diff(route.along_m)[route.kinds == LINE]
    lines_m = straights_m[straights_m > 150]
    assert 4 <= len(lines_m) <= 7
    assert lines_m.sum() > 0.75 * route.length_m
    assert route.turning_rad < (len(lines_m) + 1) * math.pi
    everywhere = variance_left(problem, route)
    assert everywhere < variance_left(problem, lawnmower(4, 0))
    # A towed sensor gets no credit until it settles.
    assert (result.mean_variance > 1.05 * everywhere) == bool(run_in_m)


@pytest.mark.long
def test_a_site_too_large_for_one_solve_is_refined_into_straights_too():
    problem = problem_of(
        shapely.box(0, 0, 1500, 1500), range_m=100, turn_radius_m=4, family="gaussian", style="straight"
    )
    first, refined = (plan(problem, 24_000, looks) for looks in (0, 600))
    assert refined.mean_variance < 0.95 * first.mean_variance
    assert straight_share(refined.route.points, 2) >= 0.75


@pytest.mark.long
@pytest.mark.parametrize("site", SITES)
def test_on_the_reference_sites_the_route_is_straight_and_keeps_its_gain(shared, site):
    survey = shared / "scenarios" / site / "survey.toml"
    setup, scenario = SurveySetup.load(survey), load_referee(shared).Scenario(survey)
    problem = replace(setup.problem, style="straight")
    route = plan(problem, setup.config.budget_m, 1200, setup.start, earlier_supports=setup.prior.rows[:, :2]).route
    points = scenario.metres(setup.site.frame.lon_lat(route.points))
    marks = json.loads((survey.parent / "marks.json").read_text())
    assert not scenario.faults(points)
    assert marks["tuned_lawnmower"] - scenario.score(points) >= 0.6 * (marks["tuned_lawnmower"] - marks["refined"])
    assert straight_share(points, problem.turn_radius_m / 2) >= 0.75


def test_a_needless_circle_is_cut_out_and_a_tight_about_turn_is_left():
    problem = problem_of(SQUARE)
    builder = RouteBuilder(problem, FreeSpace(problem), PlanRequest(Pose(50, 100, 0), 1000, 0))
    circle = 211 + 111j + 11 * np.exp(1j * np.linspace(-math.pi / 2, 1.5 * math.pi, 120))
    looped = Route.through(np.vstack([(50, 100), np.column_stack([circle.real, circle.imag]), (400, 100)]))
    assert len(loops_m(looped, 10)) == 1
    assert without_loops(builder, looped, 10).length_m == pytest.approx(350)

    lines = [(Pose(50, 100, 0), Pose(400, 100, 0)), (Pose(400, 104, math.pi), Pose(50, 104, math.pi))]
    about_turn = builder.leg_through(lines, math.inf)
    assert loops_m(about_turn, 10)
    assert without_loops(builder, about_turn, 10) is about_turn


def test_a_vehicle_that_is_under_way_does_not_double_back_to_the_start_of_the_next_line():
    problem = problem_of(SQUARE)
    builder = RouteBuilder(problem, FreeSpace(problem), PlanRequest(Pose(90, 100, 0), 1000, 0))
    doubling_back = builder.leg_through([(Pose(60, 56, 0), Pose(400, 56, 0))], math.inf)
    assert doubling_back.turning_rad > 6
    assert without_loops(builder, doubling_back, 10).turning_rad < math.pi


@pytest.mark.parametrize("style", ["meander", "straight"])
def test_a_budget_that_a_keep_out_has_left_spare_goes_into_lines_and_not_loops(style):
    keep_out = shapely.box(170, -10, 510, 510)
    whole = problem_of(SQUARE, style=style, turn_cost_m=0.2)
    first = plan(whole, 4500, looks=60).route
    problem = replace(whole, area=SQUARE - keep_out, keep_outs=keep_out)
    options = {"earlier_supports": first.cut(0, 60).supports(15), "current_route": first.cut(60), "is_under_way": True}
    route = plan(problem, 4440, start=first.pose_at(60), **options).route
    lines = route.length_m / 480
    assert not loops_m(first, 10) and len(loops_m(route, 10)) <= 1
    assert route.turning_rad < 1.4 * math.pi * lines


@pytest.mark.parametrize("style", ["meander", "straight"])
def test_a_planned_route_that_is_given_back_is_driven_with_no_loops(style):
    problem = problem_of(FIELD, style=style)
    planned = plan(problem, 2400, looks=300).route
    given = plan(replace(problem, design=Design("route", START, lines=(planned.points,))), math.inf).route
    assert given.length_m == pytest.approx(planned.length_m, rel=0.02)
    assert len(loops_m(given, 10)) <= len(loops_m(planned, 10))
    assert shapely.distance(planned.line, shapely.points(given.points)).max() < 3
