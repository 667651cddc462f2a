"""Routes are good. Searches here count steps, not seconds, so every machine gets the same result."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.planner import Planner
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.stopping import Forecast, StoppingRules
from tests.support import plain
from tests.support.surveys import FIELD, problem_of

SQUARE = shapely.box(0, 0, 500, 500)
CELLS = 10.0 * np.indices((50, 50)).reshape(2, -1).T + 5
START = Pose(25, 25)


def plan(problem, budget_m, looks=500, **options):
    return Planner(problem).plan(PlanRequest(START, budget_m, 0.0, **options), Deadline.counted(looks))


def dense(problem, points, cells=CELLS):
    """Variances and log-determinant for supports along a polyline."""
    line = shapely.LineString(points)
    supports = shapely.get_coordinates(line.interpolate(np.arange(7.5, line.length, problem.model.support_m)))
    return plain.krige(problem.model, supports, cells)[1:]


def lawnmower(count, inset_m):
    xs = (np.arange(count) + 0.5) * 500 / count
    return [(x, y) for index, x in enumerate(xs) for y in (inset_m, 500 - inset_m)[:: 1 - 2 * (index % 2)]]


@pytest.mark.parametrize(("family", "at_most"), [("spherical", 1.0), ("gaussian", 0.6)])
def test_a_plan_beats_the_best_square_cornered_lawnmower_of_its_length(family, at_most):
    problem = problem_of(SQUARE, family=family)
    mowers = [lawnmower(count, (500 - (2500 - 500 * (count - 1) / count) / count) / 2) for count in (5, 6)]
    result = plan(problem, 2500)
    achieved = dense(problem, result.route.points)[0].mean()
    assert achieved < at_most * min(dense(problem, mower)[0].mean() for mower in mowers)
    assert result.mean_variance == pytest.approx(achieved, abs=0.002)
    assert result.lawnmower_m > 2500


def test_each_criterion_wins_by_its_own_measure():
    scores = {}
    for criterion in ("mean-variance", "max-variance", "d-optimal"):
        problem = problem_of(SQUARE, criterion=criterion)
        variance, log_det = dense(problem, plan(problem, 2000).route.points)
        scores[criterion] = variance.mean(), variance.max(), -log_det
    assert [min(scores, key=lambda name: scores[name][measure]) for measure in range(3)] == list(scores)


def test_closer_lines_always_score_better_even_when_supports_are_many_and_noisy():
    problem = problem_of(shapely.box(0, 0, 1500, 700), range_m=250, family="matern")
    problem = replace(problem, model=replace(problem.model, nugget=9.0))
    evaluator = RouteEvaluator(problem, Resolutions.of(problem).medium, np.empty((0, 2)))
    variances = []
    for count in (20, 30, 60):
        corners = [(x, (line + 0.5) * 700 / count) for line in range(count) for x in (0, 1500)[:: (-1) ** line]]
        variances.append(evaluator(Route.through(np.array(corners, float))).mean_variance)
    assert variances[2] < 0.85 * variances[1] < 0.8 * variances[0]


def test_the_route_goes_where_the_weights_are_and_where_earlier_data_is_not():
    east = shapely.box(250, 0, 500, 500)
    weighted = plan(problem_of(SQUARE, priorities=np.array([[0, 250, 0.0], [500, 250, 1.0]])), 1500)
    second_phase = plan(problem_of(SQUARE), 1500, earlier_supports=CELLS[CELLS[:, 0] < 250][::7])
    for result in (weighted, second_phase):
        assert shapely.LineString(result.route.points).intersection(east).length > 1200


def test_a_price_on_turning_straightens_the_route():
    free, dear = (plan(problem_of(SQUARE, family="gaussian", turn_cost_m=cost_m), 2500) for cost_m in (0, 300))
    assert dear.route.turning_rad < 0.5 * free.route.turning_rad


def test_with_a_target_and_no_budget_the_route_just_reaches_it_in_less_than_a_lawnmower_needs():
    problem = problem_of(SQUARE, stopping=StoppingRules(target_variance=0.35))
    result = plan(problem, math.inf, looks=1200)
    assert 0.335 < dense(problem, result.route.points)[0].mean() <= 0.35
    assert result.ends_by == "target_variance"
    assert result.route.length_m < 0.95 * result.lawnmower_m
    four, five = (dense(problem, lawnmower(count, 3))[0].mean() for count in (4, 5))
    assert four > 0.35 > five and 2350 < result.lawnmower_m < 2870  # the lengths of those two


def test_a_target_is_reached_on_the_way_to_an_end_point():
    problem = problem_of(SQUARE, end=START, stopping=StoppingRules(target_variance=0.5))
    result = plan(problem, 5000)
    assert 0.45 < dense(problem, result.route.points)[0].mean() <= 0.5
    assert result.route.points[-1] == pytest.approx(START.point)


def test_a_target_out_of_reach_is_reported():
    problem = problem_of(shapely.box(0, 0, 150, 150), stopping=StoppingRules(target_variance=0.001))
    assert "within the budget" in plan(problem, 400, looks=50).notes[0].text
    with pytest.raises(ImpossibleRequest, match="with no limit on distance") as refusal:
        plan(problem, math.inf, looks=50)
    assert refusal.value.note.code == PlanNote.TARGET_UNREACHABLE


@pytest.mark.parametrize(
    ("stopping", "rule"),
    [
        (StoppingRules(min_gain_per_cost=1e-4, cost_per_m=2.0), "min_gain_per_cost"),
        (StoppingRules(determinant_ratio=0.42), "determinant_ratio"),
    ],
)
def test_a_rule_on_the_rate_of_gain_ends_a_route_before_the_budget(stopping, rule):
    result = plan(problem_of(FIELD, family="gaussian", stopping=stopping), 5000, looks=500)
    assert result.ends_by == rule
    assert 500 < result.route.length_m < 4000
    as_a_budget = plan(problem_of(FIELD, family="gaussian"), result.route.length_m, looks=200)
    assert result.mean_variance < as_a_budget.mean_variance + 0.01  # spread over the site, not a dense route cut short


def test_the_gain_rule_stops_where_more_length_no_longer_pays():
    stopping = StoppingRules(min_gain_per_cost=1.5e-4, cost_per_m=1.0)
    length_m = plan(problem_of(FIELD, stopping=stopping), 5000).route.length_m
    shorter, same, longer = (plan(problem_of(FIELD), scale * length_m, 200).mean_variance for scale in (0.6, 1, 1.4))
    assert (shorter - same) / (0.4 * length_m) > 1.5e-4 > (same - longer) / (0.4 * length_m)


def test_a_rule_that_nothing_can_meet_says_so():
    result = plan(problem_of(FIELD, stopping=StoppingRules(determinant_ratio=1e-6)), 3000, looks=50)
    assert result.route.length_m == 0
    assert "nothing to drive" in result.notes[0].text


def test_a_dull_stretch_before_a_good_one_is_no_reason_to_stop():
    variance = 1 - np.cumsum([0, 0.2, 0, 0, 0.3, 0.01, 0.01])
    forecasts = [Forecast(100.0 * np.arange(count), variance[:count], np.zeros(count)) for count in range(1, 8)]
    stopping = StoppingRules(min_gain_per_cost=5e-4, cost_per_m=1)
    assert np.argmax([stopping.surplus_m(forecast, 10) for forecast in forecasts]) == 4


def test_the_forecast_includes_ordinary_krigings_variance_of_the_mean():
    problem = problem_of(SQUARE)
    problem = replace(problem, model=replace(problem.model, mean="unknown"))
    result = plan(problem, 600, looks=20)
    assert result.mean_variance == pytest.approx(dense(problem, result.route.points)[0].mean(), abs=0.003)


def test_the_current_route_is_kept_unless_beaten_and_replaced_when_the_budget_changes():
    problem = problem_of(SQUARE)
    first = plan(problem, 2000, looks=1000)
    assert not plan(problem, 2000, looks=100, current_route=first.route, seed=1).is_new
    for budget_m in (1200, 3000):
        changed = plan(problem, budget_m, current_route=first.route)
        assert changed.is_new
        assert changed.route.length_m == pytest.approx(budget_m, rel=0.02)
        assert changed.mean_variance < dense(problem, first.route.cut(0, budget_m).points)[0].mean() - 0.01


def test_a_site_too_large_for_one_solve_is_improved_in_windows():
    planner = Planner(problem_of(shapely.box(0, 0, 1000, 1000), range_m=60, turn_radius_m=4))
    seed, refined = (planner.plan(PlanRequest(START, 16_000, 0.0), Deadline.counted(looks)) for looks in (0, 400))
    again = planner.plan(PlanRequest(START, 16_000, 0.0, current_route=seed.route), Deadline.counted(400))
    assert max(refined.mean_variance, again.mean_variance) < 0.99 * seed.mean_variance


@pytest.mark.parametrize("name", ["l-with-pond", "priorities", "second-phase", "square-gaussian"])
def test_the_independent_referee_passes_the_plan(shared, tmp_path, name):
    setup = SurveySetup.load(shared / "scenarios" / name / "survey.toml")
    request = PlanRequest(setup.start, setup.config.budget_m, 0.0, setup.prior.rows[:, :2])
    route = Planner(setup.problem).plan(request, Deadline.counted(700)).route
    np.savetxt(tmp_path / "r.csv", setup.site.frame.lon_lat(route.points), delimiter=",", header="lon,lat", comments="")
    score = subprocess.run(
        [sys.executable, shared / "referee.py", setup.config.path, tmp_path / "r.csv"], capture_output=True
    )
    assert score.returncode == 0, score.stdout
