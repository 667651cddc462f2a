import numpy as np
import pyproj
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from tests.support import plain
from tests.support.surveys import lon_lat, read_csv, write_survey, write_toml


def krige(guidance, folder, crs, data, points, model):
    """`guidance map` of x, y, value rows at points, with a neighbourhood wider than the site."""
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    box = shapely.MultiPoint(points).envelope
    outline = shapely.transform(box, lambda xy: np.column_stack(to_degrees.transform(*xy.T)))
    (folder / "site.geojson").write_text(shapely.to_geojson(outline))
    np.savetxt(folder / "data.csv", data, delimiter=",", header="x,y,value", comments="")
    np.savetxt(folder / "at.csv", points, delimiter=",", header="x,y", comments="")
    site = {"boundary": "site.geojson", "crs": crs, "prior": ["data.csv"]}
    survey = write_toml(folder / "s.toml", {"site": site, "model": model | {"mean": "unknown", "neighbourhood_m": 1e4}})
    guidance("map", survey, "--at", folder / "at.csv", "--out", folder / "map.csv")
    result = read_csv(folder / "map.csv")
    assert result.dtype.names == ("lon", "lat", "x", "y", "mean", "variance")
    assert np.column_stack([result["x"], result["y"]]) == pytest.approx(points, abs=1e-4, rel=0)
    return result


def test_gstats_twelve_numbers_for_meuse(guidance, tmp_path, shared):
    samples, nodes = (
        np.genfromtxt(shared / f"data/meuse/{name}.csv", delimiter=",")[1:] for name in ("meuse", "meuse_grid")
    )
    model = {"covariance": "spherical", "range_m": 897.0209, "sill": 0.59060780, "nugget": 0.05066243}
    data = np.column_stack([samples[:, :2], np.log(samples[:, 5])])
    result = krige(guidance, tmp_path, "EPSG:28992", data, nodes[:, :2], model)
    published = np.genfromtxt(shared / "data/meuse/gstat_ok_grid_summary.csv", delimiter=",")[1:, 1:]
    for values, expected in zip((result["mean"], result["variance"] + model["nugget"]), published, strict=True):
        summary = np.insert(np.quantile(values, [0, 0.25, 0.5, 0.75, 1]), 3, values.mean())
        assert summary == pytest.approx(expected, abs=1e-5, rel=0)


def test_kt3ds_ordinary_kriging_grid(guidance, tmp_path, shared):
    rows, columns = np.indices((100, 100)).reshape(2, -1)
    nodes = np.column_stack([1067275.0 + 50 * columns, 241459.0 + 25 * (99 - rows)])
    model = {"covariance": "exponential", "range_m": 3000, "sill": 500, "nugget": 0}
    result = krige(guidance, tmp_path, "EPSG:32631", np.loadtxt(shared / "data/kt3d/test_data.txt"), nodes, model)
    published = np.loadtxt(shared / "data/kt3d/test1_answer.asc", skiprows=7, max_rows=100)
    assert result["mean"] == pytest.approx(published.ravel(), abs=1e-5, rel=0)


def test_the_major_axis_of_an_anisotropic_model_lies_along_its_azimuth(guidance, tmp_path):
    np.savetxt(tmp_path / "data.csv", [[*lon_lat((100, 100))[0], 10]], delimiter=",", header="lon,lat,value")
    along, across = np.array([0.5, 0.75**0.5]), np.array([0.75**0.5, -0.5])
    points = 100 + np.array([75 * along, 15 * across, 31 * across])
    np.savetxt(tmp_path / "at.csv", lon_lat(points), delimiter=",", header="lon,lat")
    model = {"minor_range_m": 30, "azimuth_deg": 30, "nugget": 0, "mean": 0}
    survey = write_survey(tmp_path, site={"prior": ["data.csv"]}, model=model)
    guidance("map", survey, "--at", tmp_path / "at.csv", "--out", tmp_path / "map.csv")
    assert read_csv(tmp_path / "map.csv")["mean"] == pytest.approx([3.125, 3.125, 0], abs=1e-3)


def test_without_points_the_whole_site_is_mapped_and_no_input_is_overwritten(guidance, tmp_path):
    rng = np.random.default_rng(0)
    data = np.column_stack([lon_lat(rng.uniform(0, 300, (40, 2))), rng.normal(5e4, 10, 40)])
    np.savetxt(tmp_path / "data.csv", data, delimiter=",", header="lon,lat,value")
    survey = write_survey(tmp_path, site={"prior": ["data.csv"]}, vehicle=None, plan=None)
    assert "one of this survey's inputs" in guidance("map", survey, "--out", tmp_path / "data.csv", status=2)
    guidance("map", survey, "--out", tmp_path / "map.csv")
    setup = SurveySetup.load(survey)
    result = read_csv(tmp_path / "map.csv")
    mean, variance, _ = plain.krige(setup.model, setup.prior.rows, setup.grid.points)
    assert result["variance"] == pytest.approx(variance, abs=0.005 * setup.model.sill)
    assert result["mean"] == pytest.approx(mean, abs=0.5, rel=0)


def test_there_is_no_map_without_data(guidance, tmp_path):
    assert "there is no data" in guidance("map", write_survey(tmp_path), "--out", tmp_path / "map.csv", status=2)


def test_cells_too_large_for_the_site_are_named_as_the_cause(guidance, tmp_path):
    lon, lat = lon_lat((40, 40))[0]
    (tmp_path / "prior.csv").write_text(f"lon,lat,value\n{lon},{lat},1\n")
    survey = write_survey(tmp_path, site={"prior": ["prior.csv"]})  # with a keep-out at its centre
    refusal = guidance("map", survey, "--cell-m", 400, "--out", tmp_path / "map.csv", status=2)
    assert "no cell of 400 m has its centre on the site; use smaller cells" in refusal
