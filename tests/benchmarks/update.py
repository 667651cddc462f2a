"""The cost of one update: against other ways to the same map, against BLAS, and as a survey grows."""

import time
from dataclasses import replace

import gstools
import numpy as np
import shapely
from pykrige.ok import OrdinaryKriging
from scipy.linalg.blas import dtpsv

from guidance.daemon.warm_up import warm_up_loop
from guidance.kriging import kernels
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, Parts, default_neighbourhood_m
from guidance.kriging.roughness import RoughnessMap, roughness_samples
from guidance.kriging.tiled import TiledKriging
from guidance.kriging.varying import VaryingField
from guidance.site.grid import Grid

SIDES_M = {2_000: 1_000, 20_000: 3_150, 200_000: 10_000, 1_000_000: 22_350}  # by the number of supports


def model_of(family):
    covariance = Covariance(family, 100)
    return Model(covariance, 1.0, 0.01, 10, default_neighbourhood_m(covariance), "unknown")


def lawnmower_survey(count):
    """Supports 10 m apart on lines 50 m apart, and the cells that the daemon would give that square."""
    side_m = SIDES_M[count]
    line, step = np.divmod(np.arange(count), side_m // 10)
    points = np.column_stack([2 + 10 * np.where(line % 2, side_m // 10 - 1 - step, step), 26 + 50 * line])
    cells = Grid.over(shapely.box(0, 0, side_m, side_m), 10).points
    return np.column_stack([points, np.sin(points / 70).sum(axis=1)]), cells


def learned_models():
    """A stationary and a varying model for those lines, each with the neighbourhood that a live refit gives it."""
    covariance = Covariance("matern", 200, 1.5)
    parts = Parts(50.0, 60.0, 0.2, 250.0, 0.8, 1e-3, 1.0, 1.0)
    return Model(covariance, 1.0, 1e-3, 10, 300), Model(covariance, 1.0, 1e-3, 10, 125, parts=parts)


def kriging_of(model, supports, cells):
    varying = None
    if model.parts:
        roughness = RoughnessMap.of(roughness_samples(supports, 50.0), 50.0)
        varying = VaryingField(replace(model.parts, reference_roughness=roughness.near_data.mean()), roughness)
    return TiledKriging(model, cells, varying=varying)


def ours(model, supports, cells):
    """The mean time of the last quarter of the updates, each with the mean variance read as the daemon does."""
    kriging = kriging_of(model, supports, cells)
    first_timed = 3 * len(supports) // 4
    for index, support in enumerate(supports.tolist()):
        if index == first_timed:
            start_s = time.perf_counter()
        kriging.add(*support)
        assert kriging.mean_variance < 3
    return (time.perf_counter() - start_s) / (len(supports) - first_timed), kriging.variance()


def beside_the_smallest(model, supports, cells):
    """As `ours`, and the same for 2,000 supports. The machine's speed wanders, so the two are timed in turns."""
    kriging = kriging_of(model, supports, cells)
    first_timed = 3 * len(supports) // 4
    smallest = lawnmower_survey(2_000)
    for support in supports[:first_timed].tolist():
        kriging.add(*support)
    spent_s = 0.0
    smallest_times_s = []
    for batch in np.array_split(supports[first_timed:], 25):
        start_s = time.perf_counter()
        for support in batch.tolist():
            kriging.add(*support)
            assert kriging.mean_variance < 3
        spent_s += time.perf_counter() - start_s
        smallest_times_s.append(ours(model, *smallest)[0])
    return spent_s / (len(supports) - first_timed), np.mean(smallest_times_s)


def numpy_cholesky(model, supports, cells):
    """The same recurrence with no tiles, in memory that is set aside once. It is timed as `ours` is."""

    def correlations(points, x_m, y_m):
        return model.covariance.at_lags(np.hypot(points[:, 0] - x_m, points[:, 1] - y_m) / 100)

    count = len(supports)
    first_timed = 3 * count // 4
    factor = np.empty(count * (count + 1) // 2)
    whitened_cross_cov = np.empty((count, len(cells)))
    u = np.empty(count)
    variance_reduction, weight_sum = np.zeros((2, len(cells)))
    for n, (x_m, y_m, _) in enumerate(supports):
        if n == first_timed:
            start_s = time.perf_counter()
        to_supports = correlations(supports[:n], x_m, y_m)
        row = dtpsv(n, factor, to_supports, trans=1) if n else to_supports
        d = np.sqrt(1 + model.noise - row @ row)
        factor[n * (n + 1) // 2 :][: n + 1] = np.r_[row, d]
        whitened_cross_cov[n] = (correlations(cells, x_m, y_m) - row @ whitened_cross_cov[:n]) / d
        u[n] = (1 - row @ u[:n]) / d
        variance_reduction += whitened_cross_cov[n] ** 2
        weight_sum += whitened_cross_cov[n] * u[n]
        variance = 1 - variance_reduction + (1 - weight_sum) ** 2 / (u[: n + 1] @ u[: n + 1])
    return (time.perf_counter() - start_s) / (count - first_timed), variance


def pykrige(model, supports, cells):
    parameters = {"psill": 1.0, "range": 100.0, "nugget": 0.01}
    start_s = time.perf_counter()
    _, variance = OrdinaryKriging(*supports.T, model.covariance.family, parameters).execute("points", *cells.T)
    return time.perf_counter() - start_s, variance - 0.01


def gs_tools(model, supports, cells):
    shapes = {"spherical": (gstools.Spherical, 100), "exponential": (gstools.Exponential, 100 / 3)}
    family, scale_m = shapes[model.covariance.family]
    *places, values = supports.T
    start_s = time.perf_counter()
    covariance = family(dim=2, var=1, len_scale=scale_m, nugget=0.01)
    _, variance = gstools.krige.Ordinary(covariance, places, values, pseudo_inv=False)(cells.T)
    return time.perf_counter() - start_s, variance - 0.01


def median_time_s(function, runs=300):
    times_s = []
    for _ in range(runs):
        start_s = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - start_s)
    return np.median(times_s)


def compare_with_blas(n=400, cells=225):
    """Print the numbers read in a second by the whole kernel, over those by BLAS's gemv on a matrix of as many."""
    rng = np.random.default_rng(0)
    supports = rng.random((kernels.SUPPORT_ROWS, n + 1))
    cell_table = rng.random((kernels.CELL_ROWS, cells))
    whitened_cross_cov = rng.random((n + 1, cells))
    factor = np.eye(n + 1)[np.tri(n + 1, dtype=bool)] + 1e-4
    arrays = supports, factor, whitened_cross_cov, cell_table
    arguments = *model_of("exponential").covariance.compiled, 0.0, 0.0, 0.5, 0.5, 1.0, 0.0, 0.01, n, *arrays, 0
    rows = (n * (n + 1) // 2 + n * cells) // cells
    matrix = rng.random((rows, cells))
    vector = rng.random(rows)
    kernel_s = median_time_s(lambda: kernels.append_support(*arguments))
    blas_s = median_time_s(lambda: vector @ matrix)
    print(
        f"a tile of {n} supports and {cells} cells: the kernel {kernel_s * 1e6:.1f} us, gemv {blas_s * 1e6:.1f} us, "
        f"so {blas_s / kernel_s:.0%} of its rate"
    )


def run(folder, shared):
    warm_up_loop()
    compare_with_blas()
    supports, cells = lawnmower_survey(2_000)
    alternatives = {"spherical": (numpy_cholesky, pykrige, gs_tools), "exponential": (numpy_cholesky, pykrige)}
    for family, others in alternatives.items():
        model = model_of(family)
        ours_s = np.median([ours(model, supports, cells)[0] for _ in range(5)])
        print(f"{family}, 2,000 supports, {len(cells):,} cells: {ours_s * 1e6:.0f} us", flush=True)
        for other in others:
            other_s, variance = other(model, supports, cells)
            difference = np.abs(variance - ours(model, supports, cells)[1]).max()
            print(
                f"  {other.__name__}: {other_s:.3g} s, or {other_s / ours_s:,.0f} times; "
                f"variances differ by at most {difference:.1e} of the sill",
                flush=True,
            )
    stationary, varying = learned_models()
    rivals = {"a learned stationary": stationary, "the spherical": model_of("spherical")}
    varying_s, *rivals_s = np.median(
        [[ours(it, supports, cells)[0] for it in (varying, *rivals.values())] for _ in range(5)], axis=0
    )
    for name, rival_s in zip(rivals, rivals_s, strict=True):
        print(
            f"varying amplitude: {varying_s * 1e6:.0f} us, {varying_s / rival_s:.2f} times {name} model's", flush=True
        )
    for name, model in (("spherical", model_of("spherical")), ("varying", varying)):
        for count in list(SIDES_M)[1:]:
            cost_s, smallest_s = beside_the_smallest(model, *lawnmower_survey(count))
            print(
                f"{name}, {count:,} supports: {cost_s * 1e6:.0f} us, {cost_s / smallest_s:.2f} times that at 2,000",
                flush=True,
            )
