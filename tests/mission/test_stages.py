"""Closed loops in which the readings change the route."""

import msgpack
import numpy as np
import pytest
import shapely

from drivers.magnetometer import LineFormat
from guidance.journal.replay import reproduce
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.refits import build_refitter
from guidance.loader.setup import SurveySetup
from guidance.mission.state import StageOver
from guidance.mission.survey import Survey
from guidance.planning.route import Route
from guidance.sensing.measurements import Measurements
from guidance.util.notes import Failure, Note
from sim.closed_loop import ClosedLoop
from sim.scores import decision_scores, pick_scores
from tests.support.loops import bodies, drive, finish, quick, true_track
from tests.support.surveys import FIELD, UNSET, lon_lat, metres, write_survey

SMALL = shapely.box(0, 0, 240, 200).difference(shapely.box(20, 150, 50, 180))
CLUSTER = np.random.default_rng(0).normal((160, 70), 16, (70, 2))


def loop_of(folder, area=FIELD, **changes):
    return ClosedLoop(SurveySetup.load(write_survey(folder, area, **changes)), quick)


def ordnance_loop(folder, objects=CLUSTER, **changes):
    np.savetxt(folder / "objects.csv", lon_lat(objects), "%.9f", ",", header="lon,lat")
    sections = {
        "model": UNSET | {"kind": "intensity"},
        "vehicle": {"turn_radius_m": 4, "swath_m": 5, "speed_mps": 2.0},
        "conditioning": {"pick_nt": 2.5},
        "sim": {"truth": "objects", "table": "objects.csv", "gps_hz": 2.0, "magnetometer_hz": 6.0},
    }
    return loop_of(folder, SMALL, **{it: sections.get(it, {}) | changes.get(it, {}) for it in sections | changes})


def stages_of(messages):
    return list(dict.fromkeys(status["stage"] for status in bodies(messages, "status")))


def site_of(folder):
    return SurveySetup.load(folder / "survey.toml").site


@pytest.mark.long
def test_with_only_a_boundary_and_a_budget_the_model_is_learned_and_guidance_never_pauses(tmp_path):
    sim = {"geology_nt": 30.0, "geology_range_m": 90.0, "gps_hz": 2.0}
    setup = SurveySetup.load(write_survey(tmp_path, model=None, vehicle=None, plan={"budget_m": 2400}, sim=sim))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        messages = finish(loop := ClosedLoop(setup, quick, journal))
    with Journal(tmp_path / "again", setup.site, False) as out:
        compared, differing = reproduce(setup, tmp_path / "journal", out)
    assert compared > 30 > differing == 0  # a replay takes up each learned model as it was
    states = [steer["state"] for steer in bodies(messages, "steer")]
    assert set(states[states.index("guiding") : states.index("done")]) == {"guiding"}
    assert stages_of(messages) == ["opening", "cover"]
    assert site_of(tmp_path).area.covers(true_track(loop))
    assert loop.rig.vehicle.distance_m == pytest.approx(2400, rel=0.03)
    model = msgpack.unpackb(msgpack.packb(bodies(messages, "model")[-1]))
    assert model["range_m"] == pytest.approx(90, rel=0.4)
    assert 0.8 < model["cross_validation"]["coverage_90"] < 0.98

    opening = Route.through(loop.rig.track[:, :2]).cut(0, 1200)
    sectors = np.round(opening.angles_rad / (np.pi / 4)).astype(int) % 4
    assert np.bincount(sectors, np.diff(opening.along_m)).min() > 50  # each directional variogram has its legs
    cells = SurveySetup.load(tmp_path / "survey.toml").grid.points
    field = loop.survey.mission.live_map.kriging
    assert loop.rig.map_rmse_nt(cells, field.mean()) == pytest.approx(np.sqrt(field.variance().mean()), rel=0.3)


@pytest.mark.long
def test_a_target_is_judged_by_the_learned_model_not_by_the_guess(tmp_path):
    plan, distances_m = {"budget_m": None, "target_variance": 0.3}, []
    for range_m in (200.0, 60.0):
        loop = loop_of(tmp_path, model=None, plan=plan, sim={"geology_range_m": range_m, "gps_hz": 3.0})
        finish(loop)
        assert "target" in loop.steer.reason
        assert loop.survey.mission.live_map.kriging.mean_variance <= 0.31
        distances_m.append(loop.rig.vehicle.distance_m)
    assert distances_m[1] > 1.4 * distances_m[0]


@pytest.mark.long
def test_the_route_goes_back_to_where_the_field_is_rough_and_still_gets_home(tmp_path):
    points = np.indices((81, 61)).reshape(2, -1).T * 5.0
    values = np.sin(points / 14).prod(axis=1) * np.where(points[:, 0] > 270, 60, 2)
    np.savetxt(
        tmp_path / "truth.csv", np.column_stack([lon_lat(points), values]), delimiter=",", header="lon,lat,value"
    )
    sim, home = {"truth": "table", "table": "truth.csv", "gps_hz": 3.0}, lon_lat((370, 30))[0].tolist()
    loop = loop_of(tmp_path, model=None, plan={"budget_m": 3000}, vehicle={"end": home}, sim=sim)
    finish(loop)
    track = metres(site_of(tmp_path).frame.lon_lat(loop.rig.track[:, :2]))
    assert np.mean(track[-len(track) // 3 :, 0] > 250) > 0.7
    assert track[-1] == pytest.approx((370, 30), abs=3)
    assert loop.rig.vehicle.distance_m < 3030


def test_raw_field_over_buried_iron_is_told_which_kind_would_help(tmp_path):
    sim = {"truth": "dipoles", "dipoles": 600, "geology_nt": 0.0, "gps_hz": 3.0}
    notes = [
        it["text"] for it in bodies(finish(loop_of(tmp_path, model=None, sim=sim)), "event") if it["kind"] == "note"
    ]
    assert any('kind = "intensity"' in note for note in notes)


def test_a_failed_study_leaves_the_survey_going(tmp_path):
    loop = loop_of(tmp_path, model=None, plan={"budget_m": 800}, sim={"gps_hz": 3.0})
    apply_refit, failure = loop.survey.apply_refit, Failure(Note("test", "the study failed"))
    loop.survey.apply_refit = lambda result, now_s: apply_refit(failure, now_s)
    assert "the study failed" in [event["text"] for event in bodies(finish(loop), "event")]
    assert loop.rig.vehicle.distance_m == pytest.approx(800, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("end", [None, (30, 30)])
def test_two_phases_cover_the_site_and_then_sweep_the_target_area(tmp_path, end):
    plan = {"budget_m": None, "target_variance": 0.6, "sweep": True}
    loop = ordnance_loop(tmp_path, plan=plan, vehicle={"end": end and lon_lat(end)[0].tolist()})
    messages = finish(loop) + drive(loop, 10)  # until the last refit is back
    scores, areas = pick_scores(loop.rig.world, loop.picks.values()), bodies(messages, "areas")[-1]
    assert stages_of(messages) == ["cover", "sweep"]
    assert "not cleared" in loop.steer.reason
    assert scores["objects_found"] >= 0.9 * len(CLUSTER)
    assert scores["false_picks"] <= 0.1 * scores["picks"]
    assert loop.rig.vehicle.distance_m < 0.6 * SMALL.area / 5
    assert site_of(tmp_path).area.covers(true_track(loop))
    assert shapely.geometry.shape(msgpack.unpackb(msgpack.packb(areas))["geojson"]["features"][0]["geometry"]).contains(
        shapely.Point(lon_lat((160, 70))[0])
    )
    assert areas["swept"] > 0.9
    picks = [event for event in bodies(messages, "event") if event["kind"] == "pick"]
    assert len({event["pick"] for event in picks}) == bodies(messages, "status")[-1]["picks"] >= 15


@pytest.mark.long
def test_a_site_with_nothing_on_it_ends_after_its_cover(tmp_path):
    loop = ordnance_loop(tmp_path, [(900, 900)], plan={"budget_m": None, "target_variance": 0.6, "sweep": True})
    assert bodies(finish(loop), "areas")[-1]["areas"] == 0
    assert loop.survey.mission.live_map.kriging.mean_variance == pytest.approx(0.6, abs=0.03)


@pytest.mark.long
def test_the_highest_intensity_finds_more_than_an_even_cover_and_a_restart_keeps_it_all(tmp_path):
    loop = ordnance_loop(tmp_path, plan={"budget_m": 3000, "criterion": "max-intensity"})
    setup = SurveySetup.load(tmp_path / "survey.toml")
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        loop.run()
    assert pick_scores(loop.rig.world, loop.picks.values())["objects_found"] > 2 * len(CLUSTER) * 3000 * 5 / SMALL.area

    before = loop.survey.mission
    resumed = Survey(setup, LineFormat(), progress=read_journal(tmp_path / "journal", setup.site))
    assert resumed.mission.state.stage == "sweep"
    assert len(resumed.sensors.pipeline.picks) == len(loop.picks)
    events, searched_m2 = resumed.mission.live_map.dataset.rows()[:, 2:].sum(axis=0)
    assert events == pytest.approx(before.live_map.dataset.rows()[:, 2].sum(), abs=1)
    seen_m2 = before.live_map.dataset.coverage.area_m2
    assert resumed.mission.live_map.dataset.coverage.area_m2 == pytest.approx(seen_m2, rel=0.001)
    assert 0.999 * seen_m2 <= searched_m2 <= seen_m2 + 5**2 * events  # an event on old ground brings a square of swath


def test_a_cover_whose_share_of_the_budget_would_not_reach_the_site_still_sets_out(tmp_path):
    plan = {"budget_m": 300, "target_variance": 0.6, "sweep": True}
    loop = ordnance_loop(tmp_path, plan=plan, vehicle={"start": lon_lat((-200, 50))[0].tolist()})
    loop.run()
    assert 140 < loop.rig.vehicle.distance_m < 303


def test_a_sweep_that_sees_no_new_ground_is_given_up(tmp_path):
    plan = {"budget_m": None, "target_variance": 0.6, "sweep": True}
    mission = ordnance_loop(tmp_path, plan=plan).survey.mission
    mission._apply(StageOver())
    mission.apply_refit(build_refitter(SurveySetup.load(tmp_path / "survey.toml")).refit(mission.take_refit_request()))
    mission.add_measurements(Measurements(), 100)
    assert (mission.state.stage, mission.sweep_monitor.has_stalled) == ("sweep", False)
    mission.add_measurements(Measurements(), 1000)
    assert mission.sweep_monitor.has_stalled


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "plan", "seeds"),
    [
        ({"kind": "exceedance", "threshold": 5.0}, {"focus": "threshold"}, 5),
        ({"kind": "risk"}, {"criterion": "max-risk"}, 1),
    ],
    ids=["exceedance", "risk"],
)
def test_dig_or_leave_decisions_hold_their_reliability_against_the_truth(tmp_path, model, plan, seeds):
    objects = np.random.default_rng(0).normal((160, 70), 18, (120, 2))
    for seed in range(seeds):
        loop = ordnance_loop(tmp_path, objects, model=model, plan={"budget_m": 2500} | plan, sim={"seed": seed})
        areas = bodies(finish(loop), "areas")[-1]
        chance = loop.survey.mission.live_map.kriged_map.chance()
        scores = decision_scores(SurveySetup.load(tmp_path / "survey.toml"), loop.rig.world, 5e4, chance)
        assert scores["false_negatives"] < 0.05 * (1 - scores["dug"])
        assert 0 < scores["false_positives"] < scores["dug"] < 0.5
        assert 0.5 < areas["object_reliability"] < 1 - areas["objects_left_share"]  # see test_objects_left.py


@pytest.mark.long
def test_a_towed_lagging_sensor_on_a_stormy_day_still_puts_picks_in_their_places(tmp_path):
    (tmp_path / "base.csv").write_text("time,value\n2026-03-01T23:58,48000\n2026-03-02T00:10,48300\n")
    errors = {
        "layback_m": 6.0,
        "starboard_m": 2.0,
        "lag_s": 0.8,
        "heading_error_nt": [9.0, 0, -9, 2],
        "base_station": "base.csv",
    }
    objects = np.random.default_rng(0).uniform(10, 190, (150, 2))
    changes = {"model": {"kind": "field", "covariance": "spherical", "range_m": 80}, "plan": {"budget_m": 1000}}
    loop = ordnance_loop(tmp_path, objects, conditioning=errors, **changes)
    supports, tick = [], loop.survey.tick
    loop.survey.tick = lambda now_s: supports.extend((measurements := tick(now_s)).supports) or measurements
    finish(loop)
    scores = pick_scores(loop.rig.world, loop.picks.values())
    assert 10 * scores["false_picks"] < scores["picks"]
    assert 10 < 0.7 * scores["picks"] < scores["objects_found"]
    assert np.median(np.abs(np.array(supports)[:, 2] - 5e4)) < 2
