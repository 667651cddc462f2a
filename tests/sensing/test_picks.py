import numpy as np
import pytest
import shapely

from guidance.sensing.swath import Coverage, Swath, Vertex
from sim.truth import dipoles
from tests.support.anomalies import gradiometer, measurements_of, simulated

XS = np.arange(-30, 30, 0.2)
MOMENT = np.array([0, 2.0, -3.5])


def line(offset_m, angle_rad=0.0):
    places = (XS + 1j * offset_m) * np.exp(1j * angle_rad)
    return np.column_stack([places.real, places.imag])


def picks_of(lines, places):
    points = np.vstack(lines)
    values = 5e4 + dipoles(np.array(places), np.tile(MOMENT, (len(places), 1)))(points)
    return measurements_of(points, values, range(0, len(points), len(XS)), pick_nt=5.0).picks


def test_a_pick_has_the_place_height_and_width_of_its_peak():
    (pick,) = measurements_of(line(2), -40 * np.exp(-((XS - 3) ** 2) / 2), pick_nt=5.0).picks
    assert pick == pytest.approx((3, 2, -40, 2.355, 1), abs=0.02)


@pytest.mark.parametrize("angle_rad", np.arange(0, 6.2, 0.7))
@pytest.mark.parametrize("offsets_m", [(0, 0), (-1.5, 1.5), (2.5, 0.5)])
def test_one_object_crossed_twice_is_one_pick(angle_rad, offsets_m):
    (pick,) = picks_of([line(offsets_m[0]), line(offsets_m[1], angle_rad)], [(0, 0, 1.5)])
    assert np.hypot(*pick[:2]) < 2.5


def test_two_objects_a_few_depths_apart_are_two_picks():
    assert len(picks_of([line(0)], [(-3, 0, 1.5), (3, 0, 1.5)])) == 2


def test_noise_and_geology_give_no_pick():
    assert not measurements_of(
        line(0), np.random.default_rng(0).normal(5e4 + 50 * np.sin(XS / 40), 1), pick_nt=5.0
    ).picks


def test_nine_in_ten_detectable_dipoles_are_found():
    tally = simulated(0, 150, 50)
    assert tally.anomalies > 30
    assert tally.found_share >= 0.9
    assert tally.false_picks + tally.second_picks <= 0.1 * tally.picks


@pytest.mark.long
def test_nine_in_ten_real_anomalies_are_found(shared):
    tally = gradiometer(shared, 10.0)
    assert 130 < tally.anomalies < 170
    assert tally.found_share >= 0.9
    assert tally.false_picks + tally.second_picks <= 0.1 * tally.picks


def test_coverage_is_the_buffer_of_the_track_and_ground_seen_twice_counts_once():
    rng = np.random.default_rng(0)
    swath = Swath(4.0, 15.0)
    track = rng.uniform(-40, 40, (12, 2))
    stretches = [stretch for x, y in [*track, *track[::-1]] for stretch in swath.follow(Vertex(x, y, False))]
    stretches += swath.flush()
    seen = shapely.LineString(track).buffer(2)
    assert sum(stretch.new_area_m2 for stretch in stretches) == pytest.approx(seen.area, rel=0.01)
    points = rng.uniform(-45, 45, (3000, 2))
    points = points[shapely.distance(seen.boundary, shapely.points(points)) > 0.36]
    assert (swath.coverage.covers(points) == shapely.contains_xy(seen, *points.T)).all()


def test_a_copy_of_a_coverage_is_its_own():
    coverage = Coverage(4.0)
    coverage.copy().paint(0j, 10 + 0j)
    assert not coverage.covers(np.array([[5.0, 0.0]]))[0]


def test_the_track_has_both_ends_of_each_line_and_none_of_the_gap():
    points = np.vstack([line(0), line(20)])
    track = np.array(measurements_of(points, np.zeros(len(points)), (0, len(XS)), swath_m=4.0).track)
    (_, second) = np.flatnonzero(track[:, 2])
    assert track[[0, second - 1, second, -1], :2] == pytest.approx(points[[0, len(XS) - 1, len(XS), -1]])
