"""An endless supply of survey legs for the search to start from, the most promising first."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.evaluator import thinned
from guidance.planning.scoring.turning import MOST_BENT_SHARE, bent_m
from guidance.planning.seeding.patterns import MAX_LINES, NEAREST_CORNER, Lawnmower, edge_angles_rad, mow, width_m
from guidance.planning.seeding.tours import MAX_STOPS, tour
from guidance.util.arrays import Floats

# A cell is covered already, or of low priority, if its weighted variance is under this fraction of a high quantile's.
_UNSURVEYED_FRACTION = 0.4
_HIGH_QUANTILE = 0.9
_VOTING_CELLS = 5  # a place is unsurveyed if most of this many nearest cells are
_MAX_UNSURVEYED_AREA = 0.9  # as a fraction of the whole: if more is unsurveyed, it needs no patterns of its own
_EDGE_ALIGNED_CHANCE = 0.75  # that a random lawnmower runs along an edge of the area
_REACHABLE_ALLOWANCES = 3  # how far outside the area to survey a tour's cells may lie, in steering allowances


def seeds(
    builder: RouteBuilder,
    resolution: Resolution,
    weighted_variance: Floats,
    length_m: float,
    problem: PlanningProblem,
    rng: np.random.Generator,
) -> Iterator[Route]:
    """Return an endless iterator of legs of about `length_m`, drawn in turn from each source that suits the style.

    `weighted_variance` is the present variance of each cell of `resolution`, times the cell's weight. If that is
    uneven, as over real ground, tours of the worst cells come first and most often. A towed sensor reads only on
    straights, so its routes grow from parallel lines alone.
    """
    if problem.style == "zigzag":
        return _zigzags(builder, builder.survey_area, length_m, problem, rng)
    areas = [builder.survey_area]
    unsurveyed = _unsurveyed_area(builder.survey_area, resolution, weighted_variance)
    if 0 < unsurveyed.area < _MAX_UNSURVEYED_AREA * builder.survey_area.area:
        areas.insert(0, unsurveyed)
    sources = [_lawnmowers(builder, area, length_m, rng) for area in areas]
    if not problem.run_in_m:
        sources.append(_zigzags(builder, areas[0], length_m, problem, rng))
        tours = _tours(builder, resolution.points, weighted_variance, length_m, rng)
        if tours is not None and problem.variance_factors is not None:
            sources = [tours, sources[0], tours, sources[-1], tours]
        elif tours is not None:
            sources.extend(tours for _ in areas)  # as many turns as the lawnmowers have
    return (next(source) for source in itertools.cycle(sources))


def usual_lawnmowers(builder: RouteBuilder, area: shapely.Geometry, length_m: float) -> Iterator[Route]:
    """Yield lawnmowers along the area's two main edges, with about as many lines as fit the length."""
    for extra_lines, angle_rad in itertools.product((0, -1, 1), edge_angles_rad(area, 2)):
        count = _line_count(area, angle_rad, length_m, extra_lines)
        yield mow(builder, area, Lawnmower(angle_rad, count), length_m)


def _lawnmowers(
    builder: RouteBuilder, area: shapely.Geometry, length_m: float, rng: np.random.Generator
) -> Iterator[Route]:
    """Yield the usual lawnmowers, and then random ones."""
    yield from usual_lawnmowers(builder, area, length_m)
    angles_rad = edge_angles_rad(area, 4)
    while True:
        angle_rad = rng.choice(angles_rad) if rng.random() < _EDGE_ALIGNED_CHANCE else rng.uniform(0, math.pi)
        count = _line_count(area, angle_rad, length_m, rng.normal(0, 0.8))
        edge_gap = rng.uniform(0.35, 0.65)
        corner = max(int(rng.integers(-3, 5)), NEAREST_CORNER)  # the nearest half of the time, or else any of the four
        yield mow(builder, area, Lawnmower(angle_rad, count, edge_gap, corner), length_m)


def _zigzags(
    builder: RouteBuilder, area: shapely.Geometry, length_m: float, problem: PlanningProblem, rng: np.random.Generator
) -> Iterator[Route]:
    """Yield patterns of fewer lines that zigzag: two standard ones, then random ones.

    On a smooth field, zigzags see more than straight lines do (Bilisoly and McKenna 2011).
    """

    def zigzag(angle_rad: float, lengthening: float, wavelength: float) -> Route:
        count = _line_count(area, angle_rad, length_m / lengthening, extra_lines=-0.4)
        if problem.style == "straight":
            spacing_m = width_m(area, angle_rad) / count
            lengthening = max(length_m * spacing_m / area.area, 1)  # as it is with a whole number of lines
            wavelength = max(
                wavelength, _shortest_wave_m(lengthening, builder.free_space.radius_m, problem) / spacing_m
            )
        return mow(builder, area, Lawnmower(angle_rad, count, wavelength=wavelength), length_m)

    angles_rad = edge_angles_rad(area, 2)
    for lengthening in (1.25, 1.1):
        yield zigzag(angles_rad[0], lengthening, wavelength=1.0)
    for angle_rad in itertools.cycle(angles_rad[::-1]):
        yield zigzag(angle_rad, lengthening=rng.uniform(1.05, 1.45), wavelength=rng.uniform(0.7, 1.5))


def _shortest_wave_m(lengthening: float, radius_m: float, problem: PlanningProblem) -> float:
    """Return the shortest wavelength of a zigzag whose straights and bends keep to the straight style's limits."""
    bend_rad = 2 * math.acos(1 / lengthening)
    by_share_m = bent_m(np.array([bend_rad]), radius_m) / MOST_BENT_SHARE
    return 2 * max(by_share_m, radius_m * bend_rad + problem.min_straight_m) / lengthening


def _tours(
    builder: RouteBuilder, cells: Floats, weighted_variance: Floats, length_m: float, rng: np.random.Generator
) -> Iterator[Route] | None:
    """Return endless random tours, or None if a tour would need too many stops or has nothing to visit."""
    stop_count = length_m**2 / builder.survey_area.area
    if stop_count >= MAX_STOPS:
        return None
    within_m = builder.free_space.allowance_m * _REACHABLE_ALLOWANCES
    is_reachable = shapely.dwithin(builder.survey_area, shapely.points(cells), within_m)
    cells, weighted_variance = cells[is_reachable], weighted_variance[is_reachable]
    if not weighted_variance.any():
        return None
    return (tour(builder, cells, weighted_variance, length_m, rng) for _ in itertools.count())


def _line_count(area: shapely.Geometry, angle_rad: float, length_m: float, extra_lines: float) -> int:
    """Return how many evenly spaced lines across an area add up to `length_m`, plus `extra_lines`."""
    lines = length_m / area.area * width_m(area, angle_rad)
    return min(max(round(lines + extra_lines), 1), MAX_LINES)


def _unsurveyed_area(area: shapely.Geometry, resolution: Resolution, weighted_variance: Floats) -> shapely.Geometry:
    """Return an area without its broad patches of low weighted variance."""
    density = weighted_variance / np.maximum(resolution.fullness, 1e-9)
    is_unsurveyed = density > _UNSURVEYED_FRACTION * np.quantile(density, _HIGH_QUANTILE)
    if is_unsurveyed.all():
        return area
    side_m = max(resolution.cell_m, math.sqrt(area.area) / 40)
    centres = thinned(resolution.points, side_m)
    _, neighbours = KDTree(resolution.points).query(centres, k=min(_VOTING_CELLS, len(is_unsurveyed)))
    votes = is_unsurveyed[neighbours.reshape(len(centres), -1)].mean(axis=1)
    # Overlapping discs merge into patches, which are then shrunk back to about the extent of their cells.
    discs = shapely.buffer(shapely.points(centres[votes > 0.5]), 1.3 * side_m, quad_segs=2)
    patches = shapely.union_all(discs).buffer(-0.8 * side_m).simplify(side_m / 4).buffer(0)
    return patches.intersection(area)
