"""Each fault that the simulator can inject has its outcome, keeps bad data out of the map, and ends."""

import numpy as np
import pytest
import shapely

from drivers.nmea import Fix
from guidance.loader.setup import SurveySetup
from guidance.sensing.guards import FreezeGuard, JumpGuard, QualityGuard
from guidance.sensing.watchdog import Watchdog
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, quick
from tests.support.surveys import write_survey

OUTCOMES = [  # the kind, its sensor, the source of the fault event, words in it, and whether guidance holds
    ("unplug", "gps", "gps", "disconnected", True),
    ("unplug", "magnetometer", "magnetometer", "disconnected", True),
    ("wrong-baud", "gps", "gps", "baud rate", True),
    ("wrong-baud", "magnetometer", "magnetometer", "baud", True),
    ("endless-line", "gps", "gps", "no NMEA", True),
    ("endless-line", "magnetometer", "magnetometer", "no whole line", True),
    ("frozen", "gps", "gps", "repeats an old fix", True),
    ("frozen", "magnetometer", "magnetometer", "frozen", True),
    ("lost-fix", None, "gps", "lost the sky", True),
    ("jump", None, "gps", "jumped", True),
    ("dead-zone", None, "magnetometer", "no usable", True),
    ("rtk-loss", None, "rtk", "fallen to autonomous", False),
    ("garbage", "gps", None, "", False),
    ("garbage", "magnetometer", None, "", False),
    ("midnight", None, None, "", False),
    ("leap-second", None, None, "", False),
    ("week-rollover", None, None, "", False),
    ("clock-step", None, None, "", False),
]


def drive(folder, faults, seconds):
    setup = SurveySetup.load(
        write_survey(folder, sim={"faults": faults, "gps_hz": 5.0, "geology_nt": 5.0}, vehicle={"heading_deg": 45})
    )
    loop, messages = ClosedLoop(setup, quick), []
    while loop.rig.time_s < seconds:
        messages += loop.step(loop.steer["heading_deg"])
    return setup, loop, messages


@pytest.mark.parametrize(("kind", "sensor", "source", "words", "holds"), OUTCOMES)
def test_a_fault_has_its_outcome_and_guidance_comes_back(tmp_path, kind, sensor, source, words, holds):
    fault = {"kind": kind, "at_s": 12.0, "seconds": 0.6 if kind == "jump" else 6.0} | (
        {"sensor": sensor} if sensor else {}
    )
    setup, loop, messages = drive(tmp_path, [fault], 30)
    told = [event for event in bodies(messages, "event") if event["kind"] in ("fault", "recovery")]
    assert [(event["kind"], event["source"]) for event in told] == (
        [("fault", source), ("recovery", source)] if source else []
    )
    assert words in " ".join(
        [event["text"] for event in told] + [steer["reason"] for steer in bodies(messages, "steer")]
    )
    assert ("hold" in {steer["state"] for steer in bodies(messages, "steer")}) == holds
    assert loop.steer["state"] == "guiding"
    assert loop.survey.odometer.distance_m == pytest.approx(loop.rig.vehicle.distance_m, abs=3)
    supports = loop.survey.mission.dataset.rows()
    assert shapely.distance(shapely.LineString(loop.rig.track[:, :2]), shapely.points(supports[:, :2])).max() < 2
    assert supports[:, 2] == pytest.approx(5e4 + loop.rig.truth(supports[:, :2]), abs=1)
    assert setup.site.area.covers(shapely.multipoints(loop.rig.track[:, :2]))


@pytest.mark.parametrize(("kind", "until_s"), [("worker-crash", 20), ("worker-hang", 75)])
def test_a_failed_planner_is_asked_again(tmp_path, kind, until_s):
    _, loop, messages = drive(tmp_path, [{"kind": kind, "at_s": 0.0, "seconds": 2.0}], until_s)
    assert "the planner failed and is being restarted" in [steer["reason"] for steer in bodies(messages, "steer")]
    assert loop.steer["state"] == "guiding"


def test_a_corner_at_any_steady_pace_is_no_jump():
    guard, places = JumpGuard(2.0), [0, 30, 60, 90, 90 + 30j, 60 + 30j, 900 + 30j]
    trusted = [
        guard.trusts(Fix(at / 10, 0, 0, "rtk-fixed"), at / 10, place, 0, False) for at, place in enumerate(places)
    ]
    assert trusted == [True] * 6 + [False]


def test_a_lone_record_is_no_recovery():
    watchdog = Watchdog()
    for at_s in [*np.arange(0, 2, 0.1), 5.0, 8.0, 8.1]:
        watchdog.beat(at_s)
        assert watchdog.is_steady(at_s) == (at_s < 2)
    watchdog.beat(8.2)
    assert watchdog.is_steady(8.2)


def test_a_flickering_rtk_fix_is_one_fault():
    guard, said = QualityGuard(), []
    for tenth, quality in enumerate(
        ["rtk-fixed"] * 9
        + ["rtk-float"] * 5
        + ["rtk-fixed"] * 9
        + ["rtk-float"] * 30
        + (["rtk-fixed"] * 20 + ["rtk-float"]) * 4
        + ["rtk-fixed"] * 60
    ):
        guard.see(quality, tenth / 10)
        said.append(bool(guard.complaint))
    assert np.abs(np.diff(said)).sum() == 2


def test_a_steady_or_a_parked_sensor_is_not_frozen():
    steady, parked = FreezeGuard(), FreezeGuard()
    assert all(steady.passed([5e4], distance_m) for distance_m in range(100))
    assert len(parked.passed([*range(50), *[49] * 50], 7.0)) == 100
