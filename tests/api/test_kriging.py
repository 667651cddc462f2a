import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from guidance import Kriging
from guidance.kriging import unabridged
from guidance.kriging.covariance import Covariance
from tests.support import plain
from tests.support.kriging import model_of, scatter, wander
from tests.support.surveys import read_csv

MODEL = {"range_m": 100, "sill": 4.0, "nugget": 0.04}
AXES_M = np.linspace(0, 400, 9), np.linspace(-50, 300, 7)
SHAPES = [
    ({"covariance": "spherical"}, Covariance("spherical", 100)),
    ({"covariance": "exponential"}, Covariance("exponential", 100)),
    ({"covariance": "gaussian"}, Covariance("gaussian", 100)),
    (
        {"covariance": "matern", "smoothness": 1.5, "minor_range_m": 40, "azimuth_deg": 60},
        Covariance("matern", 100, 1.5, 0.4, math.radians(30)),
    ),
]


def spherical(**changes):
    return Kriging(**{"covariance": "spherical"} | MODEL | changes)


def grid_points(axes_m=AXES_M):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes_m)])


def both(estimate):
    return np.array([estimate.mean.ravel(), estimate.variance.ravel()])


@pytest.mark.parametrize(("shape", "covariance"), SHAPES, ids=lambda it: getattr(it, "family", ""))
@pytest.mark.parametrize("known_mean", [None, 3.0])
@pytest.mark.parametrize("offset_m", [(0, 0), (32_500_000, 9_900_000)], ids=["local", "utm"])
@pytest.mark.parametrize("has_grid", [True, False])
def test_it_equals_a_dense_solve_however_samples_arrive(shape, covariance, known_mean, offset_m, has_grid):
    samples = scatter(np.random.default_rng(0), 90, 400)
    moved = samples + np.array([*offset_m, 0])
    east_m, north_m = AXES_M[0] + offset_m[0], AXES_M[1] + offset_m[1]
    kriging = Kriging(**shape, **MODEL, known_mean=known_mean, grid_m=(east_m, north_m) if has_grid else None)
    model = model_of(covariance, "unknown" if known_mean is None else known_mean)
    for first, last in [(0, 40), (40, 41), (41, 90)]:
        kriging.add(*moved[first:last].T)
        *expected, log_det = plain.krige(model, samples[:last], grid_points())
        expected = np.array(expected)
        many = kriging.at(east_m[None, :], north_m[:, None])
        assert many.mean.shape == many.variance.shape == (7, 9)
        assert both(many) == pytest.approx(expected, abs=1e-6)
        assert both(kriging.at(east_m, north_m[0])) == pytest.approx(expected[:, :9], abs=1e-6)
        if has_grid:
            assert kriging.on_grid().mean.shape == (7, 9)
            assert both(kriging.on_grid()) == pytest.approx(expected, abs=1e-6)
        assert kriging.log_det == pytest.approx(log_det + last * math.log(4), abs=1e-6)
        assert kriging.sample_count == last


@pytest.mark.parametrize("family", ["spherical", "exponential", "gaussian"])
def test_the_table_for_pykrige_users_gives_its_variogram_system(family):
    """PyKrige's conventions, written out: a total sill, a scaled and turned y axis, and the nugget in the variance."""
    total_sill, pykrige_range, nugget, scaling, angle_deg = 4.3, 200, 0.3, 2.5, 30
    rng = np.random.default_rng(1)
    samples, places = scatter(rng, 60, 500), rng.uniform(0, 500, (40, 2))
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    adjust = np.array([[cos, -sin * scaling], [sin, cos * scaling]])

    def semivariance(a, b):
        h = cdist(a[:, :2] @ adjust, b[:, :2] @ adjust) / pykrige_range
        rises = {
            "spherical": np.where(h < 1, 1.5 * h - 0.5 * h**3, 1),
            "exponential": 1 - np.exp(-3 * h),
            "gaussian": 1 - np.exp(-((h * 7 / 4) ** 2)),
        }
        return np.where(h > 0, nugget + (total_sill - nugget) * rises[family], 0)

    among = np.block([[semivariance(samples, samples), np.ones((60, 1))], [np.ones(60), 0]])
    across = np.vstack([semivariance(samples, places), np.ones(40)])
    weights = np.linalg.solve(among, across)

    range_m = pykrige_range * (4 * math.sqrt(3) / 7 if family == "gaussian" else 1)
    anisotropy = {"minor_range_m": range_m / scaling, "azimuth_deg": 90 - angle_deg}
    kriging = Kriging(family, range_m=range_m, sill=total_sill - nugget, nugget=nugget, **anisotropy)
    kriging.add(*samples.T)
    estimate = kriging.at(*places.T)
    assert estimate.mean == pytest.approx(samples[:, 2] @ weights[:60], abs=1e-9)
    assert estimate.variance + nugget == pytest.approx((weights * across).sum(axis=0), abs=1e-9)


def test_it_reproduces_gstat_on_meuse(shared):
    folder = shared / "data/meuse"
    samples, nodes = read_csv(folder / "meuse.csv"), read_csv(folder / "meuse_grid.csv")
    kriging = Kriging("spherical", range_m=897.0209, sill=0.59060780, nugget=0.05066243)
    for sample in samples:
        kriging.add(sample["x"], sample["y"], math.log(sample["zinc"]))
    estimate = kriging.at(nodes["x"], nodes["y"])
    published = np.loadtxt(folder / "gstat_ok_grid_summary.csv", delimiter=",", skiprows=1, usecols=range(1, 7))
    for values, expected in zip([estimate.mean, estimate.variance + 0.05066243], published, strict=True):
        summary = np.insert(np.percentile(values, [0, 25, 50, 75, 100]), 3, values.mean())
        assert summary == pytest.approx(expected, abs=2e-7)


def test_it_reproduces_kt3d_with_no_nugget(shared):
    folder = shared / "data/kt3d"
    grid_m = 1_067_275 + 50 * np.arange(100), 241_459 + 25 * np.arange(100)
    kriging = Kriging("exponential", range_m=3000, sill=500, nugget=0, grid_m=grid_m)
    kriging.add(*np.loadtxt(folder / "test_data.txt").T)
    rows = (folder / "test1_answer.asc").read_text().splitlines()[7:-2]
    published = np.array(" ".join(rows).split(), float).reshape(100, 100)[::-1]
    assert kriging.on_grid().mean == pytest.approx(published, abs=1e-5)


@pytest.mark.parametrize(
    ("family", "ranges"), [("spherical", 1.5), ("exponential", 1), ("gaussian", 2), ("matern", 1.5)]
)
def test_tiles_are_close_to_exact(family, ranges):
    samples = wander(np.random.default_rng(1), 2000, 1200)
    axes_m = (np.linspace(0, 1200, 40),) * 2
    smoothness = 1.5 if family == "matern" else None
    tiled = Kriging(family, **MODEL, smoothness=smoothness, grid_m=axes_m, neighbourhood_m=100 * ranges)
    exact = Kriging(family, **MODEL, smoothness=smoothness, grid_m=axes_m)
    exact.add(*samples.T)
    for sample in samples:
        tiled.add(*sample)
    mean, variance = np.abs(both(tiled.on_grid()) - both(exact.on_grid())).max(axis=1) / (2, 4)
    log_det = abs(tiled.log_det - exact.log_det) / len(samples)
    print(f"| `{family}` | {ranges} | {variance:.4f} | {mean:.3f} | {log_det:.6f} |")
    assert variance < 0.005
    assert mean < 0.06
    assert log_det < 1e-4


@pytest.mark.parametrize("has_grid", [True, False])
def test_in_tiles_every_way_of_asking_agrees_and_simple_kriging_errs_high(has_grid):
    samples = scatter(np.random.default_rng(2), 300, 500)
    axes_m = np.linspace(-200, 600, 61), np.linspace(0, 300, 31)
    tiled = spherical(known_mean=5, neighbourhood_m=150, grid_m=axes_m if has_grid else None)
    tiled.add(*samples[:100].T)
    tiled.at(samples[:20, 0], samples[:20, 1] + 1)  # factors kept from now must be updated by later samples
    tiled.add(*samples[100:].T)
    points = grid_points(axes_m)
    many = both(tiled.at(*points.T))
    singly = np.hstack([both(tiled.at(*point)) for point in points[::23]])
    assert singly == pytest.approx(many[:, ::23], abs=1e-9)
    if has_grid:
        assert both(tiled.on_grid()) == pytest.approx(many, abs=1e-9)
    _, variance, _ = plain.krige(model_of(Covariance("spherical", 100), 5.0), samples, points)
    assert -1e-9 < (many[1] - variance).min() < (many[1] - variance).max() < 0.005 * 4


def test_with_no_sample_ordinary_kriging_knows_nothing_and_simple_kriging_gives_the_prior():
    ordinary, simple = spherical(grid_m=AXES_M), spherical(known_mean=7)
    ordinary.add([], [], [])
    for estimate in (ordinary.at(1, 2), ordinary.on_grid()):
        assert np.isnan(estimate.mean).all()
        assert np.isposinf(estimate.variance).all()
    assert both(simple.at(6e7, 2)).tolist() == [[7], [4]]
    assert (simple.log_det, simple.sample_count) == (0, 0)
    assert simple.at([], []).mean.shape == (0,)


@pytest.mark.parametrize("neighbourhood_m", [None, 150])
def test_samples_and_places_far_off_the_grid_count(neighbourhood_m):
    kriging = spherical(known_mean=7, grid_m=AXES_M, neighbourhood_m=neighbourhood_m)
    kriging.add(1e6, -1e6, 9)
    estimate = kriging.at([1e6, 3e6], -1e6)
    assert both(estimate) == pytest.approx(np.array([[7 + 2 / 1.01, 7], [4 - 4 / 1.01, 4]]))


@pytest.mark.parametrize(("shape", "_"), SHAPES)
def test_with_no_nugget_the_map_passes_through_the_samples(shape, _):
    samples = scatter(np.random.default_rng(3), 30, 600)
    kriging = Kriging(**shape, **MODEL | {"nugget": 0})
    kriging.add(*samples.T)
    expected = np.array([samples[:, 2], np.zeros(30)])
    assert both(kriging.at(samples[:, 0], samples[:, 1])) == pytest.approx(expected, abs=1e-5)


def test_samples_at_one_place_are_averaged_by_a_nugget_and_refused_without():
    noisy, noiseless = spherical(), spherical(nugget=0)
    noisy.add([5, 5], [6, 6], [1, 3])
    assert both(noisy.at(5, 6)).ravel() == pytest.approx([2, 0.04 / 2])
    noiseless.add(5, 6, 1)
    for xs_m in ([1, 5], [1, 1]):
        with pytest.raises(ValueError, match=r"two samples at \(.*nugget above 0"):
            noiseless.add(xs_m, [6, 6], [2, 3])
    noiseless.add(1, 6, 2)
    assert noiseless.sample_count == 2


@pytest.mark.parametrize(
    ("sample", "text"),
    [
        (([1, 2], [1, 2], [3, np.nan]), r"value\[1\] is nan"),
        ((np.inf, 1, 2), "x_m is inf"),
        ((1, None, 2), "y_m is nan"),
        (([1, 2], [1, 2], 3), r"one shape, not \(2,\), \(2,\) and \(\)"),
        (([[1], [2]], [1, 2], [3, 4]), "one shape"),
        (("east", 1, 2), "x_m should be a real number"),
        ((1, 1, 2j), "value should be a real number"),
        (([1, [2, 3]], [1, 2], [3, 4]), "x_m should be a real number"),
        (([1, 2], [1, 2], np.ma.masked_equal([3, -999], -999)), "value has masked entries"),
        (([1, 1e30], [1, 2], [3, 4]), "are both in metres"),
    ],
)
def test_bad_samples_are_refused_and_change_nothing(sample, text):
    kriging = spherical()
    kriging.add(0, 0, 1)
    before = both(kriging.at(1, 1))
    with pytest.raises(ValueError, match=text):
        kriging.add(*sample)
    assert kriging.sample_count == 1
    assert np.array_equal(both(kriging.at(1, 1)), before)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"covariance": "linear"}, "one of 'spherical'"),
        ({"covariance": "matern"}, "smoothness goes with"),
        ({"smoothness": 1}, "smoothness goes with"),
        ({"covariance": "matern", "smoothness": 50}, "smoothness should be at most 10"),
        ({"range_m": 0}, "range_m should be at least"),
        ({"range_m": "100"}, "range_m should be a finite number"),
        ({"sill": 0}, "sill should be at least"),
        ({"nugget": -1}, "nugget should be at least 0"),
        ({"known_mean": np.nan}, "known_mean should be a finite number"),
        ({"minor_range_m": 200}, "minor_range_m should be at most 100"),
        ({"neighbourhood_m": -1}, "neighbourhood_m should be at least"),
        ({"grid_m": np.zeros((5, 2))}, "pair of one-dimensional arrays"),
        ({"grid_m": np.meshgrid(*AXES_M)}, r"their shapes are \(7, 9\)"),
        ({"grid_m": ([], [1])}, "their shapes are"),
        ({"grid_m": (np.arange(3000), np.arange(3000))}, "has 9,000,000 points"),
    ],
)
def test_a_bad_model_or_grid_is_refused(changes, text):
    with pytest.raises(ValueError, match=text):
        spherical(**changes)


def test_bad_questions_are_refused():
    kriging = spherical()
    with pytest.raises(ValueError, match="there is no grid"):
        kriging.on_grid()
    with pytest.raises(ValueError, match="for a grid, pass"):
        kriging.at(*AXES_M)
    with pytest.raises(ValueError, match=r"y_m\[0, 1\] is nan"):
        kriging.at(0, [[1, np.nan]])


def test_too_many_samples_are_refused_with_a_remedy_that_works():
    samples = scatter(np.random.default_rng(4), 5001, 3000)
    exact, tiled = spherical(), spherical(neighbourhood_m=150)
    with pytest.raises(ValueError, match="at most 5,000 samples; give neighbourhood_m"):
        exact.add(*samples.T)
    assert exact.sample_count == 0
    tiled.add(*samples.T)
    assert tiled.sample_count == 5001
    with pytest.raises(ValueError, match="reduce neighbourhood_m"):
        tiled.add(*(samples / 100).T)
    with pytest.raises(ValueError, match="on this grid, exact kriging takes at most 1,000 samples"):
        spherical(grid_m=(np.arange(500), np.arange(200))).add(*samples[:1001].T)


def test_it_is_exact_up_to_the_last_sample_that_it_takes(monkeypatch):
    monkeypatch.setattr(unabridged, "MAX_TILE_SUPPORTS", 50)
    samples = scatter(np.random.default_rng(5), 50, 30)
    kriging = spherical(grid_m=AXES_M)
    for sample in samples:
        kriging.add(*sample)
    with pytest.raises(ValueError, match="at most 50 samples"):
        kriging.add(1, 1, 1)
    *expected, _ = plain.krige(model_of(Covariance("spherical", 100), "unknown"), samples, grid_points())
    assert both(kriging.on_grid()) == pytest.approx(np.array(expected), abs=1e-7)


def test_arrays_are_not_shared_with_the_caller():
    samples = scatter(np.random.default_rng(6), 10, 400)
    given = samples.copy()
    kriging = spherical(grid_m=AXES_M)
    kriging.add(*given.T)
    assert np.array_equal(given, samples)
    first = kriging.on_grid()
    expected = both(first)
    given[:] = first.mean[:] = first.variance[:] = 0
    assert np.array_equal(both(kriging.on_grid()), expected)
