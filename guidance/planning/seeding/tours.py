"""Routes that go where the variance is: tours of well-spread stops, and a greedy way to spend what is left."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.route import Pose, Route
from guidance.planning.seeding.ordering import short_order
from guidance.planning.seeding.patterns import travel_costs
from guidance.util.arrays import Floats, norms

MAX_STOPS = 400
_MOST_CELLS = 4_000


def tour(builder: RouteBuilder, cells: Floats, need: Floats, length_m: float, rng: np.random.Generator) -> Route:
    """A body of roughly `length_m` through stops that are denser where `need` is greater. Each call differs."""
    if len(cells) > _MOST_CELLS:
        chosen = rng.choice(len(cells), _MOST_CELLS, replace=False)
        cells, need = cells[chosen], need[chosen]
    need = (need / need.max()) ** rng.uniform(1, 3) + 1e-9
    area_m2 = builder.ground.area * np.sqrt(need).mean()
    most = min(MAX_STOPS, len(cells) // 2, area_m2 / max(3 * builder.free_space.radius_m, 1e-9) ** 2)
    count, wanted_m = length_m**2 / area_m2, length_m * rng.uniform(0.85, 1.05)
    for _ in range(2):  # a tour's length goes as the root of the number of stops
        stops = _spread(cells, need, max(round(min(count, most)), 1), rng)
        costs, from_start, to_finish = travel_costs(builder, np.repeat(stops, 2, axis=0))
        stops = stops[short_order(costs, from_start, to_finish, int(rng.integers(len(costs)))) // 2]
        path = np.vstack([builder.start.point, stops, *([builder.end.point] if builder.end else [])])
        count = len(stops) * (wanted_m / max(norms(np.diff(path, axis=0)).sum(), 1e-9)) ** 2
    steps = np.diff(path, axis=0)
    units = steps / np.maximum(norms(steps), 1e-9)[:, None]
    middles = (units + np.vstack([units[1:], units[-1:]]))[: len(stops)]
    wanted = np.column_stack([stops, np.arctan2(middles[:, 1], middles[:, 0])]).tolist()
    poses = (builder.free_space.untrapped(Pose(*row), builder.clearings) for row in wanted)
    return builder.through(((pose, pose) for pose in poses), length_m)


def extended(builder: RouteBuilder, body: Route, cells: Floats, need: Floats, length_m: float, reach_m: float) -> Route:
    """`body` made up to `length_m` by heading each time for the neediest cell for its distance.

    `reach_m` is how far around it a stop relieves the need.
    """
    need = need.copy()
    reach_m = max(reach_m, 2 * builder.free_space.radius_m)

    def visits() -> Iterator[tuple[Pose, Pose]]:
        here = body.points[-1]
        for _ in range(MAX_STOPS):
            distances_m = norms(cells - here)
            np.multiply(need, 1 - 0.95 * np.exp(-((distances_m / reach_m) ** 2)), out=need)
            target = cells[np.argmax(need * np.minimum(distances_m, reach_m) / (distances_m + 2 * reach_m))]
            east_m, north_m = target - here
            pose = builder.free_space.untrapped(
                Pose(target[0], target[1], math.atan2(north_m, east_m)), builder.clearings
            )
            here = target
            yield pose, pose

    return builder.through(visits(), length_m, body)


def _spread(cells: Floats, need: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Lloyd's method, weighted. scipy's k-means takes no weights."""
    chances = np.sqrt(need)
    stops = cells[rng.choice(len(cells), count, replace=False, p=chances / chances.sum())]
    for _ in range(10):
        nearest = KDTree(stops).query(cells)[1]
        sums = np.column_stack([np.bincount(nearest, need * column) for column in (*cells.T, 1)])
        stops = sums[sums[:, 2] > 0, :2] / sums[sums[:, 2] > 0, 2:]
    return stops
