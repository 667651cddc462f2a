"""Analytic gradients against finite differences, and the fast scores against a plain dense solve."""

import numpy as np
import pytest
import shapely

from guidance.config.criteria import CRITERIA
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.planning.paths.geometry import clearances
from guidance.planning.paths.region import Region
from guidance.planning.refining.curves import CurveLimits, CurveShape
from guidance.planning.refining.descent import Objective, RefineTargets
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.refining.straights import StraightLimits, StraightsShape
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.scoring.evaluator import RouteEvaluator
from tests.support import plain
from tests.support.surveys import FIELD, problem_of

COVARIANCES = [
    Covariance("spherical", 150),
    Covariance("exponential", 150),
    Covariance("gaussian", 150),
    Covariance("matern", 200, 1.0, 0.5, 0.7),
]
WINDING = Route.through(np.array([(20, 20), (390, 30), (380, 150), (150, 140), (30, 290), (300, 310)], float))


def finite_differences(function, x, step):
    nudges = step * np.eye(x.size).reshape(-1, *x.shape)
    slopes = [(function(x + nudge)[0] - function(x - nudge)[0]) / (2 * step) for nudge in nudges]
    return np.reshape(slopes, x.shape)


def random_site(fixed_count):
    """Cells, their weights, and fixed supports."""
    rng = np.random.default_rng(0)
    return rng.uniform(0, 400, (60, 2)), rng.dirichlet(np.ones(60)), rng.uniform(0, 400, (fixed_count, 2))


def gain_of(covariance, criterion, fixed_count, blur_m, is_single=False):
    return SmoothGain(covariance, GAIN_FUNCTIONS[criterion], *random_site(fixed_count), 0.01, blur_m, is_single)


@pytest.mark.parametrize("criterion", CRITERIA.values(), ids=CRITERIA)
def test_every_criterion_names_a_gain_function(criterion):
    assert criterion.gain_function in GAIN_FUNCTIONS


@pytest.mark.parametrize("gain_function", GAIN_FUNCTIONS.values(), ids=GAIN_FUNCTIONS)
def test_every_gain_function_keeps_to_the_interface(gain_function):
    weights = np.array([0.2, 0.3, 0.5])
    before = np.array([1.0, 0.8, 0.6])
    after = np.array([0.9, 0.2, 0.5])
    assert gain_function.gain(weights, before, before, 0.0).value == 0
    gain, gradient = gain_function.gain(weights, before, after, 7.0)
    if gain_function.uses_cells:
        assert gain > 0
        assert (gradient <= 0).all()
    else:
        assert (gain, gradient) == (7.0, None)
    is_mean_reduction = gain == pytest.approx(np.log(weights @ before / (weights @ after)))
    assert gain_function.minimises_mean_variance == is_mean_reduction
    assert gain_function.is_clearly_better(2 * gain, gain)
    assert not gain_function.is_clearly_better(gain, gain)


@pytest.mark.parametrize("fixed_count", [0, 15])
@pytest.mark.parametrize("criterion", GAIN_FUNCTIONS)
@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_the_gains_gradient(covariance, criterion, fixed_count):
    gain = gain_of(covariance, criterion, fixed_count, 5.0)
    points = WINDING.at(np.arange(0, 1200, 60.0))
    gradient = gain(points)[1]
    assert gradient == pytest.approx(finite_differences(gain, points, 1e-4), abs=2e-4 * np.abs(gradient).max())


@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_the_gains_equal_those_of_a_dense_solve(covariance):
    model = Model(covariance, 1.0, 0.01, 10, 1e5, 0.0)
    points = WINDING.at(np.arange(0, 1200, 30.0))
    cells, weights, fixed = random_site(15)
    _, before, old_log_det = plain.krige(model, fixed, cells)
    _, after, log_det = plain.krige(model, np.r_[fixed, points], cells)
    gain = gain_of(covariance, "mean-variance", 15, 0.0)
    assert gain(points)[0] == pytest.approx(np.log(weights @ before / (weights @ after)), rel=1e-4)
    information = (log_det - old_log_det - len(points) * np.log(0.01)) / 2
    assert gain_of(covariance, "d-optimal", 15, 0.0)(points)[0] == pytest.approx(information, rel=1e-4)


@pytest.mark.parametrize("criterion", GAIN_FUNCTIONS)
@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_single_precision_gives_nearly_the_same_gain_and_gradient(covariance, criterion):
    points = WINDING.at(np.arange(0, 1200, 10.0))
    gain, gradient = gain_of(covariance, criterion, 15, 5.0)(points)
    single_gain, single_gradient = gain_of(covariance, criterion, 15, 5.0, is_single=True)(points)
    assert 0 < abs(single_gain / gain - 1) < 1e-4
    assert single_gradient == pytest.approx(gradient, abs=0.01 * np.abs(gradient).max())


@pytest.mark.parametrize("end", [None, Pose(300, 310), Pose(300, 310, 0.07)])
@pytest.mark.parametrize("style", ["meander", "straight"])
def test_the_whole_objectives_gradient_with_every_penalty_at_work(style, end):
    start = Pose(20, 20, 0.03)
    if style == "meander":
        shape = CurveShape(WINDING, start, end, CurveLimits(radius_m=60, turn_price_m=2.0, clearance_m=8), 50)
    else:
        limits = StraightLimits(radius_m=65, min_straight_m=150, turn_price_m=2.0, clearance_m=8)
        shape = StraightsShape(WINDING.points, start, end, limits, 40)
    targets = RefineTargets(1100, 30, Region(FIELD, 60).edges)
    objective = Objective(shape, gain_of(COVARIANCES[2], "mean-variance", 15, 5.0), targets)
    moves = np.random.default_rng(1).normal(0, 0.1, shape.move_count)
    assert objective(moves)[1] == pytest.approx(finite_differences(objective, moves, 1e-6), abs=1e-3, rel=1e-4)


def test_clearances_equal_shapelys_distances():
    points = np.random.default_rng(0).uniform(-50, 450, (500, 2))
    signs = np.where(shapely.contains_xy(FIELD, *points.T), 1, -1)
    expected = signs * shapely.distance(FIELD.boundary, shapely.points(points))
    assert clearances(points, Region(FIELD, 0).edges)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("range_m", [150, 40])  # one solve, and tiles
def test_the_evaluator_agrees_with_a_dense_solve_on_a_fine_grid(range_m):
    problem = problem_of(FIELD, range_m)
    earlier = np.random.default_rng(0).uniform(0, 300, (20, 2))
    score = RouteEvaluator(problem, Resolutions.of(problem).final, earlier)(WINDING)
    cells = 2.5 * np.indices((160, 120)).reshape(2, -1).T + 1.25
    cells = cells[shapely.contains_xy(FIELD, *cells.T)]
    for fraction in (0.5, 1):
        supports = WINDING.at(np.arange(range_m / 20, fraction * WINDING.length_m, range_m / 10))
        expected = plain.krige(problem.model, np.r_[earlier, supports], cells)[1].mean()
        assert score.forecast.mean_variance[len(supports)] == pytest.approx(expected, rel=0.005)
