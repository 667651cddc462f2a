"""The cost of one update: against other ways to the same map, against BLAS, and as a survey grows."""

import time

import gstools
import numpy as np
import shapely
from pykrige.ok import OrdinaryKriging
from scipy.linalg.blas import dtpsv

from guidance.daemon.warm_up import warm_up_loop
from guidance.kriging import kernels
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.kriging.tiled import TiledKriging
from guidance.site.grid import Grid

SIDES_M = {2_000: 1_000, 20_000: 3_150, 200_000: 10_000, 1_000_000: 22_350}  # by the number of supports


def model_of(family):
    covariance = Covariance(family, 100)
    return Model(covariance, 1.0, 0.01, 10, default_neighbourhood_m(covariance), "unknown")


def mown(count):
    """Supports 10 m apart on lines 50 m apart, and the cells that the daemon would give that square."""
    side_m = SIDES_M[count]
    line, step = np.divmod(np.arange(count), side_m // 10)
    points = np.column_stack([2 + 10 * np.where(line % 2, side_m // 10 - 1 - step, step), 26 + 50 * line])
    cells = Grid.over(shapely.box(0, 0, side_m, side_m), 10).points
    return np.column_stack([points, np.sin(points / 70).sum(axis=1)]), cells


def ours(model, supports, cells):
    """The mean time of the last quarter of the updates, each with the mean variance read as the daemon does."""
    field, first = TiledKriging(model, cells), 3 * len(supports) // 4
    for at, support in enumerate(supports.tolist()):
        if at == first:
            start_s = time.perf_counter()
        field.add(*support)
        assert field.mean_variance < 3
    return (time.perf_counter() - start_s) / (len(supports) - first), field.variance()


def beside_the_smallest(model, supports, cells):
    """As `ours`, and the same for 2,000 supports. The machine's speed wanders, so the two are timed in turns."""
    field, first, small, spent_s, small_s = TiledKriging(model, cells), 3 * len(supports) // 4, mown(2_000), 0.0, []
    for support in supports[:first].tolist():
        field.add(*support)
    for batch in np.array_split(supports[first:], 25):
        start_s = time.perf_counter()
        for support in batch.tolist():
            field.add(*support)
            assert field.mean_variance < 3
        spent_s += time.perf_counter() - start_s
        small_s.append(ours(model, *small)[0])
    return spent_s / (len(supports) - first), np.mean(small_s)


def numpy_cholesky(model, supports, cells):
    """The same recurrence with no tiles, in memory that is set aside once. It is timed as `ours` is."""
    count, first, at_lags = len(supports), 3 * len(supports) // 4, lambda it: model.covariance.at_lags(it / 100)
    factor, reach, u = np.empty(count * (count + 1) // 2), np.empty((count, len(cells))), np.empty(count)
    explained, reached = np.zeros((2, len(cells)))
    for n, (x_m, y_m, _) in enumerate(supports):
        if n == first:
            start_s = time.perf_counter()
        across = at_lags(np.hypot(supports[:n, 0] - x_m, supports[:n, 1] - y_m))
        row = dtpsv(n, factor, across, trans=1) if n else across
        d = np.sqrt(1 + model.noise - row @ row)
        factor[n * (n + 1) // 2 :][: n + 1] = np.r_[row, d]
        reach[n] = (at_lags(np.hypot(cells[:, 0] - x_m, cells[:, 1] - y_m)) - row @ reach[:n]) / d
        u[n] = (1 - row @ u[:n]) / d
        explained += reach[n] ** 2
        reached += reach[n] * u[n]
        variance = 1 - explained + (1 - reached) ** 2 / (u[: n + 1] @ u[: n + 1])
    return (time.perf_counter() - start_s) / (count - first), variance


def pykrige(model, supports, cells):
    start_s, keys = time.perf_counter(), {"psill": 1.0, "range": 100.0, "nugget": 0.01}
    _, variance = OrdinaryKriging(*supports.T, model.covariance.family, keys).execute("points", *cells.T)
    return time.perf_counter() - start_s, variance - 0.01


def gs_tools(model, supports, cells):
    shapes = {"spherical": (gstools.Spherical, 100), "exponential": (gstools.Exponential, 100 / 3)}
    kind, scale_m = shapes[model.covariance.family]
    start_s, covariance = time.perf_counter(), kind(dim=2, var=1, len_scale=scale_m, nugget=0.01)
    _, variance = gstools.krige.Ordinary(covariance, supports.T[:2], supports[:, 2], pseudo_inv=False)(cells.T)
    return time.perf_counter() - start_s, variance - 0.01


def best_s(function, runs=300):
    times_s = []
    for _ in range(runs):
        start_s = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - start_s)
    return np.median(times_s)


def blas_share(n=400, cells=225):
    """Numbers read in a second by the whole kernel, over those by BLAS's gemv on a matrix of as many."""
    rng, numbers = np.random.default_rng(0), n * (n + 1) // 2 + n * cells
    supports, table, reach = rng.random((4, n + 1)), rng.random((6, cells)), rng.random((n + 1, cells))
    factor = np.eye(n + 1)[np.tri(n + 1, dtype=bool)] + 1e-4
    arguments = *model_of("exponential").covariance.compiled, 0.5, 0.5, 0.0, 0.01, n, supports, factor, reach, table, 0
    matrix, vector = rng.random((numbers // cells, cells)), rng.random(numbers // cells)
    kernel_s, blas_s = best_s(lambda: kernels.append_support(*arguments)), best_s(lambda: vector @ matrix)
    print(
        f"a tile of {n} supports and {cells} cells: the kernel {kernel_s * 1e6:.1f} us, gemv {blas_s * 1e6:.1f} us,",
        end=" ",
    )
    print(f"so {blas_s / kernel_s:.0%} of its rate")


def run(folder, shared):
    warm_up_loop()
    blas_share()
    supports, cells = mown(2_000)
    for model in map(model_of, ("spherical", "exponential")):
        ours_s = np.median([ours(model, supports, cells)[0] for _ in range(5)])
        print(f"{model.covariance.family}, 2,000 supports, {len(cells):,} cells: {ours_s * 1e6:.0f} us", flush=True)
        for peer in (numpy_cholesky, pykrige, gs_tools)[: 3 if model.covariance.family == "spherical" else 2]:
            peer_s, variance = peer(model, supports, cells)
            print(f"  {peer.__name__}: {peer_s:.3g} s, or {peer_s / ours_s:,.0f} times; variances differ by", end=" ")
            print(f"at most {np.abs(variance - ours(model, supports, cells)[1]).max():.1e} of the sill", flush=True)
    for count in list(SIDES_M)[1:]:
        cost_s, small_s = beside_the_smallest(model_of("spherical"), *mown(count))
        print(f"{count:>9,} supports: {cost_s * 1e6:.0f} us, {cost_s / small_s:.2f} times that at 2,000", flush=True)
