import random

import pytest

from drivers.mavlink import MavlinkSession
from drivers.nmea import NmeaDecoder
from tests.support.mavlink import COPTER, ROVER, Speaker, decoded

ON_GROUND, IN_AIR, TAKEOFF, LANDING = 1, 2, 3, 4
PILOT = Speaker()
NOON_UNIX_S = 1_800_014_400


def session_after(*heard, system=None, **keys):
    session = MavlinkSession(system, **keys)
    session.feed(b"".join(heard), 0.0)
    return session


def steered(session, now_s=0.0):
    return [(it.target_system, it.target_component) for it in decoded(session.target(90.0, 2.0, now_s))]


@pytest.mark.parametrize(
    ("heard", "problem"),
    [
        (PILOT.heartbeat(armed=False), "not armed"),
        (PILOT.heartbeat(mode=0), "mode MANUAL"),
        (PILOT.heartbeat(mode=4), "mode HOLD"),  # a copter's number for guided
        (PILOT.heartbeat(mode=999), "mode 999"),
        (PILOT.heartbeat(COPTER, mode=15) + PILOT.landed(IN_AIR), "mode AUTOTUNE"),  # and a rover's
        (PILOT.heartbeat(COPTER), "EXTENDED_SYS_STATE"),
        (PILOT.heartbeat(COPTER) + Speaker(2).landed(IN_AIR), "EXTENDED_SYS_STATE"),
        (PILOT.heartbeat(COPTER) + PILOT.landed(ON_GROUND), "on the ground"),
        (PILOT.heartbeat(COPTER) + PILOT.landed(TAKEOFF), "take-off"),
        (PILOT.heartbeat(COPTER) + PILOT.landed(LANDING), "landing"),
        (
            PILOT.heartbeat(COPTER) + PILOT.landed(IN_AIR) + PILOT.heartbeat(COPTER, False) + PILOT.heartbeat(COPTER),
            "on the ground",
        ),
        (PILOT.heartbeat(COPTER, firmware=12) + PILOT.landed(IN_AIR), "PX4"),
        (PILOT.heartbeat(firmware=0), "only ArduPilot"),
        (PILOT.heartbeat(20), "fixed-wing"),
        (PILOT.heartbeat(12), "SUBMARINE"),
        (PILOT.heartbeat(5), "no heartbeat"),
        (PILOT.heartbeat() + Speaker(2).heartbeat(), "systems 1 and 2"),
        (Speaker(signs=True).heartbeat(), "signs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_vehicle_that_is_not_ready_gets_no_target_and_the_reason_is_given(heard, problem):
    session = session_after(heard)
    assert not steered(session)
    assert not session.stop(0.0)
    assert problem in session.problem(0.0)


@pytest.mark.parametrize(("system", "component", "kind"), [(7, 154, 26), (7, 154, ROVER), (2, 1, 5), (7, 192, 18)])
def test_gimbals_trackers_and_computers_are_not_taken_for_the_autopilot(system, component, kind):
    other = Speaker(system, component).heartbeat(kind, firmware=0)
    assert steered(session_after(other, Speaker(7).heartbeat(), other)) == [(7, 1)]


def test_only_the_named_vehicle_is_steered_and_noise_does_no_harm():
    session = session_after(bytes(range(250)), Speaker(1).heartbeat(), system=2)
    assert "no heartbeat" in session.problem(0.0)
    session.feed(bytes(range(250)) + Speaker(2).heartbeat() + Speaker(1).heartbeat(armed=False), 0.0)
    assert steered(session) == [(2, 1)]
    assert not steered(session, 10.0)


def test_a_vehicle_that_has_been_steered_is_kept_when_another_comes():
    session = session_after(PILOT.heartbeat())
    assert steered(session) == [(1, 1)]
    session.feed(Speaker(2).heartbeat(), 0.0)
    assert steered(session) == [(1, 1)]


def test_a_copter_is_asked_whether_it_flies_and_steered_only_while_it_says_so():
    session = session_after(PILOT.heartbeat(COPTER))
    assert [(it.command, it.param1) for it in decoded(session.requests(0.0))] == [(511, 245)]
    assert not session.requests(0.5)
    assert session.requests(1.0)
    session.feed(PILOT.landed(IN_AIR), 1.0)
    assert steered(session, 1.0)
    session.feed(PILOT.heartbeat(COPTER), 4.0)
    assert not steered(session, 4.0)


def test_an_autopilot_that_signs_is_steered_once_it_answers():
    signer = Speaker(signs=True)
    session = session_after(signer.heartbeat(), signer.say("command_ack", 511, 0, 0, 0, 255, 190))
    assert session.requests(0.0)
    assert not steered(session)  # that answer was to a ground station
    session.feed(signer.say("command_ack", 511, 0, 0, 0, 1, 191), 0.0)
    assert steered(session)


def located():
    clock = PILOT.say("system_time", (NOON_UNIX_S + 60) * 10**6, 60_000)
    return session_after(PILOT.heartbeat(), clock, PILOT.receiver(), PILOT.estimator(31), wants_position=True)


def fixes(sentences):
    return list(NmeaDecoder().whole_epochs([sentences]))


@pytest.mark.parametrize(("fix_type", "quality"), [(3, "autonomous"), (5, "rtk-float"), (6, "rtk-fixed")])
def test_the_position_reads_as_a_receivers_would(fix_type, quality):
    session = located()
    assert {it.param1 for it in decoded(session.requests(0.0))} == {33, 24, 193, 2}
    decoder = NmeaDecoder()
    decoder.feed(session.feed(PILOT.receiver(fix_type) + PILOT.position(61_134, heading_cdeg=0), 0.0))
    (fix,) = decoder.feed(session.feed(PILOT.position(61_234), 0.1))
    assert (fix.lat, fix.lon) == pytest.approx((-33.1234567, -179.7654321), abs=1e-9)
    assert (fix.speed_mps, fix.course_deg, fix.heading_deg) == pytest.approx((5, 233.1, 45.12), abs=0.01)
    assert (fix.quality, fix.sigma_m) == (quality, pytest.approx(0.03, abs=0.001))
    assert decoder.unix_s(fix) == pytest.approx(NOON_UNIX_S + 61.234, abs=1e-4)


@pytest.mark.parametrize(
    ("heard", "now_s", "problem"),
    [
        (PILOT.receiver(1), 0.0, "no 3D fix"),
        (PILOT.estimator(15), 0.0, "estimator"),
        (PILOT.estimator(31 | 128), 0.0, "estimator"),
        (PILOT.estimator(31 | 32768), 0.0, "estimator"),
        (Speaker(1, 154).receiver(), 3.0, "no GPS_RAW_INT"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_position_that_nothing_vouches_for_is_no_fix(heard, now_s, problem):
    session = located()
    assert fixes(session.feed(PILOT.position(61_000), 0.0))
    assert not fixes(session.feed(heard + PILOT.position(61_100), now_s))
    assert problem in session.position_problem(now_s)


def test_positions_of_others_out_of_order_or_off_the_earth_are_no_fix():
    session = located()
    assert fixes(session.feed(PILOT.position(61_000), 0.0))
    others = Speaker(2).position(61_100) + PILOT.position(61_000) + PILOT.position(60_900)
    assert not fixes(session.feed(others + PILOT.position(61_200, 0, 0) + PILOT.position(61_300, 91), 0.0))


def test_after_a_restart_the_autopilots_clock_is_waited_for_but_not_for_ever():
    session = located()
    session.feed(PILOT.position(61_000), 0.0)
    assert not fixes(session.feed(PILOT.say("system_time", 0, 900) + PILOT.position(1_000), 0.0))
    assert fixes(session.feed(PILOT.heartbeat() + PILOT.receiver() + PILOT.position(4_000), 3.0))


def test_no_bytes_make_it_raise():
    rng = random.Random(0)
    session = located()
    for step in range(500):
        boot_ms, hdg = rng.getrandbits(32), rng.getrandbits(16)
        data = PILOT.say("system_time", rng.getrandbits(rng.choice([52, 64])), rng.getrandbits(32))
        data += PILOT.heartbeat(rng.choice([ROVER, rng.getrandbits(8)]), firmware=rng.getrandbits(8))
        data += PILOT.receiver(rng.randrange(10), rng.getrandbits(32))
        data += PILOT.position(boot_ms, rng.uniform(-200, 200), rng.uniform(-200, 200), -32768, 32767, hdg)
        fixes(session.feed(data + rng.randbytes(rng.randrange(20)), step / 10))
        session.problem(step / 10)
