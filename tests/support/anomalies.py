"""Picks against known anomalies, real and simulated, for tests and benchmarks."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from guidance.config.schema import ConditioningSection
from guidance.sensing.measurements import Measurements
from guidance.sensing.pipeline import ReadingPipeline
from sim.truth import dipoles, scatter_dipoles


class Tally(NamedTuple):
    anomalies: int  # that should be found
    picks: int
    found_share: float  # of those anomalies, with a pick near
    false_picks: int  # near nothing at all
    second_picks: int  # of something that has one already


def measurements_of(points, values, begins=(0,), angles_rad=None, support_m=10.0, swath_m=None, **settings):
    """All that a pipeline makes of readings. Each is also a fix, a tenth of a second after the one before."""
    pipeline = ReadingPipeline(ConditioningSection(**settings), support_m, math.pi / 2, swath_m)
    whole = Measurements()
    picks = {}
    begins = set(begins)
    readings = zip(np.asarray(points).tolist(), np.asarray(values).tolist(), strict=True)
    for index, ((x_m, y_m), value) in enumerate(readings):
        angle_rad = math.nan if angles_rad is None else angles_rad[index]
        pipeline.add_fix(index / 10, x_m, y_m, angle_rad, 0, index in begins)
        pipeline.add_readings(np.array([index / 10]), [value], index in begins)
        measurements = pipeline.take(is_last=index == len(values) - 1)
        whole.supports += measurements.supports
        whole.track += measurements.track
        picks |= {pick.number: pick for pick in measurements.picks}
    whole.picks = list(picks.values())
    return whole


def tally(picks, wanted, everything, found_m, false_m):
    """Compare picks with the places that are `wanted`, and with those of `everything` that could make a peak."""
    places = np.array(picks)[:, :2]
    apart_m, nearest = KDTree(everything).query(places)
    is_true = apart_m <= false_m
    to_pick_m, _ = KDTree(places).query(wanted)
    return Tally(
        anomalies=len(wanted),
        picks=len(picks),
        found_share=np.mean(to_pick_m <= found_m),
        false_picks=int((~is_true).sum()),
        second_picks=int(is_true.sum() - len(set(nearest[is_true]))),
    )


def labelled_gradiometer(shared):
    """The points and values of a real survey, and the places of its anomalies.

    The labels are model-labelled: the peak of each connected patch of the 2-D image that passes 10 nT in size.
    That shares nothing with the picker, which sees one line at a time.
    """
    rows = np.loadtxt(shared / "data/mag-gradiometer-28m9/survey.csv.gz", delimiter=",", skiprows=1)
    rows = rows[np.lexsort(rows.T[:2])]
    points = rows[:, :2]
    _, _, values, *_ = rows.T
    pixel_m = (0.25, 1)
    pixels = (points // pixel_m).astype(int)
    sizes = np.zeros(pixels.max(axis=0) + 1)
    sizes[*pixels.T] = np.abs(values)
    patches, count = ndimage.label(ndimage.binary_dilation(sizes > 10, np.ones((5, 1))), np.ones((3, 3)))
    labels = (np.array(ndimage.maximum_position(sizes, patches, range(1, count + 1))) + 0.5) * pixel_m
    return points, values, labels


def gradiometer(shared, pick_nt):
    """Tally the picks of that survey."""
    points, values, labels = labelled_gradiometer(shared)
    begins = np.flatnonzero(np.r_[True, np.hypot(*np.diff(points, axis=0).T) > 0.3]).tolist()
    picks = measurements_of(points, values, begins, pick_nt=pick_nt).picks
    return tally(picks, labels, labels, found_m=1.0, false_m=2.0)


def simulated(seed, side_m, count, pick_nt=3.0, spacing_m=3.0):
    """Tally the picks of lines over dipoles, a regional slope and noise.

    A dipole should be found if it alone passes 1.5 `pick_nt`.
    """
    rng = np.random.default_rng(seed)
    places, moments = scatter_dipoles(shapely.box(0, 0, side_m, side_m), count, rng)
    xs = np.arange(-10, side_m + 10, 0.2)
    ys = np.arange(-3, side_m + 4, spacing_m)
    points = np.vstack([np.column_stack([xs[:: (-1) ** line], np.full(len(xs), y)]) for line, y in enumerate(ys)])
    values = dipoles(places, moments)(points) + rng.normal(5e4, 0.3, len(points)) + 0.3 * points[:, 0]
    near = KDTree(points).query_ball_point(places[:, :2], 10)
    peaks_nt = [np.abs(dipoles(places[[one]], moments[[one]])(points[near[one]])).max() for one in range(count)]
    detectable = places[np.array(peaks_nt) > 1.5 * pick_nt, :2]
    picks = measurements_of(points, values, range(0, len(points), len(xs)), pick_nt=pick_nt).picks
    return tally(picks, detectable, places[:, :2], found_m=3.0, false_m=6.0)
