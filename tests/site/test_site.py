import json
import math

import numpy as np
import pyproj
import pytest
import shapely

from guidance.site.boundary import Site
from guidance.site.frame import Frame, read_crs
from guidance.site.grid import MAX_CELLS, Grid
from guidance.util.errors import InputError
from tests.support.surveys import FIELD, lon_lat

GEOD = pyproj.Geod(ellps="WGS84")
SQUARE = [[10, 50], [10.01, 50], [10.01, 50.01], [10, 50.01], [10, 50]]


def read(tmp_path, document, crs=None):
    (tmp_path / "site.geojson").write_text(document if isinstance(document, str) else json.dumps(document))
    return Site.read(tmp_path / "site.geojson", read_crs(crs) if crs else None)


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


@pytest.mark.parametrize("origin", [(10, 50), (-70, -33), (179.998, -17), (-0.002, -0.001), (20, 88)])
def test_area_and_keep_outs_are_right_anywhere_on_earth(tmp_path, origin):
    site = read(tmp_path, shapely.to_geojson(shapely.transform(FIELD, lambda xy: lon_lat(xy, origin))))
    assert site.area.area == pytest.approx(FIELD.area, rel=1e-6)
    assert site.keep_outs.area == pytest.approx(3600, rel=1e-6)


def test_a_site_cut_at_the_180th_meridian_is_one_parcel_with_its_hole(tmp_path):
    whole = shapely.box(179.99, -17, 180.01, -16.99).difference(shapely.box(179.998, -16.996, 180.002, -16.994))
    west = whole.intersection(shapely.box(0, -90, 180, 0))
    east = shapely.transform(whole.intersection(shapely.box(180, -90, 181, 0)), lambda xy: xy - (360, 0))
    site = read(tmp_path, shapely.to_geojson(shapely.MultiPolygon([west, east])))
    assert site.area.geom_type == "Polygon"
    assert site.keep_outs.area / site.area.area == pytest.approx(0.04 / 0.96, rel=1e-3)


def test_a_hole_stays_a_keep_out_where_it_crosses_the_edge_or_another_feature_covers_it(tmp_path):
    hole = [[10.008, 50.004], [10.012, 50.004], [10.012, 50.006], [10.008, 50.006]]
    geometries = [polygon(SQUARE, hole), polygon(SQUARE), None]
    features = [{"type": "Feature", "geometry": geometry} for geometry in geometries]
    site = read(tmp_path, {"type": "FeatureCollection", "features": features})
    assert site.keep_outs.area / site.area.area == pytest.approx(0.08 / 0.96, rel=1e-3)


def test_a_boundary_in_metres_is_read_in_the_given_or_the_declared_crs(tmp_path):
    square = polygon([[5e5, 4e6], [500100, 4e6], [500100, 4000100], [5e5, 4000100]])
    assert read(tmp_path, square, "EPSG:32613").area.bounds == pytest.approx((5e5, 4e6, 500100, 4000100), abs=1e-3)
    declared = square | {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32613"}}}
    assert read(tmp_path, declared).area.area == pytest.approx(1e4 / 0.9996**2, rel=1e-4)


def test_real_boundaries_have_their_published_areas(shared):
    for name, hectares in [("field-nl", 3.6), ("two-fields-us", 38.3)]:
        assert Site.read(shared / f"data/sites/{name}.geojson").area.area / 1e4 == pytest.approx(hectares, abs=0.1)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("<kml>", "line 1: is not GeoJSON"),
        ("[1, 2]", "not well-formed"),
        ("[" * 100_000, "nested too deeply"),
        ({"type": "LineString", "coordinates": SQUARE[:2]}, "holds no polygon"),
        (polygon(*SQUARE), "list of rings"),
        (polygon([[10, 50], [10.01, 50.01], [10.01, 50], [10, 50.01]]), "crosses itself.*near 10.005, 50.005"),
        (polygon([[-33, 151], [-33.01, 151], [-33, 151.01]]), "longitude first"),
        (polygon([[5e5, 4e6], [500100, 4e6], [5e5, 4000100]]), "name their system with crs"),
        (polygon([[10, 50], [10.01, 50], [0, 0]]), "stray vertex"),
        (polygon(SQUARE, [[11, 50], [11.01, 50], [11, 50.01]]), "hole 1: lies outside"),
        ({"type": "GeometryCollection", "geometries": [polygon(SQUARE), {"type": "polygon"}]}, "needs a type"),
        ({"type": "MultiPolygon", "coordinates": [[SQUARE], [SQUARE[:3]]]}, "polygon 2: lies inside polygon 1"),
        (polygon(SQUARE, SQUARE), "cover the whole site"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_boundary_is_refused_with_its_cause(tmp_path, document, cause):
    with pytest.raises(InputError, match=f"site.geojson.*{cause}"):
        read(tmp_path, document)


@pytest.mark.parametrize(
    ("lon", "lat", "crs", "is_local"),
    [
        (179.9, -60, None, True),
        (-102.1, 65, "EPSG:32613", False),  # grid north is 2.6 degrees off true
        (-74, 40.7, "EPSG:2263", False),  # US survey feet
        (10, 60, "EPSG:3857", True),  # twice life size
        (10, 60, "EPSG:4326", True),
    ],
)
def test_distances_are_metres_and_headings_are_true_in_every_frame(lon, lat, crs, is_local):
    frame = Frame(lon - 0.3, lat, read_crs(crs) if crs else None)
    assert frame.is_local == is_local
    for heading_deg in (0, 47, 180, 300):
        here, there = frame.metres(np.array([(lon, lat), GEOD.fwd(lon, lat, heading_deg, 100)[:2]]))
        angle_rad = math.atan2(*(there - here)[::-1])
        assert math.dist(here, there) == pytest.approx(100, rel=1e-3)
        assert math.remainder(frame.heading_deg(lon, lat, angle_rad) - heading_deg, 360) == pytest.approx(0, abs=0.01)
        assert frame.angle_rad(lon, lat, heading_deg) == pytest.approx(angle_rad, abs=1e-4)
    if crs:
        x_y = np.array([pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)])
        assert frame.to_table(here[None]) == pytest.approx(x_y)
        assert frame.from_table(x_y) == pytest.approx(here[None])


@pytest.mark.parametrize("side_m", [1090, 1100, 1110, 1120])
def test_the_grid_weighs_the_edges_rightly_however_the_cells_fit(side_m):
    grid = Grid.over(shapely.box(0, 0, side_m, side_m), 30)
    second_moment = grid.weights @ (grid.points[:, 0] / side_m - 0.5) ** 2
    assert second_moment == pytest.approx(1 / 12, rel=3e-3)  # equal weights would be out by 2%


def test_the_nearest_priority_wins():
    grid = Grid.over(shapely.box(0, 0, 100, 100), 2, np.array([[0, 50, 3.0], [100, 50, 1.0]]))
    assert grid.weights[grid.points[:, 0] < 50].sum() == pytest.approx(0.75)


def test_a_huge_site_with_a_short_range_gets_a_bounded_grid():
    far_apart = shapely.MultiPolygon([shapely.box(0, 0, 3000, 3000), shapely.box(9e5, 9e5, 903000, 903000)])
    assert len(Grid.over(far_apart, 0.1).points) == pytest.approx(MAX_CELLS, rel=0.01)
