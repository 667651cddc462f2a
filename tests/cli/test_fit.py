import json
import math
import tomllib

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist
from scipy.stats import binned_statistic

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.likelihood import Likelihood
from guidance.kriging.fitting.variogram import sample_variogram
from guidance.kriging.model import Model
from sim.truth import random_field
from tests.support import plain
from tests.support.surveys import UNSET, lon_lat, read_csv, write_survey, write_toml

SQUARE = shapely.box(0, 0, 2000, 2000)
LINES = np.array([(x, y) for y in np.arange(50, 2000, 100) for x in np.arange(0, 2000, 20.0)])
CROSSED = np.vstack([LINES, LINES[:, ::-1] + 7])


def survey_of(folder, truth_covariance, points, nugget=1.0, **model):
    rng = np.random.default_rng(0)
    truth = random_field(SQUARE, Model(truth_covariance, 100.0, 0, 10, 10), rng)
    values = 5e4 + truth(points) + rng.normal(0, math.sqrt(nugget), len(points))
    np.savetxt(folder / "data.csv", np.column_stack([lon_lat(points), values]), delimiter=",", header="lon,lat,value")
    return write_survey(folder, SQUARE, site={"prior": ["data.csv"]}, model=UNSET | model), truth


def test_gstats_sample_variogram_and_fitted_model_for_meuse(guidance, tmp_path, shared):
    samples = np.genfromtxt(shared / "data/meuse/meuse.csv", delimiter=",")[1:]
    np.savetxt(
        tmp_path / "data.csv",
        np.column_stack([samples[:, :2], np.log(samples[:, 5])]),
        delimiter=",",
        header="x,y,value",
    )
    (tmp_path / "site.geojson").write_text(shapely.to_geojson(shapely.MultiPoint(samples[:, :2]).convex_hull))
    site = {"boundary": "site.geojson", "crs": "EPSG:28992", "prior": ["data.csv"]}
    survey = write_toml(tmp_path / "s.toml", {"site": site, "model": {"covariance": "spherical"}})
    fit = json.loads(guidance("fit", survey, "--json"))
    published = np.loadtxt(shared / "data/meuse/gstat_sample_variogram.csv", delimiter=",", skiprows=1)
    assert np.transpose(list(fit["variogram"].values())) == pytest.approx(published, rel=1e-6)
    assert (fit["nugget"], fit["sill"], fit["range_m"]) == pytest.approx((0.05066243, 0.59060780, 897.0209), rel=0.02)
    directional_pairs = [variogram["pairs"] for variogram in fit["directional_variograms"]]
    assert np.sum(directional_pairs, axis=0) == pytest.approx(published[:, 0])


@pytest.mark.long
@pytest.mark.parametrize("covariance", [Covariance("gaussian", 250), Covariance("matern", 250, 1.5)], ids=str)
def test_with_no_model_given_the_true_one_is_found_and_is_calibrated(guidance, tmp_path, covariance):
    fit = json.loads(guidance("fit", survey_of(tmp_path, covariance, LINES)[0], "--json"))
    assert (fit["covariance"], fit.get("smoothness")) == (covariance.family, covariance.smoothness)
    assert "minor_range_m" not in fit
    assert (fit["range_m"], fit["sill"], fit["nugget"]) == pytest.approx((250, 100, 1), rel=0.25)
    assert 0.85 < fit["cross_validation"]["coverage_90"] < 0.95


@pytest.mark.long
def test_anisotropy_is_found_and_printed_as_a_section_that_the_survey_file_takes(guidance, tmp_path):
    covariance = Covariance("exponential", 450, None, 1 / 3, math.radians(60))
    survey, _ = survey_of(tmp_path, covariance, CROSSED)
    model = tomllib.loads(guidance("fit", survey))["model"]
    assert model["azimuth_deg"] == pytest.approx(30, abs=6)
    assert model["range_m"] / model["minor_range_m"] == pytest.approx(3, rel=0.2)
    guidance("check", write_survey(tmp_path, SQUARE, model=model))


def test_a_range_far_shorter_than_the_site_is_not_lost_in_the_first_bin(guidance, tmp_path):
    points = np.random.default_rng(1).uniform(0, 2000, (12_000, 2))
    survey, _ = survey_of(tmp_path, Covariance("spherical", 50), points, nugget=20, covariance="spherical")
    fit = json.loads(guidance("fit", survey, "--json"))
    assert (fit["range_m"], fit["sill"], fit["nugget"]) == pytest.approx((50, 100, 20), rel=0.2)


def test_a_map_can_learn_its_own_model_and_so_can_a_plan(guidance, tmp_path):
    survey, truth = survey_of(tmp_path, Covariance("gaussian", 250), LINES[::2], learn=True)
    points = np.random.default_rng(1).uniform(0, 2000, (1000, 2))
    np.savetxt(tmp_path / "at.csv", lon_lat(points), delimiter=",", header="lon,lat")
    guidance("map", survey, "--at", tmp_path / "at.csv", "--out", tmp_path / "map.csv")
    result = read_csv(tmp_path / "map.csv")
    assert 0.85 < np.mean(np.abs(result["mean"] - 5e4 - truth(points)) < 1.645 * np.sqrt(result["variance"])) < 0.95
    forecast = json.loads(guidance("plan", survey, "--out", tmp_path / "route.csv", "--json"))
    assert forecast["mean_variance"] == pytest.approx(result["variance"].mean() / 100, rel=0.4)


@pytest.mark.parametrize(
    ("count", "values", "cause"),
    [
        (10, np.arange(10), "30 places"),
        (50, np.ones(50), "the same"),
        (300, np.random.default_rng(0).normal(size=300), "no correlation"),
        (300, np.r_[100, 49_000 + np.sin(np.arange(299) / 9)], "such as 100, hold nearly all the variance"),
    ],
)
def test_data_that_cannot_show_a_model_is_refused(guidance, tmp_path, count, values, cause):
    survey, _ = survey_of(tmp_path, Covariance("gaussian", 250), LINES[:40])
    np.savetxt(
        tmp_path / "data.csv", np.column_stack([lon_lat(LINES[:count]), values]), delimiter=",", header="lon,lat,value"
    )
    assert cause in guidance("fit", survey, status=2)


def test_the_deviance_is_that_of_the_contrasts_which_do_not_depend_on_the_mean():
    data = np.random.default_rng(0).uniform(0, 300, (40, 3))
    contrasts = np.diff(np.eye(40), axis=0)
    ours, direct = [], []
    for covariance, noise in [(Covariance("spherical", 100), 0.1), (Covariance("matern", 200, 1.5, 0.5, 1.0), 0.5)]:
        among = contrasts @ (plain.correlation(covariance, data, data) + noise * np.eye(40)) @ contrasts.T
        sill = np.diff(data[:, 2]) @ np.linalg.solve(among, np.diff(data[:, 2])) / 39
        direct.append((np.linalg.slogdet(sill * among)[1], sill))
        ours.append(Likelihood(data).deviance(covariance, noise))
    assert np.array(ours) == pytest.approx(np.array(direct))


def test_a_variogram_from_sampled_pairs_agrees_with_that_from_all_pairs():
    points = np.random.default_rng(0).uniform(0, 1000, (5000, 2))
    values = np.sin(points / 40).sum(axis=1)
    lags_m = pdist(points)
    halves = pdist(values[:, None], "sqeuclidean") / 2
    expected = binned_statistic(lags_m[lags_m < 200], halves[lags_m < 200], bins=15, range=(0, 200)).statistic
    assert sample_variogram(np.column_stack([points, values]), 200).semivariance == pytest.approx(expected, rel=0.06)
