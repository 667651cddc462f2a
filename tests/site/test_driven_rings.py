"""Rings that were recorded by driving are mended, and corners out of order are not."""

import json
import time

import numpy as np
import pytest
import shapely

from guidance.cli import main
from guidance.site.boundary import Site
from guidance.util.errors import InputError
from tests.support.surveys import lon_lat

SQUARE = [(0, 0), (100, 0), (100, 100), (0, 100)]
ELL = [(0, 0), (200, 0), (200, 80), (80, 80), (80, 200), (0, 200)]


def driven(corners, start_m=0.0, extra_m=0.0, noise_m=0.3, step_m=2.0, seed=0):
    """Fixes round a polygon, with an error that wanders as a receiver's does."""
    ring = shapely.LinearRing(corners)
    along_m = np.arange(start_m, start_m + ring.length + extra_m, step_m)
    rng = np.random.default_rng(seed)
    wander = np.sin(along_m[:, None] / rng.uniform(20, 60, 2) + rng.uniform(0, 6, 2))
    error_m = noise_m * (wander + rng.normal(0, 0.3, wander.shape))
    return shapely.get_coordinates(shapely.line_interpolate_point(ring, along_m % ring.length)) + error_m


def arc(centre, radius_m, from_deg, to_deg):
    angles = np.radians(np.linspace(from_deg, to_deg, 20))
    return (centre + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()


def read(folder, outline, *holes):
    if holes:
        geometry = {"type": "Polygon", "coordinates": [lon_lat(ring).tolist() for ring in (outline, *holes)]}
    else:
        geometry = {"type": "LineString", "coordinates": lon_lat(outline).tolist()}
    (folder / "site.geojson").write_text(json.dumps(geometry))
    return Site.read(folder / "site.geojson")


def in_frame(site, corners):
    return shapely.Polygon(site.frame.metres(lon_lat(corners)))


@pytest.mark.long
@pytest.mark.parametrize("corners", [SQUARE, ELL, ELL[::-1]], ids=["square", "ell", "clockwise"])
@pytest.mark.parametrize("extra_m", [-6, 6, 60, 250, 900])
@pytest.mark.parametrize("noise_m", [0.05, 1.2])
def test_a_driven_ring_gives_its_field_wherever_it_starts_and_stops(tmp_path, corners, extra_m, noise_m):
    for seed, start_m in enumerate([0, 50, 97, 190, 385]):
        site = read(tmp_path, driven(corners, start_m, extra_m, noise_m, seed=seed))
        field = in_frame(site, corners)
        assert site.area.geom_type == "Polygon"
        assert site.keep_outs.is_empty
        assert site.area.symmetric_difference(field).area < (0.1 + 1.2 * noise_m) * field.length


def test_an_overshoot_round_a_corner_is_cut_off_and_reported(tmp_path):
    site = read(tmp_path, driven(SQUARE, 50, 100, noise_m=0.1))
    assert site.area.area == pytest.approx(10_000, abs=30)
    assert "goes on for 98 m past its start" in site.repairs[0]


def test_a_way_in_from_the_gate_is_left_out(tmp_path):
    way_in = np.linspace((30, -60), (30, -2), 30)
    site = read(tmp_path, np.vstack([way_in, driven(SQUARE, 30, 120)]))
    assert site.area.area == pytest.approx(10_000, abs=200)


def test_a_turning_loop_is_left_out_of_a_site_and_stays_in_a_keep_out(tmp_path):
    looped = [(0, 0), *arc((106, -6), 6, 90, -180), (100, 100), (0, 100), (0, 0)]
    site = read(tmp_path, looped)
    assert site.area.area == pytest.approx(10_000, abs=1)
    assert "a sliver or small loop of 119.6 m2 was removed" in site.repairs[0]
    around = read(tmp_path, np.array(SQUARE) * 3 - 100, looped)
    assert around.keep_outs.area == pytest.approx(10_120, abs=2)
    assert "hole 1" in around.repairs[0]


@pytest.mark.parametrize(
    "ring",
    [
        [*SQUARE, (0.2, -3)],
        [(0, 0), (103, 0), (100, -3), (100, 100), (0, 100)],
        [(0, 0), (105, 0), (105, -5), (100, -5), (100, 100), (0, 100)],
        [*SQUARE, (0.3, -0.3), (40, 1)],
        [*SQUARE, (0.3, -0.3), (100.4, 0.2), (99.8, 60)],
    ],
)
def test_a_track_that_was_thinned_to_its_corners_is_mended_too(tmp_path, ring):
    assert read(tmp_path, ring).area.area == pytest.approx(10_000, abs=60)


def test_a_small_loop_inside_is_ground(tmp_path):
    site = read(tmp_path, [(0, 0), *arc((50, 6), 5, -100, 280), *SQUARE[1:]])
    assert site.keep_outs.is_empty
    assert site.area.area == pytest.approx(9_950, abs=20)


def test_an_obstacle_that_was_driven_round_from_the_edge_is_a_keep_out(tmp_path):
    pond = [(50, 40), (40, 40), (40, 60), (60, 60), (60, 40), (49.8, 40.1)]
    site = read(tmp_path, [(0, 0), (50, 0), *pond, (49.8, 0), *SQUARE[1:]])
    assert site.keep_outs.area == pytest.approx(400, abs=5)
    assert "taken as a keep-out" in site.repairs[-1]


def test_a_small_keep_out_that_was_walked_twice_is_whole(tmp_path):
    tree = arc((50, 50), 4, 0, 340)
    for seed in range(10):
        site = read(tmp_path, SQUARE, driven(tree, 0, 20, noise_m=0.3, step_m=0.7, seed=seed))
        assert site.keep_outs.contains(in_frame(site, tree).buffer(-1))


def test_repeated_points_and_a_spur_change_nothing(tmp_path):
    assert read(tmp_path, np.repeat(SQUARE, 5, axis=0)).repairs == ()
    site = read(tmp_path, [(0, 0), (50, 0), (50, -30), (50, 0), *SQUARE[1:]])
    assert site.area.area == pytest.approx(10_000, abs=1)
    assert len(site.repairs) == 1


def test_an_hour_of_standing_still_is_read_quickly(tmp_path):
    standing = np.random.default_rng(0).normal((50, 0), 1.0, (3_600, 2))
    began_s = time.process_time()
    site = read(tmp_path, np.vstack([standing, driven(SQUARE, 50)]))
    assert site.area.area == pytest.approx(10_000, abs=150)
    assert time.process_time() - began_s < 10


def test_a_line_that_stops_short_is_closed_and_reported(tmp_path):
    site = read(tmp_path, driven(SQUARE, 0, -98, noise_m=0))
    assert site.area.area == pytest.approx(10_000, abs=1)
    assert site.repairs == ("site.geojson, polygon 1: ends 100 m from its start, and was closed with a straight line",)
    assert read(tmp_path, SQUARE).repairs == ()


@pytest.mark.parametrize(
    "ring",
    [
        [(0, 0), (100, 100), (100, 0), (0, 100)],
        [(0, 0), (100, 0), (48, 100), (52, 100)],
        [(0, 0), (50, -5), (100, 0), (42, 100), (58, 100)],
        [(0, 0), (50, -5), (100, 0), (100, 70), (60, 110), (78, 98), (0, 70)],
        driven([(0, 0), (100, 100), (100, 0), (0, 100)]),
        driven([(0, 0), (500, 3), (500, 0), (0, 3)], noise_m=0),
        driven([(0, 0), (300, 0), (120, 300), (180, 300)]),
        [(0, 100), (59, -81), (-95, 31), (95, 31), (-59, -81)],
        [(0, 0), *arc((50, 31), 30, -100, 280), *SQUARE[1:]],
        [(0, 0), (10, 0), (20, 0), (30, 0), (15, 0), (5, 0)],
        np.random.default_rng(0).uniform(0, 500, (20_000, 2)),
    ],
    ids=[
        "bow-tie",
        "uneven",
        "of five",
        "of seven",
        "driven",
        "narrow",
        "driven uneven",
        "star",
        "large loop",
        "flat",
        "no order",
    ],
)
def test_a_ring_that_truly_crosses_itself_is_refused(tmp_path, ring):
    with pytest.raises(InputError, match=r"crosses itself or has no area, near -?\d"):
        read(tmp_path, ring)


def test_a_pond_inside_a_driven_line_is_not_taken_for_the_site(tmp_path):
    def coordinates(points):
        return f"<coordinates>{' '.join(f'{lon},{lat}' for lon, lat in lon_lat(points))}</coordinates>"

    (tmp_path / "a.kml").write_text(
        f"<kml><Placemark><LineString>{coordinates(driven(SQUARE, 50, 100))}</LineString></Placemark>"
        f"<Placemark><Polygon><outerBoundaryIs>{coordinates(arc((50, 50), 9, 0, 340))}</outerBoundaryIs></Polygon>"
        "</Placemark></kml>"
    )
    with pytest.raises(InputError, match="could be the boundary"):
        Site.read(tmp_path / "a.kml")


def test_init_and_check_say_what_was_mended(tmp_path, capsys):
    read(tmp_path, [(50, 0), (55, 0.1), *SQUARE[1:], (0, 0), (48, 0.2), (52, 0.15), (56, -0.2)])
    assert main(["init", str(tmp_path / "site.geojson"), "--out", str(tmp_path / "survey.toml")]) == 0
    assert "sliver" in capsys.readouterr().out
    assert main(["check", str(tmp_path / "survey.toml"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["area_m2"], summary["parcels"]) == (pytest.approx(9_992, abs=5), 1)
    assert any("sliver" in warning and "removed" in warning for warning in summary["warnings"])
