import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from pymavlink.dialects.v20 import common
from pynmeagps import NMEAReader

from drivers.autopilot import SENTENCES, Helm, sentences
from drivers.mavlink import MavlinkSession
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.daemon.autopilots import MavlinkOutput, NmeaOutput
from guidance.protocol.topics import GuidanceState, Steer
from sim.demo import free_address, running_daemon
from sim.outlets import far_end
from tests.support.browsers import write_live_survey
from tests.support.surveys import FIELD
from tests.support.tracks import track_of

GUIDING = Steer(
    GuidanceState.GUIDING,
    "",
    lat=50.0,
    lon=10.0,
    speed_mps=2.0,
    heading_deg=90.0,
    route_deg=95.0,
    cross_track_m=1.0,
    waypoints=[{"lat": 50.0, "lon": 10.001}],
)
HOLD = Steer(GuidanceState.HOLD, "a test")


def parsed(data):
    return {it.msgID: it for it in (NMEAReader.parse(line, validate=1) for line in data.splitlines(keepends=True))}


@pytest.mark.parametrize(("right_m", "side"), [(18.52, "L"), (-0.1, "R")])
def test_another_library_reads_the_sentences_and_pypilot_would_correct_only_once(right_m, side):
    data = sentences(Helm(359.97, 4.0, right_m, 51.444, -179.9999999999, -33.5, -10.0, 1852.0), SENTENCES, 300)
    assert all(len(line) <= most for line, most in zip(data.splitlines(True), SENTENCES.values(), strict=True))
    apb, xte, rmb, hsc = (
        [it for key, it in vars(message).items() if key[0] != "_"] for message in parsed(data).values()
    )
    error_nmi = pytest.approx(abs(right_m) / 1852, abs=1e-5)
    assert apb[:12] == ["A", "A", error_nmi, side, "N", "V", "V", 4.0, "T", "NEXT", 350.0, "T"]
    steered_deg = apb[12] + 300 * apb[2] * {"L": -1, "R": 1}[side]
    assert ((steered_deg + 180) % 360 - 180, apb[13]) == (pytest.approx(0, abs=0.1), "T")
    assert xte[:5] == ["A", "A", error_nmi, side, "N"]
    assert rmb[1:3] == [error_nmi, side]
    assert rmb[5:13] == [-33.5, "S", -180.0, "W", 1.0, 350.0, 100.0, "V"]
    assert hsc[:2] == [0.0, "T"]


def heard(output, link, steer, seconds, until=lambda data: False):
    data, until_s = b"", time.monotonic() + seconds
    while time.monotonic() < until_s and not until(data):
        output.offer(replace(steer, utc_time_of_day_s=time.monotonic()))
        time.sleep(0.02)
        data += link.read()
    return data


@pytest.mark.parametrize(("scheme", "listens"), [("", False), ("tcp", False), ("tcp", True), ("udp", False)])
def test_nmea_goes_out_falls_silent_on_hold_and_finds_a_lost_link_again(tmp_path, scheme, listens):
    port = free_address().replace("tcp", scheme) if scheme else str(tmp_path / "pilot.pty")
    with NmeaOutput(NmeaOutSection(port=port, listen=listens, hz=20.0, baud=115_200)) as output:
        for _ in range(2):
            with far_end(port, None, 115_200, "", not listens) as link:
                data = heard(output, link, GUIDING, 60, lambda data: data.count(b"HSC") > 1)
                assert set(parsed(data[data.index(b"$") : data.rindex(b"\n") + 1])) == set(SENTENCES)
                heard(output, link, HOLD, 0.3)
                assert heard(output, link, HOLD, 0.3) == b""


def test_an_autopilot_that_cannot_be_reached_is_a_fault_and_holds_nothing_up():
    with NmeaOutput(NmeaOutSection(port=free_address())) as output, open(os.devnull, "rb") as nothing:  # noqa: PTH123
        heard(output, nothing, GUIDING, 60, lambda _: output.fault)
        assert "refused" in output.fault.text


def test_mavlink_waits_for_a_heartbeat_brakes_on_hold_and_sends_nothing_but_targets():
    port = free_address().replace("tcp", "udp")
    with far_end(port, None, 0, "", True) as link, MavlinkOutput(MavlinkSection(port=port), 2.0) as output:
        rover = common.MAVLink(link, 7, 1)
        before = rover.parse_buffer(heard(output, link, GUIDING, 60, bool))
        assert {it.get_type() for it in before} == {"HEARTBEAT"}
        rover.heartbeat_send(common.MAV_TYPE_SURFACE_BOAT, common.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 0)
        said = rover.parse_buffer(
            heard(output, link, GUIDING, 60, lambda data: len(data) > 150) + heard(output, link, HOLD, 1.5)
        )
        later = rover.parse_buffer(heard(output, link, HOLD, 0.3)) or []
    targets = [it for it in said if it.get_type() != "HEARTBEAT"]
    assert {(it.get_type(), it.target_system, it.type_mask) for it in targets} == {
        ("SET_POSITION_TARGET_GLOBAL_INT", 7, 3559)
    }
    assert [(targets[at].vx, targets[at].vy) for at in (0, -1)] == [pytest.approx((0, 2), abs=1e-6), (0, 0)]
    assert {it.get_type() for it in later} <= {"HEARTBEAT"}


def test_mavlink_steers_only_the_named_vehicle_and_survives_noise():
    guided = MavlinkSession(2)
    for system, kind, problem in ((1, 10, "no heartbeat"), (2, 6, "no heartbeat"), (2, 1, "fixed-wing"), (2, 2, None)):
        sender = common.MAVLink(None, system, 1)
        guided.feed(bytes(range(250)) + sender.heartbeat_encode(kind, 3, 0, 0, 0).pack(sender), 0.0)
        assert problem in guided.problem(0.0) if problem else guided.problem(0.0) is None
        assert bool(guided.target(0.0, 1.0, 0.0)) == (not problem)
    assert not guided.target(0.0, 1.0, 10.0)


@pytest.mark.parametrize("kind", ["nmea", "mavlink"])
def test_an_autopilot_that_hears_only_one_output_finishes_a_survey_inside_the_site(tmp_path, kind):
    output = (
        {"nmea_out": {"port": "pilot.pty"}} if kind == "nmea" else {"mavlink": {"port": free_address(), "listen": True}}
    )
    sim = {"gps_hz": 4, "drift_mps": 0.2}
    survey = write_live_survey(tmp_path, vehicle={"speed_mps": 3.0}, plan={"budget_m": 900}, sim=sim, **output)
    command = [sys.executable, "-m", "sim", "vehicle", survey, "--autopilot", kind, "--speedup", "40"]
    with running_daemon(survey, tmp_path / "daemon.log"):
        subprocess.run([*command, "--track", tmp_path / "track.csv"], check=True, timeout=600)
    track = track_of(tmp_path / "track.csv")
    assert FIELD.covers(track)
    assert 860 < track.length < 920
    assert track.convex_hull.area > FIELD.area / 4
