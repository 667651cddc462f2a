"""One set of scores for any design or driven track."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from guidance.kriging.tiled import TiledKriging
from guidance.planning.designs.crossing import Target, crossing_chance
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import MAX_ROUTE_SUPPORTS
from guidance.planning.paths.turns import Turns
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.voids import largest_voids
from guidance.site.grid import Grid
from guidance.util.arrays import Floats


@dataclass(frozen=True)
class Scorer:
    """Variances are the live map's, given the earlier data, as shares of the sill."""

    problem: PlanningProblem
    grid: Grid
    target: Target | None = None
    swath_m: float = 0.0

    def of_points(self, points: Floats) -> dict[str, Any]:
        return {"points": len(points)} | self._of(points, points, shapely.MultiPoint(points))

    def of_routes(self, routes: list[Route]) -> dict[str, Any]:
        """Time and cost are of driving them all at the brief's speed."""
        problem, length_m = self.problem, sum(route.length_m for route in routes)
        if length_m / problem.model.support_m > MAX_ROUTE_SUPPORTS:
            raise ImpossibleRequest(
                f"{length_m:,.0f} m is over {MAX_ROUTE_SUPPORTS:,} times support_m; look for a stray row"
            )
        lines = [shapely.LineString(route.points) for route in routes if route.length_m]
        smooth = [Route.through(shapely.get_coordinates(it.simplify(problem.fine_m / 5))) for it in lines]
        track, step_m = shapely.MultiLineString(lines), max(math.sqrt(problem.area.area) / 1000, length_m / 200_000)
        supports = np.vstack([it.supports(problem.model.support_m, problem.run_in_m) for it in routes])
        driving = {
            "length_m": length_m,
            "turns": sum(len(Turns(route, problem.agility_m)) for route in smooth),
            "turning_deg": math.degrees(sum(route.turning_rad for route in smooth)),
            "time_s": length_m / problem.speed_mps,
            "cost": length_m * problem.stopping.cost_per_m or None,
            "outside_m": round(_length_in(routes, problem.area.buffer(0.01), False), 2),
            "in_keep_outs_m": round(_length_in(routes, problem.keep_outs.buffer(-0.01), True), 2),
        }
        return driving | self._of(supports, shapely.get_coordinates(track.segmentize(step_m)), track)

    def _of(self, supports: Floats, measured: Floats, shape: shapely.Geometry) -> dict[str, Any]:
        prior = self.problem.prior
        before, after = self._field(prior), self._field(np.vstack([prior, supports]))
        measured = np.vstack([prior, measured])
        voids = largest_voids(self.problem.area, measured, 1) if len(measured) else []
        return {
            "mean_variance": after.mean_variance,
            "max_variance": float(after.variance().max()) / self.problem.model.sill,
            "log_det": after.log_det - before.log_det,
            "largest_void_m": voids[0].radius_m if voids else None,
            "crossing_chance": self.target and crossing_chance(self.problem.area, shape, self.target, self.swath_m),
        }

    def _field(self, places: Floats) -> TiledKriging:
        field = TiledKriging(self.problem.model, self.grid.points, self.grid.weights, is_live=False)
        field.load(np.column_stack([places, np.zeros(len(places))]))
        return field


def _length_in(routes: list[Route], shape: shapely.Geometry, is_inside: bool) -> float:
    """Leg by leg, so that ground driven twice counts twice."""
    legs = shapely.linestrings(np.vstack([np.stack([it.points[:-1], it.points[1:]], axis=1) for it in routes]))
    shapely.prepare(shape)
    if is_inside:
        return float(shapely.length(shapely.intersection(legs[shapely.intersects(shape, legs)], shape)).sum())
    return float(shapely.length(shapely.difference(legs[~shapely.covers(shape, legs)], shape)).sum())
