"""`guidance design`, `score`, `compare` and `spacing`: lay out and score designs without driving them."""

import logging
import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.cli.route_files import RouteFiles
from guidance.cli.running import check_output, show
from guidance.cli.stored import stored_fit, survey_inputs
from guidance.config.schema import PlanSection
from guidance.config.schemes import PATH_SCHEMES
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.loader.model import build_grid
from guidance.loader.problem import naming_survey_file
from guidance.loader.setup import SurveySetup
from guidance.mapping.focus import RISK_SCHEMES, draw_weights, focus
from guidance.operator.exports.features import SUFFIXES, Feature, FeatureType, writer_for
from guidance.planning.designs.crossing import Target, spacing_for
from guidance.planning.designs.optimised import POINT_SCHEMES
from guidance.planning.designs.points import Plot
from guidance.planning.designs.scores import Scorer
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import MAX_ROUTE_SUPPORTS
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.seeding.patterns import edge_angles_rad
from guidance.site.grid import Grid
from guidance.site.records import read_lines
from guidance.site.tables import Labels
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import write_text

_DEFAULT_POINTS = 100
_MIN_CANDIDATE_CELLS = 10_000  # among which a point design chooses
_CANDIDATE_CELLS_PER_POINT = 20
_SCORING_CELLS_PER_RANGE = 10

_PATH_ONLY_OPTIONS = ("spacing_m", "max_waypoints", "altitude_m")
_POINT_ONLY_OPTIONS = ("points", "greedy")
_SCHEMES_THAT_TAKE_FOCUS = ("mmsd", "second-phase")

log = logging.getLogger(__name__)


def design(options: Namespace) -> None:
    """Lay out a named scheme of lines or of points, write it to a file, and print its scores."""
    setup = SurveySetup.load(options.survey)
    is_path = options.scheme in PATH_SCHEMES
    _check_options_suit_scheme(options, is_path)
    if is_path and not options.spacing_m:
        setup.config.need(setup.config.sections.plan, "[plan], or else --spacing-m,")
    design_setup = _with_scheme(setup, options, is_path)
    with naming_survey_file(setup.config):
        if is_path:
            scores = _design_path(design_setup, RouteFiles.of(setup, options), options)
        else:
            scores = _design_points(design_setup, options)
    show(scores, options.json)


def _check_options_suit_scheme(options: Namespace, is_path: bool) -> None:
    scheme_type = "path" if is_path else "point"
    for name in _POINT_ONLY_OPTIONS if is_path else _PATH_ONLY_OPTIONS:
        if getattr(options, name):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not go with {options.scheme}, which is a {scheme_type} scheme")


def _with_scheme(setup: SurveySetup, options: Namespace, is_path: bool) -> SurveySetup:
    """Return the survey for one vehicle, with the command line's scheme and settings in its [plan]."""
    changes: dict[str, Any] = {"scheme": options.scheme if is_path else None, "route": None, "seeds": []}
    given = {"spacing_m": options.spacing_m, "azimuth_deg": options.azimuth_deg, "random_seed": options.seed}
    changes |= {key: value for key, value in given.items() if value is not None}
    plan = setup.config.sections.plan or PlanSection()
    return setup.with_sections(plan=plan.model_copy(update=changes), fleet=[])


def _design_path(setup: SurveySetup, files: RouteFiles, options: Namespace) -> dict[str, Any]:
    scorer = _build_scorer(setup, options)
    plan = Planner(setup.problem).plan(PlanRequest(setup.start, setup.config.budget_m, 0.0, setup.problem.prior))
    if (plan.route.kinds == TRANSIT).all():
        raise InputError(
            f"{setup.config.path}: a budget of {setup.config.budget_m:,.0f} m is too short to reach the design; "
            "raise budget_m, or move the start"
        )
    written = files.write(setup.problem, [plan.route])
    warnings = [note.text for note in plan.notes] + written.notes
    return scorer.of_routes([plan.route]) | written.summary | {"warnings": warnings}


def _design_points(setup: SurveySetup, options: Namespace) -> dict[str, Any]:
    check_output(options.out, *survey_inputs(setup), suffixes=SUFFIXES)
    write = writer_for(options.out, setup.site.frame)
    scorer = _build_scorer(setup, options)
    area = ConstraintChecker(scorer.problem).allowed
    if area.is_empty:
        raise InputError(f"{setup.config.path}: [site] margin_m: leaves no ground")

    count = options.points or _DEFAULT_POINTS
    cell_count = max(_MIN_CANDIDATE_CELLS, _CANDIDATE_CELLS_PER_POINT * count)
    grid = Grid.over(area, math.sqrt(area.area / cell_count), setup.priorities)
    weights = _weights_from_data(setup, options.scheme, grid)
    plan = setup.config.plan
    angle_rad = edge_angles_rad(area, 1)[0] if plan.azimuth_deg is None else setup.site.angle_rad(plan.azimuth_deg)
    rng = np.random.default_rng(plan.random_seed or 0)
    is_centred = plan.random_seed is None
    anneals = not options.greedy
    plot = Plot(area, grid, scorer.problem.model, scorer.problem.prior, rng, angle_rad, is_centred, weights, anneals)
    points = POINT_SCHEMES[options.scheme](plot, count)

    features = [
        Feature(FeatureType.POINT, str(number), setup.site.frame, point[None], {"point": number})
        for number, point in enumerate(points, 1)
    ]
    write_text(options.out, write(features))
    return scorer.of_points(points)


def _weights_from_data(setup: SurveySetup, scheme: str, grid: Grid) -> Floats | None:
    """Return each cell's weight from the map of the stored data, or None if the scheme does not go by the data."""
    if scheme in RISK_SCHEMES:
        if not setup.spec.has_flags:
            raise InputError(f'{setup.config.path}: {scheme} needs kind = "risk" in [model], or another with a chance')
        fit, _ = stored_fit(setup, setup.config.model.is_learned)
        return draw_weights(scheme, fit.kriged_map(grid.points))
    if scheme in _SCHEMES_THAT_TAKE_FOCUS and setup.config.plan.focus:
        fit, _ = stored_fit(setup, setup.config.model.is_learned, is_stationary=True)
        rows = focus(setup.config.plan.focus, fit, fit.kriged_map(grid.points), grid)
        if rows is not None:
            _, _, weights = rows.T
            _, nearest = KDTree(rows[:, :2]).query(grid.points)
            cell_weights: Floats = weights[nearest]
            return cell_weights
    return None


def score(options: Namespace) -> None:
    """Print the scores of a table of points or of routes. A `point` column, or --points, says that it is points."""
    setup = SurveySetup.load(options.survey)
    setup = setup.with_sections(plan=setup.config.sections.plan or PlanSection(), fleet=[])
    rows = setup.inputs.read_table(options.table, optional=["point"], parsers={"point": Labels()})
    scorer = _build_scorer(setup, options)
    if not len(rows):
        raise InputError(f"{options.table}: has no rows")
    points = rows[:, :2]
    _, _, point_labels = rows.T
    if not setup.site.area.intersects(shapely.multipoints(points).convex_hull):
        log.warning("%s: lies wholly off the site", options.table)
    try:
        if options.points or np.isfinite(point_labels[0]):
            scores = scorer.of_points(points)
        else:
            lines = read_lines(options.table, setup.inputs.read_table)
            scores = scorer.of_routes([Route.through(line) for line in lines])
    except ImpossibleRequest as error:
        raise InputError(f"{options.table}: {error}") from error
    show(scores, options.json)


def _build_scorer(setup: SurveySetup, options: Namespace) -> Scorer:
    """Build a scorer with the model as given, or as fitted to the prior data. A journal's data is never prior data."""
    without_journal = setup.with_sections(journal=None)
    model = setup.model
    prior = setup.prior.dataset().rows()[:, :2]
    if setup.config.model.is_learned and len(prior) >= MIN_POINTS:
        fit, _ = stored_fit(without_journal, learns=True, is_stationary=True)
        model = fit.model
    elif setup.config.model.is_learned:
        log.warning("the variances are by a guessed model; give covariance and range_m in [model] to trust them")
    angle_rad = None if options.target_deg is None else setup.site.angle_rad(options.target_deg)
    problem = replace(setup.problem, model=model, prior=prior)
    grid = build_grid(setup.config, setup.inputs, model.covariance.minor_range_m / _SCORING_CELLS_PER_RANGE)
    return Scorer(problem, grid, _target(options, angle_rad), setup.config.vehicle.swath_m or 0.0)


def _target(options: Namespace, angle_rad: float | None) -> Target | None:
    """Return the circle or the ellipse that --target-m describes, if it is given."""
    half_axes_m = options.target_m or []
    if len(half_axes_m) > 2 or (angle_rad is not None and len(half_axes_m) < 2):
        raise InputError("--target-m takes a radius, or two half axes; --target-deg goes with the two")
    return Target(max(half_axes_m), min(half_axes_m), angle_rad) if half_axes_m else None


def spacing(options: Namespace) -> None:
    """Print the spacing of parallel lines that crosses a target with a given chance."""
    angle_rad = None if options.target_deg is None else math.radians(options.target_deg)
    if target := _target(options, angle_rad):
        show({"spacing_m": spacing_for(options.chance, target, options.swath_m)}, options.json)


def compare(options: Namespace) -> None:
    """Print the scores of two routes, and the relative worth of a sample on each."""
    setup = SurveySetup.load(options.survey)
    if setup.config.model.is_learned:
        fit, _ = stored_fit(setup, learns=True, is_stationary=True)
        model = fit.model
    else:
        model = setup.model
    problem = PlanningProblem(setup.site.area, setup.site.keep_outs, model, 0.0, priorities=setup.priorities)
    evaluator = RouteEvaluator(problem, Resolutions.of(problem).final, setup.prior.dataset().rows()[:, :2])
    scores = [evaluator(_read_route(setup, path, model.support_m)) for path in options.routes]
    first, second = scores
    result = {
        "route": list(map(str, options.routes)),
        "length_m": [score.route.length_m for score in scores],
        "mean_variance": [score.mean_variance for score in scores],
        "max_variance": [float(score.variance.max()) for score in scores],
        "worth_per_sample": first.worth_per_sample(second),
    }
    show(result, options.json)


def _read_route(setup: SurveySetup, path: Path, support_m: float) -> Route:
    points = setup.inputs.read_table(path)
    route = Route.through(points) if len(points) else None
    if not route or not 1 <= route.length_m / support_m <= MAX_ROUTE_SUPPORTS:
        raise InputError(f"{path}: a route should be 1 to {MAX_ROUTE_SUPPORTS:,} times support_m long")
    return route
