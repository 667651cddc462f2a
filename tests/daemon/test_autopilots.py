import contextlib
import os
import socket
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from pynmeagps import NMEAReader

from drivers.autopilot import ALL_SENTENCES, SENTENCES, Helm, sentences
from drivers.links import check_link, open_link
from drivers.ports import Chunk
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.daemon.autopilots import MavlinkOutput, NmeaOutput, helm_of
from guidance.protocol.topics import GuidanceState, Steer
from sim.ardupilot import Copter, Rover
from sim.autopilots import Drive, NmeaAutopilot
from sim.demo import free_address, running_daemon
from sim.outlets import far_end
from sim.sensors import nmea_epoch
from tests.support.browsers import write_live_survey
from tests.support.mavlink import Speaker, decoded
from tests.support.surveys import FIELD
from tests.support.tracks import track_of
from tests.support.waiting import until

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


@pytest.mark.long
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


class Wire:
    """A link that gives up what was put on it."""

    def __init__(self):
        self.data = b""

    def write(self, data):
        self.data += data

    def read(self):
        data, self.data = self.data, b""
        return data


@pytest.mark.parametrize("right_m", [-500.0, 100.0, 5000.0])
def test_pypilot_arrives_at_the_heading_however_far_off_the_route(right_m):
    wire = Wire()
    wire.write(sentences(helm_of(replace(GUIDING, cross_track_m=right_m)), SENTENCES, 300))
    assert b"XTE,A,A,%.5f," % (abs(right_m) / 1852) in wire.data
    assert NmeaAutopilot(wire).drive(0.0).heading_deg == pytest.approx(90, abs=0.1)


def test_pypilot_takes_every_heading_that_is_sent_at_the_default_rate():
    wire = Wire()
    pypilot = NmeaAutopilot(wire)
    for number in range(50):
        wire.write(sentences(helm_of(replace(GUIDING, heading_deg=float(number))), ["APB"], 300))
        assert pypilot.drive(number / NmeaOutSection(port="a").hz).heading_deg % 359.9 == pytest.approx(number, abs=0.2)


def test_pypilot_with_no_gps_of_its_own_steers_once_it_is_sent_rmc():
    wire = Wire()
    pypilot = NmeaAutopilot(wire, has_gps=False)
    helm = helm_of(replace(GUIDING, utc_time_of_day_s=3661.5, course_deg=280.0, speed_mps=60.0))
    wire.write(sentences(helm, SENTENCES, 300))
    assert pypilot.drive(0.0) is None
    wire.write(sentences(helm, NmeaOutSection(port="a", sentences=["APB", "RMC"]).sentences, 300))
    rmc = parsed(wire.data)["RMC"]
    assert (rmc.lat, rmc.lon, rmc.cog, str(rmc.time)) == (50, 10, 280, "01:01:01.500000")
    assert len(wire.data.splitlines(True)[-1]) <= ALL_SENTENCES["RMC"]
    assert pypilot.drive(1.0)


class Flight(contextlib.ExitStack):
    """A MAVLink output and a simulated autopilot, on a clock of their own."""

    def __init__(self, vehicle, speed_mps=2.0, **keys):
        super().__init__()
        port = free_address().replace("tcp", "udp")
        self.autopilot = vehicle(self.enter_context(far_end(port, None, 0, "", True)), **keys)
        self.output = self.enter_context(MavlinkOutput(MavlinkSection(port=port), speed_mps))
        self.time_s = 0.0
        self.drives = []
        self.ground_mps = 2.0  # northwards, however it is steered
        self._north_m = 0.0

    def until(self, steer, holds, step_s=0.1):
        """Offer `steer`, if there is one, until `holds` is true of how the autopilot drives."""

        def step():
            self.time_s += step_s
            self._north_m += self.ground_mps * step_s
            if steer:
                self.output.offer(replace(steer, utc_time_of_day_s=self.time_s, lat=50 + self._north_m / 111_229))
            self.drives.append(self.autopilot.drive(self.time_s))
            return holds(self.drives[-1])

        until(step)

    def fault(self):
        return self.output.fault.text if self.output.fault else ""


@pytest.mark.parametrize("after", [HOLD, replace(GUIDING, fix_age_s=24.0), None], ids=["hold", "old fix", "stall"])
def test_a_rover_is_stopped_without_turning_north_when_its_heading_goes(after):
    with Flight(Rover) as flight:
        flight.until(GUIDING, bool)
        flight.until(after, lambda drive: drive != Drive(90.0, 2.0), step_s=0)  # so that it cannot time out
    assert flight.drives[-1] is None


def test_a_hold_ends_in_silence_so_that_others_can_steer():
    port = free_address().replace("tcp", "udp")
    with far_end(port, None, 0, "", True) as link, MavlinkOutput(MavlinkSection(port=port), 2.0) as output:
        assert {it.get_type() for it in decoded(heard(output, link, GUIDING, 60, bool))} == {"HEARTBEAT"}
        link.write(Speaker(7).heartbeat(11))
        said = decoded(heard(output, link, GUIDING, 60, lambda data: len(data) > 150) + heard(output, link, HOLD, 1.5))
        later = decoded(heard(output, link, HOLD, 0.3))
    targets = [it for it in said if it.get_type() != "HEARTBEAT"]
    assert {(it.get_type(), it.target_system) for it in targets} == {("SET_POSITION_TARGET_GLOBAL_INT", 7)}
    first, last = ((it.type_mask, it.vx, it.vy, it.yaw_rate) for it in (targets[0], targets[-1]))
    assert (first, last) == (pytest.approx((3559, 0, 2, 0), abs=1e-6), (1511, 0, 0, 0))
    assert {it.get_type() for it in later} <= {"HEARTBEAT"}


def test_a_copter_finishes_its_take_off_before_it_is_steered():
    with Flight(Copter) as flight:
        flight.autopilot.take_off(10.0)
        flight.until(GUIDING, bool)
        assert flight.autopilot.height_m == 10


def test_the_operator_is_told_of_the_wrong_mode_and_of_a_speed_that_the_autopilot_limits():
    with Flight(Rover, 4.0, wp_speed_mps=2.0) as flight:
        flight.autopilot.mode = 4
        flight.until(GUIDING, lambda _: "mode HOLD" in flight.fault())
        flight.autopilot.mode = Rover.guided_mode
        flight.until(GUIDING, bool)
        flight.until(GUIDING, lambda _: "makes 2.0 m/s, and speed_mps is 4" in flight.fault(), step_s=1)
        assert Drive(90.0, 2.0) in flight.drives
        flight.ground_mps = 3.9
        flight.until(GUIDING, lambda _: not flight.fault(), step_s=1)


@pytest.mark.long
def test_a_link_that_falls_silent_is_opened_again():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        section = MavlinkSection(port=f"tcp://127.0.0.1:{server.getsockname()[1]}")
        with MavlinkOutput(section, 2.0) as output, server.accept()[0], server.accept()[0]:
            assert "no heartbeat" in output.fault.text


def test_a_ground_station_on_the_same_udp_port_does_not_take_the_autopilots_targets():
    port = free_address().replace("tcp", "udp")
    with contextlib.ExitStack() as stack:
        ours = stack.enter_context(contextlib.closing(open_link(port, 0, listens=True)))
        senders = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
        for sender in senders:
            sender.settimeout(10)
            sender.sendto(b"hello", check_link(port))
            until(ours.read)
        ours.write(b"target")
        assert [sender.recv(99) for sender in senders] == [b"target"] * 2


def test_the_autopilots_position_is_delivered_as_a_ports_bytes_with_the_reason_for_any_lack():
    port = free_address()
    items = []
    with MavlinkOutput(MavlinkSection(port=port), 2.0, wants_position=True) as output:
        output.deliver_positions(items.append)
        assert "refused" in until(lambda: items)[0].problem
        with far_end(port, None, 0, "", True) as link:
            rover = Rover(link)

            def last_item(mode):
                rover.drive(time.monotonic())
                rover.send_position(nmea_epoch(time.monotonic() % 86_400, 10, 50, mode=mode), time.monotonic() % 1e6)
                return items[-1]

            until(lambda: isinstance(item := last_item("R"), Chunk) and b",A,5000.000000,N" in item.data)
            assert [item.problem for item in items if not isinstance(item, Chunk)][-1] is None
            until(lambda: isinstance(item := last_item("N"), Chunk) and b",V," in item.data)
            assert "no 3D fix" in [item.problem for item in items if not isinstance(item, Chunk)][-1]
    assert {item.port for item in items} == {"gps"}


@pytest.mark.long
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
