"""A design that is to be driven as it is. Only the ways onto it, and round what has since been barred, are planned."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.designs.paths import driven, strokes_at, strokes_reaching, strokes_within
from guidance.planning.designs.strokes import clipped, strokes_of, undriven
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.problem import Design, PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.util.arrays import Floats


def check_drivable(problem: PlanningProblem) -> FreeSpace:
    """Raises ImpossibleRequest unless there is room to turn, and any design can be driven."""
    free_space = FreeSpace(problem)
    if problem.design:
        design_strokes(problem, free_space, problem.design)
    return free_space


def design_strokes(problem: PlanningProblem, free_space: FreeSpace, design: Design) -> Floats:
    """They follow from the survey file alone, so they are the same on the desk, on the vehicle and after a restart."""
    builder = RouteBuilder(problem, free_space, PlanRequest(design.start, design.length_m, 0.0))
    if design.lines:
        lines = [
            shapely.get_coordinates(shapely.LineString(it).simplify(problem.allowance_m / 6)) for it in design.lines
        ]
        strokes = strokes_of(clipped(lines, builder.ground, problem.fine_m), free_space.radius_m)
    elif design.spacing_m:
        strokes = strokes_at(builder, problem.area, design, design.spacing_m)
    else:
        builder.check_budget(design.length_m)
        strokes = _sized(problem, builder, design)
    if not len(strokes):
        raise ImpossibleRequest("none of the design can be driven; check it against the boundary and the budget")
    return strokes


def _sized(problem: PlanningProblem, builder: RouteBuilder, design: Design) -> Floats:
    """As sparse as the target allows, or failing that as dense as the budget does."""
    most_m, target = max(design.length_m - builder.fixed_m, problem.fine_m), problem.stopping.target_variance
    if target:
        evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, problem.prior)
        wanted = math.log(max(min(evaluator(builder.shortest).mean_variance, 1) / (0.99 * target), 1.01))

        def gain(body: Route) -> float:
            return 1 + math.log(0.99 * target / max(evaluator(builder.whole(body)).mean_variance, 1e-12)) / wanted

        strokes = strokes_reaching(builder, problem.area, design, problem.model.covariance.mean_range_m / wanted, gain)
        if strokes is not None and driven(builder, strokes).length_m <= most_m:
            return strokes
        if math.isinf(most_m):
            raise ImpossibleRequest(f"no {design.scheme} design reaches target_variance; raise it, or give a budget_m")
    return strokes_within(builder, problem.area, design, most_m)


def remaining(problem: PlanningProblem, builder: RouteBuilder, strokes: Floats, request: PlanRequest) -> Route:
    """A body along what this survey has yet to drive, however long that is."""
    own = request.earlier
    if len(problem.prior) and len(own):
        own = own[KDTree(problem.prior).query(own)[0] > 1e-6]
    pieces = clipped(undriven(strokes, own, problem.model.support_m), builder.ground.buffer(1e-6), 0.0)
    return driven(builder, np.reshape([it[[0, -1]] for it in pieces], (-1, 2, 2)))
