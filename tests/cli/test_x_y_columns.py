"""Picks and routes carry x,y after the columns that they were released with."""

import numpy as np
import pyproj
import pytest

from guidance.loader.setup import SurveySetup
from tests.support.surveys import lon_lat

SURVEY = """
[site]
boundary = "site.csv"
{crs}
[model]
covariance = "spherical"
range_m = 50
[plan]
budget_m = 300
seconds = 0.1
[journal]
dir = "journal"
"""


def write(folder, crs, name="survey.toml"):
    corners = lon_lat([(0, 0), (100, 0), (100, 100), (0, 100)])
    np.savetxt(folder / "site.csv", corners, delimiter=",", header="lon,lat", comments="")
    (folder / name).write_text(SURVEY.format(crs=f'crs = "{crs}"' if crs else ""))
    return folder / name


@pytest.mark.parametrize(("crs", "within"), [("EPSG:32632", 1e-3), ("EPSG:3857", 1e-3), ("EPSG:4326", 1e-8)])
def test_x_y_are_the_same_places_in_the_user_s_system(tmp_path, guidance, crs, within):
    survey = write(tmp_path, crs)
    guidance("plan", survey, "--out", tmp_path / "route.csv")
    (tmp_path / "journal").mkdir()
    (tmp_path / "journal/picks.csv").write_text("lon,lat,amplitude_nt,width_m,pick\n10.0005,50.0005,20,2,1\n")
    guidance("export", survey, "picks", "--out", tmp_path / "picks.csv")
    for name, released in (("route.csv", ["vehicle"]), ("picks.csv", ["pick", "amplitude_nt", "width_m"])):
        table = np.genfromtxt(tmp_path / name, delimiter=",", names=True)
        assert table.dtype.names == ("lon", "lat", *released, "x", "y")
        expected = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(table["lon"], table["lat"])
        assert np.array([table["x"], table["y"]]) == pytest.approx(np.array(expected), abs=within, rel=0)


def test_a_route_from_before_the_survey_had_a_crs_stays_in_its_place(tmp_path, guidance):
    before, after = write(tmp_path, None), write(tmp_path, "EPSG:32632", "after.toml")
    guidance("plan", before, "--out", tmp_path / "route.csv")
    setup = SurveySetup.load(after)
    table = np.loadtxt(tmp_path / "route.csv", delimiter=",", skiprows=1)
    assert setup.inputs.read_table(tmp_path / "route.csv") == pytest.approx(setup.site.frame.metres(table), abs=0.01)
