"""The true track keeps its margins, whatever the operator adds and the planner answers."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, corners, drive, finish, quick, track_of, under_way
from tests.support.surveys import FIELD, metres, write_survey

MARGIN_M = 10


@pytest.fixture
def setup(tmp_path):
    changes = {"site": {"margin_m": MARGIN_M}, "plan": {"budget_m": 600}, "sim": {"gps_hz": 3.0}}
    return SurveySetup.load(write_survey(tmp_path, **changes))


def beside_route(loop, ahead_m, gap_m):
    """A disc 4 m across whose edge is `gap_m` to the left of the route, `ahead_m` on from the vehicle."""
    follower = loop.survey.mission.route_manager.follower
    pose = follower.route.pose_at(follower.progress_m + ahead_m)
    centre = pose._replace(angle_rad=pose.angle_rad + np.pi / 2).ahead(gap_m + 2).point
    return shapely.Point(metres(loop._setup.site.frame.lon_lat(centre[None]))[0]).buffer(2)


@pytest.mark.long
@pytest.mark.parametrize(("ahead_m", "gap_m"), [(16, 0.5), (22, 0.5), (30, 5), (60, 0.5), (60, 9)])
def test_a_keep_out_added_beside_the_route_is_passed_at_its_margin_or_not_at_all(setup, ahead_m, gap_m):
    loop = under_way(setup)
    zone = beside_route(loop, ahead_m, gap_m)
    first = len(loop.rig.track)
    assert command(loop, "keep-out", polygon=corners(zone))["ok"]
    drive(loop, 40)
    assert zone.distance(shapely.MultiPoint(track_of(loop, first - 1))) > MARGIN_M - 0.1
    if ahead_m >= 30:  # there is room to turn
        assert loop.steer.state == "guiding"
    assert loop.steer.state == "guiding" or "too near a keep-out zone" in loop.steer.reason


def test_a_vehicle_that_is_hemmed_in_is_held_and_goes_on_once_it_is_turned_away(setup):
    loop = under_way(setup)
    zone = beside_route(loop, 14, -2)
    command(loop, "keep-out", polygon=corners(zone))
    drive(loop, 10)
    assert loop.steer.state == "hold"
    assert "turn the vehicle or back it away" in loop.steer.reason
    command(loop, "undo")
    finish(loop)
    assert loop.steer.reason == "the budget is used"


@pytest.mark.long
def test_a_planner_that_answers_with_a_route_through_a_keep_out_is_not_followed(setup):
    """The fault is planted in every continuation, which is joined to a good route."""
    loop = ClosedLoop(setup, quick)
    plan_well = loop._planner.plan
    centre = np.array(setup.site.keep_outs.centroid.coords[0])

    def plan_badly(request, deadline):
        plan = plan_well(request, deadline)
        if not request.committed_m:
            return plan
        route = Route.through(np.array([request.start.point, request.start.ahead(20).point, centre]))
        return replace(plan, route=route, is_new=True, waypoints_m=route.along_m)

    loop._planner.plan = plan_badly
    events = bodies(drive(loop, 120), "event")
    assert any("a keep-out zone" in event["text"] for event in events if event["kind"] == "fault")
    assert FIELD.boundary.distance(shapely.MultiPoint(track_of(loop))) > MARGIN_M - 0.1
