"""The readings round a place, made ready for a fit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from guidance.sensing.picks import Pick
from guidance.sensing.profile.residuals import SIGMAS_PER_MEDIAN_DIFFERENCE
from guidance.sensing.profile.rows import PROFILE_BEGINS, PROFILE_THRESHOLD, PROFILE_VALUE
from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Dipole
from guidance.util.arrays import Floats, Ints, group_means, norms, number_squares

SPARE_RADIUS_M = 1.0
RADIUS_SLANTS = 3.0  # of the window round a fitted dipole
NEIGHBOUR_RADII = 0.7  # a dipole that is nearer to the centre of a window is fitted in it
FELT_WITHIN_RADII = 5.0  # a dipole that is further from a window is part of its background
_RADIUS_WIDTHS = 3.5
_LEAST_WIDTH_M = 0.4
_WIDEST_WINDOWS = 0.25  # of the background's window
_STEPS_ACROSS = 48  # a window: rows that are closer than that are averaged
_MOST_PASSES = 16  # the nearest
_LEAST_PASS_ROWS = 3
_LEAST_ROWS = 8
_ROWS_PER_TERM = 4  # a window with fewer has no curvature in its background
_LEAST_NOISE_THRESHOLDS = 1 / 30
_MODEL_ERROR = 0.01  # of the anomaly: no real object is quite a dipole
_HELD_ERROR = 0.05  # of the anomaly of a dipole that was fitted to other rows
_JITTER_M = 0.02  # of each reading's place


@dataclass(frozen=True)
class Window:
    """Rows of the profile in order of time. Each pass through the window has a level of its own."""

    centre: Floats
    radius_m: float
    points: Floats  # x, y and up
    values: Floats
    passes: Ints  # numbered from 0
    sigmas: Floats  # of each value
    terms: Floats  # of the background, as columns
    background: Floats  # orthonormal columns that span the terms over the sigmas
    noise_nt: float
    threshold_nt: float  # the least anomaly that is picked here
    heights_m: Floats  # of each row above the ground; NaN if that is not known
    geology: Floats | None = None  # G, such that I - G G' damps a column as far as geology could have made it

    def whitened(self, columns: Floats) -> Floats:
        """Values, or columns of them, in terms of errors that are independent and of size 1."""
        weighted = self._projected(columns)
        return weighted if self.geology is None else weighted - self.geology @ (self.geology.T @ weighted)

    def without_background(self, values: Floats) -> Floats:
        """Values, or columns of them, less the background that fits them best."""
        return (self._projected(values).T * self.sigmas).T

    def shifted_points(self, shifts_m: Floats) -> Floats:
        """The points, with each pass moved by its row of x and y."""
        points = self.points.copy()
        points[:, :2] += shifts_m[self.passes]
        return points

    def with_geology(self, sigma_nt: float, scale_m: float) -> "Window":
        """The same, where the background also undulates by `sigma_nt`, in bumps that are about `scale_m` wide."""
        nodes = self.points[np.unique(number_squares(self.points[:, :2], scale_m), return_index=True)[1], :2]
        bumps = np.exp(-cdist(self.points[:, :2], nodes, "sqeuclidean") / scale_m**2)
        bumps *= sigma_nt / np.linalg.norm(bumps, axis=1, keepdims=True)
        basis, sizes, _ = np.linalg.svd(self._projected(bumps), full_matrices=False)
        return replace(self, geology=basis * np.sqrt(1 - 1 / np.sqrt(1 + sizes**2)))

    def _projected(self, columns: Floats) -> Floats:
        weighted = (columns.T / self.sigmas).T
        return np.asarray(weighted - self.background @ (self.background.T @ weighted))


class ProfileIndex:
    """Finds the rows of a profile by place."""

    def __init__(self, profile: Floats, conditions: Conditions) -> None:
        self._profile = profile
        self._conditions = conditions
        self._tree = KDTree(profile[:, :2])
        self._heights_m = conditions.heights_m(profile)
        # An altimeter shows the sensor rise and fall. A sounder shows the ground do so, under a level sensor.
        self._follows_height = conditions.settings.height_from == "altimeter"

    def window(self, centre: Floats, radius_m: float, held: Sequence[Dipole] = ()) -> Window | None:
        """The rows within a radius, less the anomalies of dipoles that are `held`. None if they are too few."""
        rows, passes = self._passes(centre, radius_m)
        if len(rows) < _LEAST_ROWS:
            return None
        threshold_nt = float(np.quantile(self._profile[rows, PROFILE_THRESHOLD], 0.25))
        values = self._profile[rows, PROFILE_VALUE]
        noise_nt = float(np.median(np.abs(np.diff(values, 4)))) * SIGMAS_PER_MEDIAN_DIFFERENCE
        columns = np.column_stack([self._profile[rows, :2], self._heights_m[rows], values - np.median(values), passes])
        groups = _short_runs(columns[:, :2], passes, 2 * radius_m / _STEPS_ACROSS)
        x_m, y_m, heights_m, values, numbers = group_means(groups, columns).T
        passes = numbers.round().astype(np.int64)
        noise_nt = max(noise_nt * math.sqrt(len(values) / len(rows)), _LEAST_NOISE_THRESHOLDS * threshold_nt)
        points = np.column_stack([x_m, y_m, self._levels_m(heights_m)])
        held_nt, held_error_nt = self._held_nt(held, points)
        sigmas = np.hypot(_sigmas(points, values, passes, noise_nt), held_error_nt)
        terms = _background_terms((points[:, :2] - centre) / radius_m, passes)
        basis, sizes, _ = np.linalg.svd(terms / sigmas[:, None], full_matrices=False)
        background = basis[:, sizes > 1e-6 * sizes[0]]
        values = values - held_nt
        return Window(
            centre, radius_m, points, values, passes, sigmas, terms, background, noise_nt, threshold_nt, heights_m
        )

    def _held_nt(self, held: Sequence[Dipole], points: Floats) -> tuple[Floats, Floats]:
        """The dipoles' anomaly at some points, and its error, as where a pass is out of place."""
        sensor = self._conditions.sensor
        anomaly_nt, slopes = np.zeros(len(points)), np.zeros((len(points), 3))
        for dipole in held:
            anomaly_nt += sensor.anomaly(points, *dipole)
            slopes += sensor.source_gradients(points, *dipole)
        return anomaly_nt, np.hypot(self._conditions.position_error_m * norms(slopes), _HELD_ERROR * anomaly_nt)

    def _passes(self, centre: Floats, radius_m: float) -> tuple[Ints, Ints]:
        """The rows of the nearest passes, and the number of each row's pass."""
        rows = np.sort(self._tree.query_ball_point(centre, radius_m)).astype(np.int64)
        if not len(rows):
            return rows, rows
        begins = np.append(True, np.diff(rows) > 1) | (self._profile[rows, PROFILE_BEGINS] > 0)
        passes = np.cumsum(begins) - 1
        nearest_m = np.minimum.reduceat(norms(self._profile[rows, :2] - centre), np.flatnonzero(begins))
        long_enough = np.flatnonzero(np.bincount(passes) >= _LEAST_PASS_ROWS)
        is_kept = np.isin(passes, long_enough[np.argsort(nearest_m[long_enough])[:_MOST_PASSES]])
        return rows[is_kept], np.unique(passes[is_kept], return_inverse=True)[1]

    def _levels_m(self, heights_m: Floats) -> Floats:
        """How far each row is above the ground, where an altimeter tells; else every row is at 0."""
        if not self._follows_height or np.isnan(heights_m).all():
            return np.zeros(len(heights_m))
        return np.nan_to_num(heights_m, nan=float(np.nanmedian(heights_m)))


def strongest_first(picks: Iterable[Pick]) -> list[Pick]:
    """Picks by the size of their amplitudes."""
    return sorted(picks, key=lambda pick: -abs(pick.amplitude_nt))


def width_of(conditions: Conditions, pick: Pick) -> float:
    """A pick's width in metres, held within what its background allows."""
    return min(max(pick.width_m, _LEAST_WIDTH_M), _WIDEST_WINDOWS * conditions.window_m)


def radius_of(conditions: Conditions, pick: Pick) -> float:
    """The radius in metres of the first window round a pick."""
    return min(_RADIUS_WIDTHS * width_of(conditions, pick) + SPARE_RADIUS_M, conditions.window_m / 2)


def _short_runs(points: Floats, passes: Ints, step_m: float) -> Ints:
    """Number the runs of rows that lie on one pass and within one step of track."""
    along_m = np.append(0.0, np.cumsum(norms(np.diff(points, axis=0))))
    begins = (np.diff(along_m // step_m) > 0) | (np.diff(passes) > 0)
    return np.append(0, np.cumsum(begins))


def _sigmas(points: Floats, values: Floats, passes: Ints, noise_nt: float) -> Floats:
    """The noise, and the errors that grow with the anomaly and with its slope."""
    levels = np.array([np.median(values[passes == number]) for number in range(passes[-1] + 1)])
    sizes = maximum_filter1d(np.abs(values - levels[passes]), 5)
    steps_m = np.maximum(norms(np.diff(points, axis=0)), _JITTER_M)
    slopes = maximum_filter1d(np.append(np.abs(np.diff(values)) / steps_m * (np.diff(passes) == 0), 0.0), 3)
    return np.asarray(np.sqrt(noise_nt**2 + (_MODEL_ERROR * sizes) ** 2 + (_JITTER_M * slopes) ** 2))


def _background_terms(offsets: Floats, passes: Ints) -> Floats:
    """A level for each pass, which takes up heading error and drift, and a surface of the second degree."""
    x, y = offsets.T
    levels = passes[:, None] == np.arange(passes[-1] + 1)
    terms = np.column_stack([levels, x, y, x * x, x * y, y * y])
    return terms if len(terms) >= _ROWS_PER_TERM * terms.shape[1] else terms[:, :-3]
