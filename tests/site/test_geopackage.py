"""Boundaries in GeoPackages that GDAL has written."""

import contextlib
import struct
import sys

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.util.errors import InputError
from tests.support.damage import damaged
from tests.support.surveys import FIELD, lon_lat

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

POND = shapely.Polygon(FIELD.interiors[0])


def placed(shape, crs):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return shapely.transform(shape, lambda points: np.transpose(to_crs.transform(*lon_lat(points).T)))


def add_layer(path, layer, shapes, crs="EPSG:4326", is_declared=True, change=lambda shape: shape, **fields):
    wkb = shapely.to_wkb([shape and change(placed(shape, crs)) for shape in shapes])
    columns = [np.array(values, dtype=object if isinstance(values[0], str) else None) for values in fields.values()]
    options = {"layer": layer, "geometry_type": "Unknown", "crs": crs if is_declared else None}
    pyogrio.raw.write(path, wkb, columns, list(fields), **options)


def assert_is_the_field(site):
    assert site.area.area == pytest.approx(FIELD.area, rel=1e-3)
    assert site.keep_outs.area == pytest.approx(POND.area, rel=1e-3)
    assert site.centre_lon_lat == pytest.approx(lon_lat(FIELD.centroid.coords[0])[0], abs=1e-6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.gpkg"


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "EPSG:3857", "EPSG:31467"])
@pytest.mark.parametrize("change", [shapely.force_3d, lambda shape: shapely.MultiPolygon([shape])])
def test_a_layer_is_read_in_its_own_system(path, crs, change):
    add_layer(path, "site", [FIELD, None], crs, change=change)
    add_layer(path, "gates", [shapely.Point(0, 0)])
    site = Site.read(path)
    assert_is_the_field(site)
    assert bool(site.datum_shifts) == (crs == "EPSG:31467")


def test_layers_are_chosen_by_name_and_may_differ_in_system(path):
    add_layer(path, "site", [FIELD.envelope], "EPSG:32632")
    add_layer(path, "ponds", [POND, POND.buffer(-5)], kind=["deep", "deeper"])
    with pytest.raises(InputError, match="any of the layers 'site', 'ponds' could be"):
        Site.read(path)
    with pytest.raises(InputError, match="no shape called 'pond'; it has 'site', 'deep', 'deeper', in 'site', 'ponds'"):
        Site.read(path, keep_out_names=["pond"])
    assert_is_the_field(Site.read(path, keep_out_names=["ponds"]))
    assert_is_the_field(Site.read(path, names=["site"], keep_out_names=["deep"]))


def test_a_feature_s_name_counts_for_more_than_its_layer_s(path):
    add_layer(path, "all", [FIELD.envelope, POND], id=[1, 2], note=["a", "b"], Name=["Süd", "Pond"])
    assert_is_the_field(Site.read(path, names=["all"], keep_out_names=["Pond"]))
    assert_is_the_field(Site.read(path, names=["Süd"], keep_out_names=["all"]))


def test_a_pond_inside_a_line_is_not_taken_for_the_site(path):
    add_layer(path, "edge", [shapely.LineString(FIELD.exterior.coords)])
    add_layer(path, "pond", [POND])
    with pytest.raises(InputError, match="any of 'pond', 'edge' could be"):
        Site.read(path)
    assert_is_the_field(Site.read(path, keep_out_names=["pond"]))


def test_a_layer_with_no_system_needs_one_named(path):
    add_layer(path, "site", [FIELD], "EPSG:32632", is_declared=False)
    with pytest.raises(InputError, match="name their system with crs"):
        Site.read(path)
    assert_is_the_field(Site.read(path, read_crs("EPSG:32632")))


def test_a_circle_drawn_as_a_curve_is_read(path):
    curve_polygon, circular_string = 10, 8
    corners = (500_000, 5e6, 500_100, 5e6, 500_000, 5e6)
    wkb = struct.pack("<BIIBII6d", 1, curve_polygon, 1, 1, circular_string, 3, *corners)
    pyogrio.raw.write(path, np.array([wkb], dtype=object), [], [], geometry_type="Unknown", crs="EPSG:32632")
    assert Site.read(path).area.area == pytest.approx(np.pi * 50**2, rel=3e-3)


def test_a_damaged_file_gives_a_site_or_a_message(path):
    add_layer(path, "site", [FIELD])
    whole = path.read_bytes()
    for data in (b"", b"{}", whole[:100], whole[: len(whole) // 2]):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"is not a (whole )?GeoPackage"):
            Site.read(path)
    rng = np.random.default_rng(0)
    for _ in range(30):
        path.write_bytes(damaged(whole, rng, 2))
        with contextlib.suppress(InputError):
            assert Site.read(path).area.area > 0


def test_the_extra_is_named_if_it_is_missing(path, monkeypatch):
    add_layer(path, "site", [FIELD])
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"needs the package pyogrio.*\[geopackage\]"):
        Site.read(path)
