import io
import json

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from tests.support.surveys import FIELD, lon_lat, metres, read_csv, write_survey


def test_decode_prints_the_expected_rows_of_every_capture(guidance, shared):
    for capture in sorted((shared / "data/nmea").glob("*.nmea")):
        printed = guidance("decode", "gps", capture)
        assert printed.startswith("utc_time_of_day_s,lat,lon,")
        rows = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1, usecols=(0, 1, 2))
        expected = np.loadtxt(capture.with_suffix(".expected.csv"), delimiter=",", skiprows=1)
        assert rows == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.parametrize("origin", [(10, 50), (179.998, -40)])
def test_plan_writes_a_legal_route_and_forecasts_it(guidance, tmp_path, origin):
    survey = write_survey(tmp_path, origin=origin, plan={"cost_per_m": 0.5, "cost_per_hour": 360})
    forecast = json.loads(guidance("plan", survey, "--out", tmp_path / "route.csv", "--seconds", 0, "--json"))
    table = read_csv(tmp_path / "route.csv")
    line = shapely.LineString(metres(np.column_stack([table["lon"], table["lat"]]), origin))
    assert table.dtype.names == ("lon", "lat", "vehicle", "x", "y")
    assert FIELD.covers(line)
    assert line.coords[0] == pytest.approx((40, 40), abs=0.01)
    assert 1150 < line.length == pytest.approx(forecast["length_m"])
    assert forecast["length_m"] < 1200.01
    assert forecast["cost"] == pytest.approx(0.5 * line.length + 0.1 * line.length / 4)


def test_compare_gives_the_relative_worth_of_the_two_determinants(guidance, tmp_path):
    routes = {"a.csv": [(10, 20), (310, 20)], "b.csv": [(10, 20), (160, 20), (160, 50), (40, 50)]}
    log_dets = []
    for name, points in routes.items():
        np.savetxt(tmp_path / name, lon_lat(points), delimiter=",", header="lon,lat", comments="")
        supports = shapely.get_coordinates(shapely.LineString(points).interpolate(np.arange(7.5, 300, 15)))
        h = np.minimum(cdist(supports, supports) / 150, 1)
        log_dets.append(np.linalg.slogdet(1 - 1.5 * h + 0.5 * h**3 + 0.01 * np.eye(20))[1])
    scores = json.loads(guidance("compare", write_survey(tmp_path), *(tmp_path / name for name in routes), "--json"))
    assert scores["worth_per_sample"] == pytest.approx(np.exp((log_dets[0] - log_dets[1]) / 20), rel=1e-4)
    assert scores["mean_variance"][0] < scores["mean_variance"][1]


def transect(guidance, covariance, range_steps, points, *flags):
    arguments = ["--covariance", covariance, "--range", range_steps, "--points", points, "--json", *flags]
    result = json.loads(guidance("transect", *arguments))
    h = cdist(result["points"], result["points"]) / range_steps
    forms = {
        "gaussian": np.exp(-3 * h**2),
        "exponential": np.exp(-3 * h),
        "spherical": (1 - 1.5 * h + 0.5 * h**3) * (h < 1),
    }
    assert np.diagonal(h, 1) * range_steps == pytest.approx(1)
    assert result["determinant"] == pytest.approx(np.linalg.det(forms[covariance]))
    return result


@pytest.mark.parametrize(
    ("range_steps", "gaussian", "spherical", "exponential"),
    [
        (2, (90, 0.60353), (94.2, 0.81422), (180, 0.90290)),
        (3, (90, 0.23676), (108.2, 0.53456), (180, 0.74765)),
        (5, (90, 0.04553), (122.5, 0.25440), (180, 0.48833)),
        (10, (90, 0.00339), (137.8, 0.07654), (180, 0.20357)),
    ],
)
def test_three_point_transects_of_bilisoly_and_mckenna_2011(guidance, range_steps, gaussian, spherical, exponential):
    published = {"gaussian": gaussian, "spherical": spherical, "exponential": exponential}
    for name, (angle_deg, determinant) in published.items():
        result = transect(guidance, name, range_steps, 3, "--method", "powell")
        assert result["determinant"] == pytest.approx(determinant, abs=5e-6)
        assert result["interior_angles_deg"] == pytest.approx([angle_deg], abs=0.06)


@pytest.mark.parametrize(
    ("covariance", "points", "angle_deg", "at_that_angle", "best_known"),
    [
        ("gaussian", 10, 108.9, "6.766e-04", "6.953e-04"),
        ("gaussian", 20, 110.4, "1.5515e-07", "1.6021e-07"),
        ("spherical", 10, 125.1, "5.529e-02", "5.543e-02"),
        ("spherical", 20, 125.8, "2.1622e-03", "2.1684e-03"),
        ("exponential", 10, 180, "2.7017e-01", "2.7017e-01"),
        ("exponential", 20, 180, "6.3111e-02", "6.3111e-02"),
    ],
)
def test_long_transects_match_or_beat_the_best_known(
    guidance, covariance, points, angle_deg, at_that_angle, best_known
):
    def reaches(result, figure):
        return float(f"{result['determinant']:.{len(figure) - 6}e}") >= float(figure)

    constant = transect(guidance, covariance, 3, points, "--constant-angle")
    assert reaches(constant, at_that_angle)
    assert constant["interior_angles_deg"] == pytest.approx([angle_deg] * (points - 2), abs=0.06)
    assert reaches(transect(guidance, covariance, 3, points), best_known)


@pytest.mark.parametrize("method", ["annealing", "powell"])
def test_each_method_alone_beats_the_best_constant_angle(guidance, method):
    assert transect(guidance, "gaussian", 3, 10, "--method", method)["determinant"] > 6.95e-4
