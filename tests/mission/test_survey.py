"""The state machine in a closed loop on simulated time: each fault has its outcome, and guidance comes back."""

import math

import msgpack
import numpy as np
import pytest
import shapely

from drivers.instruments import G882Format
from drivers.ports import Chunk, PortChange
from guidance.loader.setup import SurveySetup
from guidance.mission.survey import Survey
from guidance.planning.route import Pose
from sim.closed_loop import ClosedLoop
from sim.sensors import nmea_epoch
from tests.support.loops import (
    bodies,
    command,
    counted,
    dense_mean_variance,
    disturbed_survey,
    finish,
    published,
    true_track,
)
from tests.support.sentences import gga
from tests.support.surveys import FIELD, lon_lat, metres, write_survey

READING = b"$ 50000.000,1200\r\n"


def guiding_loop(tmp_path, **changes):
    loop = ClosedLoop(SurveySetup.load(write_survey(tmp_path, **changes)), counted)
    while loop.rig.vehicle.distance_m < 60:
        loop.step(loop.steer.heading_deg)
    assert loop.steer.state == "guiding"
    return loop


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"origin": (179.998, -17), "sim": {"drift_mps": 0.5, "steering_error_deg": 3.0, "gps_noise_m": 0.3}},
        {
            "origin": (-102.1, 65),
            "site": {"crs": "EPSG:32613"},
            "sim": {"gps_hz": 1.0},
            "vehicle": {"heading_deg": 200},
        },
        {"vehicle": {"turn_radius_m": 0}, "plan": {"criterion": "d-optimal"}},
        {"plan": {"style": "straight"}, "model": {"mean": "unknown"}},
    ],
    ids=["rough", "slow-receiver", "walker", "straight"],
)
def test_a_whole_survey_stays_in_the_site_and_the_budget_and_is_calm(tmp_path, changes):
    loop = guiding_loop(tmp_path, **changes)
    messages = finish(loop)
    assert SurveySetup.load(tmp_path / "survey.toml").site.area.covers(true_track(loop))
    assert 1160 < loop.rig.vehicle.distance_m < 1212
    assert loop.survey.mission.live_map.kriging.mean_variance < 0.56
    steers = bodies(messages, "steer")
    assert {steer["state"] for steer in steers} == {"guiding", "done"}
    assert max(abs(steer["cross_track_m"] or 0) for steer in steers) < 3
    assert loop.survey.mission.route_manager.routes <= 6
    if "vehicle" not in changes:  # a fix apart, the heading moves little more than the vehicle can turn
        assert np.abs(np.diff(np.unwrap([steer["heading_deg"] for steer in steers[:-1]], period=360))).max() < 15


def test_messages_keep_their_contract(tmp_path):
    loop = guiding_loop(tmp_path, plan={"cost_per_m": 2.0})
    messages = finish(loop)
    assert {topic for topic, _ in messages} == {"steer", "status", "readings", "site", "route", "map", "event"}
    for topic in ("steer", "status", "route", "map", "event"):
        sent = [msgpack.unpackb(msgpack.packb(body)) for body in bodies(messages, topic)]
        assert {body["v"] for body in sent} == {1}
        assert set(np.diff([body["seq"] for body in sent])) <= {1}
    statuses = bodies(messages, "status")
    assert (np.diff([status["mean_variance"] for status in statuses]) <= 1e-12).all()
    assert statuses[0]["distance_m"] + statuses[0]["remaining_m"] == pytest.approx(1200, rel=0.02)
    assert statuses[0]["remaining_cost"] == pytest.approx(2 * statuses[0]["remaining_m"])
    assert statuses[-1]["mean_variance"] == pytest.approx(statuses[-2]["predicted_mean_variance"], rel=0.03)
    for body in bodies(messages, "route")[:-1]:
        assert FIELD.covers(shapely.LineString(metres([(it["lon"], it["lat"]) for it in body["waypoints"]])))
    assert bodies(messages, "event")[-1]["kind"] == "stop"


def test_the_published_map_is_the_fields_own_and_lies_in_the_right_place(tmp_path):
    loop = guiding_loop(tmp_path)
    latest = {body["patch"]: body for _ in range(100) for body in bodies(loop.step(None), "map")}
    setup, found = SurveySetup.load(tmp_path / "survey.toml"), []
    assert len(latest) == latest[0]["patches"]
    for body in latest.values():
        variance = np.frombuffer(body["variance"], "<f4").reshape(body["size"], -1)
        origin, east, _, north = setup.site.frame.metres(np.array([(it["lon"], it["lat"]) for it in body["corners"]]))
        for row, column in np.argwhere(np.isfinite(variance)):
            place = origin + ((column + 0.5) * (east - origin) + (row + 0.5) * (north - origin)) / body["size"]
            found.append((*place.round(2), variance[row, column]))
    expected = np.column_stack([setup.grid.points.round(2), loop.survey.mission.live_map.kriging.variance()])
    assert np.array(sorted(found)) == pytest.approx(np.array(sorted(map(tuple, expected))), abs=0.02)


@pytest.mark.parametrize(
    ("sensor", "reason"), [("gps", "no valid GPS fix"), ("magnetometer", "no usable magnetometer")]
)
def test_a_silent_sensor_holds_within_a_second_and_its_ground_is_not_surveyed(tmp_path, sensor, reason):
    loop = guiding_loop(tmp_path, vehicle={"heading_deg": 90}, plan={"style": "straight"})
    heading_deg, fix, failed_s = loop.steer.heading_deg, loop.rig.fix, loop.rig.time_s
    loop.rig.fix = (lambda: gga(quality="0")) if sensor == "gps" else fix
    before, messages, older = loop.rig.vehicle.pose.point, [], len(loop.survey.mission.live_map.kriging.supports)
    while loop.rig.time_s < failed_s + 15:
        messages += loop.step(heading_deg, is_magnetometer_on=sensor == "gps")
        if loop.rig.time_s > failed_s + 1.05:
            assert (loop.steer.state, loop.steer.heading_deg, loop.steer.waypoints) == ("hold", None, [])
            assert reason in loop.steer.reason
    assert len(bodies(messages, "steer")) >= 30
    assert len(loop.survey.mission.live_map.kriging.supports) <= older + 1
    loop.rig.fix, recovered = fix, len(loop.rig.track)
    assert math.dist(before, loop.rig.vehicle.pose.point) > 55
    for _ in range(200):
        messages += loop.step(loop.steer.heading_deg)
    assert loop.steer.state == "guiding"
    later = shapely.points(loop.survey.mission.live_map.kriging.supports[older + 1 :])
    assert len(later) >= 3
    assert shapely.distance(shapely.LineString(loop.rig.track[recovered:, :2]), later).max() < 2
    told = [(event["kind"], event["source"]) for event in bodies(messages, "event") if event["kind"] != "route"]
    assert told == [("fault", sensor), ("recovery", sensor)]


@pytest.mark.parametrize(
    ("port", "data", "reason"),
    [
        ("gps", lambda at_s: nmea_epoch(0.4, *lon_lat((40, 40))[0]), "no valid GPS fix"),  # frozen
        ("gps", lambda at_s: nmea_epoch(at_s, *lon_lat((40, 40))[0], mode="E"), "dead reckoning"),
        ("gps", lambda at_s: bytes(range(256)), "baud rate"),
        ("magnetometer", lambda at_s: b"$ 49895.131,0010\r\n", "signal quality"),
        ("magnetometer", lambda at_s: b"\xfe\x80" * 50, "baud rate"),
    ],
)
def test_a_hold_names_its_cause(tmp_path, port, data, reason):
    survey = Survey(SurveySetup.load(write_survey(tmp_path)), G882Format())
    for at_s in np.arange(0, 1.65, 0.1).tolist():
        good = {"gps": nmea_epoch(at_s, *lon_lat((40, 40))[0]), "magnetometer": READING}
        for name, chunk in (good | ({port: data(at_s)} if at_s > 0.45 else {})).items():
            survey.receive(Chunk(name, at_s, chunk), at_s)
        survey.tick(at_s)
    steer = bodies(published(survey), "steer")[-1]
    assert steer["state"] == "hold"
    assert reason in steer["reason"]


def test_before_the_first_fix_it_waits_and_says_for_what(tmp_path):
    survey = Survey(SurveySetup.load(write_survey(tmp_path)), G882Format())
    survey.receive(PortChange("gps", 0.0, "/dev/ttyUSB0: Permission denied"), 0.0)
    survey.tick(5.0)
    (steer,) = bodies(published(survey), "steer")
    assert (steer["state"], steer["lat"], steer["heading_deg"]) == ("waiting", None, None)
    assert "Permission denied" in steer["reason"]


def test_a_fix_that_waited_too_long_in_a_queue_gives_no_heading(tmp_path):
    loop = guiding_loop(tmp_path)
    loop.rig.advance(None, 0.1)
    now_s = loop.rig.time_s + 2
    loop.survey.receive(Chunk("magnetometer", now_s, b"50000\n"), now_s)
    loop.survey.receive(Chunk("gps", loop.rig.time_s, loop.rig.fix()), now_s)
    assert [steer["state"] for steer in bodies(published(loop.survey), "steer")] == ["hold"]


def carry(loop, pose):
    """Put the vehicle down elsewhere, and wait until that is believed."""
    loop.rig.vehicle.pose = pose
    loop.step(None)
    while "jumped" in loop.steer.reason:
        assert loop.steer.heading_deg is None
        loop.step(None)


@pytest.mark.long
@pytest.mark.parametrize(("beyond", "reason"), [(0, "inside a keep-out"), (0.45, "keep-out zone lies between")])
def test_no_heading_leads_through_a_keep_out(tmp_path, beyond, reason):
    loop = guiding_loop(tmp_path)
    site = SurveySetup.load(tmp_path / "survey.toml").site
    pond, start = site.frame.metres(lon_lat((200, 150)))[0], loop.rig.vehicle.pose.point
    carry(loop, Pose(*pond + beyond * (pond - start), 0.0))
    assert (loop.steer.state, loop.steer.heading_deg) == ("hold", None)
    assert reason in loop.steer.reason
    carry(loop, Pose(*pond + 0.45 * (pond - start), 0.0))
    driven_before = len(loop.rig.track)
    finish(loop)
    assert site.area.covers(shapely.LineString(loop.rig.track[driven_before:, :2]))


@pytest.mark.long
def test_no_heading_leads_across_a_notch_in_the_site(tmp_path):
    loop = guiding_loop(tmp_path, area=shapely.box(0, 0, 400, 300).difference(shapely.box(180, -1, 220, 250)))
    site = SurveySetup.load(tmp_path / "survey.toml").site
    carry(loop, Pose(*site.frame.metres(lon_lat((260, 40)))[0], math.pi / 2))
    assert (loop.steer.state, "outside the site" in loop.steer.reason) == ("hold", True)
    driven_before = len(loop.rig.track)
    finish(loop)
    assert site.area.covers(shapely.LineString(loop.rig.track[driven_before:, :2]))


@pytest.mark.long
@pytest.mark.parametrize("speed_mps", [4.0, 12.0])
def test_noisy_positions_with_no_course_still_give_a_legal_survey_of_the_right_length(tmp_path, speed_mps):
    vehicle = {"speed_mps": speed_mps, "turn_radius_m": 12}
    loop = ClosedLoop(
        SurveySetup.load(write_survey(tmp_path, vehicle=vehicle, sim={"gps_noise_m": 1.5, "gps_hz": 10.0})), counted
    )
    fix = loop.rig.fix
    loop.rig.fix = lambda: fix().splitlines(keepends=True)[1]  # GGA alone
    loop.rig.vehicle.pose = loop.rig.vehicle.pose._replace(angle_rad=2.5)  # which the daemon is not told
    for _ in range(600):
        loop.step(None)
    assert loop.survey.sensors.motion.odometer.distance_m < 25
    messages = finish(loop)
    assert SurveySetup.load(tmp_path / "survey.toml").site.area.covers(true_track(loop))
    assert loop.rig.vehicle.distance_m == pytest.approx(1200, rel=0.04)
    assert loop.survey.mission.live_map.kriging.mean_variance < 0.5
    assert "fault" not in [event["kind"] for event in bodies(messages, "event")]


def test_a_slow_receivers_first_interval_is_no_fault(tmp_path):
    survey = Survey(SurveySetup.load(write_survey(tmp_path)), G882Format())
    for tenth in range(70):
        if tenth % 20 == 0:
            survey.receive(Chunk("magnetometer", tenth / 10, READING), tenth / 10)
            survey.receive(Chunk("gps", tenth / 10, nmea_epoch(tenth / 10, *lon_lat((40, 40))[0])), tenth / 10)
        survey.tick(tenth / 10)
    assert {steer["state"] for steer in bodies(published(survey), "steer")} == {"waiting"}


@pytest.mark.long
def test_a_parked_vehicle_grows_neither_the_state_nor_the_distance(tmp_path):
    loop = guiding_loop(tmp_path, sim={"gps_noise_m": 0.3, "gps_hz": 2.0})
    supports, distance_m = (
        len(loop.survey.mission.live_map.kriging.supports),
        loop.survey.sensors.motion.odometer.distance_m,
    )
    for _ in range(2000):
        loop.step(None)
    assert len(loop.survey.mission.live_map.kriging.supports) <= supports + 1
    assert loop.survey.sensors.motion.odometer.distance_m < distance_m + 6


def test_the_trip_to_the_site_is_no_part_of_the_budget(tmp_path):
    survey = Survey(SurveySetup.load(write_survey(tmp_path)), G882Format())
    for second, east_m in enumerate(range(-5000, 101, 20)):
        survey.receive(Chunk("magnetometer", second, READING), second)
        survey.receive(Chunk("gps", second, nmea_epoch(second, *lon_lat((east_m + 1, 40))[0])), second)
        survey.tick(second)
    assert survey.sensors.motion.odometer.distance_m == pytest.approx(100, abs=1)
    assert len(survey.mission.live_map.kriging.supports) <= 7


@pytest.mark.long
@pytest.mark.parametrize("told_mps", [None, 1.4])
def test_a_strong_current_widens_the_turns_whether_told_of_or_found(tmp_path, told_mps):
    loop = guiding_loop(tmp_path, vehicle={"drift_mps": told_mps, "turn_radius_m": 15}, sim={"drift_mps": 1.4})
    errors_m = [abs(steer["cross_track_m"] or 0) for steer in bodies(finish(loop), "steer")]
    assert SurveySetup.load(tmp_path / "survey.toml").site.area.covers(true_track(loop))
    assert max(errors_m[len(errors_m) // 4 :]) < 2.5


@pytest.mark.long
@pytest.mark.parametrize("mean", [None, "unknown"])
def test_the_survey_stops_at_its_target(tmp_path, mean):
    loop = guiding_loop(tmp_path, plan={"budget_m": None, "target_variance": 0.5}, model={"mean": mean})
    assert "note" not in [event["kind"] for event in bodies(finish(loop), "event")]
    assert "target" in loop.steer.reason
    assert 0.485 < loop.survey.mission.live_map.kriging.mean_variance <= 0.5


@pytest.mark.long
@pytest.mark.parametrize("new_budget_m", [1200, 800, 1600])
def test_the_vehicle_comes_home_within_a_budget_that_may_change(tmp_path, new_budget_m):
    home = (30, 270)
    loop = guiding_loop(tmp_path, vehicle={"end": lon_lat(home)[0].tolist()}, sim={"drift_mps": 0.3})
    command(loop, "budget", budget_m=new_budget_m)
    finish(loop)
    frame = SurveySetup.load(tmp_path / "survey.toml").site.frame
    assert math.dist(loop.rig.vehicle.pose[:2], frame.metres(lon_lat(home))[0]) < 3
    assert 0.95 * new_budget_m < loop.rig.vehicle.distance_m < 1.01 * new_budget_m


@pytest.mark.long
def test_replanning_beats_the_first_route_after_a_current_a_detour_and_a_gap(tmp_path):
    area = shapely.box(0, 0, 600, 500)
    setup = SurveySetup.load(
        write_survey(tmp_path, area, plan={"budget_m": 2600}, sim={"drift_mps": 0.4, "gps_hz": 4.0})
    )
    kept, replanned = (disturbed_survey(setup, counted, replans, 500, 1200) for replans in (False, True))
    variances = [
        dense_mean_variance(setup, loop.survey.mission.live_map.kriging.supports) for loop in (kept, replanned)
    ]
    assert variances[1] < 0.97 * variances[0]
    assert setup.site.area.covers(true_track(replanned))
    assert (
        replanned.survey.mission.route_manager.routes <= 12
    )  # a driver who ignores the route is not handed one every few seconds
