"""A design that is to be driven as it is. Only the ways onto it, and round what has since been barred, are planned."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.designs.paths import driven, strokes_at, strokes_reaching, strokes_within
from guidance.planning.designs.strokes import clipped, strokes_of, undriven
from guidance.planning.paths.builder import Course
from guidance.planning.paths.free_space import Terrain
from guidance.planning.problem import Brief, Design, ImpossibleRequest, Request
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import Judge
from guidance.util.arrays import Floats


def check_drivable(brief: Brief) -> Terrain:
    """Raises ImpossibleRequest unless there is room to turn, and any design can be driven."""
    terrain = Terrain(brief)
    if brief.design:
        design_strokes(brief, terrain, brief.design)
    return terrain


def design_strokes(brief: Brief, terrain: Terrain, design: Design) -> Floats:
    """They follow from the survey file alone, so they are the same on the desk, on the vehicle and after a restart."""
    course = Course(brief, terrain, Request(design.start, design.length_m, 0.0))
    if design.lines:
        lines = [shapely.get_coordinates(shapely.LineString(it).simplify(brief.allowance_m / 6)) for it in design.lines]
        strokes = strokes_of(clipped(lines, course.ground, brief.fine_m), terrain.radius_m)
    elif design.spacing_m:
        strokes = strokes_at(course, brief.area, design, design.spacing_m)
    else:
        course.check_budget(design.length_m)
        strokes = _sized(brief, course, design)
    if not len(strokes):
        raise ImpossibleRequest("none of the design can be driven; check it against the boundary and the budget")
    return strokes


def _sized(brief: Brief, course: Course, design: Design) -> Floats:
    """As sparse as the target allows, or failing that as dense as the budget does."""
    most_m, target = max(design.length_m - course.fixed_m, brief.fine_m), brief.stopping.target_variance
    if target:
        judge = Judge(brief, Resolutions.of(brief).verdict, brief.prior)
        wanted = math.log(max(min(judge(course.shortest).mean_variance, 1) / (0.99 * target), 1.01))

        def gain(body: Route) -> float:
            return 1 + math.log(0.99 * target / max(judge(course.whole(body)).mean_variance, 1e-12)) / wanted

        strokes = strokes_reaching(course, brief.area, design, brief.model.covariance.mean_range_m / wanted, gain)
        if strokes is not None and driven(course, strokes).length_m <= most_m:
            return strokes
        if math.isinf(most_m):
            raise ImpossibleRequest(f"no {design.scheme} design reaches target_variance; raise it, or give a budget_m")
    return strokes_within(course, brief.area, design, most_m)


def remaining(brief: Brief, course: Course, strokes: Floats, request: Request) -> Route:
    """A body along what this survey has yet to drive, however long that is."""
    own = request.earlier
    if len(brief.prior) and len(own):
        own = own[KDTree(brief.prior).query(own)[0] > 1e-6]
    pieces = clipped(undriven(strokes, own, brief.model.support_m), course.ground.buffer(1e-6), 0.0)
    return driven(course, np.reshape([it[[0, -1]] for it in pieces], (-1, 2, 2)))
