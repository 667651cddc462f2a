"""The note about ground that the vehicle cannot reach."""

import pytest
import shapely

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from tests.support.surveys import problem_of


@pytest.mark.parametrize(
    ("side_m", "cut_off_m2", "amounts"),
    [(400, 100, []), (2000, 3000, ["3,000 m²"]), (400, 4000, ["2%"]), (100, 500, ["5%"])],
)
def test_a_sliver_gets_no_note_and_no_note_says_nought_per_cent(side_m, cut_off_m2, amounts):
    cut_off = shapely.box(-15, 0, -10, cut_off_m2 / 5)
    problem = problem_of(shapely.box(0, 0, side_m, side_m).union(cut_off))
    builder = RouteBuilder(problem, FreeSpace(problem), PlanRequest(Pose(50, 50), 1000.0, 0.0))
    assert [note.text.partition(" of the site is left out")[0] for note in builder.notes] == amounts
