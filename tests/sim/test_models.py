import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from drivers.instruments import G882Format
from drivers.magnetometer import LineDecoder, LineFormat
from drivers.nmea import NmeaDecoder
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.planning.route import Pose
from sim.sensors import magnetometer_line, nmea_epoch
from sim.truth import dipoles, from_table, random_field
from sim.vehicle import Vehicle
from tests.support import plain


@pytest.mark.parametrize(
    "covariance", [Covariance("gaussian", 40), Covariance("spherical", 80, None, 0.5, 0.6)], ids=str
)
def test_a_random_field_has_its_models_covariance(covariance):
    rng = np.random.default_rng(0)
    field = random_field(shapely.box(0, 0, 1500, 1500), Model(covariance, 4.0, 0, 4, 40), rng)
    points = rng.uniform(0, 1400, (20_000, 2))
    lags = np.array([[0, 0], [20, 15], [-15, 20], [90, 0]])
    measured = [np.mean(field(points) * field(points + lag)) / 4 for lag in lags]
    assert measured == pytest.approx(plain.correlation(covariance, lags[:1], lags)[0], abs=0.07)


def test_a_dipoles_anomaly_is_the_slope_of_its_potential_along_the_earths_field():
    moment = np.array([0.3, 1.0, -2.0])
    earth = np.array([0, 0.5, -math.sqrt(0.75)])
    points = np.random.default_rng(0).uniform(-5, 5, (20, 2))
    offsets = np.column_stack([points, np.full(20, 2.0)])
    ahead, behind = (
        100 * (r @ moment) / np.linalg.norm(r, axis=1) ** 3 for r in (offsets + 1e-5 * earth, offsets - 1e-5 * earth)
    )
    assert dipoles(np.array([[0, 0, 2.0]]), moment[None])(points) == pytest.approx((behind - ahead) / 2e-5, rel=1e-5)


def test_a_table_is_interpolated_and_held_level_beyond_its_edge():
    rows = np.array([[0, 0, 0], [10, 0, 10], [0, 10, 0], [10, 10, 10.0]])
    assert from_table(shapely.box(0, 0, 10, 10), rows)(np.array([[2.5, 5], [30, 5.0]])) == pytest.approx([2.5, 10])


def test_the_vehicle_turns_on_its_radius_and_drifts():
    rng = np.random.default_rng(0)
    vehicle = Vehicle(Pose(0, 0, 0), 2.0, 10.0, 0.0, (0.0, 0.1), rng)
    for _ in range(100):
        vehicle.advance(math.pi / 2, 0.1)
    assert vehicle.pose == pytest.approx((10, 10 + 20 - 5 * math.pi + 1, math.pi / 2))


@given(st.floats(0, 86399.99), st.floats(-180, 180), st.floats(-90, 90))
def test_simulated_nmea_decodes_to_what_went_in(time_s, lon, lat):
    (fix,) = NmeaDecoder().whole_epochs([nmea_epoch(time_s, lon, lat, 2.0, 45.0, 50.0)])
    assert (fix.lon, fix.lat) == pytest.approx((lon, lat), abs=1e-8)
    assert (fix.utc_time_of_day_s, *fix[4:7]) == pytest.approx((time_s, 45, 2, 50), abs=1e-3)


@pytest.mark.parametrize(
    "magnetometer_format",
    [
        G882Format(),
        G882Format(column=3),
        LineFormat(column=2, quality_column=3, min_quality=90, separator="|", scale=0.1),
    ],
)
def test_simulated_magnetometer_lines_decode_to_what_went_in(magnetometer_format):
    lines = b"".join(magnetometer_line(magnetometer_format, field_nt) for field_nt in (0, 49895.131, 100012.5))
    assert LineDecoder(magnetometer_format).feed(lines) == pytest.approx([49895.131, 100012.5])
