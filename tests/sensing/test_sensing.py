import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from guidance.sensing.georeferencing import MAX_WAITING_READINGS, Georeferencer
from guidance.sensing.odometer import Odometer
from guidance.sensing.position_filter import PositionFilter
from guidance.sensing.readings import PlacedReading, as_placed, as_rows
from guidance.sensing.supports import MinSpacingFilter, SupportReducer
from guidance.sensing.watchdog import Watchdog
from tests.support import plain


@pytest.mark.parametrize(("epoch_s", "limit_s"), [(0.05, 1), (0.5, 1.5), (2, 6)])
def test_a_sensor_is_stale_after_a_second_or_three_of_its_epochs(epoch_s, limit_s):
    watchdog = Watchdog()
    assert not watchdog.is_fresh(0)
    for at_s in [0, epoch_s, 2 * epoch_s, 100]:  # the outage must not pass for a slower rate
        watchdog.add_arrival(at_s)
    assert watchdog.is_fresh(100 + limit_s - 0.01)
    assert not watchdog.is_fresh(100 + limit_s + 0.01)


def test_readings_of_one_read_are_spread_since_the_one_before_but_not_over_an_outage():
    watchdog = Watchdog()
    watchdog.add_arrival(10.0)
    assert watchdog.record_times_s(4, 10.4) == pytest.approx([10.1, 10.2, 10.3, 10.4])
    assert watchdog.record_times_s(2, 50.0).tolist() == [50, 50]


def test_positions_equal_plain_interpolation_even_for_readings_that_arrive_late():
    rng = np.random.default_rng(0)
    fix_times, track = np.cumsum(rng.uniform(0.05, 0.2, 50)), rng.normal(size=(50, 2))
    times = np.sort(rng.uniform(fix_times[0], fix_times[-1], 400))
    arrivals = sorted(
        [(t, "fix", i) for i, t in enumerate(fix_times)] + [(t + 0.3, "nt", i) for i, t in enumerate(times)]
    )
    georeferencer = Georeferencer()
    placed = []
    for _, kind, index in arrivals:
        if kind == "fix":
            georeferencer.add_fix(fix_times[index], *track[index], False)
        else:
            georeferencer.add_readings(np.array([(times[index], index, False)]))
        placed += as_placed(georeferencer.take())
    expected = np.column_stack([np.interp(times, fix_times, axis) for axis in track.T])
    assert np.array([reading[:2] for reading in placed]) == pytest.approx(expected)


def test_readings_taken_without_a_position_are_dropped():
    georeferencer = Georeferencer()
    georeferencer.add_readings(np.array([(-1, 1, False), (0.5, 2, False), (3, 3, False), (9.5, 4, False)]))
    placed = []
    for at_s, follows_gap in [(0, True), (1, False), (9, True), (10, False)]:
        georeferencer.add_fix(at_s, at_s, 0, follows_gap)
        placed += as_placed(georeferencer.take())
    assert placed == [PlacedReading(0.5, 0, 2, True), PlacedReading(9.5, 0, 4, True)]


def test_readings_cannot_pile_up_without_fixes():
    georeferencer = Georeferencer()
    georeferencer.add_fix(0, 0, 0, True)
    georeferencer.add_readings(np.linspace((0, 0, 0), (1, 0, 0), 100_000))
    georeferencer.add_fix(1, 1, 0, False)
    assert len(georeferencer.take()) == MAX_WAITING_READINGS


def reduce(points, gaps=()):
    return SupportReducer(10).add(
        as_rows([PlacedReading(x, y, x, index in gaps) for index, (x, y) in enumerate(points)])
    )


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_supports_are_the_plain_ones_however_the_readings_are_batched(seed, is_maximum):
    rng = np.random.default_rng(seed)
    reducer = SupportReducer(10, is_maximum)
    places, values = rng.normal(0.3, 1, (300, 2)).cumsum(axis=0), rng.normal(0, 5, 300)
    rows = np.column_stack([places, values, rng.random(300) < 0.02, rng.integers(1, 4, 300), np.zeros(300)])
    found = [support for batch in np.split(rows, np.sort(rng.integers(0, 300, 20))) for support in reducer.add(batch)]
    assert np.array(found + reducer.flush()) == pytest.approx(np.array(plain.supports(rows, 10, is_maximum)))


def test_a_line_gives_the_mean_of_each_stretch():
    supports = reduce([(x, 0) for x in range(35)])
    assert supports == [(4.5, 0, 4.5, 10), (14.5, 0, 14.5, 10), (24.5, 0, 24.5, 10)]


def test_no_support_spans_a_gap():
    assert reduce([(0, 0), (2, 0), (8, 0), (9, 0)], gaps=[2]) == [(1, 0, 1, 2)]


def test_a_parked_vehicle_makes_no_supports():
    assert reduce(np.random.default_rng(0).normal(0, 1, (20_000, 2))) == []


def test_fifty_passes_over_a_line_do_not_grow_the_state():
    rng = np.random.default_rng(0)
    spacing_filter = MinSpacingFilter(10)
    admitted = []
    for _ in range(50):
        line = np.column_stack([np.arange(rng.uniform(0, 10), 1000, 0.2)[:4900], rng.normal(0, 0.3, 4900)])
        admitted.append(sum(spacing_filter.admits(*support[:2]) for support in reduce(line)))
    assert admitted[0] > 90
    assert sum(admitted) < 1.6 * admitted[0]
    assert sum(admitted[25:]) <= 2


def test_distance_and_speed_ignore_receiver_noise_and_impossible_leaps():
    rng = np.random.default_rng(0)
    odometer = Odometer(1, 5)
    for tick in range(5000):
        x_m, y_m = rng.normal((0.2 * tick, 0), 0.2)
        odometer.advance(tick / 10, x_m + (8e6 if tick == 2000 else 0), y_m, 0.3, 0.2)
    assert odometer.distance_m == pytest.approx(1000, rel=0.005)
    assert odometer.speed_mps == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("noise_m", [0.0, 0.3, 1.5])
def test_the_position_filter_measures_scatter_and_smooths_only_that_much_even_in_the_tightest_turn(noise_m):
    rng = np.random.default_rng(0)
    position_filter = PositionFilter(2.0, 10.0)
    errors_m = []
    for tick in range(3000):  # across midnight
        true = 10 * np.exp(0.02j * tick)
        position_filter.advance((86_300 + tick / 10) % 86_400, true + complex(*rng.normal(0, noise_m, 2)))
        errors_m.append(abs(position_filter.place - true))
    assert position_filter.scatter_m == pytest.approx(noise_m, rel=0.3)
    assert np.mean(errors_m[100:]) <= noise_m + 1e-6  # unsmoothed it would be 1.25 times the noise
    position_filter.advance(500, 1e5 + 0j)
    assert position_filter.place == 1e5
