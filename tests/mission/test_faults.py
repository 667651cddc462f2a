"""Each fault that the simulator can inject has its outcome, keeps bad data out of the map, and ends."""

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from tests.support.faults import OUTCOMES
from tests.support.loops import bodies, quick
from tests.support.surveys import write_survey


def drive(folder, faults, seconds):
    setup = SurveySetup.load(
        write_survey(folder, sim={"faults": faults, "gps_hz": 5.0, "geology_nt": 5.0}, vehicle={"heading_deg": 45})
    )
    loop, messages = ClosedLoop(setup, quick), []
    while loop.rig.time_s < seconds:
        messages += loop.step(loop.steer.heading_deg)
    return setup, loop, messages


@pytest.mark.long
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
    assert loop.steer.state == "guiding"
    assert loop.survey.sensors.motion.odometer.distance_m == pytest.approx(loop.rig.vehicle.distance_m, abs=3)
    supports = loop.survey.mission.live_map.dataset.rows()
    assert shapely.distance(shapely.LineString(loop.rig.track[:, :2]), shapely.points(supports[:, :2])).max() < 2
    assert supports[:, 2] == pytest.approx(5e4 + loop.rig.truth(supports[:, :2]), abs=1)
    assert setup.site.area.covers(shapely.multipoints(loop.rig.track[:, :2]))


@pytest.mark.parametrize(("kind", "until_s"), [("worker-crash", 20), ("worker-hang", 75)])
def test_a_failed_planner_is_asked_again(tmp_path, kind, until_s):
    _, loop, messages = drive(tmp_path, [{"kind": kind, "at_s": 0.0, "seconds": 2.0}], until_s)
    assert "the planner failed and is being restarted" in [steer["reason"] for steer in bodies(messages, "steer")]
    assert loop.steer.state == "guiding"


def test_a_planner_that_always_crashes_is_noted_again_and_again_but_ever_more_seldom(tmp_path):
    sim = {"faults": [{"kind": "worker-crash", "at_s": 0.0, "seconds": 1000.0}], "gps_hz": 2.0}
    loop, noted_s = ClosedLoop(SurveySetup.load(write_survey(tmp_path, sim=sim)), quick), []
    while loop.rig.time_s < 300:
        events = bodies(loop.step(None), "event")
        noted_s += [loop.rig.time_s for it in events if it["kind"] == "note" and "planner failed" in it["text"]]
    waits_s = np.diff(noted_s)
    assert len(noted_s) == 4  # at the first failure, the second, the fourth and the eighth
    assert waits_s[0] >= 3
    assert (waits_s[1:] > 2 * waits_s[:-1]).all()
    assert loop.steer.state == "hold"
