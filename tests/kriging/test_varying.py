"""A field whose amplitude varies: its tiles against a dense solve, its roughness, and its fit."""

import numpy as np
import pytest
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.varying import learn_varying
from guidance.kriging.model import Model, Parts
from guidance.kriging.roughness import RoughnessMap, line_gap_m, roughness_samples
from guidance.kriging.tiled import TiledKriging
from guidance.kriging.varying import VaryingField
from sim.truth import random_field
from tests.support import plain

GAP_M = 50.0
SQUARE = shapely.box(0, 0, 600, 600)
LINES = np.array([(x, y) for y in np.arange(25, 600, GAP_M) for x in np.arange(3, 600, GAP_M / 8)])
CELLS = np.random.default_rng(0).uniform(0, 600, (800, 2))


def field_of(covariance, seed=0):
    return random_field(SQUARE, Model(covariance, 1.0, 0, 10, 10), np.random.default_rng(seed))


def rough_in_the_east(seed=0):
    """A field whose local part is thirty times as strong in the east as in the west."""
    local, regional = field_of(Covariance("matern", 80, 1.5), seed), field_of(Covariance("matern", 500, 2.5), seed + 9)
    return lambda points: 5e4 + 40 * regional(points) + np.interp(points[:, 0], [250, 450], [1, 30]) * local(points)


def rows_of(truth):
    return np.column_stack([LINES, truth(LINES)])


def kriging_of(parts, rows, neighbourhood_gaps, is_live=False):
    field = VaryingField(parts, RoughnessMap.of(roughness_samples(rows, GAP_M), GAP_M))
    covariance = Covariance("matern", parts.local_range_m, 1.5)
    model = Model(covariance, parts.sill, 0.0, GAP_M / 8, neighbourhood_gaps * GAP_M, parts=parts)
    return TiledKriging(model, CELLS, is_live=is_live, varying=field), field


@pytest.mark.long
@pytest.mark.parametrize(("neighbourhood_gaps", "tolerance"), [(100, 1e-3), (2.5, 0.1)])
@pytest.mark.parametrize("minor_ratio", [1.0, 0.6])
def test_rank_one_updates_and_a_load_both_give_the_dense_solve(neighbourhood_gaps, tolerance, minor_ratio):
    rows = rows_of(rough_in_the_east())
    parts = Parts(GAP_M, 80.0, 300.0, 400.0, 1600.0, 1e-3, 1.1, 2000.0, minor_ratio, 0.7)
    loaded, field = kriging_of(parts, rows, neighbourhood_gaps)
    loaded.load(rows)
    added, _ = kriging_of(parts, rows, neighbourhood_gaps, is_live=True)
    for row in rows:
        added.add(*row)

    def local_variance(points):
        return 300 * (field.roughness.at(points) / 2000) ** 1.1

    mean, variance = plain.krige_varying(parts, local_variance, rows, CELLS)
    for kriging in (loaded, added):
        assert np.quantile(np.abs(kriging.mean() - mean) / np.sqrt(variance), 0.9) < 2 * tolerance
        assert kriging.variance() == pytest.approx(variance, rel=tolerance)
        assert kriging.mean_variance * parts.sill == pytest.approx(kriging.variance().mean())
    assert added.at(*CELLS[7]) == pytest.approx((added.mean()[7], added.variance()[7]))


@pytest.mark.parametrize("angle_rad", [0, 0.6])
def test_the_gap_between_parallel_lines_is_their_spacing(angle_rad):
    turned = (LINES @ (1, 1j)) * np.exp(1j * angle_rad) + 5e6
    assert line_gap_m(np.column_stack([turned.real, turned.imag])) == pytest.approx(GAP_M, rel=0.02)


@pytest.mark.parametrize("places", [LINES[:90], LINES[:2], np.zeros((50, 2))], ids=["a line", "two", "one place"])
def test_places_that_span_no_ground_have_no_gap(places):
    assert line_gap_m(places) is None


def test_a_slope_is_not_roughness_and_the_order_of_the_rows_does_not_matter():
    rows = rows_of(field_of(Covariance("matern", 400, 1.5)))
    rows[:, :2] += np.random.default_rng(1).normal(0, 0.5, LINES.shape)  # so that no two neighbours tie
    sloped = (rows + np.outer(rows[:, 0], (0, 0, 0.01)))[::-1]
    level, other = (RoughnessMap.of(roughness_samples(it, GAP_M), GAP_M).at(CELLS) for it in (rows, sloped))
    assert np.median(np.abs(np.log(other / level))) < 0.1


@pytest.mark.parametrize("seed", [1, 2])
def test_the_stated_error_follows_the_true_one_on_quiet_and_rough_ground(seed):
    truth = rough_in_the_east(seed)
    rows = rows_of(truth)
    estimate = learn_varying(rows, GAP_M)
    assert estimate.beats_even_amplitude
    kriging, _ = kriging_of(estimate.parts, rows, 2.5)
    kriging.load(rows)
    errors, variances = kriging.mean() - truth(CELLS), kriging.variance()
    is_quiet, is_rough = CELLS[:, 0] < 180, CELLS[:, 0] > 450
    assert variances[is_rough].mean() > 100 * variances[is_quiet].mean()
    for part in (is_quiet, is_rough):
        assert 0.8 < np.sqrt(variances[part].mean() / np.mean(errors[part] ** 2)) < 2


def test_an_even_field_does_not_pass_for_a_varying_one():
    assert not learn_varying(rows_of(field_of(Covariance("matern", 80, 1.5))), GAP_M).beats_even_amplitude


def test_the_strike_is_found():
    parts = learn_varying(rows_of(field_of(Covariance("matern", 250, 1.5, 0.3, 1.0))), GAP_M).parts
    assert parts.minor_ratio < 0.6
    assert parts.strike_rad == pytest.approx(1.0, abs=0.2)
