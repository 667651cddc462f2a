import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from guidance.kriging import tiled
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.kriging.tiled import TiledKriging
from tests.support import plain
from tests.support.kriging import model_of, one_by_one, scatter, wander

COVARIANCES = [
    Covariance("spherical", 100),
    Covariance("exponential", 100),
    Covariance("gaussian", 100),
    Covariance("matern", 100, 1.0),
    Covariance("spherical", 160, None, 0.4, 0.6),
    Covariance("matern", 160, 2.7, 0.5, -1.0),
]
seeds = st.integers(0, 2**32 - 1)
covariances = st.sampled_from(COVARIANCES)
means = st.sampled_from([None, 3.0, "unknown"])


@pytest.mark.long
@pytest.mark.parametrize("covariance", COVARIANCES + [Covariance("matern", 100, nu) for nu in (0.1, 0.5, 10)], ids=str)
def test_correlations_match_their_formulas(covariance):
    rng = np.random.default_rng(0)
    points = np.vstack([[0, 0], rng.normal(size=(300, 2)) * 10 ** rng.uniform(-6, 3, (300, 1))])
    assert covariance.between(points, points) == pytest.approx(plain.correlation(covariance, points, points), abs=1e-9)


@given(seeds, covariances)
def test_supports_with_noises_of_their_own_match_a_dense_solve_at_the_cells_and_anywhere(seed, covariance):
    rng = np.random.default_rng(seed)
    model = model_of(covariance, 3.0, neighbourhood_m=1e4)
    supports = scatter(rng, 40, 300)
    noise_variances = 10 ** rng.uniform(-2, 5, 40)
    cells = rng.uniform(0, 300, (20, 2))
    kriging = TiledKriging(model, cells[1:])
    kriging.load(supports[:20], noise_variances=noise_variances[:20])
    for support, noise_variance in zip(supports[20:], noise_variances[20:], strict=True):
        kriging.add(*support, noise_variance)
    expected_mean, expected_variance, _ = plain.krige(model, supports, cells, noise_variances)
    found = np.column_stack([kriging.at(*cells[0]), [kriging.mean(), kriging.variance()]])
    assert found == pytest.approx(np.array([expected_mean, expected_variance]), abs=1e-6)


@given(seeds, covariances, means)
def test_updates_in_one_tile_equal_a_dense_solve(seed, covariance, mean):
    rng = np.random.default_rng(seed)
    supports = scatter(rng, 80, 400)
    cells = rng.uniform(0, 400, (60, 2))
    model = model_of(covariance, mean, neighbourhood_m=1e5)
    kriging = TiledKriging(model, cells)
    kriging.load(supports[:30])
    for support in supports[30:]:
        kriging.add(*support)
    expected_mean, expected_variance, log_det = plain.krige(model, supports, cells)
    assert kriging.mean() == pytest.approx(expected_mean, abs=1e-7)
    assert kriging.variance() == pytest.approx(expected_variance, abs=1e-8)
    assert kriging.mean_variance == pytest.approx(expected_variance.mean() / model.sill)
    assert kriging.log_det == pytest.approx(log_det)


@pytest.mark.long
@pytest.mark.parametrize("covariance", COVARIANCES[:5], ids=str)
def test_default_tiles_are_within_0_005_of_a_dense_solve_after_5000_supports(covariance):
    rng = np.random.default_rng(1)
    supports = wander(rng, 5000, 2000)
    cells = rng.uniform(0, 2000, (1000, 2))
    model = model_of(covariance)
    kriging = one_by_one(model, cells, supports)
    dense = TiledKriging(model_of(covariance, neighbourhood_m=1e5), cells, is_live=False)
    dense.load(supports)
    excess = (kriging.variance() - dense.variance()) / model.sill
    assert excess.min() > -1e-9  # tiles err only on the high side
    assert excess.max() < 0.005
    assert np.abs(kriging.mean() - dense.mean()).max() < 0.05 * np.sqrt(model.sill)
    assert kriging.log_det == pytest.approx(dense.log_det, rel=1e-3)


@given(seeds, covariances, means, st.sampled_from([0.0, 0.04]))
def test_variance_never_rises_or_goes_negative(seed, covariance, mean, nugget):
    rng = np.random.default_rng(seed)
    supports = scatter(rng, 60, 500)
    kriging = TiledKriging(
        model_of(covariance, mean, nugget), np.vstack([supports[:20, :2], rng.uniform(0, 500, (60, 2))])
    )
    # In tiles, ordinary kriging's term for the mean is not exactly monotonic: it mixes a tile's sums with the site's.
    slack = 0.005 * kriging.model.sill if mean == "unknown" else 1e-12
    for support in supports:
        before = kriging.variance()
        kriging.add(*support)
        assert (kriging.variance() <= before + slack).all()
        assert (kriging.variance() >= 0).all()


@given(seeds, covariances, st.sampled_from([None, 3.0]))
def test_order_of_supports_does_not_matter(seed, covariance, mean):
    rng = np.random.default_rng(seed)
    supports = scatter(rng, 100, 600)
    cells = rng.uniform(0, 600, (80, 2))
    first = one_by_one(model_of(covariance, mean), cells, supports)
    second = one_by_one(model_of(covariance, mean), cells, rng.permutation(supports))
    loaded = TiledKriging(model_of(covariance, mean), cells)
    loaded.load(supports)
    for other in (second, loaded):
        assert other.variance() == pytest.approx(first.variance(), abs=1e-9)
        assert other.mean() == pytest.approx(first.mean(), abs=1e-8)


@given(seeds, covariances)
def test_a_loaded_ordinary_kriging_map_is_the_same_in_any_order(seed, covariance):
    rng = np.random.default_rng(seed)
    supports = scatter(rng, 100, 600)
    cells = rng.uniform(0, 600, (80, 2))
    first, second = (TiledKriging(model_of(covariance, "unknown"), cells) for _ in range(2))
    first.load(supports)
    second.load(rng.permutation(supports))
    assert np.array_equal(first.mean(), second.mean())
    assert np.array_equal(first.variance(), second.variance())


@given(seeds, covariances, st.sampled_from([3.0, "unknown"]))
def test_repeated_points_do_no_harm_even_without_a_nugget(seed, covariance, mean):
    rng = np.random.default_rng(seed)
    supports = scatter(rng, 15, 500)
    cells = rng.uniform(0, 500, (40, 2))
    model = model_of(covariance, mean, nugget=0.0)
    once, repeated = one_by_one(model, cells, supports), one_by_one(model, cells, np.tile(supports, (8, 1)))
    assert repeated.mean() == pytest.approx(once.mean(), abs=1e-2)
    assert repeated.variance() == pytest.approx(once.variance(), abs=1e-3)
    assert np.isfinite(repeated.log_det)


def test_a_track_of_smooth_noise_free_data_stays_finite():
    supports = wander(np.random.default_rng(2), 600, 300)
    kriging = one_by_one(model_of(Covariance("gaussian", 100), nugget=0.0), supports[::7, :2] + 3, supports)
    assert kriging.mean() == pytest.approx(np.sin((supports[::7, :2] + 3) / 90).sum(axis=1), abs=1e-2)


def test_tiles_that_drop_their_factors_come_back_the_same(monkeypatch):
    rng = np.random.default_rng(3)
    supports = scatter(rng, 400, 1200)
    cells = rng.uniform(0, 1200, (500, 2))
    roomy = one_by_one(model_of(COVARIANCES[0]), cells, supports)
    cramped = TiledKriging(model_of(COVARIANCES[0]), cells)
    monkeypatch.setattr(tiled, "FACTOR_BYTES", 1)
    for support in supports:
        cramped.add(*support)
    assert cramped.factor_bytes < roomy.factor_bytes / 4
    assert cramped.variance() == pytest.approx(roomy.variance(), abs=1e-10)
    assert cramped.mean() == pytest.approx(roomy.mean(), abs=1e-9)


def test_a_full_tile_narrows_its_margin_and_still_uses_every_support_of_its_own():
    rng = np.random.default_rng(4)
    supports = wander(rng, 1200, 450)
    cells = rng.uniform(0, 450, (300, 2))
    kriging = TiledKriging(model_of(COVARIANCES[0]), cells)
    kriging.tile_capacity = 500
    for support in supports:
        kriging.add(*support)
    excess = (kriging.variance() - plain.krige(kriging.model, supports, cells)[1]) / kriging.model.sill
    assert kriging.overflows == 0
    assert kriging.factor_bytes < 25 * 8 * 625**2 / 2
    assert excess.min() > -1e-9
    assert 1e-6 < excess.max() < 0.01


def test_a_tile_full_of_its_own_supports_counts_what_it_leaves_out():
    rng = np.random.default_rng(5)
    kriging = TiledKriging(model_of(COVARIANCES[0], neighbourhood_m=1e5), rng.uniform(0, 100, (20, 2)))
    kriging.tile_capacity = 40
    for support in scatter(rng, 50, 100):
        kriging.add(*support)
    assert kriging.overflows == 10


def test_prior_data_too_dense_to_solve_is_averaged_into_supports():
    rng = np.random.default_rng(6)
    points = rng.uniform(0, 200, (40_000, 2))
    cells = rng.uniform(20, 180, (50, 2))
    kriging = TiledKriging(model_of(COVARIANCES[0]), cells, is_live=False)
    kriging.load(np.column_stack([points, points[:, 0] / 100]))
    assert len(kriging.supports) == 400
    assert kriging.mean() == pytest.approx(cells[:, 0] / 100, abs=0.01)


def test_the_mean_is_unknown_until_there_is_data():
    kriging = TiledKriging(model_of(COVARIANCES[0]), np.zeros((1, 2)))
    assert np.isnan(kriging.mean()).all()
    assert kriging.mean_variance == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("transects", "range_ft", "mpev"),
    [
        *[(2, 600, 0.819), (6, 600, 0.531), (14, 600, 0.267), (30, 600, 0.158)],
        *[(2, 1800, 0.535), (6, 1800, 0.243), (14, 1800, 0.153), (30, 1800, 0.105)],
    ],
)
def test_mpev_of_bilisoly_and_mckenna_2003(transects, range_ft, mpev):
    """Their 3030 x 2700 ft site of 30 ft cells. The nugget counts in the variance, which is zero on sampled cells."""
    columns, rows = np.indices((101, 90)).reshape(2, -1)
    shares = np.arange(1, transects // 2 + 1) / (transects // 2 + 1)
    sampled = np.isin(columns, (shares * 101).astype(int)) | np.isin(rows, (shares * 90).astype(int))
    cells = 30.0 * np.column_stack([columns, rows])
    covariance = Covariance("spherical", range_ft)
    kriging = TiledKriging(Model(covariance, 0.9, 0.1, 30, default_neighbourhood_m(covariance)), cells, is_live=False)
    kriging.load(np.column_stack([cells[sampled], np.zeros(sampled.sum())]))
    assert np.where(sampled, 0, kriging.variance() + 0.1).mean() == pytest.approx(mpev, abs=0.01)
