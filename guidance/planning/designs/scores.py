"""One set of scores for any design or driven track."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from guidance.kriging.tiled import TiledKriging
from guidance.planning.designs.crossing import Target, crossing_chance
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import MAX_ROUTE_SUPPORTS
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.voids import largest_voids
from guidance.planning.turns import Turns
from guidance.site.grid import Grid
from guidance.util.arrays import Floats

_EDGE_TOLERANCE_M = 0.01  # a track this near to an edge has not crossed it

# Voids are measured from points along the track: this many to the site's side, but no more than this in all.
_TRACK_POINTS_PER_SIDE = 1000
_MAX_TRACK_POINTS = 200_000


@dataclass(frozen=True)
class Scorer:
    """Scores designs on one site, under the keys that the commands print.

    Variances are those that the live map would have, given the prior data too, as fractions of the sill.
    """

    problem: PlanningProblem
    grid: Grid
    target: Target | None = None  # for the chance of crossing
    swath_m: float = 0.0

    def of_points(self, points: Floats) -> dict[str, Any]:
        """The scores of a point design, each of whose points is one support."""
        return {"points": len(points)} | self._coverage_scores(points, points, shapely.MultiPoint(points))

    def of_routes(self, routes: list[Route]) -> dict[str, Any]:
        """The scores of some routes together. Time and cost are of driving them all at the problem's speed.

        Raises ImpossibleRequest if they are too long to score.
        """
        problem = self.problem
        length_m = sum(route.length_m for route in routes)
        if length_m / problem.model.support_m > MAX_ROUTE_SUPPORTS:
            raise ImpossibleRequest(
                f"{length_m:,.0f} m is over {MAX_ROUTE_SUPPORTS:,} times support_m; look for a stray row",
                PlanNote.DESIGN_IMPOSSIBLE,
            )
        lines = [shapely.LineString(route.points) for route in routes if route.length_m]
        smoothed = [Route.through(shapely.get_coordinates(line.simplify(problem.fine_m / 5))) for line in lines]
        cost = length_m * problem.stopping.cost_per_m
        driving_scores = {
            "length_m": length_m,
            "turns": sum(len(Turns(route, problem.agility_m)) for route in smoothed),
            "turning_deg": math.degrees(sum(route.turning_rad for route in smoothed)),
            "time_s": length_m / problem.speed_mps,
            "cost": cost or None,
            "outside_m": round(_length_outside_m(routes, problem.area.buffer(_EDGE_TOLERANCE_M)), 2),
            "in_keep_outs_m": round(_length_inside_m(routes, problem.keep_outs.buffer(-_EDGE_TOLERANCE_M)), 2),
        }

        supports = np.vstack([route.supports(problem.model.support_m, problem.run_in_m) for route in routes])
        track = shapely.MultiLineString(lines)
        step_m = max(math.sqrt(problem.area.area) / _TRACK_POINTS_PER_SIDE, length_m / _MAX_TRACK_POINTS)
        track_points = shapely.get_coordinates(track.segmentize(step_m))
        return driving_scores | self._coverage_scores(supports, track_points, track)

    def _coverage_scores(self, supports: Floats, visited: Floats, shape: shapely.Geometry) -> dict[str, Any]:
        """Variances come from the `supports`, voids from the `visited` points, and crossings from the `shape`."""
        problem = self.problem
        before = self._kriging(problem.prior)
        after = self._kriging(np.vstack([problem.prior, supports]))
        measured = np.vstack([problem.prior, visited])
        voids = largest_voids(problem.area, measured, 1) if len(measured) else []
        chance = None if self.target is None else crossing_chance(problem.area, shape, self.target, self.swath_m)
        return {
            "mean_variance": after.mean_variance,
            "max_variance": float(after.variance().max()) / problem.model.sill,
            "log_det": after.log_det - before.log_det,
            "largest_void_m": voids[0].radius_m if voids else None,
            "crossing_chance": chance,
        }

    def _kriging(self, supports: Floats) -> TiledKriging:
        """Kriging of zeros at the supports, since its variance does not depend on the values."""
        kriging = TiledKriging(self.problem.model, self.grid.points, self.grid.weights, is_live=False)
        kriging.load(np.column_stack([supports, np.zeros(len(supports))]))
        return kriging


def _legs_of(routes: list[Route]) -> Any:
    """An array of line strings, one for each leg, so that ground driven twice counts twice."""
    return shapely.linestrings(np.vstack([np.stack([route.points[:-1], route.points[1:]], axis=1) for route in routes]))


def _length_inside_m(routes: list[Route], shape: shapely.Geometry) -> float:
    legs = _legs_of(routes)
    shapely.prepare(shape)
    return float(shapely.length(shapely.intersection(legs[shapely.intersects(shape, legs)], shape)).sum())


def _length_outside_m(routes: list[Route], shape: shapely.Geometry) -> float:
    legs = _legs_of(routes)
    shapely.prepare(shape)
    return float(shapely.length(shapely.difference(legs[~shapely.covers(shape, legs)], shape)).sum())
