"""Of the receivers on one line, one is followed and the others are named."""

import numpy as np
import pytest

from guidance.cli import main
from tests.support.navigation import Played, eastward, gga_at, rmc_at, times


def path(time_s):
    return eastward(time_s, 2)


def receiver(talker, times_s, offset=0j, quality=1, seed=0):
    """GGA and RMC, which arrive up to 50 ms late."""
    rng = np.random.default_rng(seed)
    arrivals = []
    for time_s in times_s:
        place = path(time_s) + offset
        data = gga_at(time_s, place, talker, quality) + rmc_at(time_s, place, 2, talker)
        arrivals.append((time_s + rng.uniform(0, 0.05), data))
    return arrivals


@pytest.mark.parametrize("offset", [-5 + 2j, 2, 1.2j])
@pytest.mark.parametrize(
    ("talker", "rate_hz", "other_hz", "phase_s"),
    [("GN", 1, 1, 0), ("GP", 1, 1, 0), ("GN", 5, 1, 0.1), ("GP", 5, 1, 0), ("GN", 1, 5, 0)],
)
def test_two_receivers_make_one_track_and_an_alarm(tmp_path, offset, talker, rate_hz, other_hz, phase_s):
    other = receiver(talker, times(phase_s, 30, other_hz), offset, seed=1)
    played = Played(tmp_path, receiver("GP", times(0, 30, rate_hz)) + other)
    assert played.distance_m == pytest.approx(59, abs=1.5)
    assert np.ptp(played.places.imag) < 0.05
    assert played.faults(after_s=2) == set()
    assert all(words in played.alarms["receivers"] for words in ("GP", talker, f"{abs(offset):.1f} m"))


@pytest.mark.parametrize(("rate_hz", "phase_s"), [(1, 0.5), (5, 0.1)])
def test_two_receivers_with_one_talker_and_no_time_in_common_are_told_apart_by_their_zigzag(tmp_path, rate_hz, phase_s):
    other = receiver("GP", times(phase_s, 40, 1), 4j, seed=1)
    played = Played(tmp_path, receiver("GP", times(0, 40, rate_hz)) + other)
    assert np.ptp(played.places.imag[played.read_s > 10]) < 0.05
    assert "4.0 m" in played.alarms["receivers"]


@pytest.mark.parametrize("talker", ["GN", "GP"])
@pytest.mark.parametrize(("rate_hz", "offset"), [(1, -5 + 2j), (5, 12), (5, 8j)])
def test_the_other_takes_over_from_one_that_dies_and_the_offset_is_not_distance(tmp_path, talker, rate_hz, offset):
    other = receiver(talker, times(1, 40, rate_hz), offset, quality=4, seed=1)
    other = [(time_s + 0.06, data) for time_s, data in other]
    played = Played(tmp_path, receiver("GN", times(0, 20, rate_hz), quality=4) + other)
    assert played.distance_m == pytest.approx(2 * (40 - 1 / rate_hz), abs=0.1)
    assert played.faults(2, 21.9) | played.faults(after_s=24.2) == set()
    off_m = np.minimum(played.errors_m(path), played.errors_m(lambda time_s: path(time_s) + offset))
    assert off_m.max() < 0.3
    assert played.sensors.alarms() == []


def test_a_slower_receiver_that_takes_over_is_not_taken_for_one_that_has_thinned_out(tmp_path):
    played = Played(tmp_path, receiver("GN", times(0, 20, 5)) + receiver("GP", times(0.1, 40, 0.5), 3j))
    assert played.faults(after_s=26.2) == set()


@pytest.mark.parametrize(("first", "second", "quality"), [("GN", "GP", 4), ("GP", "GN", 1)])
def test_the_better_receiver_is_followed_though_it_always_speaks_second(tmp_path, first, second, quality):
    later = [(time_s + 0.06, data) for time_s, data in receiver(second, range(20), quality=quality)]
    played = Played(tmp_path, receiver(first, range(20), 3j) + later)
    assert played.errors_m(path).max() < 0.3
    assert played.distance_m == pytest.approx(38, abs=0.1)
    assert f"{second} is followed, not {first}" in played.alarms["receivers"]


@pytest.mark.parametrize("changes_at_s", [0, 10])
def test_one_receiver_may_use_several_talkers_and_change_them(tmp_path, changes_at_s):
    arrivals = [
        (
            time_s,
            gga_at(time_s, path(time_s), "GP" if time_s < changes_at_s else "GN") + rmc_at(time_s, path(time_s), 2),
        )
        for time_s in times(0, 20, 5)
    ]
    played = Played(tmp_path, arrivals)
    assert (len(played.estimates), played.lines, played.alarms) == (100, 1, {})


def test_a_noisy_receiver_is_not_taken_for_two(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1.5, (1200, 2)) @ [1, 1j]
    sent = zip(times(0, 120, 10), noise, strict=True)
    played = Played(tmp_path, [(time_s, gga_at(time_s, path(time_s) + error, quality=1)) for time_s, error in sent])
    assert (len(played.estimates), played.alarms) == (1200, {})


def test_decode_follows_one_receiver_and_names_the_other(tmp_path, capsys):
    arrivals = receiver("GP", range(10)) + receiver("GN", range(10), 5j, seed=1)
    (tmp_path / "two.nmea").write_bytes(b"".join(data for _, data in sorted(arrivals)))
    assert main(["decode", "gps", str(tmp_path / "two.nmea")]) == 0
    printed = capsys.readouterr()
    assert np.ptp([float(line.split(",")[1]) for line in printed.out.splitlines()[1:]]) < 1e-6
    assert "more than one receiver" in printed.err
