"""Each path scheme as an ideal figure: polylines on a rectangle, with `spacing_m` square metres to each metre of path.

Lines run along the x axis. A figure may overrun the rectangle, since it is clipped to the ground afterwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.planning.paths.routing import MOST_PLACES, Trip, visiting_orders
from guidance.util.arrays import Floats, norms

# Flagg and others pair 10% or 20% of the lines, and repel the rest by this Strauss parameter.
_PAIRED_FRACTION = 0.15
_STRAUSS_INTERACTION = 0.05
_GIBBS_SWEEPS = 5
_GIBBS_CANDIDATES = 30  # offsets that a line chooses among at each sweep

_TOUR_CONSTANT = 0.75  # a short tour of n random points on an area A is about this times sqrt(n A) long
_TOUR_SEARCH_STEPS = 150

_X, _Y = 0, 1

Figure = list[Floats]  # polylines


@dataclass(frozen=True)
class Layout:
    """The rectangle that a figure is drawn on, from the origin to `size_m`, and how it is to be drawn."""

    ground: shapely.Geometry  # what can be driven, in the rectangle's own coordinates
    size_m: Floats
    start: Floats  # the vehicle's position
    spacing_m: float
    turn_radius_m: float
    rng: np.random.Generator
    is_centred: bool  # or else regular figures begin at a random offset

    @property
    def length_m(self) -> float:
        """The rectangle's side along the lines."""
        return float(self.size_m[_X])

    @property
    def width_m(self) -> float:
        """The rectangle's side across the lines."""
        return float(self.size_m[_Y])

    @property
    def line_count(self) -> int:
        """How many straight lines the spacing comes to."""
        return max(round(self.width_m / self.spacing_m), 1)

    def offsets_m(self, spacing_m: float, axis: int = _Y) -> Floats:
        """The coordinates, on one axis, of evenly spaced lines. Unless the layout is centred, each call draws anew."""
        side_m = self.size_m[axis]
        if not self.is_centred:
            return np.arange(self.rng.random() * min(spacing_m, side_m), side_m, spacing_m)
        count = max(round(side_m / spacing_m), 1)
        offsets_m: Floats = side_m / 2 + (np.arange(count) - (count - 1) / 2) * spacing_m
        return offsets_m

    def lines(self, offsets_m: Floats) -> Figure:
        """Straight lines along the whole rectangle at those y coordinates, in rising order."""
        return [np.array([(0, y), (self.length_m, y)]) for y in np.sort(offsets_m).tolist()]


def systematic(layout: Layout) -> Figure:
    """Evenly spaced parallel lines."""
    return layout.lines(layout.offsets_m(layout.spacing_m))


def random_transects(layout: Layout) -> Figure:
    """Parallel lines at independent, uniformly random offsets."""
    return layout.lines(layout.rng.uniform(0, layout.width_m, layout.line_count))


def close_pairs(layout: Layout) -> Figure:
    """Lines that keep apart, by Gibbs sampling of a Strauss process, and a close companion for a few of them."""
    rng = layout.rng
    width_m = layout.width_m
    count = layout.line_count
    min_pairs = 1 if count > 2 else 0
    pairs = max(round(_PAIRED_FRACTION * count), min_pairs)
    near_m = width_m / count

    primary_m = rng.uniform(0, width_m, count - pairs)
    for _ in range(_GIBBS_SWEEPS):
        for line in range(len(primary_m)):
            candidates_m = rng.uniform(0, width_m, _GIBBS_CANDIDATES)
            neighbours = (np.abs(candidates_m[:, None] - np.delete(primary_m, line)) < near_m).sum(axis=1)
            densities = _STRAUSS_INTERACTION**neighbours
            primary_m[line] = rng.choice(candidates_m, p=densities / densities.sum())

    paired_m = rng.choice(primary_m, pairs, replace=False)
    companions_m = rng.uniform((paired_m - near_m).clip(0), np.minimum(paired_m + near_m, width_m))
    return layout.lines(np.r_[primary_m, companions_m])


def crossed(layout: Layout) -> Figure:
    """Two sets of lines at right angles, each at twice the spacing."""
    across = [np.array([(x, 0), (x, layout.width_m)]) for x in layout.offsets_m(2 * layout.spacing_m, _X).tolist()]
    along = layout.lines(layout.offsets_m(2 * layout.spacing_m))
    return along + across


def serpentine(layout: Layout) -> Figure:
    """Lines that step from side to side at right angles."""
    period = [(0.25, -0.1), (0.25, 0.1), (0.75, 0.1), (0.75, -0.1)]
    return _waves(layout, period, wavelength_m=max(2.5 * layout.spacing_m, 11 * layout.turn_radius_m))


def zigzag(layout: Layout) -> Figure:
    """Corners of 110 degrees, left and right in turn: the best for a Gaussian model (Bilisoly and McKenna 2011)."""
    amplitude = math.tan(math.radians(35)) / 4
    period = [(0, -amplitude), (0.5, amplitude)]
    return _waves(layout, period, wavelength_m=max(1.5 * layout.spacing_m, 4 * layout.turn_radius_m))


def double_bend(layout: Layout) -> Figure:
    """Corners of 125 degrees, two left and two right: the best for a spherical model (Bilisoly and McKenna 2011)."""
    leg = 1 / (2 + 2 * math.cos(math.radians(55)))
    amplitude = leg * math.sin(math.radians(55)) / 2
    period = [(0, -amplitude), (leg, -amplitude), (0.5, amplitude), (0.5 + leg, amplitude)]
    return _waves(layout, period, wavelength_m=max(2 * layout.spacing_m, 4 * layout.turn_radius_m))


def lhs_tour(layout: Layout) -> Figure:
    """A short tour from the start through a Latin hypercube sample."""
    from scipy.stats import qmc  # half a second that no daemon should wait for

    ideal_count = round(layout.size_m.prod() / (_TOUR_CONSTANT * layout.spacing_m) ** 2)
    sample = qmc.LatinHypercube(2, seed=layout.rng).random(min(max(ideal_count, 2), MOST_PLACES)) * layout.size_m
    stops = sample[shapely.contains_xy(layout.ground, *sample.T)]
    if not len(stops):
        return []
    points = np.vstack([stops, layout.start])
    start = len(stops)
    finish = start + 1  # costs nothing to reach, so that the tour may end anywhere
    costs = np.pad(cdist(points, points), (0, 1))
    (order,) = visiting_orders(costs, len(stops), [Trip(start, finish)], _TOUR_SEARCH_STEPS)
    return [points[np.r_[start, order]]]


def hilbert(layout: Layout) -> Figure:
    """The Hilbert curve of the least order that spans the rectangle at the spacing."""
    cells = np.zeros((1, 2))
    side = 1
    while side * layout.spacing_m < layout.size_m.max():
        flipped = cells[:, ::-1]
        quarters = [flipped, cells + np.array([0, side]), cells + side, np.array([2 * side - 1, side - 1]) - flipped]
        cells = np.vstack(quarters)
        side *= 2
    first_m = [layout.offsets_m(layout.spacing_m, axis)[0] for axis in (_X, _Y)]
    return [cells * layout.spacing_m + first_m]


def expanding_square(layout: Layout) -> Figure:
    """A square spiral outwards from the middle, as in a search at sea."""
    legs = np.arange(2 * math.ceil(layout.size_m.max() / layout.spacing_m) + 4)
    lengths = legs // 2 + 1  # 1, 1, 2, 2, 3, 3... spacings
    directions = np.array([1, 1j, -1, -1j])[legs % 4]
    corners = np.cumsum(np.r_[0, lengths * directions])
    offsets_by_axis = [layout.offsets_m(layout.spacing_m, axis) for axis in (_X, _Y)]
    middle_m = [offsets_m[(len(offsets_m) - 1) // 2] for offsets_m in offsets_by_axis]
    return [np.column_stack([corners.real, corners.imag]) * layout.spacing_m + middle_m]


def _waves(layout: Layout, period: list[tuple[float, float]], wavelength_m: float) -> Figure:
    """Lines that all repeat one period, whose corners are given in wavelengths along and across.

    The lines lie further apart than the spacing, by as much as a period's path is longer than its wavelength.
    """
    corners = np.array(period)
    next_corner = corners[0] + (1, 0)
    stretch = float(norms(np.diff(np.vstack([corners, next_corner]), axis=0)).sum())
    periods = np.arange(-1, layout.length_m / wavelength_m + 1)
    wave = (corners + periods[:, None, None] * (1, 0)).reshape(-1, 2) * wavelength_m
    return [wave + np.array([0, y]) for y in layout.offsets_m(stretch * layout.spacing_m).tolist()]


FIGURES: dict[str, Callable[[Layout], Figure]] = {
    "systematic": systematic,
    "random-transects": random_transects,
    "close-pairs": close_pairs,
    "crossed": crossed,
    "serpentine": serpentine,
    "zigzag": zigzag,
    "double-bend": double_bend,
    "lhs-tour": lhs_tour,
    "hilbert": hilbert,
    "expanding-square": expanding_square,
}
STRAIGHT_SCHEMES = ("systematic", "random-transects", "close-pairs", "crossed")  # their lines have no corners
