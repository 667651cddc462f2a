import json

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from guidance.cli.findings import stored_findings
from guidance.cli.stored import stored_progress
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.targets.target import Status, points_of
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, drive, finish, quick, true_track
from tests.support.surveys import UNSET, lon_lat, metres, write_survey

AREA = shapely.box(0, 0, 90, 60).difference(shapely.box(40, 24, 50, 30))
OBJECTS = np.array([(20, 16.5), (66, 13.8), (30, 43.5), (70, 46.6)])
STATED = {"smallest_am2": 1.0, "depth_m": 1.0, "height_m": 0.5}


def setup_of(folder, area=AREA, **changes):
    """Two lines that pass every object once."""
    np.savetxt(folder / "objects.csv", lon_lat(OBJECTS), "%.9f", ",", header="lon,lat")
    np.savetxt(folder / "route.csv", lon_lat([(8, 15), (80, 15), (80, 45), (8, 45)]), "%.9f", ",", header="lon,lat")
    sections = {
        "vehicle": {"turn_radius_m": 2, "speed_mps": 2.0},
        "plan": {"budget_m": 1000, "route": "route.csv"},
        "model": {"range_m": 40},
        "conditioning": {"pick_nt": 3.0},
        "journal": {"dir": "journal"},
        "sim": {
            "truth": "objects",
            "table": "objects.csv",
            "geology_range_m": 900,
            "gps_hz": 4.0,
            "magnetometer_hz": 12.0,
        },
    }
    merged = {name: sections.get(name, {}) | changes.get(name, {}) for name in sections | changes}
    return SurveySetup.load(write_survey(folder, area, start=(4, 15), **merged))


def listed(messages):
    """The dig list as a subscriber keeps it."""
    targets = {}
    for body in bodies(messages, "targets"):
        targets = {number: one for number, one in targets.items() if number not in body["withdrawn"]}
        targets |= {one["target"]: one for one in body["targets"]}
    return targets


def offsets_m(targets):
    return KDTree(metres([(one["lon"], one["lat"]) for one in targets.values()])).query(OBJECTS)[0]


@pytest.mark.long
def test_targets_and_the_smallest_object_are_published_live_as_the_journal_later_has_them(tmp_path):
    setup = setup_of(tmp_path, targets={"height_m": 0.5})
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        messages = finish(loop) + drive(loop, 30)
        snapshot = command(loop, "snapshot")
        loop.stop()
    targets = listed(messages)
    assert [one["status"] for one in targets.values()] == ["one pass"] * 4
    assert offsets_m(targets).max() < min(one["position_error_m"] for one in targets.values()) + 1
    assert {one["target"]: one for one in snapshot["targets"]} == targets == listed(messages[-len(messages) // 8 :])
    findings = stored_findings(setup, stored_progress(setup).measurements)
    assert {target.number for target in findings.targets} == targets.keys()

    patch = next(body for body in reversed(bodies(messages, "smallest")) if (body["column"], body["row"]) == (-32, -32))
    live_am2 = np.frombuffer(patch["smallest_am2"], "<f4").reshape(32, 32)
    rows, columns = np.nonzero(np.isfinite(live_am2))
    centres = (np.column_stack([columns, rows]) - 32 + 0.5) * patch["cell_m"]
    assert 200 < len(centres) < 900
    assert live_am2[rows, columns] == pytest.approx(findings.smallest_am2(centres, patch["cell_m"]), rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("end", [None, (8, 30)])
def test_extra_passes_fix_the_targets_and_the_journal_replays(tmp_path, guidance, end):
    setup = setup_of(tmp_path, targets={"extra_pass_share": 0.4}, vehicle={"end": end and lon_lat(end)[0].tolist()})
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        messages = finish(loop)
        loop.stop()
    assert list(dict.fromkeys(status["stage"] for status in bodies(messages, "status"))) == ["cover", "revisit"]
    assert "extra passes are done" in bodies(messages, "steer")[-1]["reason"]
    assert setup.site.area.covers(true_track(loop))
    if end:
        assert np.hypot(*(metres(setup.site.frame.lon_lat(loop.rig.track[-1:, :2]))[0] - end)) < 2
    targets = stored_findings(setup, stored_progress(setup).measurements).targets
    assert [target.status for target in targets] == [Status.FIXED] * 4
    assert KDTree(points_of(targets)).query(loop.rig.world.objects)[0].max() < 0.15
    replayed = json.loads(guidance("replay", setup.config.path, "--out", tmp_path / "again", "--json"))
    assert (replayed["mode"], replayed["states_differing"]) == ("reproduced", 0)
    assert (tmp_path / "again/profile.csv").read_text() == (tmp_path / "journal/profile.csv").read_text()


def test_extra_passes_keep_to_their_share_over_a_kill_and_a_failed_worker(tmp_path):
    faults = [{"kind": "worker-crash", "at_s": 20, "seconds": 30}]
    setup = setup_of(tmp_path, targets={"extra_pass_share": 0.11}, sim={"faults": faults})
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        messages = []
        while loop.survey.mission.state.stage != "revisit":
            messages += drive(loop, 1)
        began_m = loop.rig.vehicle.distance_m
        drive(loop, 25)
        loop.stop(is_killed=True)
        loop.restart()
        targets = listed(finish(loop) + drive(loop, 10))
    assert any("dipole fitter failed" in event["text"] for event in bodies(messages, "event"))
    assert 50 < loop.rig.vehicle.distance_m - began_m < 113
    assert len(targets) == 4
    assert 1 <= sum(one["status"] == "fixed" for one in targets.values()) < 4


@pytest.mark.long
@pytest.mark.parametrize(("noise_nt", "height_from"), [(0.1, None), (0.9, "altimeter")])
def test_a_sweep_fills_the_map_of_the_smallest_object_at_the_swath_that_the_noise_allows(
    tmp_path, noise_nt, height_from
):
    area = shapely.box(0, 0, 56, 36)
    setup = setup_of(
        tmp_path,
        area,
        model=UNSET | {"kind": "intensity"},
        plan={"budget_m": 3000, "route": None, "target_variance": 0.8, "sweep": True},
        targets=STATED | {"sweep_everywhere": True, "height_from": height_from},
        vehicle={"turn_radius_m": 0},
        conditioning={"pick_nt": None},
        sim={"magnetometer_noise_nt": noise_nt},
    )
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        messages = finish(loop)
        loop.stop()
    findings = stored_findings(setup, stored_progress(setup).measurements)
    inner = np.random.default_rng(0).uniform((-23, -13), (23, 13), (2000, 2))
    assert np.mean(findings.smallest_am2(inner) <= 1.0) > 0.95
    swath_m = bodies(messages, "targets")[-1]["swath_m"]
    is_narrow = swath_m < 0.7 * setup.config.vehicle.swath_m
    assert is_narrow == (noise_nt > 0.5) == any("swath of" in event["text"] for event in bodies(messages, "event"))
    assert loop.rig.vehicle.distance_m < 2.2 * area.area / swath_m
    assert "height" not in bodies(messages, "status")[-1]["faults"]


def test_a_silent_altimeter_is_an_alarm_and_guidance_goes_on(tmp_path):
    loop = ClosedLoop(setup_of(tmp_path, targets=STATED | {"height_from": "altimeter"}), quick)
    drive(loop, 10)
    loop.rig._sounding = b""
    status = bodies(drive(loop, 10), "status")[-1]
    assert (status["state"], list(status["faults"])) == ("guiding", ["height"])


@pytest.mark.long
@pytest.mark.parametrize("budget_m", [76, 84])
def test_the_last_count_is_of_all_the_targets_wherever_the_survey_ends(tmp_path, budget_m):
    model = UNSET | {"kind": "intensity", "range_m": 40}
    loop = ClosedLoop(setup_of(tmp_path, model=model, plan={"budget_m": budget_m}, vehicle={"swath_m": 4.0}), quick)
    loop.run()
    mission = loop.survey.mission
    refit = mission.live_map.latest_refit
    assert refit.flags.events.seen == len(mission.board.targets) == 2
