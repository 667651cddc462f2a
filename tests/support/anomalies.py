"""Picks against known anomalies, real and simulated, for tests and benchmarks."""

import math

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from guidance.config.schema import ConditioningSection
from guidance.sensing.pipeline import Measurements, ReadingPipeline
from sim.truth import dipoles, scatter_dipoles


def measurements_of(points, values, begins=(0,), angles_rad=None, support_m=10.0, swath_m=None, **settings):
    """Each reading is also a fix, a tenth of a second after the one before."""
    pipeline = ReadingPipeline(ConditioningSection(**settings), support_m, math.pi / 2, swath_m)
    whole = Measurements()
    begins = set(begins)
    for at, ((x_m, y_m), value) in enumerate(
        zip(np.asarray(points).tolist(), np.asarray(values).tolist(), strict=True)
    ):
        pipeline.add_fix(at / 10, x_m, y_m, math.nan if angles_rad is None else angles_rad[at], 0, at in begins)
        pipeline.add_readings(np.array([at / 10]), [value], at in begins)
        measurements = pipeline.take(is_last=at == len(values) - 1)
        whole.supports += measurements.supports
        whole.track += measurements.track
        whole.picks = (
            list({pick.number: pick for pick in whole.picks + measurements.picks}.values())
            if measurements.picks
            else whole.picks
        )
    return whole


def tally(picks, wanted, everything, found_m, false_m):
    """The share of `wanted` with a pick near, the picks near nothing at all, and second picks of one thing."""
    places = np.array(picks)[:, :2]
    apart_m, nearest = KDTree(everything).query(places)
    is_true = apart_m <= false_m
    found = np.mean(KDTree(places).query(wanted)[0] <= found_m)
    return found, int((~is_true).sum()), int(is_true.sum() - len(set(nearest[is_true])))


def gradiometer(shared, pick_nt):
    """The labels are model-labelled: the peak of each connected patch of the 2-D image that passes 10 nT in size.

    That shares nothing with the picker, which sees one line at a time.
    """
    rows = np.loadtxt(shared / "data/mag-gradiometer-28m9/survey.csv.gz", delimiter=",", skiprows=1)
    rows = rows[np.lexsort(rows.T[:2])]
    pixels = (rows[:, :2] // (0.25, 1)).astype(int)
    sizes = np.zeros(pixels.max(axis=0) + 1)
    sizes[*pixels.T] = np.abs(rows[:, 2])
    patches, count = ndimage.label(ndimage.binary_dilation(sizes > 10, np.ones((5, 1))), np.ones((3, 3)))
    labels = (np.array(ndimage.maximum_position(sizes, patches, range(1, count + 1))) + 0.5) * (0.25, 1)
    begins = np.flatnonzero(np.r_[True, np.hypot(*np.diff(rows[:, :2], axis=0).T) > 0.3]).tolist()
    picks = measurements_of(rows[:, :2], rows[:, 2], begins, pick_nt=pick_nt).picks
    return len(labels), len(picks), *tally(picks, labels, labels, 1.0, 2.0)


def simulated(seed, side_m, count, pick_nt=3.0, spacing_m=3.0):
    """Lines over dipoles, a regional slope and noise. A dipole is detectable if it alone passes 1.5 `pick_nt`."""
    rng = np.random.default_rng(seed)
    places, moments = scatter_dipoles(shapely.box(0, 0, side_m, side_m), count, rng)
    xs, ys = np.arange(-10, side_m + 10, 0.2), np.arange(-3, side_m + 4, spacing_m)
    points = np.vstack([np.column_stack([xs[:: (-1) ** at], 0 * xs + y]) for at, y in enumerate(ys)])
    values = dipoles(places, moments)(points) + rng.normal(5e4, 0.3, len(points)) + 0.3 * points[:, 0]
    near = KDTree(points).query_ball_point(places[:, :2], 10)
    peaks_nt = [np.abs(dipoles(places[[at]], moments[[at]])(points[near[at]])).max() for at in range(count)]
    detectable = places[np.array(peaks_nt) > 1.5 * pick_nt, :2]
    picks = measurements_of(points, values, range(0, len(points), len(xs)), pick_nt=pick_nt).picks
    return len(detectable), len(picks), *tally(picks, detectable, places[:, :2], 3.0, 6.0)
