"""Every ending gives its true reason, and `resume` reopens it."""

import math

import numpy as np
import pytest
import shapely

from guidance.journal.replay import reproduce
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.mission.endings import EndCause, true_cause
from guidance.planning.stopping import StopRule
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, drive, finish, quick
from tests.support.places import write_places
from tests.support.surveys import UNSET, lon_lat, write_survey

PLOT = shapely.box(0, 0, 150, 120)


def sweep_loop(folder):
    """A survey that has just begun to sweep, on a plot with one target area."""
    write_places(folder / "objects.csv", np.random.default_rng(0).normal((90, 60), 14, (70, 2)))
    sections = {
        "model": UNSET | {"kind": "intensity"},
        "vehicle": {"turn_radius_m": 4, "swath_m": 5, "speed_mps": 2.0},
        "conditioning": {"pick_nt": 2.5},
        "plan": {"budget_m": None, "target_variance": 0.6, "sweep": True},
        "sim": {"truth": "objects", "table": "objects.csv", "gps_hz": 2.0, "magnetometer_hz": 6.0},
    }
    loop = ClosedLoop(SurveySetup.load(write_survey(folder, PLOT, start=(10, 10), **sections)), quick)
    while loop.survey.mission.state.stage != "sweep" or loop.steer.state != "guiding":
        loop.step(loop.steer.heading_deg)
        assert loop.steer.state != "done", loop.steer.reason
    return loop


def circle(loop, distance_m, **options):
    """Drive round and round on the spot, whatever the guidance says."""
    until_m = loop.rig.vehicle.distance_m + distance_m
    while loop.rig.vehicle.distance_m < until_m and loop.steer.state != "done":
        loop.step(math.fmod(-math.degrees(loop.rig.vehicle.pose.angle_rad) + 3600, 360), **options)


def swept_share(loop):
    """Of the flagged ground, by the refit that follows an ending."""
    drive(loop, 10)
    return command(loop, "snapshot")["areas"]["swept"]


@pytest.mark.long
@pytest.mark.parametrize("is_paused", [True, False])
def test_driving_in_a_pause_or_with_no_magnetometer_does_not_end_a_sweep(tmp_path, is_paused):
    loop = sweep_loop(tmp_path)
    drive(loop, 20)
    if is_paused:
        command(loop, "pause")
    circle(loop, 1200, is_magnetometer_on=is_paused)
    if is_paused:
        command(loop, "resume")
    finish(loop)
    assert swept_share(loop) > 0.85
    assert loop.steer.reason.startswith("no flagged ground is left")


@pytest.mark.long
def test_a_sweep_that_is_given_up_says_so_and_can_be_resumed(tmp_path):
    loop = sweep_loop(tmp_path)
    drive(loop, 20)
    loop.survey.mission.sweep_monitor.has_stalled = True
    loop.survey.mission.route_manager.withdraw_route()
    finish(loop)
    assert loop.steer.reason == EndCause.SWEEP_STALLED.value
    assert swept_share(loop) < 0.6
    command(loop, "resume")
    drive(loop, 1)
    finish(loop)
    assert swept_share(loop) > 0.85
    assert loop.steer.reason.startswith("no flagged ground is left")


@pytest.mark.long
def test_resume_after_the_target_goes_on_to_the_budget_also_after_a_restart_and_in_a_replay(tmp_path):
    plan = {"budget_m": 900, "target_variance": 0.75}
    setup = SurveySetup.load(write_survey(tmp_path, plan=plan, sim={"gps_hz": 3.0}))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        finish(loop := ClosedLoop(setup, quick, journal))
        assert "target" in loop.steer.reason
        assert loop.rig.vehicle.distance_m < 600
        command(loop, "resume")
        assert bodies(drive(loop, 10), "status")[-1]["target_variance"] is None
        assert loop.steer.state == "guiding"
        loop.recorded.stop(loop.rig.time_s)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        status = bodies(finish(loop := ClosedLoop(setup, quick, journal)), "status")[-1]
    assert loop.steer.reason == "the budget is used"
    assert status["distance_m"] == pytest.approx(900, rel=0.04)
    with Journal(tmp_path / "again", setup.site, False) as out:
        compared, differing = reproduce(setup, tmp_path / "journal", out)
    assert compared > 5 > differing == 0


def test_resume_on_a_used_budget_says_what_to_do(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, plan={"budget_m": 200}, sim={"gps_hz": 3.0}))
    finish(loop := ClosedLoop(setup, quick))
    drive(loop, 1)
    command(loop, "budget", budget_m=150)
    command(loop, "resume")
    assert any("give it a larger budget" in event["text"] for event in bodies(drive(loop, 1), "event"))
    assert (loop.steer.state, loop.steer.reason) == ("done", "the budget is used")


@pytest.mark.long
@pytest.mark.parametrize(
    ("budget_m", "remedy"),
    [(900, "resume once more"), (None, "give it a budget, and resume"), (20, "give it a larger budget, and resume")],
)
def test_the_remedy_for_a_resume_that_meets_the_target_again_works(tmp_path, budget_m, remedy):
    plan = {"budget_m": None, "target_variance": 0.9}
    finish(loop := ClosedLoop(SurveySetup.load(write_survey(tmp_path, plan=plan, sim={"gps_hz": 3.0})), quick))
    if budget_m:
        command(loop, "budget", budget_m=budget_m)
    command(loop, "home")
    drive(loop, 1)
    finish(loop)
    command(loop, "resume")
    assert any(f"its target; to go on, {remedy}" in event["text"] for event in bodies(drive(loop, 1), "event"))
    assert loop.steer.state == "done"
    if "budget" in remedy:
        command(loop, "budget", budget_m=900)
    command(loop, "resume")
    drive(loop, 5)
    assert loop.steer.state == "guiding"


@pytest.mark.parametrize(
    ("forecast", "facts", "cause"),
    [
        (StopRule.BUDGET, {"is_budget_spent": True}, StopRule.BUDGET),
        (StopRule.BUDGET, {}, EndCause.NO_USEFUL_ROUTE),
        (StopRule.BUDGET, {"has_end_point": True}, EndCause.ARRIVED),
        (StopRule.TARGET, {"has_hit_target": True}, StopRule.TARGET),
        (StopRule.TARGET, {}, EndCause.SHORT_OF_TARGET),
    ],
)
def test_a_forecast_is_the_reason_only_if_it_came_true(forecast, facts, cause):
    nothing = dict.fromkeys(["is_budget_spent", "has_hit_target", "has_end_point"], False)
    assert true_cause(forecast, **nothing | facts) is cause


@pytest.mark.long
@pytest.mark.parametrize(("budget_m", "is_resumed", "state"), [(300, False, "done"), (300, True, ""), (500, False, "")])
def test_an_ending_outlives_a_restart_unless_it_was_reopened_or_the_settings_changed(
    tmp_path, budget_m, is_resumed, state
):
    def setup_with(budget_m):
        vehicle = {"end": lon_lat((150, 60))[0].tolist()}
        return SurveySetup.load(
            write_survey(tmp_path, vehicle=vehicle, plan={"budget_m": budget_m}, sim={"gps_hz": 3.0})
        )

    setup = setup_with(300)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        finish(first := ClosedLoop(setup, quick, journal))
        if is_resumed:
            command(first, "resume")
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        second = ClosedLoop(setup_with(budget_m), quick, journal)  # its vehicle is back at the start
        drive(second, 5)
    assert (second.steer.state, second.steer.reason) == ((state, first.steer.reason) if state else ("guiding", ""))


def test_a_wild_first_fix_does_not_end_a_resumed_survey(tmp_path):
    sim = {"gps_hz": 2.0}
    setup = SurveySetup.load(write_survey(tmp_path, plan={"budget_m": 300}, sim=sim))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        drive(loop := ClosedLoop(setup, quick, journal), 20)
        loop.recorded.stop(loop.rig.time_s)
    sim["faults"] = [{"kind": "wild-fix", "at_s": 0, "seconds": 0.7, "off_m": 2000}]
    setup = SurveySetup.load(write_survey(tmp_path, plan={"budget_m": 300}, sim=sim))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        drive(loop := ClosedLoop(setup, quick, journal), 15)
    assert loop.steer.state == "guiding"


def test_distance_that_is_driven_before_the_first_support_outlives_a_restart(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, sim={"gps_hz": 3.0}))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        for _ in range(30):
            loop.step(45.0, is_magnetometer_on=False)
        loop.recorded.stop(loop.rig.time_s)
    assert read_journal(tmp_path / "journal", setup.site).distance_m == pytest.approx(40, abs=4)
