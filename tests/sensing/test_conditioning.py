import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter

from drivers.instruments import G882Format
from drivers.magnetometer import LineDecoder, LineFormat
from drivers.nmea import NmeaDecoder
from guidance.daemon.base_station import following
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.background import Background
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.conditioning.mount import HeadingError, Mount
from guidance.sensing.conditioning.spikes import Despiker
from guidance.sensing.readings import PlacedReading, as_rows
from guidance.site.table.times import unix_s
from guidance.util.errors import InputError
from sim.sensors import nmea_epoch
from sim.truth import dipoles, shells
from tests.support import plain
from tests.support.anomalies import measurements_of
from tests.support.surveys import write_survey

EAST = np.column_stack([np.arange(0, 100, 0.25), np.zeros(400)])


def despiked(values, gaps=0, cuts=()):
    despiker = Despiker(5.0)
    rows = np.column_stack(np.broadcast_arrays(np.arange(len(values)), values, gaps))
    return np.vstack([*map(despiker.feed, np.split(rows.astype(float), cuts)), despiker.flush()]).tolist()


@given(st.integers(0, 2**32 - 1))
def test_despiking_is_the_plain_one_however_the_readings_are_batched(seed):
    rng = np.random.default_rng(seed)
    leaps = (rng.random((3, 400)) < [[0.03], [0.01], [0.02]]) * rng.normal(0, 300, (3, 400))
    values = (
        5e4 + rng.normal(0, 0.2, 400) + np.convolve(leaps[0], np.ones(rng.integers(1, 5)), "same") + leaps[1].cumsum()
    )
    values *= np.convolve(leaps[2], np.ones(rng.integers(1, 6)), "same") == 0  # dropouts
    gaps = rng.random(400) < 0.01
    expected = plain.despiked(zip(range(400), values, gaps, strict=True), 5.0)
    assert despiked(values, gaps, np.sort(rng.integers(0, 400, 30))) == expected
    assert len(expected) < 400


@pytest.mark.parametrize("length", [1, 2, 3])
@pytest.mark.parametrize("size_nt", [30, -2000, 40_000])
def test_a_spike_is_dropped_and_nothing_else(length, size_nt):
    values = np.random.default_rng(0).normal(5e4, 0.2, 100) + 0.1 * np.arange(100)
    values[50 : 50 + length] += size_nt
    assert [index for index, _, _ in despiked(values)] == [*range(50), *range(50 + length, 100)]


@pytest.mark.parametrize("step_m", [0.05, 0.25, 0.5, 1.0])
def test_no_reading_of_a_real_anomaly_is_dropped(step_m):
    rng = np.random.default_rng(0)
    places, moments = shells(np.column_stack([np.arange(20, 2000, 40.3), rng.uniform(-1, 1, 50)]), rng)
    points = np.column_stack([np.arange(0, 2000, step_m), np.zeros(round(2000 / step_m))])
    values = dipoles(places, 30 * moments)(points) + rng.normal(5e4, 0.1, len(points))
    assert np.ptp(values) > 5000
    assert len(despiked(values)) == len(values)


def test_no_reading_of_a_real_survey_of_small_shallow_objects_is_dropped(shared):
    rows = np.loadtxt(shared / "data/mag-gradiometer-28m9/survey.csv.gz", delimiter=",", skiprows=1)
    rows = rows[np.lexsort(rows.T[:2])]
    begins = np.r_[True, np.hypot(*np.diff(rows[:, :2], axis=0).T) > 0.3]
    assert len(Despiker(5.0).feed(np.column_stack([np.arange(len(rows)), rows[:, 2], begins]))) == len(rows)


def test_a_change_of_level_is_kept_and_a_long_dropout_breaks_the_line():
    assert len(despiked([5e4] * 10 + [5.1e4] * 10)) == 20
    kept = despiked([5e4] * 5 + [0.0] * 50 + [5e4] * 2)
    assert [(index, follows_gap) for index, _, follows_gap in kept[4:]] == [(4, False), (55, True), (56, False)]
    assert len(despiked([3.0, 0.0, -2.0, 0.0])) == 4  # a gradient is often zero


def residuals(points, values, window_m):
    background = Background(window_m)
    found = background.add(
        as_rows([PlacedReading(x, y, value, False) for (x, y), value in zip(points, values, strict=True)])
    )
    return np.array([residual.value for residual in [*found, *background.flush()]])


def test_the_background_is_a_plain_running_median():
    values = np.random.default_rng(0).normal(size=400).cumsum()
    assert residuals(EAST, values, 20)[40:-41] == pytest.approx((values - median_filter(values, 81))[40:-41])


@pytest.mark.parametrize("count", [1, 2, 30, 400])
def test_a_steep_slope_leaves_no_residual_even_at_the_ends_of_a_line(count):
    assert residuals(EAST[:count], 5e4 + 8 * EAST[:count, 0], 20) == pytest.approx(np.zeros(count), abs=1e-6)


def test_a_parked_vehicle_does_not_swell_the_window():
    background = Background(20)
    rng = np.random.default_rng(0)
    places = [*rng.normal(0, 0.01, (20_000, 2)), *rng.normal(0, 0.06, (20_000, 2))]
    list(background.add(as_rows([PlacedReading(x_m, y_m, 1.0, False) for x_m, y_m in places])))
    assert len(list(background.flush())) <= 400


def test_a_block_maximum_is_the_greatest_size_above_the_background():
    values = 5e4 + EAST[:, 0] / 20 - 30 * np.exp(-((EAST[:, 0] - 45) ** 2))
    supports = measurements_of(EAST, values, support_value="maximum", background_m=20.0).supports
    assert [support.value for support in supports] == pytest.approx([0, 0, 0, 0, 30, 0, 0, 0, 0, 0], abs=0.5)
    assert sum(support.readings for support in supports) == 400


def test_heading_error_passes_through_its_table_and_is_taken_out():
    error = HeadingError([4, 1, -3, 0], math.pi / 2)
    assert [error(math.radians(90 - heading)) for heading in (0, 90, 180, 270)] == pytest.approx([4, 1, -3, 0])
    assert HeadingError([2, -1, -1], 0.0)(-0.7) == pytest.approx(2 * math.cos(0.7))
    supports = measurements_of(
        EAST, np.full(400, 101.0), angles_rad=np.zeros(400), heading_error_nt=[4.0, 1, -3, 0]
    ).supports
    assert [support.value for support in supports] == pytest.approx([100] * 10)


def test_a_lever_arm_turns_with_the_vehicle_and_a_towed_sensor_cuts_the_corner():
    assert Mount(2, 1).place(10j, math.pi / 2)[0] == pytest.approx(1 + 12j)
    mount = Mount(layback_m=30)
    for angle in np.arange(0, 20, 0.002):
        place, _ = mount.place(50 * np.exp(1j * angle), angle + math.pi / 2)
    assert abs(place) == pytest.approx(math.sqrt(50**2 - 30**2), abs=0.1)


def test_a_lag_is_taken_out():
    values = 40 * np.exp(-((EAST[:, 0] - 51.25) ** 2))  # half a second late, at 2.5 m/s
    assert measurements_of(EAST, values, pick_nt=5.0, lag_s=0.5).picks[0].x_m == pytest.approx(50, abs=0.02)


def test_two_sensors_give_a_gradient_and_either_can_spoil_it():
    decoder = LineDecoder(G882Format(second_column=3, separation_m=0.5))
    assert decoder.feed(b"$ 50010.000,1200,50004.000,1100\r\n$ 50010.000,1200,50004.000,0010\r\n$ 50010.000\r\n") == [
        12
    ]
    assert LineFormat(pattern=r"(?P<value>\d+)/(?P<second>\d+)").field_nt("7/4") == 3


def test_a_real_observatory_file_gives_its_total_field(shared, tmp_path):
    path = shared / "data/mag-exports/bou20141104vmin.min"
    station = BaseStation.read(path, 52_000)
    assert len(station.times_unix_s) == 1440
    assert station.change_nt(unix_s("2014-11-04T00:01:30")) == (pytest.approx(397.12), True)
    assert station.change_nt(90.0 + 900) == station.change_nt(unix_s("2014-11-04T00:16:30"))  # no date: by time of day
    assert not station.change_nt(unix_s("2014-11-06T00:01:30"))[1]

    lines = path.read_text().splitlines()
    without_total = [line[:60] + "  88888.00" if line.startswith("2014") else line for line in lines]
    (tmp_path / "vector.min").write_text("\n".join(without_total))
    stations = map(BaseStation.read, [path, tmp_path / "vector.min"])
    changes = [station.change_nt(unix_s("2014-11-04T18:00"))[0] for station in stations]
    assert changes[0] < -20
    assert changes[1] == pytest.approx(changes[0], rel=0.05)


def test_a_base_station_can_be_made_again_from_its_times_and_changes():
    station = BaseStation(np.array([2e9 + 60, 2e9]), np.array([50_004.0, 50_001.0]))
    again = BaseStation(station.times_unix_s, station.changes_nt, 0.0)
    assert again.changes_nt.tolist() == [0, 3]
    assert again.change_nt(2e9 + 20) == station.change_nt(2e9 + 20)


def test_a_table_may_be_cut_short_have_missing_values_and_zones(tmp_path):
    text = "time,value\n2026-01-01 10:00+02:00,100\n2026-01-01T08:01,99999\n2026/01/01 08:02,104\n2026-01-01T08:03,1"
    (tmp_path / "base.csv").write_text(text)
    station = BaseStation.read(tmp_path / "base.csv")
    assert [station.change_nt(unix_s(f"2026-01-01T08:0{minute}"))[0] for minute in (1, 3)] == [2, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,value\nnoon,5\n", "line 2: time is 'noon'; give a UTC time"),
        ("time,value\n12.5,5\n", "line 2: time is a bare number"),
        ("time,value\n", "no record"),
        (" Format IAGA-2002 |\n", "no line DATE TIME DOY"),
        (" Format IAGA-2002 |\nDATE TIME DOY AX AY AZ AF |\n2014-11-04 00:00:00 308 1 2 3\n", "line 3"),
    ],
)
def test_a_bad_base_station_file_is_named(tmp_path, text, cause):
    (tmp_path / "base.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        BaseStation.read(tmp_path / "base.txt")


def test_a_growing_base_station_file_is_followed(tmp_path):
    (tmp_path / "base.csv").write_text("time,value\n2026-01-01T08:00,100\n")
    setup = SurveySetup.load(write_survey(tmp_path, conditioning={"base_station": "base.csv"}))
    grown = threading.Event()
    with following(setup, lambda station: len(station.times_unix_s) == 2 and grown.set(), 0.01):
        (tmp_path / "base.csv").write_text("time,value\n2026-01-01T08:00,100\n2026-01-01T08:01,101\n")
        assert grown.wait(60)


def test_the_date_carries_over_midnight_to_a_fix_that_has_none():
    decoder = NmeaDecoder()
    decoder.feed(nmea_epoch(86_399.5, 10, 50, ddmmyy="311226"))
    (fix,) = decoder.feed(nmea_epoch(0.5, 10, 50).splitlines()[1])
    assert decoder.unix_s(fix) == unix_s("2027-01-01T00:00:00.5")
