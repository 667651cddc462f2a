"""No route breaks a constraint, by checks that use none of the planner's code; what cannot be done is explained."""

import math
import os

import numpy as np
import pytest
import shapely

from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.planner import Planner
from guidance.planning.request import PlanRequest
from guidance.planning.route import FREE, TRANSIT, Pose, Route
from tests.support.surveys import FIELD, problem_of

SEEDS = range(int(os.environ.get("RANDOM_SITES", 40)))


def plan(problem, start, budget_m, looks=150, **options):
    return Planner(problem).plan(PlanRequest(start, budget_m, 0.0, **options), Deadline.counted(looks))


def random_site(rng, size_m):
    angles = (np.arange(14) + rng.uniform(0, 0.8, 14)) * 2 * math.pi / 14
    radii = size_m * rng.uniform(0.2, 0.6, 14)
    outline = shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    for _ in range(rng.integers(1, 6)):
        hole = shapely.MultiPoint(size_m * (rng.uniform(-0.3, 0.3, 2) + rng.normal(0, 0.04, (5, 2)))).convex_hull
        if outline.contains(hole):
            outline = outline.difference(hole)
    return outline


def random_point(rng, area):
    while not area.contains(point := shapely.Point(rng.uniform(area.bounds[:2], area.bounds[2:]))):
        pass
    return point.x, point.y


def sharpest_turn(route, radius_m, start_angle_rad=math.nan):
    """The largest bend between chords half a radius long, over that of a circle of the radius."""
    line = shapely.LineString(route.points)
    chords = np.diff(shapely.get_coordinates(line.interpolate(np.arange(0, line.length, radius_m / 2))), axis=0)
    angles = np.arctan2(chords[:, 1], chords[:, 0])
    angles = angles if math.isnan(start_angle_rad) else np.r_[start_angle_rad, angles]
    return np.abs(np.diff(np.unwrap(angles))).max() / 0.5


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_no_route_on_a_random_concave_site_with_holes_breaks_a_constraint(seed):
    rng = np.random.default_rng(seed)
    size_m = 10 ** rng.uniform(1.5, 4)
    area = random_site(rng, size_m)
    radius_m = size_m * rng.choice([0, 0.005, 0.015, 0.03])
    margin_m = size_m * rng.choice([0, 0.01])
    well_inside = area.buffer(-margin_m - 2.6 * radius_m - size_m / 100)
    end = Pose(*random_point(rng, area.buffer(-margin_m - size_m / 100))) if rng.random() < 0.4 else None
    start = Pose(*random_point(rng, well_inside), rng.choice([math.nan, rng.uniform(-4, 4)]))
    problem = problem_of(
        area,
        size_m * rng.uniform(0.1, 0.4),
        radius_m,
        rng.choice(["spherical", "gaussian", "exponential", "matern"]),
        margin_m=margin_m,
        end=end,
        criterion=rng.choice(["mean-variance", "d-optimal", "max-variance"]),
        style=rng.choice(["meander", "meander", "straight"]),
    )
    budget_m = size_m * rng.uniform(2, 6)

    route = plan(problem, start, budget_m).route

    line = shapely.LineString(route.points)
    assert area.covers(line)
    assert line.distance(area.boundary) >= 0.999 * margin_m
    assert 0.75 * budget_m <= line.length <= budget_m + 1e-6
    assert route.points[0] == pytest.approx(start.point)
    assert end is None or route.points[-1] == pytest.approx(end.point)
    assert radius_m == 0 or sharpest_turn(route, radius_m, start.angle_rad) <= 1.01


def test_separate_parcels_are_all_surveyed_and_the_way_between_avoids_keep_outs():
    parcels = [FIELD, shapely.box(500, 0, 800, 300), shapely.box(100, 380, 400, 600)]
    problem = problem_of(shapely.MultiPolygon(parcels))
    line = shapely.LineString(plan(problem, Pose(40, 40), 3500).route.points)
    assert all(line.intersection(parcel).length > 500 for parcel in parcels)
    assert line.difference(problem.area).length < 450
    assert not line.intersects(problem.keep_outs)


@pytest.mark.parametrize("start", [Pose(-150, 150), Pose(-150, 150, math.pi), Pose(0, 0), Pose(1, 150), Pose(200, 900)])
def test_a_start_outside_or_on_the_edge_takes_a_short_way_in_and_then_stays_in(start):
    route = plan(problem_of(FIELD, margin_m=3), start, 2000).route
    outside = shapely.LineString(route.points).difference(FIELD.buffer(-2.99))
    assert outside.length < FIELD.distance(shapely.Point(start[:2])) + 60
    assert shapely.line_merge(outside).geom_type == "LineString"
    assert sharpest_turn(route, 10, start.angle_rad) <= 1.01


def test_an_end_point_outside_is_reached_by_one_way_out():
    route = plan(problem_of(FIELD, end=Pose(-80, 20)), Pose(-80, 20), 1500).route
    assert route.points[-1] == pytest.approx((-80, 20))
    assert 1400 < route.length_m <= 1500
    assert shapely.LineString(route.points).difference(FIELD).length < 200


def test_a_real_vehicle_that_cannot_help_leaving_is_led_back():
    route = plan(problem_of(FIELD), Pose(3, 150, math.pi), 1000, may_stray=True).route
    assert 0 < shapely.LineString(route.points).difference(FIELD).length < 70


DUMBBELL = shapely.union_all([shapely.box(0, 0, 200, 200), shapely.box(300, 300, 500, 500)]).union(
    shapely.LineString([(190, 100), (400, 100), (400, 310)]).buffer(4, join_style="mitre")
)


@pytest.mark.parametrize(
    ("problem", "start", "budget_m", "code", "why"),
    [
        (
            problem_of(shapely.box(0, 0, 500, 30), turn_radius_m=20),
            Pose(50, 15),
            900,
            PlanNote.SITE_TOO_NARROW,
            "nowhere wide enough to turn",
        ),
        (
            problem_of(DUMBBELL, turn_radius_m=30, end=Pose(400, 400)),
            Pose(90, 90),
            3000,
            PlanNote.END_UNREACHABLE,
            "narrower or sharper than a",
        ),
        (
            problem_of(FIELD, end=Pose(360, 260)),
            Pose(40, 40),
            300,
            PlanNote.BUDGET_TOO_SHORT,
            r"too short: it takes 39\d m to reach the end",
        ),
        (
            problem_of(FIELD),
            Pose(-500, 40),
            300,
            PlanNote.BUDGET_TOO_SHORT,
            r"too short: it takes 5\d\d m to reach the site",
        ),
        (problem_of(FIELD), Pose(200, 150), 900, PlanNote.IN_KEEP_OUT, "the start is inside a keep-out"),
        (
            problem_of(FIELD, end=Pose(200, 150)),
            Pose(40, 40),
            900,
            PlanNote.IN_KEEP_OUT,
            "the end point is inside a keep-out",
        ),
        (problem_of(FIELD), Pose(3, 150, math.pi), 900, PlanNote.HEMMED_IN, "the start is hemmed in"),
        (problem_of(FIELD), Pose(5e6, 0), 900, PlanNote.TOO_FAR, "km from the site"),
    ],
)
def test_an_impossible_request_says_why(problem, start, budget_m, code, why):
    with pytest.raises(ImpossibleRequest, match=why) as raised:
        plan(problem, start, budget_m)
    assert raised.value.note.code == code


def test_the_size_of_too_short_a_budget_is_what_it_lacks():
    with pytest.raises(ImpossibleRequest) as raised:
        plan(problem_of(FIELD, turn_radius_m=0, end=Pose(340, 40)), Pose(40, 40), 200)
    assert raised.value.note.size == pytest.approx(100)


def test_an_area_behind_a_gap_narrower_than_the_turn_is_left_out_with_a_note():
    result = plan(problem_of(DUMBBELL, turn_radius_m=30), Pose(90, 90), 900)
    assert DUMBBELL.covers(shapely.LineString(result.route.points))
    assert "left out" in result.notes[0].text


def test_a_walker_goes_through_the_same_gap():
    result = plan(problem_of(DUMBBELL, turn_radius_m=0), Pose(90, 90), 1600)
    assert result.notes == ()
    assert shapely.LineString(result.route.points).intersection(shapely.box(300, 300, 500, 500)).length > 300


def arc(radius_m):
    angles = np.arange(0, 3, 0.05)
    return np.column_stack([40 + radius_m * np.sin(angles), 40 + radius_m * (1 - np.cos(angles))])


@pytest.mark.parametrize(
    ("points", "kind", "violation"),
    [
        (arc(10.1), FREE, None),
        (arc(9), FREE, "turns tighter"),
        ([(40, 40), (100, 40), (150, 60)], FREE, "turns tighter"),
        ([(40, 40), (40, 100)], FREE, "turns tighter"),  # not the way that the vehicle points
        ([(41, 40), (100, 40)], FREE, "does not begin"),
        ([(40, 40), (398, 40)], FREE, "safety margin"),
        ([(40, 40), (420, 40)], TRANSIT, "leaves the site"),
        ([(40, 40), (900, 40)], FREE, "over the budget"),
        ([(40, 40), (50, 40), (300, 220)], FREE, "keep-out"),
    ],
)
def test_the_exact_check_catches_each_violation(points, kind, violation):
    route = Route.through(np.array(points, float), kind)
    found = ConstraintChecker(problem_of(FIELD, margin_m=3)).violations(route, PlanRequest(Pose(40, 40, 0), 800, 0))
    if violation is None:
        assert found == []
    else:
        assert any(violation in text for text in found)
