from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.cli.plan import plan_remaining
from guidance.loader.setup import SurveySetup
from guidance.planning.route import LINE
from guidance.site.grid import Grid
from sim.comparison import best_lawnmower, lawnmower_map
from sim.settings import Settings
from sim.truth import World
from tests.support import plain
from tests.support.surveys import write_survey


def mean_variance(setup, route):
    model = replace(setup.model, mean=0.0)
    _, variance, _ = plain.krige(model, route.supports(model.support_m), setup.grid.points)
    return variance.mean()


def test_the_lawnmower_is_mostly_lines_uses_its_length_and_is_no_worse_than_the_systematic_design(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, plan={"scheme": "systematic", "budget_m": 1500}))
    systematic = plan_remaining(setup, 0).plan.route
    route = best_lawnmower(setup, systematic.length_m)
    assert route.length_m == pytest.approx(systematic.length_m, rel=0.01)
    assert np.diff(route.along_m)[route.kinds == LINE].sum() > 0.5 * route.length_m
    assert setup.site.area.covers(route.line)
    assert mean_variance(setup, route) <= mean_variance(setup, systematic)


@pytest.mark.long
def test_the_lawnmower_is_driven_as_laid_out_and_scored_against_the_surveys_own_field(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, sim={"seed": 3, "drift_mps": 0.2}))
    grid = Grid.over(setup.site.area, 10)
    survey = lawnmower_map(setup, 1200, grid)
    assert survey.length_m == pytest.approx(1200, rel=0.01)
    assert shapely.LineString(survey.track).hausdorff_distance(best_lawnmower(setup, 1200).line) < 5
    true_nt = World(setup, Settings.of(setup)).field_nt(grid.points)
    assert survey.rmse_nt == pytest.approx(np.sqrt(np.mean((survey.anomaly_nt - true_nt) ** 2)))
    assert survey.rmse_nt == pytest.approx(survey.expected_nt, rel=0.3)
