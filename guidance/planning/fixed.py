"""A design that is to be driven as it is. Only the ways onto it, and round what has since been barred, are planned.

A design is held as strokes: straight pieces in driving order, in an array of [stroke, end, axis].
"""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.designs.paths import driven, is_drivable, strokes_at, strokes_reaching, strokes_within
from guidance.planning.designs.strokes import clipped, eased, strokes_of, undriven
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.problem import Design, PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import SAME_PLACE_M, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.criteria import log_reduction
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.stopping import TARGET_RESERVE
from guidance.util.arrays import Floats


def check_drivable(problem: PlanningProblem) -> FreeSpace:
    """Return the free space. Raises ImpossibleRequest unless there is room to turn, and any design can be driven."""
    free_space = FreeSpace(problem)
    if problem.design:
        design_strokes(problem, free_space, problem.design)
    return free_space


def design_strokes(problem: PlanningProblem, free_space: FreeSpace, design: Design) -> Floats:
    """Lay a design out on the site: the user's own lines, or a scheme at its spacing or sized to the stopping rules.

    The strokes follow from the survey file alone, so they are the same on the desk, on the vehicle and after a restart.
    """
    builder = RouteBuilder(problem, free_space, PlanRequest(design.start, design.length_m, 0.0))
    if design.lines:
        tolerance_m = problem.allowance_m / 6
        lines = [shapely.get_coordinates(shapely.LineString(line).simplify(tolerance_m)) for line in design.lines]
        strokes = strokes_of(clipped(lines, builder.survey_area, problem.fine_m), free_space.radius_m)
        strokes = eased(strokes, free_space.radius_m)
    elif design.spacing_m:
        strokes = strokes_at(builder, problem.area, design, design.spacing_m)
    else:
        builder.check_budget(design.length_m)
        strokes = _sized_strokes(problem, builder, design)
    if not is_drivable(builder, strokes):
        raise ImpossibleRequest(
            f"none of the design can be driven{_why_undrivable(design)}", PlanNote.DESIGN_IMPOSSIBLE
        )
    return strokes


def undriven_strokes(problem: PlanningProblem, strokes: Floats, request: PlanRequest) -> Floats:
    """Return the parts of the strokes that this survey has yet to drive.

    Prior data does not count as driven, even where it lies on a stroke.
    """
    own_supports = request.earlier_supports
    if len(problem.prior) and len(own_supports):
        to_prior_m, _ = KDTree(problem.prior).query(own_supports)
        own_supports = own_supports[to_prior_m > SAME_PLACE_M]
    return undriven(strokes, own_supports, problem.model.support_m)


def leg_along(builder: RouteBuilder, strokes: Floats) -> Route:
    """Return a survey leg along as much of the strokes as the vehicle can reach, however long that is."""
    pieces = clipped(strokes, builder.survey_area.buffer(SAME_PLACE_M), 0.0)
    return driven(builder, np.reshape([piece[[0, -1]] for piece in pieces], (-1, 2, 2)))


def out_of_reach_m(builder: RouteBuilder, strokes: Floats) -> tuple[float, float]:
    """Return two lengths of the strokes: where no vehicle could now drive, and where this one cannot get to."""
    open_ground = shapely.union_all([turning_area.area for turning_area in builder.free_space.turning_areas])
    within_reach = shapely.union_all([turning_area.area for turning_area in builder.turning_areas])
    lost = shapely.difference(shapely.linestrings(strokes), within_reach.buffer(SAME_PLACE_M))
    cut_off_m = float(shapely.length(shapely.intersection(lost, open_ground)).sum())
    return float(shapely.length(lost).sum()) - cut_off_m, cut_off_m


def off_site_m(design: Design, allowed: shapely.Geometry) -> float:
    """Return the length of the user's own lines that lies outside the `allowed` ground."""
    return float(shapely.MultiLineString(list(design.lines)).difference(allowed).length)


def _why_undrivable(design: Design) -> str:
    """Return the end of a refusal: its cause and its remedy."""
    if design.lines:
        return "; check it against the boundary and the budget, and that turn_radius_m leaves room to turn on it"
    if design.spacing_m:
        return (
            f": at a spacing of {design.spacing_m:g} m, its lines miss the ground that has room to turn; "
            "reduce the spacing or turn_radius_m"
        )
    return (
        f": the ground that can be reached is too cramped for {design.scheme}; "
        "reduce turn_radius_m or margin_m, or choose another scheme"
    )


def _sized_strokes(problem: PlanningProblem, builder: RouteBuilder, design: Design) -> Floats:
    """Lay a scheme out as sparsely as the target allows, or failing that as densely as the budget does."""
    max_length_m = max(design.length_m - builder.ways_in_and_out_m, problem.fine_m)
    target = problem.stopping.target_variance
    if target:
        strokes = _sparsest_reaching(problem, builder, design, TARGET_RESERVE * target)
        if strokes is not None and driven(builder, strokes).length_m <= max_length_m:
            return strokes
        if math.isinf(max_length_m):
            raise ImpossibleRequest(
                f"no {design.scheme} design reaches {problem.stopping.target_rule}; raise it, or give a budget_m",
                PlanNote.TARGET_UNREACHABLE,
            )
    return strokes_within(builder, problem.area, design, max_length_m)


def _sparsest_reaching(problem: PlanningProblem, builder: RouteBuilder, design: Design, target: float) -> Floats | None:
    """Return the sparsest strokes found that bring the mean variance to `target`; None if none does."""
    evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, problem.prior)
    variance_before = min(evaluator(builder.shortest_leg).mean_variance, 1)
    wanted = math.log(max(variance_before / target, 1.01))

    def fraction_achieved(leg: Route) -> float:
        return 1 + log_reduction(target, evaluator(builder.complete_route(leg)).mean_variance) / wanted

    first_spacing_m = problem.model.covariance.mean_range_m / wanted
    return strokes_reaching(builder, problem.area, design, first_spacing_m, fraction_achieved)
