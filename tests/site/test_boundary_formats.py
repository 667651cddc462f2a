"""One site, as each program saves it."""

import json
import re
import zipfile

import numpy as np
import pyproj
import pytest
import shapefile
import shapely

from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.site.setting_names import SettingNames
from guidance.util.errors import InputError
from tests.support.surveys import FIELD, lon_lat

OUTER, POND = (lon_lat(np.array(ring.coords)) for ring in shapely.get_rings(FIELD))
UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)


def coordinates(ring, comma=","):
    return f"<coordinates>{' '.join(f'{lon}{comma}{lat}{comma}0' for lon, lat in ring)}</coordinates>"


def kml(*placemarks):
    body = "".join(f"<Placemark><name>{name}</name>{geometry}</Placemark>" for name, geometry in placemarks)
    return f'<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{body}</Folder></kml>'


def polygon(outer, *holes):
    sides = [("outer", outer), *(("inner", hole) for hole in holes)]
    rings = (
        f"<{side}BoundaryIs><LinearRing>{coordinates(ring)}</LinearRing></{side}BoundaryIs>" for side, ring in sides
    )
    return f"<Polygon>{''.join(rings)}</Polygon>"


def line(ring, comma=","):
    return f"<LineString>{coordinates(ring, comma)}</LineString>"


def rows(ring, form):
    return "".join(form.format(lon=lon, lat=lat) + "\n" for lon, lat in ring)


def plan(surveys, *fences, circles=()):
    items = [
        {"type": "ComplexItem", "complexItemType": "survey", "polygon": ring[:-1, ::-1].tolist()} for ring in surveys
    ]
    polygons = [{"inclusion": inclusion, "polygon": ring[:-1, ::-1].tolist()} for inclusion, ring in fences]
    return json.dumps({"mission": {"items": items}, "geoFence": {"polygons": polygons, "circles": list(circles)}})


def items(ring, command):
    return rows(ring[:-1], f"0\t0\t3\t{command}\t4\t0\t0\t0\t{{lat}}\t{{lon}}\t0\t1")


def read(folder, name, text, *arguments, **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Site.read(folder / name, *arguments, **options)


def assert_is(site, area):
    assert site.area.area == pytest.approx(area.area, rel=2e-3)
    assert site.centre_lon_lat == pytest.approx(lon_lat(area.centroid.coords[0])[0], abs=1e-6)


POND_NAMED = {"keep_out_names": ["Pond"]}
WITH_POND = {
    "polygon.kml": (kml(("A", polygon(OUTER, POND)), ("Track", line(POND))), {}),
    "utf-16.KML": (kml(("Süd", polygon(OUTER, POND))).encode("utf-16"), {}),
    "two.kml": (kml(("Pond", polygon(POND)), ("Site", line(OUTER[:-1]))), POND_NAMED),
    "survey.plan": (plan([OUTER], (False, POND)), {}),
    "fence.plan": (plan([], (True, OUTER), (False, POND)), {}),
    "both.plan": (plan([POND], (True, OUTER), (False, POND)), {"names": ["fence 1"]}),
    "fence.waypoints": ("QGC WPL 110\n" + items(OUTER, 5001) + items(POND, 5002), {}),
    "rings.csv": ("ring,lat,lon\n" + rows(OUTER, "Site,{lat},{lon}") + rows(POND, "Pond,{lat},{lon}"), POND_NAMED),
}
WITHOUT = {
    "open.kml": (kml(("A", line(OUTER[:-1], " , ")), ("Lane", line(OUTER[:2]))), {}),
    "track.kml": (kml(("A", f"<gx:Track>{rows(OUTER, '<when/><gx:coord>{lon} {lat} 9</gx:coord>')}</gx:Track>")), {}),
    "line.geojson": (shapely.to_geojson(shapely.LineString(OUTER)), {}),
    "geojson.txt": (shapely.to_geojson(shapely.Polygon(OUTER)), {}),
    "fence.fen": (rows([POND[0], *OUTER], "{lat}\t{lon}"), {}),
    "planner.poly": ("#saved by Mission Planner\n" + rows(OUTER[:-1], "{lat} {lon}"), {}),
    "corners.txt": ("Corners\nLatitude;Longitude\n" + rows(OUTER[:-1], "{lat};{lon}").replace(".", ","), {}),
    "own.csv": ("B,L\n" + rows(OUTER, "{lat},{lon}"), {"spellings": {"lon": "L", "lat": "B"}}),
    "utm.csv": (
        "x_m,y_m\n" + rows(np.transpose(UTM.transform(*OUTER.T)), "{lon},{lat}"),
        {"crs": read_crs("EPSG:32632")},
    ),
}


@pytest.mark.parametrize("name", WITH_POND | WITHOUT)
def test_every_format_gives_the_same_site(tmp_path, name):
    text, options = (WITH_POND | WITHOUT)[name]
    site = read(tmp_path, name, text, **options)
    assert_is(site, FIELD if name in WITH_POND else FIELD.envelope)
    assert site.keep_outs.area == pytest.approx(3600 if name in WITH_POND else 0, rel=1e-3)


SITE_KML = kml(("Süd & Ost", polygon(OUTER, POND)), ("Other", polygon(POND + 1)))


@pytest.mark.parametrize(
    "document",
    [
        SITE_KML.replace("<Folder>", '<Folder xsi:schemaLocation="a b"><atom:author>A</atom:author>'),
        SITE_KML.replace("<Polygon>", "<Polygon><gx:altitudeMode>clampToSeaFloor</gx:altitudeMode>"),
        re.sub(r"<(/?)(?=\w)", r"<\1kml:", SITE_KML),
        SITE_KML.replace("Süd & Ost", "<![CDATA[Süd & Ost]]>"),
        SITE_KML.replace("Süd & Ost", "S&#252;d &amp; Ost"),
        SITE_KML.replace("<Folder>", "<Folder><description>a&nbsp;b\x0b</description>") + "\0\0",
        SITE_KML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        SITE_KML.replace("UTF-8", "ISO-8859-1"),
    ],
    ids=["xsi", "gx", "kml", "cdata", "escaped", "html", "latin-1", "saved again as UTF-8"],
)
def test_kml_need_not_be_strict_xml(tmp_path, document):
    assert_is(read(tmp_path, "a.kml", document, names=["Süd & Ost"]), FIELD)


def test_a_shapefile_loose_or_zipped_and_a_kmz(tmp_path):
    with shapefile.Writer(tmp_path / "site") as writer:
        writer.field("NAME", "C")
        for name, area in (("Field", FIELD), ("Other", shapely.box(500, 0, 600, 100))):
            rings = shapely.get_rings(shapely.orient_polygons(area, exterior_cw=True))
            writer.poly([np.transpose(UTM.transform(*lon_lat(np.array(ring.coords)).T)).tolist() for ring in rings])
            writer.record(name)
    with pytest.raises(InputError, match="name their system with crs"):
        Site.read(tmp_path / "site.shp")
    (tmp_path / "site.prj").write_text(pyproj.CRS.from_epsg(32632).to_wkt("WKT1_ESRI"))
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        for part in ("shp", "dbf", "prj"):
            archive.write(tmp_path / f"site.{part}", f"export/SITE.{part}")
    with zipfile.ZipFile(tmp_path / "site.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(("Field", polygon(OUTER, POND))))
    for name in ("site.shp", "site.zip", "site.kmz"):
        assert_is(Site.read(tmp_path / name, names=["Field"]), FIELD)
    whole = (tmp_path / "site.shp").read_bytes()
    for length in range(0, len(whole), 7):
        with pytest.raises(InputError, match="not a whole shapefile"):
            read(tmp_path, "site.shp", whole[:length])


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "language_driver"),
    [
        ("Übungsplatz", "cp1252", "1252", 0),
        ("Полигон", "cp1251", "ANSI 1251\r\n", 87),
        ("Łąka", "iso8859-2", "88592", 0),
        ("演習場", "shift_jis", "SJIS", 0),
        ("Übungsplatz", "utf-8", "\ufeffUTF-8", 87),
        ("Übungsplatz", "utf-8", None, 87),
        ("Übungsplatz", "cp850", None, 2),
        ("Полигон", "cp866", "System", 101),
        ("Übungsplatz", "cp1252", None, 0),
        ("Übungsplatz", "cp1252", "hex", 0),
    ],
)
def test_a_shapefile_s_names_are_read_in_its_code_page(tmp_path, name, encoding, cpg, language_driver):
    with shapefile.Writer(tmp_path / "site", encoding=encoding) as writer:
        writer.field("NAME", "C")
        for label, ring in ((name, OUTER), ("Pond", POND)):
            writer.line([ring.tolist()])
            writer.record(label)
    dbf = bytearray((tmp_path / "site.dbf").read_bytes())
    dbf[29] = language_driver
    (tmp_path / "site.dbf").write_bytes(dbf)
    (tmp_path / "site.cpg").unlink(missing_ok=True)
    if cpg:
        (tmp_path / "site.CPG").write_bytes(cpg.encode())
    with zipfile.ZipFile(tmp_path / "zipped.zip", "w") as archive:
        for part in tmp_path.glob("site.*"):
            archive.write(part, part.name)
    for file in ("site.shp", "zipped.zip"):
        assert_is(Site.read(tmp_path / file, names=[name]), FIELD.envelope)


def test_a_circular_keep_out_is_kept_out_of_whole(tmp_path):
    circle = {"inclusion": False, "circle": {"center": lon_lat((200, 150))[0, ::-1].tolist(), "radius": 50}}
    site = read(tmp_path, "site.plan", plan([OUTER], circles=[circle]))
    assert site.area.distance(site.keep_outs.centroid) == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.kml", kml(("North", line(OUTER)), ("South", line(POND))), "any of 'North', 'South' could be the boundary"),
        ("a.kml", WITH_POND["two.kml"][0], "any of 'Pond', 'Site' could be"),
        (
            "a.kml",
            kml(("Site", polygon(OUTER)), ("Pond", polygon(POND))),
            "'Pond': lies inside polygon 'Site'.*keep_outs",
        ),
        ("a.kml", kml(("Site", polygon(OUTER).replace(".", ","))), "placemark 'Site': its coordinates"),
        ("a.kml", kml(("Site", polygon(OUTER)))[:-9], "is not KML"),
        ("a.kml", '<!DOCTYPE k [<!ENTITY a "b">]><kml>&a;</kml>', "entities"),
        ("a.kmz", "PK", "cannot be unzipped"),
        ("a.plan", WITH_POND["both.plan"][0], "any of 'survey 1', 'fence 1'"),
        ("a.plan", "{}", "not a well-formed"),
        ("a.fen", rows(OUTER, "{lat} {lon}"), "needs a return point"),
        ("a.fen", "50 10\n50 ten\n", "line 2: is not a row of 2 numbers"),
        ("a.waypoints", "QGC WPL 110\n" + items(OUTER[1:], 5001), "lacks some of its 4 corners"),
        ("a.csv", rows(OUTER, "{lat},{lon}"), "needs a header row with the columns lon,lat"),
        ("a.csv", "lon,lat\n-33,151\n-33.1,151\n-33,151.1\n", "swap the pairs"),
        ("a.csv", "lon,lat\n10,50\n10.01,50\n10.01,\n10,50.01\n", "line 4: has no lat"),  # not a smaller site
        ("a.dbf", "", "name the .shp"),
        ("a.csv", "lon,lat\n" + "10,50\n" * 200_001, "more than 200,000 vertices"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_damaged_is_named(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("a.kml", WITH_POND["two.kml"][0], "name the one with {outline}, and"),
        ("a.csv", WITHOUT["utm.csv"][0], "name their system with {crs}, or"),
        ("a.geojson", shapely.to_geojson(shapely.box(5e5, 4e6, 500100, 4000100)), "name their system with {crs}"),
    ],
    ids=["ambiguous", "x,y", "metres"],
)
def test_a_remedy_spells_a_setting_as_the_user_would(tmp_path, name, text, remedy):
    with pytest.raises(InputError) as with_keys:
        read(tmp_path, name, text)
    assert remedy.format(outline="outline in [site]", crs="crs in [site]") in str(with_keys.value)
    with pytest.raises(InputError) as with_flags:
        read(tmp_path, name, text, setting_names=SettingNames(outline="--outline", crs="--crs"))
    assert remedy.format(outline="--outline", crs="--crs") in str(with_flags.value)


def test_damaged_files_are_refused_or_read_and_never_crash(tmp_path):
    rng = np.random.default_rng(0)
    for name, (text, options) in (WITH_POND | WITHOUT).items():
        refused = 0
        for _ in range(15):
            data = np.frombuffer(text if isinstance(text, bytes) else text.encode(), np.uint8).copy()
            data[rng.integers(len(data), size=3)] = rng.choice(list(b'09-e,.\n"[}<\0\xff'), 3)
            try:
                assert read(tmp_path, name, data.tobytes(), **options).area.area > 0
            except InputError:
                refused += 1
        assert refused


@pytest.mark.parametrize(
    ("name", "names", "hectares"),
    [
        ("TentsmuirUnproj.shp", [], 1411 + 72),
        ("AreaRProjStrata.shp", [], 3_880_000),
        ("qgc-survey.plan", [], 0.19),
        ("outback-challenge-2016.fen", [], None),
        ("outback-challenge.kml", ["Search Boundary"], None),
    ],
)
def test_real_boundaries_load(shared, name, names, hectares):
    path = shared / "data/sites" / name
    if hectares is None:  # the file's own corners, measured on the ellipsoid
        if names:
            text = path.read_text().split("Search Boundary")[-1].split("coordinates>")[1][:-2]
            corners = np.loadtxt(text.split(), delimiter=",")[:, :2]
        else:
            corners = np.loadtxt(path)[1:, ::-1]
        hectares = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*corners.T)[0]) / 1e4
    assert Site.read(path, names=names).area.area / 1e4 == pytest.approx(hectares, rel=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("outback-challenge.kml", "any of 'Boundary', 'Search Boundary'"), ("mission-planner.waypoints", "is a mission")],
)
def test_real_files_that_name_no_one_boundary_say_so(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        Site.read(shared / "data/sites" / name)
