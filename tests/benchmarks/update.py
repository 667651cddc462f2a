"""The cost of one update as a survey grows, and against PyKrige solving the whole problem again."""

import time

import numpy as np
from pykrige.ok import OrdinaryKriging

from guidance.field.covariance import Covariance
from guidance.field.model import Model, default_neighbourhood_m
from guidance.field.state import Field
from guidance.field.tile import warm_up_field

COVARIANCE = Covariance("spherical", 100)
MODEL = Model(COVARIANCE, 1.0, 0.01, 10, default_neighbourhood_m(COVARIANCE), "unknown")


def mown(width_m, count):
    """Supports 10 m apart on lines 50 m apart, and the 10 m cells of the ground that they cover."""
    per_line = width_m // 10
    line, step = np.divmod(np.arange(count), per_line)
    points = np.column_stack([5 + 10 * np.where(line % 2, per_line - 1 - step, step), 25 + 50 * line])
    cells = 5 + 10.0 * np.indices((per_line, 5 * (line[-1] + 1))).reshape(2, -1).T
    return np.column_stack([points, np.sin(points / 70).sum(axis=1)]), cells


def update_times_s(supports, cells):
    """The time of each update, with the mean variance brought up to date after it as the daemon does."""
    field, times_s = Field(MODEL, cells), []
    for support in supports.tolist():
        start_s = time.perf_counter()
        field.add(*support)
        assert field.mean_variance < 3
        times_s.append(time.perf_counter() - start_s)
    return np.array(times_s), field


def run(folder, shared):
    warm_up_field()
    sizes = {1_000: 700, 10_000: 2_200, 100_000: 7_000}  # square sites, surveyed equally densely
    runs = [
        [update_times_s(*mown(width_m, count))[0][-1000:].mean() for count, width_m in sizes.items()] for _ in range(3)
    ]
    costs_s = np.median(runs, axis=0)
    for count, cost_s in zip(sizes, costs_s, strict=True):
        print(f"{count:>7,} supports: {cost_s * 1e6:.0f} us an update, {cost_s / costs_s[0]:.2f} times the first")

    supports, cells = mown(1000, 2000)
    times_s, field = update_times_s(supports, cells)
    parameters, peer_s = {"psill": 1.0, "range": 100.0, "nugget": 0.01}, []
    for _ in range(3):
        start_s = time.perf_counter()
        _, variance = OrdinaryKriging(*supports.T, "spherical", parameters).execute("points", *cells.T)
        peer_s.append(time.perf_counter() - start_s)
    ours_s, unsampled = times_s[-500:].mean(), variance > 1e-6  # PyKrige gives zero at a support's own place
    print(f"{len(supports):,} supports, {len(cells):,} cells: {ours_s * 1e6:.0f} us, PyKrige {min(peer_s):.2f} s")
    print(f"  {min(peer_s) / ours_s:,.0f} times faster; variances differ by at most ", end="")
    print(f"{np.abs(variance - 0.01 - field.variance())[unsampled].max():.1e} of the sill")
