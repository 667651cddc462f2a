"""Wild fixes add no distance and place no reading, wherever they fall."""

import cmath

import numpy as np
import pytest

from tests.support.navigation import START, Played, eastward, gga_at, rmc_at, stream, times
from tests.support.sentences import sentence


def displaced(first_s, until_s, offset):
    return lambda time_s: eastward(time_s) + (offset if first_s <= time_s < until_s else 0)


@pytest.mark.parametrize("rate_hz", [1, 5])
@pytest.mark.parametrize("gap_s", [0, 4, 30])
@pytest.mark.parametrize(("wild_s", "offset"), [(0.1, 600j), (2, 600j), (4, 60j), (8, 600)])
def test_wild_fixes_after_a_gap_leave_no_trace_even_if_they_agree(tmp_path, rate_hz, gap_s, wild_s, offset):
    back_s = 10 + gap_s
    sent = stream(
        [*times(0, 10, rate_hz), *times(back_s, back_s + 22, rate_hz)], displaced(back_s, back_s + wild_s, offset)
    )
    played = Played(tmp_path, sent)
    assert played.distance_m == pytest.approx(4 * sent[-1][0], abs=0.1)
    assert max(it.distance_m - 4 * it.time_s for it in played.moments) < 15
    assert played.errors_m().max() < 0.05
    assert played.read_s.max() > back_s + 20
    assert played.faults(after_s=back_s + wild_s + 6) == set()


def test_nothing_counts_after_a_gap_until_positions_have_agreed_for_a_second(tmp_path):
    played = Played(tmp_path, stream([*times(0, 10, 5), *times(20, 30, 5)]))
    assert played.steerable_s(11, 21) == []
    assert max(it.distance_m for it in played.moments if it.time_s < 21) == pytest.approx(4 * 9.8, abs=0.1)
    assert min(it.distance_m for it in played.moments if it.time_s > 21) == pytest.approx(4 * 21, abs=0.1)


@pytest.mark.parametrize("earlier_m", [0.0, 500.0])
@pytest.mark.parametrize(("rate_hz", "wild_s"), [(5, 0.1), (5, 0.3), (5, 4), (1, 1), (1, 4)])
def test_wild_fixes_at_the_start_of_a_run_leave_no_trace(tmp_path, earlier_m, rate_hz, wild_s):
    sent = stream(times(0, 30, rate_hz), displaced(0, wild_s, 150j))
    played = Played(tmp_path, sent, distance_m=earlier_m)
    assert 80 < played.distance_m - earlier_m < 4 * (30 - wild_s)
    assert played.errors_m().max() < 0.05


def test_a_run_that_ends_on_wild_fixes_keeps_none_of_their_readings(tmp_path):
    played = Played(tmp_path, stream(times(0, 16, 5), displaced(10, 16, 200j)))
    assert played.read_s.max() < 10


def test_a_wild_fix_cannot_vouch_for_itself_by_its_speed_or_its_error(tmp_path):
    wild = sentence("GPGST,120010.00,1,,,,90,90,90") + rmc_at(10, eastward(10) + 300j, velocity=900)
    played = Played(tmp_path, [*stream([*times(0, 10, 5), *times(10.2, 20, 5)]), (10, wild)])
    assert played.distance_m == pytest.approx(4 * 19.8, abs=0.1)
    assert played.errors_m().max() < 0.05


@pytest.mark.parametrize("gap_s", [0, 2])
def test_a_lasting_jump_is_believed_in_the_end_and_is_not_distance(tmp_path, gap_s):
    path = displaced(10, 99, 100j)
    played = Played(tmp_path, stream([*times(0, 10, 5), *times(10 + gap_s, 40, 5)], path))
    assert played.faults(after_s=13.1 + gap_s) == set()
    assert played.distance_m == pytest.approx(4 * (39.8 - 3.2 - gap_s), abs=0.1)
    assert played.errors_m(path).max() < 0.05
    assert played.read_s.max() > 39


def test_a_vehicle_far_faster_than_declared_is_followed(tmp_path):
    played = Played(tmp_path, stream(times(0, 30, 1), lambda time_s: eastward(time_s, 30)))
    assert played.faults(after_s=8) == set()


def test_scattered_wild_fixes_are_never_believed(tmp_path):
    rng = np.random.default_rng(0)
    wild = [(time_s, gga_at(time_s, START + complex(*rng.normal(0, 200, 2)))) for time_s in times(10, 30, 5)]
    played = Played(tmp_path, stream([*times(0, 10, 5), *times(30, 40, 5)]) + wild)
    assert played.steerable_s(10, 30) == []
    assert played.distance_m == pytest.approx(4 * 39.8, abs=0.1)


def test_readings_are_not_placed_across_missing_fixes_in_a_turn(tmp_path):
    def circle(time_s):
        return START + cmath.rect(10, 0.3 * time_s)

    sent = stream([time_s for time_s in times(0, 30, 1) if time_s not in (15, 16)], circle)
    played = Played(tmp_path, sent, vehicle={"speed_mps": 3})
    assert played.errors_m(circle).max() < 0.2
    assert (played.lines, played.faults(after_s=1.1)) == (2, set())
