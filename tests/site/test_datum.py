"""A site on another datum is in the right place, or is refused."""

import json

import numpy as np
import pyproj
import pytest
import shapefile
import shapely

from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.util.errors import InputError
from tests.support.surveys import FIELD, lon_lat, metres

WILTSHIRE = (-1.8, 51.2)
AIRY_GRID = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy"
HELMERT = " +towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489"
SOURCES = ["prj", "geojson", "setting", "corners", "tables only"]


def read(folder, source, named_as, origin=WILTSHIRE, true_crs=None, crs=None):
    """Read the field's outline, saved in `true_crs`, with its system `named_as` in one of the places that can."""
    corners = lon_lat(np.array(FIELD.exterior.coords), origin)
    if source != "tables only":
        forward = pyproj.Transformer.from_crs(4326, true_crs or named_as, always_xy=True)
        corners = np.column_stack(forward.transform(*corners.T))
    document = {"type": "Polygon", "coordinates": [corners.tolist()]}
    path = folder / "site.geojson"
    if source == "geojson":
        document["crs"] = {"type": "name", "properties": {"name": named_as}}
    elif source != "prj":
        crs = named_as
    path.write_text(json.dumps(document))
    if source == "prj":
        path = folder / "site.shp"
        for part in folder.glob("site.*"):
            part.unlink()
        with shapefile.Writer(folder / "site") as writer:
            writer.field("NAME", "C")
            writer.line([corners.tolist()])
            writer.record("Field")
        (folder / "site.prj").write_text(pyproj.CRS(named_as).to_wkt("WKT1_ESRI"))
    elif source == "corners":
        path = folder / "site.csv"
        np.savetxt(path, corners, delimiter=",", header="x,y", comments="")
    return Site.read(path, crs and read_crs(crs))


def misplaced_m(site, origin=WILTSHIRE):
    return np.hypot(*(metres(site.centre_lon_lat, origin)[0] - (200, 150)))


@pytest.mark.parametrize("source", SOURCES)
def test_a_shift_that_can_only_be_guessed_is_refused_wherever_the_crs_comes_from(tmp_path, source):
    with pytest.raises(InputError, match=r"no shift from its datum.*Airy.*EPSG:27700"):
        read(tmp_path, source, AIRY_GRID, true_crs="EPSG:27700")


def test_a_named_datum_is_refused_where_its_shifts_do_not_reach(tmp_path):
    with pytest.raises(InputError, match=r"no shift .* is known at longitude 3\.00, latitude 55\.00"):
        read(tmp_path, "geojson", "EPSG:27700", origin=(3, 55))


def test_a_site_is_not_torn_where_it_crosses_the_edge_of_a_shift_s_area(tmp_path):
    site = read(tmp_path, "tables only", "EPSG:27700", origin=(1.5, 52.5))
    eastward = np.column_stack([np.linspace(1.5, 3, 1001), np.full(1001, 52.5)])
    steps_m = np.hypot(*np.diff(site.frame.metres(eastward), axis=0).T)
    assert np.ptp(steps_m) < 10


@pytest.mark.parametrize("crs", ["EPSG:27700", AIRY_GRID + HELMERT])
def test_the_remedy_works_but_only_with_the_same_projection(tmp_path, crs):
    assert misplaced_m(read(tmp_path, "prj", AIRY_GRID, true_crs="EPSG:27700", crs=crs)) < 0.1
    for other in ("EPSG:32630", "EPSG:4277", AIRY_GRID.replace("400000", "300000") + HELMERT):
        with pytest.raises(InputError, match=r"site\.shp: crs: no shift"):
            read(tmp_path, "prj", AIRY_GRID, true_crs="EPSG:27700", crs=other)


@pytest.mark.parametrize("source", ["prj", "setting"])
@pytest.mark.parametrize("ellipsoid", ["WGS84", "GRS80"])
def test_a_bare_modern_ellipsoid_is_taken_as_wgs_84(tmp_path, source, ellipsoid):
    site = read(tmp_path, source, f"+proj=utm +zone=30 +ellps={ellipsoid}", true_crs="EPSG:32630")
    assert misplaced_m(site) < 0.01
    assert not any(shift.warning for shift in site.datum_shifts)


@pytest.mark.parametrize(
    ("source", "crs", "origin", "accuracies_m", "warning"),
    [
        ("prj", "EPSG:32630", WILTSHIRE, [], None),
        ("geojson", "OGC:CRS84", WILTSHIRE, [], None),
        ("prj", "EPSG:25832", (10, 50), [1], None),
        ("geojson", "EPSG:4490", (110, 30), [None], None),
        ("prj", "EPSG:27700", WILTSHIRE, [2], "stated accuracy of 2 m"),
        ("setting", "EPSG:7405", WILTSHIRE, [2], "stated accuracy of 2 m"),  # with a height
        ("tables only", "EPSG:26713", (-105, 35), [7], "stated accuracy of 7 m"),
        ("corners", AIRY_GRID + HELMERT, WILTSHIRE, [None], "no stated accuracy"),
    ],
)
def test_the_site_knows_the_accuracy_of_its_shift(tmp_path, source, crs, origin, accuracies_m, warning):
    site = read(tmp_path, source, crs, origin)
    assert misplaced_m(site, origin) < 0.1
    assert [shift.accuracy_m for shift in site.datum_shifts] == accuracies_m
    for shift in site.datum_shifts:
        assert warning in shift.warning if warning else shift.warning is None


@pytest.mark.parametrize("crs", ["IAU_2015:49900", AIRY_GRID + " +nadgrids=absent.gsb"])
def test_a_system_that_cannot_be_converted_is_named(tmp_path, crs):
    (tmp_path / "site.geojson").write_text(shapely.to_geojson(shapely.box(-1.8, 51.2, -1.79, 51.21)))
    with pytest.raises(InputError, match=r"crs in \[site\]: it cannot be converted"):
        Site.read(tmp_path / "site.geojson", read_crs(crs))
