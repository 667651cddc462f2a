"""No fix is steered by once it is old, whatever the receiver has done before; and a fix's own time places readings."""

import numpy as np
import pytest

from guidance.sensing.watchdog import Watchdog
from tests.support.navigation import NOON_S, Played, eastward, gga_at, stream, times
from tests.support.sentences import sentence

THINNING = {
    "at once": [*times(0, 10, 5), *times(10, 130, 1 / 8)],
    "by degrees": np.cumsum(np.repeat([0.2, 0.9, 2.6, 7.0], 12)).round(1).tolist(),
    "from the start": times(0, 120, 1 / 8),
}


@pytest.mark.parametrize("name", THINNING)
def test_a_receiver_that_thins_out_is_never_steered_by_again(tmp_path, name):
    played = Played(tmp_path, stream(THINNING[name]), until_s=140)
    assert played.steerable_s(after_s=20) == []
    assert "fixes come too seldom to steer by" in played.faults()


@pytest.mark.parametrize(("rate_hz", "speed_mps"), [(1, 2), (0.5, 2), (0.5, 4), (1, 15), (0.5, 15)])
def test_a_receiver_that_is_slow_from_the_start_works_and_is_missed_within_three_seconds(tmp_path, rate_hz, speed_mps):
    rng = np.random.default_rng(0)
    sent = stream(times(0, 42, rate_hz), lambda time_s: eastward(time_s, speed_mps))
    arrivals = [(time_s + rng.uniform(0, 0.05), data) for time_s, data in sent]
    played = Played(tmp_path, arrivals, until_s=50, vehicle={"speed_mps": speed_mps})
    assert played.faults(2.1, 41) == set()
    assert played.distance_m == pytest.approx(speed_mps * sent[-1][0], abs=0.1)
    assert played.lines == 1
    assert max(played.steerable_s()) < arrivals[-1][0] + 3


@pytest.mark.parametrize(("rate_hz", "speed_mps", "blind_m"), [(1, 6, 10), (10, 16, 10), (1, 16, 20)])
def test_a_fast_vehicle_is_steered_only_so_far_on_one_fix_whatever_speed_it_declared(
    tmp_path, rate_hz, speed_mps, blind_m
):
    sent = stream(times(0, 20, rate_hz), lambda time_s: eastward(time_s, speed_mps))
    played = Played(tmp_path, sent, until_s=25)
    assert (max(played.steerable_s()) - sent[-1][0]) * speed_mps == pytest.approx(blind_m, abs=1)
    assert played.estimates[-1].max_age_s == pytest.approx(blind_m / speed_mps, rel=0.01)


def test_a_receiver_that_drops_below_one_hertz_is_held_for_a_minute_and_then_followed(tmp_path):
    played = Played(tmp_path, stream([*times(0, 10, 5), *times(10, 100, 0.5)]))
    assert played.steerable_s(11.1, 64) == []
    assert played.faults(after_s=72) == set()
    assert played.distance_m == pytest.approx(4 * 98, abs=0.1)


@pytest.mark.parametrize("intervals_s", [[8.0] * 30, [0.9, 2.6, 2.6] * 5 + [7.0] * 20, [1.2, 2.3] * 15])
def test_outages_do_not_become_a_sensors_usual_interval(intervals_s):
    watchdog = Watchdog()
    for at_s in np.cumsum([0.1] * 20 + intervals_s):
        watchdog.add_arrival(at_s)
    assert not watchdog.is_fresh(at_s + 1.01)


def test_a_burst_does_not_make_a_slow_sensor_stale_for_good():
    watchdog = Watchdog()
    for at_s in np.cumsum([5.0] * 10 + [0.001] * 10 + [5.0] * 12):
        watchdog.add_arrival(at_s)
    assert watchdog.is_steady(at_s + 5)


@pytest.mark.parametrize("is_one_read", [True, False])
def test_a_backlog_is_stale_until_it_has_drained(tmp_path, is_one_read):
    """The link stalls at 10 s. At 16 s it delivers the next three seconds' fixes, and at 18 s the rest."""
    arrivals = stream([*times(0, 10, 5), *times(18.2, 25, 5)])
    for at_s, burst in ((16.0, stream(times(10, 13, 5))), (18.0, stream(times(13, 18.2, 5)))):
        pieces = [b"".join(data for _, data in burst)] if is_one_read else [data for _, data in burst]
        arrivals += [(at_s + index / 5000, piece) for index, piece in enumerate(pieces)]
    played = Played(tmp_path, arrivals)
    assert played.steerable_s(11, 18) == []
    assert played.faults(after_s=18.1) == set()
    assert played.errors_m().max() < 0.05
    assert played.distance_m == pytest.approx(4 * 24.8, abs=0.1)


def test_old_fixes_that_are_sent_again_are_not_used(tmp_path):
    again = [(10.1 + index / 1000, data) for index, (_, data) in enumerate(stream(times(6, 8, 5)))]
    played = Played(tmp_path, stream(times(0, 20, 5)) + again)
    assert len(played.estimates) == 100
    assert played.faults(after_s=0.1) == set()


@pytest.mark.parametrize(("rate_hz", "growth"), [(5, 0.02), (5, 0.3), (1, 0.1)])
def test_fixes_that_arrive_ever_later_are_stale_and_stay_so_when_the_delay_levels_off(tmp_path, rate_hz, growth):
    def delay_s(time_s):
        return min(growth * max(time_s - 5, 0), 3)

    sent = stream(times(0, 90, rate_hz))
    played = Played(tmp_path, [(time_s + delay_s(time_s), data) for time_s, data in sent])
    first_fault_s = min(it.time_s for it in played.moments if it.time_s > 2 and it.fault)
    newest_s = max(time_s for time_s, _ in sent if time_s + delay_s(time_s) < first_fault_s)
    assert first_fault_s - newest_s < played.estimates[-1].max_age_s + 0.1
    assert played.steerable_s(after_s=first_fault_s + 2) == []
    assert "late" in played.moments[-1].fault
    assert played.errors_m().max() < 0.2


@pytest.mark.parametrize("drift", [-2e-4, 0, 2e-4])
def test_jitter_in_arrival_does_not_move_readings_though_the_clocks_drift(tmp_path, drift):
    rng = np.random.default_rng(0)
    arrivals = [
        (time_s + rng.exponential(0.03), gga_at(time_s * (1 + drift), eastward(time_s, 10), decimals=3))
        for time_s in times(0, 200, 2)
    ]
    played = Played(tmp_path, arrivals, vehicle={"speed_mps": 10})
    assert played.errors_m(lambda time_s: eastward(time_s, 10))[played.read_s > 20].max() < 0.25


def leap_second(time_s):
    data = gga_at(NOON_S - 10 + time_s - (time_s >= 10), eastward(time_s))
    return sentence(data[1:-5].decode().replace("235959", "235960")) if 10 <= time_s < 11 else data


CLOCKS = {
    "midnight": lambda time_s: gga_at(NOON_S - 10 + time_s, eastward(time_s)),
    "leap second": leap_second,
    "back a second": lambda time_s: gga_at(time_s - (time_s >= 10), eastward(time_s)),
    "back an hour": lambda time_s: gga_at(time_s - 3600 * (time_s >= 10), eastward(time_s)),
    "on an hour": lambda time_s: gga_at(time_s + 3600 * (time_s >= 10), eastward(time_s)),
    "one wild stamp": lambda time_s: gga_at(time_s + 500 * (time_s == 10), eastward(time_s)),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_step_of_the_receivers_clock_does_no_harm(tmp_path, name):
    played = Played(tmp_path, [(time_s, CLOCKS[name](time_s)) for time_s in times(0, 20, 10)])
    assert (played.faults(after_s=0.1), played.alarms) == (set(), {})
    assert played.errors_m().max() < 0.05
    assert played.distance_m == pytest.approx(4 * 19.9, abs=0.1)


def test_a_slow_receiver_may_repeat_the_last_second_of_the_day(tmp_path):
    sent = [(second, gga_at(NOON_S - 10 + second - (second >= 10), eastward(second))) for second in range(20)]
    played = Played(tmp_path, sent)
    assert (played.faults(after_s=1.1), played.alarms) == (set(), {})
    assert played.errors_m().max() < 0.05


def test_a_step_back_that_a_gap_hides_is_believed_in_the_end_and_the_operator_is_told(tmp_path):
    after = [(time_s, gga_at(time_s - 3, eastward(time_s))) for time_s in times(15, 40, 5)]
    played = Played(tmp_path, stream(times(0, 10, 5)) + after)
    assert played.steerable_s(11, 18) == []
    assert played.faults(after_s=27) == set()
    assert "3 s" in played.alarms["clock"]
    assert played.errors_m().max() < 0.1


def test_a_simulation_that_runs_fast_and_unevenly_is_timed_by_arrival(tmp_path):
    sent = stream(times(0, 60, 10))
    arrivals_s = np.cumsum(np.random.default_rng(0).choice([0.004, 0.3], len(sent), p=[0.97, 0.03]))
    played = Played(tmp_path, [(at_s, data) for at_s, (_, data) in zip(arrivals_s.tolist(), sent, strict=True)])
    assert [it.position.at_s for it in played.estimates[30:]] == pytest.approx(arrivals_s[30:])
    assert played.faults(after_s=0.5) == set()
