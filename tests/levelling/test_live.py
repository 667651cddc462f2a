"""Levelling in closed loop, with errors that the survey file does not declare."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.journal.replay import reproduce
from guidance.journal.writer import Journal
from guidance.levelling.circumstances import WIDTH
from guidance.levelling.crossings import crossings_of
from guidance.loader.setup import SurveySetup
from guidance.mission.mission import Mission
from guidance.mission.progress import Progress
from guidance.planning.deadline import Deadline
from guidance.planning.planner import Planner
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, finish, quick
from tests.support.readings import SQUARE, field_nt
from tests.support.surveys import lon_lat, problem_of, write_survey


@pytest.mark.long
def test_the_live_map_is_levelled_and_says_so_and_a_replay_agrees(tmp_path):
    nodes = np.indices((101, 101)).reshape(2, -1).T * 3.0
    table = np.column_stack([lon_lat(nodes), field_nt(nodes) - 5e4])
    np.savetxt(tmp_path / "truth.csv", table, "%.9f", ",", header="lon,lat,value")
    errors = {"undeclared_lag_s": -0.3, "undeclared_heading_error_nt": [6, 0, -6, 0], "undeclared_drift_nt": [0, 25, 5]}
    sim = {"truth": "table", "table": "truth.csv", "gps_hz": 5.0, "undeclared_drift_every_s": 215} | errors
    vehicle = {"speed_mps": 6.0, "turn_radius_m": 6}
    # The route is given, so that its crossings do not rest on a short search.
    lines = [(x, 20 + 37 * line) for line in range(8) for x in (15, 285)[:: (-1) ** line]]
    ties = [(y, 300 - x) for x, y in lines]
    np.savetxt(tmp_path / "route.csv", lon_lat(np.array(lines + ties)), "%.9f", ",", header="lon,lat")
    plan = {"route": "route.csv", "budget_m": 5600}
    setup = SurveySetup.load(write_survey(tmp_path, SQUARE, model=None, sim=sim, vehicle=vehicle, plan=plan))
    with Journal(tmp_path / "journal", setup.site, is_durable=False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        messages = finish(loop)
        loop.run()

    assert loop.rig.vehicle.distance_m < 5200  # no refit has made it drive a line again
    found = loop.survey.mission.live_map.latest_refit.levelling
    assert found["lag"]["value_s"] == pytest.approx(-0.3, rel=0.2)
    square_nt = np.array(found["heading_error"]["values_nt"][::2])  # their mean cannot be seen
    assert square_nt - square_nt.mean() == pytest.approx([6, 0, -6, 0], abs=1.5)
    assert np.ptp(found["drift"]["values_nt"]) == pytest.approx(25, rel=0.25)
    assert found["crossing_after_nt"] < found["crossing_before_nt"] / 5
    assert bodies(messages, "model")[-1]["levelling"]["heading_error"]["verdict"] == "corrected"
    assert any("levelling finds heading error" in event["text"] for event in bodies(messages, "event"))
    errors_nt = loop.survey.mission.live_map.kriged_map.mean() - loop.rig.truth(setup.grid.points)
    assert np.std(errors_nt[np.abs(setup.grid.points).max(axis=1) < 130]) < 1.5  # between the lines

    with Journal(tmp_path / "again", setup.site, is_durable=False) as out:
        agreement = reproduce(setup, tmp_path / "journal", out)
    assert (agreement.compared > 10, agreement.differing) == (True, 0)


def test_the_planner_buys_crossings_when_they_are_worth_it():
    problem = problem_of(shapely.box(0, 0, 300, 300), range_m=30, turn_radius_m=3, style="straight")
    counts = []
    for worth in (0.0, 0.15):
        plan = Planner(replace(problem, tie_worth=worth)).plan(PlanRequest(Pose(8, 8), 4000, 1.0), Deadline.counted(25))
        places = plan.route.supports(3.0)
        counts.append(len(crossings_of(np.pad(places, [(0, 0), (0, 1)]), np.zeros((len(places), WIDTH))).points))
    assert counts[1] >= max(8, 2 * counts[0])


@pytest.mark.parametrize(
    ("conditioning", "wants_ties"), [({}, True), ({"level": False}, False), ({"base_station": "base.csv"}, False)]
)
def test_crossings_are_wanted_only_for_levelling_without_a_base_station(tmp_path, conditioning, wants_ties):
    setup = SurveySetup.load(write_survey(tmp_path, model=None, conditioning=conditioning))
    request = Mission(setup, Progress()).complete_request(PlanRequest(setup.start, 1200, 1.0))
    assert (request.problem.tie_worth > 0) == wants_ties
