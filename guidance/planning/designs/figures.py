"""Each path scheme as an ideal figure: polylines on a rectangle, `spacing_m` of its width for each metre of path.

Lines run along the first axis. A figure may overrun the rectangle, since it is clipped to the ground afterwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.planning.paths.routing import MOST_PLACES, Trip, visiting_orders
from guidance.util.arrays import Floats

_PAIRED_SHARE, _STRAUSS = 0.15, 0.05  # Flagg and others pair 10% or 20% of the lines, and repel the rest by this
_TOUR_PER_ROOT = 0.75  # a short tour of n random places on an area A is about this times the root of n A
_TOUR_STEPS = 150

Figure = list[Floats]


@dataclass(frozen=True)
class Sheet:
    ground: shapely.Geometry  # in the rectangle's own coordinates
    size_m: Floats
    start: Floats
    spacing_m: float
    radius_m: float  # of the tightest turn
    rng: np.random.Generator
    is_centred: bool  # or else regular figures begin at a random offset

    def offsets_m(self, spacing_m: float, axis: int = 1) -> Floats:
        """Of evenly spaced lines."""
        width_m = self.size_m[axis]
        if not self.is_centred:
            return np.arange(self.rng.random() * min(spacing_m, width_m), width_m, spacing_m)
        count = max(round(width_m / spacing_m), 1)
        offsets_m: Floats = width_m / 2 + (np.arange(count) - (count - 1) / 2) * spacing_m
        return offsets_m

    def lines(self, offsets_m: Floats) -> Figure:
        return [np.array([(0, it), (self.size_m[0], it)]) for it in np.sort(offsets_m).tolist()]

    @property
    def count(self) -> int:
        return max(round(self.size_m[1] / self.spacing_m), 1)


def systematic(sheet: Sheet) -> Figure:
    return sheet.lines(sheet.offsets_m(sheet.spacing_m))


def random_transects(sheet: Sheet) -> Figure:
    return sheet.lines(sheet.rng.uniform(0, sheet.size_m[1], sheet.count))


def close_pairs(sheet: Sheet) -> Figure:
    """Lines that keep apart, by Gibbs's sampling of a Strauss process, and a close companion for a few of them."""
    rng, width_m, count = sheet.rng, sheet.size_m[1], sheet.count
    paired, near_m = max(round(_PAIRED_SHARE * count), count > 2), width_m / count
    primary_m = rng.uniform(0, width_m, count - paired)
    for at in np.tile(np.arange(len(primary_m)), 5):
        tries_m = rng.uniform(0, width_m, 30)
        chances = _STRAUSS ** (np.abs(tries_m[:, None] - np.delete(primary_m, at)) < near_m).sum(axis=1)
        primary_m[at] = rng.choice(tries_m, p=chances / chances.sum())
    partners_m = rng.choice(primary_m, paired, replace=False)
    return sheet.lines(
        np.r_[primary_m, rng.uniform((partners_m - near_m).clip(0), np.minimum(partners_m + near_m, width_m))]
    )


def crossed(sheet: Sheet) -> Figure:
    across = [np.array([(it, 0), (it, sheet.size_m[1])]) for it in sheet.offsets_m(2 * sheet.spacing_m, 0).tolist()]
    return sheet.lines(sheet.offsets_m(2 * sheet.spacing_m)) + across


def _waves(sheet: Sheet, period: list[tuple[float, float]], wavelength_m: float) -> Figure:
    """Lines that all repeat one period, given in wavelengths along and across, and are spaced out for its length."""
    corners = np.array(period)
    stretch = float(np.hypot(*np.diff(np.vstack([corners, corners[0] + (1, 0)]), axis=0).T).sum())
    periods = np.arange(-1, sheet.size_m[0] / wavelength_m + 1)
    wave = (corners + periods[:, None, None] * (1, 0)).reshape(-1, 2) * wavelength_m
    return [wave + np.array([0, it]) for it in sheet.offsets_m(stretch * sheet.spacing_m).tolist()]


def serpentine(sheet: Sheet) -> Figure:
    """Right-angled steps from side to side."""
    period = [(0.25, -0.1), (0.25, 0.1), (0.75, 0.1), (0.75, -0.1)]
    return _waves(sheet, period, max(2.5 * sheet.spacing_m, 11 * sheet.radius_m))


def zigzag(sheet: Sheet) -> Figure:
    """Corners of 110 degrees, left and right in turn: the best for a Gaussian model (Bilisoly and McKenna 2011)."""
    depth = math.tan(math.radians(35)) / 4
    return _waves(sheet, [(0, -depth), (0.5, depth)], max(1.5 * sheet.spacing_m, 4 * sheet.radius_m))


def double_bend(sheet: Sheet) -> Figure:
    """Corners of 125 degrees, two to the left and two to the right: their best for a spherical model."""
    leg = 1 / (2 + 2 * math.cos(math.radians(55)))
    depth = leg * math.sin(math.radians(55)) / 2
    period = [(0, -depth), (leg, -depth), (0.5, depth), (0.5 + leg, depth)]
    return _waves(sheet, period, max(2 * sheet.spacing_m, 4 * sheet.radius_m))


def lhs_tour(sheet: Sheet) -> Figure:
    """A short way from the start through a Latin hypercube sample."""
    from scipy.stats import qmc  # half a second that no daemon should wait for

    count = min(max(round(sheet.size_m.prod() / (_TOUR_PER_ROOT * sheet.spacing_m) ** 2), 2), MOST_PLACES)
    places = qmc.LatinHypercube(2, seed=sheet.rng).random(count) * sheet.size_m
    places = np.vstack([places[shapely.contains_xy(sheet.ground, *places.T)], sheet.start])
    count, costs = len(places) - 1, np.pad(cdist(places, places), (0, 1))  # the last row is anywhere at all
    return (
        [places[np.r_[count, visiting_orders(costs, count, [Trip(count, count + 1)], _TOUR_STEPS)[0]]]] if count else []
    )


def hilbert(sheet: Sheet) -> Figure:
    """Of the least order that spans the rectangle at that spacing."""
    cells, side = np.zeros((1, 2)), 1
    while side * sheet.spacing_m < sheet.size_m.max():
        flipped = cells[:, ::-1]
        quarters = [flipped, cells + np.array([0, side]), cells + side, np.array([2 * side - 1, side - 1]) - flipped]
        cells, side = np.vstack(quarters), 2 * side
    first_m = [sheet.offsets_m(sheet.spacing_m, axis)[0] for axis in (0, 1)]
    return [cells * sheet.spacing_m + first_m]


def expanding_square(sheet: Sheet) -> Figure:
    """Outwards from the middle, as in a search at sea."""
    legs = np.arange(2 * math.ceil(sheet.size_m.max() / sheet.spacing_m) + 4)
    corners = np.cumsum(np.r_[0, (legs // 2 + 1) * np.array([1, 1j, -1, -1j])[legs % 4]])
    offsets_m = [sheet.offsets_m(sheet.spacing_m, axis) for axis in (0, 1)]
    middle_m = [it[(len(it) - 1) // 2] for it in offsets_m]
    return [np.column_stack([corners.real, corners.imag]) * sheet.spacing_m + middle_m]


FIGURES: dict[str, Callable[[Sheet], Figure]] = {
    figure.__name__.replace("_", "-"): figure
    for figure in (
        systematic,
        random_transects,
        close_pairs,
        crossed,
        serpentine,
        zigzag,
        double_bend,
        lhs_tour,
        hilbert,
        expanding_square,
    )
}
