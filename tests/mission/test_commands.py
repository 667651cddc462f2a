"""The operator's commands, in a closed loop."""

import numpy as np
import pytest
import shapely

from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, corners, drive, finish, quick, track_of, under_way
from tests.support.surveys import UNSET, lon_lat, metres, write_survey


@pytest.fixture
def loop(tmp_path):
    return under_way(SurveySetup.load(write_survey(tmp_path, sim={"gps_hz": 3.0})))


def test_pause_finish_and_resume(loop):
    steps = [
        ("pause", "hold", "hold"),
        ("resume", "guiding", "guiding"),
        ("finish", "done", "done"),
        ("resume", "waiting", "guiding"),  # no heading was worked out while it was done, so it waits for a fix
    ]
    for name, at_once, later in steps:
        assert command(loop, name) == {"ok": True}
        assert bodies(drive(loop, 2), "steer")[0]["state"] == at_once
        assert loop.steer.state == later


def test_home_is_by_the_shortest_way_and_the_survey_can_go_on_from_there(loop):
    drive(loop, 60)
    apart_m, before_m = np.hypot(*(track_of(loop)[-1] - (40, 40))), loop.rig.vehicle.distance_m
    command(loop, "home")
    assert bodies(drive(loop, 0.1), "steer")[0]["heading_deg"] is None
    finish(loop)
    assert loop.steer.reason == "the end point is reached"
    assert track_of(loop)[-1] == pytest.approx((40, 40), abs=3)
    assert loop.rig.vehicle.distance_m - before_m < apart_m + 100
    command(loop, "resume")
    drive(loop, 5)
    assert loop.steer.state == "guiding"
    finish(loop)
    assert loop.steer.reason == "the budget is used"  # and home is no longer its end


def test_a_budget_can_be_cut_and_then_raised_after_the_end(loop):
    for budget_m in (300, 500):
        command(loop, "budget", budget_m=budget_m)
        drive(loop, 1)
        assert bodies(finish(loop), "status")[-1]["budget_m"] == budget_m
        assert loop.rig.vehicle.distance_m == pytest.approx(budget_m, rel=0.04)


@pytest.mark.long
@pytest.mark.parametrize("is_searching", [False, True])
def test_no_route_is_published_through_a_new_keep_out_even_one_that_was_being_planned(loop, is_searching):
    if is_searching:
        loop.survey.mission.route_manager.withdraw_route()
        loop.step(None)
    route = loop._answers["planner"].result.route if is_searching else loop.survey.mission.route_manager.follower.route
    zone = shapely.Point(metres(loop._setup.site.frame.lon_lat(route.at(np.array([200.0]))))[0]).buffer(30, 3)
    first = len(loop.rig.track)
    assert command(loop, "keep-out", polygon=corners(zone))["ok"]
    routes = [body["waypoints"] for body in bodies(finish(loop), "route")]
    assert routes[0] == []
    for waypoints in filter(None, routes):
        assert not zone.intersects(
            shapely.LineString(metres([(it["lon"], it["lat"]) for it in waypoints * 2][: max(len(waypoints), 2)]))
        )
    assert not zone.intersects(shapely.LineString(track_of(loop, first)))
    assert loop.rig.vehicle.distance_m > 1150


def test_each_keep_out_that_sends_the_route_off_the_site_is_warned_of(loop):
    for west_m in (250, 120):
        command(loop, "keep-out", polygon=corners(shapely.box(west_m, -30, west_m + 10, 330)))
        assert any("outside the site" in event["text"] for event in bodies(drive(loop, 5), "event"))


def test_a_priority_area_draws_the_route(loop):
    zone = shapely.box(250, 150, 400, 300)
    command(loop, "priority", polygon=corners(zone), weight=100)
    command(loop, "criterion", criterion="max-variance")
    finish(loop)
    assert shapely.contains_xy(zone, *track_of(loop).T).mean() > 0.45  # a fifth of the site


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("keep-out", {"polygon": corners(shapely.box(-9, -9, 500, 500))}, "whole site"),
        ("keep-out", {"polygon": lon_lat([(0, 0), (9, 9), (9, 0), (0, 9)]).tolist()}, "crosses itself"),
        ("priority", {"polygon": [[50, 10], [50, 10.1], [50.1, 10]], "weight": 2}, "longitude comes before"),
        ("home", {"at": lon_lat((200, 150))[0].tolist()}, "inside a keep-out"),
        ("home", {"at": lon_lat((200, 9000))[0].tolist()}, "8,700 m from the site"),
        ("observe", {"positive": True}, 'needs kind = "risk"'),
    ],
)
def test_a_refused_command_changes_nothing(loop, name, keys, cause):
    before = command(loop, "snapshot")
    assert cause in command(loop, name, **keys)["error"]
    assert command(loop, "snapshot") == before
    assert not loop.survey.outbox.take()


def test_a_bug_inside_a_command_is_not_reported_as_a_refusal(tmp_path, monkeypatch):
    loop = ClosedLoop(SurveySetup.load(write_survey(tmp_path)), quick)
    monkeypatch.setattr(loop.survey.mission.overrides, "add_mark", lambda command: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        command(loop, "mark", at=lon_lat((100, 250))[0].tolist())


HUNT = {"model": UNSET | {"kind": "intensity"}, "vehicle": {"swath_m": 5}, "conditioning": {"pick_nt": 2.5}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, None),
        ({"plan": {"scheme": "zigzag", "spacing_m": 100}}, "no effect on a fixed design"),
        (HUNT | {"plan": {"criterion": "max-intensity"}}, "or on a route that sweeps"),
        (HUNT | {"plan": {"sweep": True, "target_variance": 0.6}}, "bears only on the cover"),
    ],
)
def test_a_criterion_that_will_have_no_effect_is_noted(tmp_path, sections, words):
    loop = ClosedLoop(SurveySetup.load(write_survey(tmp_path, **sections)), quick)
    loop.take_messages()
    assert command(loop, "criterion", criterion="max-variance")["ok"]
    notes = [event["text"] for event in bodies(loop.take_messages(), "event") if event["kind"] == "note"]
    assert [words in text for text in notes] == ([True] if words else [])


def test_what_the_operator_said_and_saw_outlives_a_restart(tmp_path):
    setup, zone = (
        SurveySetup.load(write_survey(tmp_path, model=UNSET | {"kind": "risk"})),
        shapely.box(300, 200, 350, 250),
    )
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = under_way(setup, journal)
        command(loop, "keep-out", polygon=corners(zone))
        command(loop, "budget", budget_m=900)
        command(loop, "mark", note="=gate")
        command(loop, "observe", positive=True, at=lon_lat((100, 250))[0].tolist())
        command(loop, "pause")
        assert loop.survey.mission.live_map.dataset.rows()[-1, 2:].tolist() == [1, 1]
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        again = under_way(setup, journal)
    snapshot = command(again, "snapshot")
    assert (snapshot["steer"]["reason"], snapshot["status"]["budget_m"]) == ("paused by the operator", 900)
    assert [it["command"] for it in snapshot["commands"]] == ["keep-out", "mark", "observe"]
    assert again.survey.mission.live_map.dataset.rows()[:, 2].sum() == 1
