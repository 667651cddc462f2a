"""`guidance design`, `score`, `compare` and `spacing`."""

import logging
import math
from argparse import Namespace
from dataclasses import replace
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
from guidance.mapping.focus import focus, risk_chances
from guidance.operator.exports.features import WRITERS, Feature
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
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.seeding.patterns import edge_angles_rad
from guidance.site.grid import Grid
from guidance.site.records import read_lines
from guidance.site.tables import Labels
from guidance.util.errors import InputError
from guidance.util.text import write_text

USUAL_POINTS = 100

log = logging.getLogger(__name__)


def design(options: Namespace) -> None:
    setup, is_path = SurveySetup.load(options.survey), options.scheme in PATH_SCHEMES
    unused = ["points", "greedy"] if is_path else ["spacing_m", "max_waypoints", "altitude_m"]
    if given := [name for name in unused if getattr(options, name)]:
        flag, kind = given[0].replace("_", "-"), "path" if is_path else "point"
        raise InputError(f"--{flag} does not go with {options.scheme}, which is a {kind} scheme")
    if is_path and not options.spacing_m:
        setup.config.need(setup.config.sections.plan, "[plan], or else --spacing-m,")
    flags = {"spacing_m": options.spacing_m, "azimuth_deg": options.azimuth_deg, "random_seed": options.seed}
    keys: dict[str, Any] = {"scheme": options.scheme if is_path else None, "route": None, "seeds": []}
    keys |= {key: it for key, it in flags.items() if it is not None}
    designed = setup.with_sections(plan=(setup.config.sections.plan or PlanSection()).model_copy(update=keys), fleet=[])
    with naming_survey_file(setup.config):
        scores = _path(designed, RouteFiles.of(setup, options), options) if is_path else _points(designed, options)
    show(scores, options.json)


def _path(setup: SurveySetup, files: RouteFiles, options: Namespace) -> dict[str, Any]:
    scorer = _scorer(setup, options)
    plan = Planner(setup.problem).plan(PlanRequest(setup.start, setup.config.budget_m, 0.0, setup.problem.prior))
    written = files.write(setup.problem, [plan.route])
    return (
        scorer.of_routes([plan.route])
        | written.summary
        | {"warnings": [*(note.text for note in plan.notes), *written.notes]}
    )


def _points(setup: SurveySetup, options: Namespace) -> dict[str, Any]:
    check_output(options.out, *survey_inputs(setup), suffixes=(*WRITERS,))
    scorer, count, plan = _scorer(setup, options), options.points or USUAL_POINTS, setup.config.plan
    if (area := ConstraintChecker(scorer.problem).allowed).is_empty:
        raise InputError(f"{setup.config.path}: [site] margin_m: leaves no ground")
    grid = Grid.over(area, math.sqrt(area.area / max(10_000, 20 * count)), setup.priorities)
    weights = None
    if "risk" in options.scheme:
        if not setup.spec.has_flags:
            raise InputError(
                f'{setup.config.path}: {options.scheme} needs kind = "risk" in [model], or another with a chance'
            )
        weights = risk_chances(
            options.scheme, stored_fit(setup, setup.config.model.is_learned)[0].kriged_map(grid.points)
        )
    elif plan.focus and options.scheme in ("mmsd", "second-phase"):
        fit = stored_fit(setup, setup.config.model.is_learned)[0]
        rows = focus(plan.focus, fit, fit.kriged_map(grid.points), grid)
        weights = None if rows is None else rows[KDTree(rows[:, :2]).query(grid.points)[1], 2]
    angle_rad = edge_angles_rad(area, 1)[0] if plan.azimuth_deg is None else setup.site.angle_rad(plan.azimuth_deg)
    rng, problem = np.random.default_rng(plan.random_seed or 0), scorer.problem
    plot = Plot(
        area, grid, problem.model, problem.prior, rng, angle_rad, plan.random_seed is None, weights, not options.greedy
    )
    points = POINT_SCHEMES[options.scheme](plot, count)
    features = [
        Feature("point", f"{at}", it[None], {"point": at}) for at, it in enumerate(setup.site.frame.lon_lat(points), 1)
    ]
    write_text(options.out, WRITERS[options.out.suffix.lower()](features))
    return scorer.of_points(points)


def score(options: Namespace) -> None:
    setup = SurveySetup.load(options.survey)
    setup = setup.with_sections(plan=setup.config.sections.plan or PlanSection(), fleet=[])
    rows, scorer = (
        setup.inputs.read_table(options.table, optional=["point"], parsers={"point": Labels()}),
        _scorer(setup, options),
    )
    if not len(rows):
        raise InputError(f"{options.table}: has no rows")
    if not setup.site.area.intersects(shapely.multipoints(rows[:, :2]).convex_hull):
        log.warning("%s: lies wholly off the site", options.table)
    try:
        if options.points or np.isfinite(rows[0, 2]):
            show(scorer.of_points(rows[:, :2]), options.json)
        else:
            show(
                scorer.of_routes([Route.through(it) for it in read_lines(options.table, setup.inputs.read_table)]),
                options.json,
            )
    except ImpossibleRequest as error:
        raise InputError(f"{options.table}: {error}") from error


def _scorer(setup: SurveySetup, options: Namespace) -> Scorer:
    """By the model as given, or as fitted to the earlier data. A journal's own data never counts as earlier."""
    before, model = setup.with_sections(journal=None), setup.model
    prior = setup.prior.dataset().rows()[:, :2]
    if setup.config.model.is_learned and len(prior) >= MIN_POINTS:
        model = stored_fit(before, learns=True)[0].model
    elif setup.config.model.is_learned:
        log.warning("the variances are by a guessed model; give covariance and range_m in [model] to trust them")
    angle_rad = None if options.target_deg is None else setup.site.angle_rad(options.target_deg)
    problem, grid = (
        replace(setup.problem, model=model, prior=prior),
        build_grid(setup.config, setup.inputs, model.covariance.minor_range_m / 10),
    )
    return Scorer(problem, grid, _target(options, angle_rad), setup.config.vehicle.swath_m or 0.0)


def _target(options: Namespace, angle_rad: float | None) -> Target | None:
    if len(axes_m := options.target_m or []) > 2 or (angle_rad is not None and len(axes_m) < 2):
        raise InputError("--target-m takes a radius, or two half axes; --target-deg goes with the two")
    return Target(max(axes_m), min(axes_m), angle_rad) if axes_m else None


def spacing(options: Namespace) -> None:
    if target := _target(options, None if options.target_deg is None else math.radians(options.target_deg)):
        show({"spacing_m": spacing_for(options.chance, target, options.swath_m)}, options.json)


def compare(options: Namespace) -> None:
    setup = SurveySetup.load(options.survey)
    model = stored_fit(setup, learns=True)[0].model if setup.config.model.is_learned else setup.model
    problem = PlanningProblem(setup.site.area, setup.site.keep_outs, model, 0.0, priorities=setup.priorities)
    evaluator, route_scores = (
        RouteEvaluator(problem, Resolutions.of(problem).final, setup.prior.dataset().rows()[:, :2]),
        [],
    )
    for path in options.routes:
        points = setup.inputs.read_table(path)
        route = Route.through(points) if len(points) else None
        if not route or not 1 <= route.length_m / model.support_m <= MAX_ROUTE_SUPPORTS:
            raise InputError(f"{path}: a route should be 1 to {MAX_ROUTE_SUPPORTS:,} times support_m long")
        route_scores.append(evaluator(route))
    scores = {
        "route": list(map(str, options.routes)),
        "length_m": [score.route.length_m for score in route_scores],
        "mean_variance": [score.mean_variance for score in route_scores],
        "max_variance": [float(score.variance.max()) for score in route_scores],
        "worth_per_sample": route_scores[0].worth_per_sample(route_scores[1]),
    }
    show(scores, options.json)
