from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from guidance.config.objects import NAMED_SIZES
from guidance.targets.main_field import MainField, igrf
from tests.support import buried

SENSORS = {"field": {}, "gradient": {"separation_m": 0.8}, "fluxgate": {"separation_m": 0.8, "is_fluxgate": True}}


def case(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(-5, 5, (40, 2)), buried.Objects(
        rng.uniform((-1, -1, -3), (1, 1, -0.5), (1, 3)), rng.normal(size=(1, 3))
    )


@pytest.mark.parametrize("kind", SENSORS)
@given(st.integers(0, 1000), st.floats(-90, 90), st.floats(-180, 180))
def test_a_dipole_reads_as_choclo_has_it(kind, seed, inclination_deg, declination_deg):
    points, objects = case(seed)
    sensor = buried.conditions_of(inclination_deg, declination_deg, **SENSORS[kind]).sensor
    axis = buried.DOWN if kind == "fluxgate" else buried.direction(inclination_deg, declination_deg)
    expected = buried.fields_nt(points, objects) @ axis
    if kind != "field":
        expected -= buried.fields_nt(points, objects, 0.8) @ axis
    found = sensor.anomaly(np.column_stack([points, np.zeros(len(points))]), objects.places[0], objects.moments_am2[0])
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", SENSORS)
def test_the_gradients_and_the_scan_are_the_plain_ones(kind):
    places, ((source,), (moment_am2,)) = case(3)
    points = np.column_stack([places, np.zeros(len(places))])
    sensor = buried.conditions_of(40, 10, **SENSORS[kind]).sensor
    steps = [
        sensor.anomaly(points, source + step, moment_am2) - sensor.anomaly(points, source - step, moment_am2)
        for step in 1e-5 * np.eye(3)
    ]
    assert sensor.source_gradients(points, source, moment_am2) == pytest.approx(
        np.array(steps).T / 2e-5, rel=0.01, abs=0.02
    )

    background, _ = np.linalg.qr(np.column_stack([np.ones(len(points)), places]))
    values = np.random.default_rng(0).normal(size=len(points)) + sensor.anomaly(points, source, moment_am2)
    values -= background @ (background.T @ values)
    trials = source + np.array([[0, 0, 0], [1, 0, -0.5], [-2, 1, 0]])
    left = [np.linalg.lstsq(np.hstack([sensor.responses(points, trial), background]), values)[1][0] for trial in trials]
    assert sensor.explained(points, values, background, trials) == pytest.approx(values @ values - left, rel=0.02)


@pytest.mark.parametrize(
    ("lon", "lat", "inclination_deg", "declination_deg", "intensity_nt"),
    [(-105.24, 40.14, 66.3, 8.2, 51_700), (149.36, -35.32, -66.0, 12.6, 58_000), (-75.32, -12.05, -1.0, -3.4, 24_700)],
    ids=["Boulder", "Canberra", "Huancayo"],
)
def test_the_main_field_is_near_that_of_three_observatories(lon, lat, inclination_deg, declination_deg, intensity_nt):
    field = igrf(lon, lat, date(2020, 1, 1))
    assert field[:2] == pytest.approx((inclination_deg, declination_deg), abs=1)
    assert field.intensity_nt == pytest.approx(intensity_nt, rel=0.01)


def test_the_main_field_changes_with_the_date_and_is_finite_at_a_pole_and_beyond_its_years(capsys):
    assert igrf(0.0, 51.5, date(1960, 1, 1)).declination_deg < igrf(0.0, 51.5, date(2020, 1, 1)).declination_deg - 6
    assert np.isfinite([*igrf(0.0, 90.0, date(2020, 1, 1)), *igrf(0.0, 0.0, date(2050, 1, 1))]).all()
    assert capsys.readouterr().out == ""


def test_the_main_field_turns_with_the_frames_north():
    assert MainField(0.0, 30.0).direction(north_rad=np.radians(120)) == pytest.approx([0, 1, 0])


def test_named_sizes_have_the_moments_of_steel_spheroids():
    moments_am2 = [NAMED_SIZES[name].least_moment_am2(50_000) for name in ("small-iso", "81mm", "155mm", "250kg")]
    assert moments_am2 == pytest.approx([0.005, 0.08, 0.65, 7.4], rel=0.07)
