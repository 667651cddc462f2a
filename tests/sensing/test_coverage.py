import numpy as np
import pytest
import shapely

from guidance.sensing.swath import Coverage


@pytest.mark.parametrize("seed", range(5))
def test_the_pixels_painted_are_those_within_half_a_swath_of_the_track(seed):
    rng = np.random.default_rng(seed)
    coverage = Coverage(2.0)  # so pixels are 0.25 m wide
    centres = (np.indices((120, 120)).reshape(2, -1).T - 59.5) / 4
    is_seen = np.zeros(len(centres), bool)
    for length_m in (0.0, 0.3, 2.0, 9.0):
        start = complex(*rng.uniform(-3, 3, 2))
        end = start + length_m * np.exp(1j * rng.uniform(0, 7))
        swath_m = rng.uniform(0.5, 4)
        line = shapely.MultiPoint([(start.real, start.imag), (end.real, end.imag)]).convex_hull
        is_near = shapely.distance(line, shapely.points(centres)) <= swath_m / 2
        assert coverage.paint(start, end, swath_m) == pytest.approx((is_near & ~is_seen).sum() / 16)
        is_seen |= is_near
        assert (coverage.covers(centres) == is_seen).all()
