"""Which way the vehicle points: with a slow compass, a magnetic one or none, and when it reverses."""

import cmath
import math

import numpy as np
import pytest

from tests.support.navigation import START, Played, eastward, gga_at, hdt, rmc_at, times, vtg
from tests.support.sentences import sentence


def sent(path, until_s, compass=None, has_course=True, compass_every=1):
    """Five epochs a second. `compass` gives the sentence at a time."""
    arrivals = []
    for index, time_s in enumerate(times(0, until_s, 5)):
        data = gga_at(time_s, path(time_s))
        if has_course:
            data += vtg((path(time_s + 0.01) - path(time_s)) / 0.01)
        if compass and index % compass_every == 0:
            data += compass(time_s)
        arrivals.append((time_s, data))
    return arrivals


def backing(time_s):
    """East for 20 m, a stop, back for 4 m, a stop, and east again."""
    return START + np.interp(time_s, [0, 10, 11, 15, 16, 26], [0, 20, 20, 16, 16, 36])


@pytest.mark.parametrize("has_course", [True, False])
@pytest.mark.parametrize("compass", [lambda _: hdt(90), None], ids=["compass", "none"])
def test_a_vehicle_that_backs_still_points_ahead(tmp_path, compass, has_course):
    played = Played(tmp_path, sent(backing, 25, compass, has_course), conditioning={"forward_m": 2.0})
    assert [it.angle_rad for it in played.estimates[10:]] == pytest.approx([0] * 115, abs=0.01)
    reversing_s = [it.position.at_s for it in played.estimates if it.is_reversing]
    assert (min(reversing_s), max(reversing_s)) == pytest.approx((11.2, 16), abs=0.3)
    assert played.errors_m(lambda time_s: backing(time_s) + 2)[played.read_s > 2].max() < 0.1
    assert played.distance_m == pytest.approx(20 + 4 + 17.6, abs=0.5)


@pytest.mark.parametrize("speed_mps", [0.3, 4])
def test_a_turn_is_not_reversing_even_if_it_is_too_slow_to_have_a_course(tmp_path, speed_mps):
    turn_s = 10 * math.pi / speed_mps

    def u_turn(time_s):
        turned_rad = math.pi * np.clip((time_s - 5) / turn_s, 0, 1)
        straight_m = 4 * min(time_s, 5) - 4 * max(time_s - 5 - turn_s, 0)
        return START + straight_m + 10j - 10j * cmath.exp(1j * turned_rad)

    played = Played(tmp_path, sent(u_turn, turn_s + 8))
    assert not any(it.is_reversing for it in played.estimates)
    assert abs(played.estimates[-1].angle_rad) == pytest.approx(math.pi, abs=0.01)


def test_a_strong_current_is_not_reversing(tmp_path):
    played = Played(tmp_path, sent(eastward, 10, lambda _: hdt(5)))
    assert not any(it.is_reversing for it in played.estimates)
    assert played.estimates[-1].angle_rad == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("compass", [lambda _: hdt(90), None], ids=["compass", "none"])
def test_a_long_way_backwards_is_ordinary_travel(tmp_path, compass):
    played = Played(tmp_path, sent(lambda time_s: START + 20 - 4 * abs(time_s - 5), 20, compass))
    assert not played.estimates[-1].is_reversing
    assert abs(played.estimates[-1].angle_rad) == pytest.approx(math.pi, abs=0.01)


@pytest.mark.parametrize("turn_rad_per_s", [0.001, 0.2])
def test_a_slow_compass_holds_the_arm_steady_and_follows_a_turn(tmp_path, turn_rad_per_s):
    def path(time_s):
        return START + 2j / turn_rad_per_s * (1 - cmath.exp(1j * turn_rad_per_s * time_s))

    def pointing_rad(time_s):
        return turn_rad_per_s * time_s + math.radians(25)

    arrivals = sent(path, 20, lambda time_s: hdt(90 - math.degrees(pointing_rad(time_s))), compass_every=5)
    played = Played(tmp_path, arrivals, conditioning={"forward_m": -6.0})
    errors_m = played.errors_m(lambda time_s: path(time_s) - cmath.rect(6, pointing_rad(time_s)))
    assert errors_m[played.read_s > 1].max() < 0.05 + 6 * 0.4 * turn_rad_per_s


@pytest.mark.parametrize(("declination_deg", "arm"), [(-10.0, 3j), (None, 3)])
def test_a_magnetic_compass_turns_the_arm_only_with_a_declination_or_else_the_operator_is_told(
    tmp_path, declination_deg, arm
):
    arrivals = sent(eastward, 10, lambda _: sentence("HCHDM,10.0,M"))
    gps = {"port": "unused", "declination_deg": declination_deg}
    played = Played(tmp_path, arrivals, conditioning={"forward_m": 3.0}, gps=gps)
    assert played.errors_m(lambda time_s: eastward(time_s) + arm)[played.read_s > 1].max() < 0.05
    assert ("declination_deg" in played.alarms.get("compass", "")) == (declination_deg is None)


def test_a_sensor_on_an_arm_places_no_reading_until_the_vehicle_is_seen_to_point_somewhere(tmp_path):
    """It stands, drives east, turns north unseen, stands, and drives on north."""

    def path(time_s):
        return START + np.interp(time_s, [3, 10, 14, 24, 30], [0, 28, 32 + 8j, 32 + 8j, 32 + 32j])

    arrivals = [arrival for arrival in sent(path, 30) if not 10 <= arrival[0] < 14]
    played = Played(tmp_path, arrivals, conditioning={"forward_m": 3.0})
    assert played.errors_m(lambda time_s: path(time_s) + (3 if time_s < 12 else 3j)).max() < 0.1
    assert len(played.read_s) > 20 * 12


def test_a_walker_who_turns_on_the_spot_leaves_a_gap_where_the_arm_swung(tmp_path):
    def path(time_s):
        return START + np.interp(time_s, [0, 10.1, 20], [0, 20.2, 20.2 + 19.8j])

    arrivals = [(at_s, rmc_at(at_s, path(at_s), 2 if at_s < 10.1 else 2j)) for at_s in times(0, 20, 5)]
    played = Played(tmp_path, arrivals, conditioning={"forward_m": 3.0}, vehicle={"turn_radius_m": 0})
    assert played.errors_m(lambda time_s: path(time_s) + (3 if time_s < 10.1 else 3j)).max() < 0.2
    assert played.lines == 2


def test_a_vehicle_that_stood_still_through_a_gap_is_seen_to_back_away_after_it(tmp_path):
    def path(time_s):
        return START + np.interp(time_s, [0, 10, 15, 20], [0, 20, 20, 15])

    played = Played(tmp_path, [arrival for arrival in sent(path, 20) if not 10.5 <= arrival[0] < 14])
    assert played.estimates[-1].is_reversing
