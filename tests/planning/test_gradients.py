"""Analytic gradients against finite differences, and the fast scores against a plain dense solve."""

import numpy as np
import pytest
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.planning.paths.geometry import clearances
from guidance.planning.paths.region import Region
from guidance.planning.refining.descent import Objective, RefineTargets
from guidance.planning.refining.gain import Gain
from guidance.planning.refining.shapes import curve_of, lines_of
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
    return np.reshape([(function(x + it)[0] - function(x - it)[0]) / (2 * step) for it in nudges], x.shape)


def gain_of(covariance, criterion, earlier, blur_m, is_rough=False):
    rng = np.random.default_rng(0)
    cells, weights, fixed = rng.uniform(0, 400, (60, 2)), rng.dirichlet(np.ones(60)), rng.uniform(0, 400, (earlier, 2))
    return (
        Gain(covariance, GAIN_FUNCTIONS[criterion], cells, weights, fixed, 0.01, blur_m, is_rough),
        cells,
        weights,
        fixed,
    )


@pytest.mark.parametrize("earlier", [0, 15])
@pytest.mark.parametrize("criterion", GAIN_FUNCTIONS)
@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_the_gains_gradient(covariance, criterion, earlier):
    gain, points = gain_of(covariance, criterion, earlier, 5.0)[0], WINDING.at(np.arange(0, 1200, 60.0))
    gradient = gain(points)[1]
    assert gradient == pytest.approx(finite_differences(gain, points, 1e-4), abs=2e-4 * np.abs(gradient).max())


@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_the_gains_equal_those_of_a_dense_solve(covariance):
    model, points = Model(covariance, 1.0, 0.01, 10, 1e5, 0.0), WINDING.at(np.arange(0, 1200, 30.0))
    gain, cells, weights, fixed = gain_of(covariance, "mean-variance", 15, 0.0)
    (_, before, old_log_det), (_, after, log_det) = (
        plain.krige(model, it, cells) for it in (fixed, np.r_[fixed, points])
    )
    assert gain(points)[0] == pytest.approx(np.log(weights @ before / (weights @ after)), rel=1e-4)
    information = (log_det - old_log_det - len(points) * np.log(0.01)) / 2
    assert gain_of(covariance, "d-optimal", 15, 0.0)[0](points)[0] == pytest.approx(information, rel=1e-4)


@pytest.mark.parametrize("criterion", GAIN_FUNCTIONS)
@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda covariance: covariance.family)
def test_single_precision_gives_nearly_the_same_gain_and_gradient(covariance, criterion):
    points = WINDING.at(np.arange(0, 1200, 10.0))
    exact, rough = (gain_of(covariance, criterion, 15, 5.0, is_rough)[0](points) for is_rough in (False, True))
    assert 0 < abs(rough[0] / exact[0] - 1) < 1e-4
    assert rough[1] == pytest.approx(exact[1], abs=0.01 * np.abs(exact[1]).max())


@pytest.mark.parametrize("style", ["meander", "straight"])
def test_the_whole_objectives_gradient_with_every_penalty_at_work(style):
    edges = Region(FIELD, 60).edges
    if style == "meander":
        shape, wants = (
            curve_of(WINDING, Pose(20, 20, 0), Pose(300, 310), 50, 8),
            RefineTargets(1100, 30, edges, 60, 2.0),
        )
    else:
        shape = lines_of(WINDING.points[1:5].reshape(2, 2, 2), Pose(20, 20), Pose(300, 310), 40, 8, 20)
        wants = RefineTargets(1100, 30, edges, least_link_m=300)
    objective = Objective(shape, gain_of(COVARIANCES[2], "mean-variance", 15, 5.0)[0], wants)
    moves = np.random.default_rng(1).normal(0, 0.1, shape.controls[shape.free].size)
    assert objective(moves)[1] == pytest.approx(finite_differences(objective, moves, 1e-6), abs=1e-3, rel=1e-4)


def test_clearances_equal_shapelys_distances():
    points = np.random.default_rng(0).uniform(-50, 450, (500, 2))
    expected = shapely.distance(FIELD.boundary, shapely.points(points)) * np.where(
        shapely.contains_xy(FIELD, *points.T), 1, -1
    )
    assert clearances(points, Region(FIELD, 0).edges)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("range_m", [150, 40])  # one solve, and tiles
def test_the_judge_agrees_with_a_dense_solve_on_a_fine_grid(range_m):
    problem, earlier = problem_of(FIELD, range_m), np.random.default_rng(0).uniform(0, 300, (20, 2))
    score = RouteEvaluator(problem, Resolutions.of(problem).final, earlier)(WINDING)
    cells = 2.5 * np.indices((160, 120)).reshape(2, -1).T + 1.25
    cells = cells[shapely.contains_xy(FIELD, *cells.T)]
    for share in (0.5, 1):
        supports = WINDING.at(np.arange(range_m / 20, share * WINDING.length_m, range_m / 10))
        expected = plain.krige(problem.model, np.r_[earlier, supports], cells)[1].mean()
        assert score.forecast.mean_variance[len(supports)] == pytest.approx(expected, rel=0.005)
