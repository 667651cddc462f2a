"""Starting routes for the search, the likeliest first, without end."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.evaluator import thinned
from guidance.planning.seeding.patterns import MAX_LINES, Lawnmower, edge_angles_rad, mow, width_m
from guidance.planning.seeding.tours import MAX_STOPS, tour
from guidance.util.arrays import Floats

_OPEN_NEED = 0.4  # of the neediest cells' need: ground below this is covered already, or of low priority


def seeds(
    builder: RouteBuilder, resolution: Resolution, need: Floats, length_m: float, style: str, rng: np.random.Generator
) -> Iterator[Route]:
    """Bodies of about `length_m`. `need` is each cell's variance today, times its weight."""
    if style == "zigzag":
        return _zigzags(builder, builder.ground, length_m, rng)
    is_straight = style == "straight"
    sources = [_lawnmowers(builder, builder.ground, length_m, rng)]
    open_ground = _open_ground(builder, resolution, need)
    if 0 < open_ground.area < 0.9 * builder.ground.area:
        sources.insert(0, _lawnmowers(builder, open_ground, length_m, rng))
    if not is_straight:
        sources.append(_zigzags(builder, builder.ground if len(sources) == 1 else open_ground, length_m, rng))
    if not is_straight and length_m**2 / builder.ground.area < MAX_STOPS:
        is_reachable = shapely.dwithin(
            builder.ground, shapely.points(resolution.points), builder.free_space.allowance_m * 3
        )
        if need[is_reachable].any():
            cells, needs = resolution.points[is_reachable], need[is_reachable]
            sources += [(tour(builder, cells, needs, length_m, rng) for _ in itertools.count())] * (len(sources) - 1)
    return (next(source) for source in itertools.cycle(sources))


def _lawnmowers(
    builder: RouteBuilder, ground: shapely.Geometry, length_m: float, rng: np.random.Generator
) -> Iterator[Route]:
    """Line counts around the one that fills the ground, along its main edges; then random variations."""
    angles_rad = edge_angles_rad(ground, 4)

    def pattern(angle_rad: float, more: float, side: float = 0.5, corner: int = 0) -> Lawnmower:
        lines = length_m / ground.area * width_m(ground, angle_rad)
        return Lawnmower(angle_rad, min(max(round(lines + more), 1), MAX_LINES), side, corner)

    for more, angle_rad in itertools.product((0, -1, 1), angles_rad[:2]):
        yield mow(builder, ground, pattern(angle_rad, more), length_m)
    while True:
        angle_rad = rng.choice(angles_rad) if rng.random() < 0.75 else rng.uniform(0, math.pi)
        varied = pattern(angle_rad, rng.normal(0, 0.8), rng.uniform(0.35, 0.65), max(int(rng.integers(-3, 5)), 0))
        yield mow(builder, ground, varied, length_m)


def _zigzags(
    builder: RouteBuilder, ground: shapely.Geometry, length_m: float, rng: np.random.Generator
) -> Iterator[Route]:
    """Fewer lines that zigzag. On a smooth field they see more than straight ones (Bilisoly and McKenna 2011)."""
    angles_rad = edge_angles_rad(ground, 2)
    varied = ((it, rng.uniform(1.05, 1.45), rng.uniform(0.7, 1.5)) for it in itertools.cycle(angles_rad[::-1]))
    for angle_rad, stretch, wavelength in itertools.chain([(angles_rad[0], it, 1.0) for it in (1.25, 1.1)], varied):
        count = min(max(round(length_m / stretch / ground.area * width_m(ground, angle_rad) - 0.4), 1), MAX_LINES)
        yield mow(builder, ground, Lawnmower(angle_rad, count, wavelength=wavelength), length_m)


def _open_ground(builder: RouteBuilder, resolution: Resolution, need: Floats) -> shapely.Geometry:
    """The ground without its broad patches of little need."""
    density = need / np.maximum(resolution.fullness, 1e-9)
    is_open = density > _OPEN_NEED * np.quantile(density, 0.9)
    if is_open.all():
        return builder.ground
    side_m = max(resolution.cell_m, math.sqrt(builder.ground.area) / 40)
    tree = KDTree(resolution.points)
    centres = thinned(resolution.points, side_m)
    share_open = is_open[tree.query(centres, k=min(5, len(is_open)))[1].reshape(len(centres), -1)].mean(axis=1)
    discs = shapely.buffer(shapely.points(centres[share_open > 0.5]), 1.3 * side_m, quad_segs=2)
    return shapely.union_all(discs).buffer(-0.8 * side_m).simplify(side_m / 4).buffer(0).intersection(builder.ground)
