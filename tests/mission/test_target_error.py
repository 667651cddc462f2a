"""Stopping at `target_error_nt`, and the error that is published on the way."""

import json

import numpy as np
import pytest

from guidance.cli import main
from guidance.journal.replay import reproduce
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.operator.watch import TerminalView
from guidance.protocol.message import Message
from guidance.util.errors import InputError
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, drive, finish, quick
from tests.support.surveys import lon_lat, write_survey


def patchy_survey(folder, **plan):
    """No model is given, and the field is rough only in the east."""
    points = np.indices((81, 61)).reshape(2, -1).T * 5.0
    values = np.sin(points / (17, 13)).prod(axis=1) * np.interp(points[:, 0], [240, 300], [2, 60])
    np.savetxt(folder / "truth.csv", np.column_stack([lon_lat(points), values]), "%.9f", ",", header="lon,lat,value")
    sim = {"truth": "table", "table": "truth.csv", "gps_hz": 3.0}
    changes = {"plan": plan, "vehicle": {"turn_radius_m": 5}, "journal": {"dir": "journal"}}
    return SurveySetup.load(write_survey(folder, model=None, sim=sim, **changes))


@pytest.mark.long
def test_a_learned_survey_stops_at_its_target_with_about_that_true_error_and_replays(tmp_path):
    setup = patchy_survey(tmp_path, budget_m=None, target_error_nt=4)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        statuses = bodies(finish(loop := ClosedLoop(setup, quick, journal)), "status")
    assert loop.steer.reason == "the map's expected error has fallen to its target"
    assert all((status["error_nt"] is None) == status["guessed"] for status in statuses)
    assert statuses[0]["guessed"]
    assert 2 < statuses[-1]["error_nt"] <= 4 == statuses[-1]["target_error_nt"]
    assert "target_error_nt" in {status["ends_by"] for status in statuses}

    live_map = loop.survey.mission.live_map
    assert live_map.kriging.model.parts
    assert live_map.fitted_rows > 0.95 * len(live_map.dataset)  # the stop was confirmed by a fresh fit
    assert loop.rig.map_rmse_nt(setup.grid.points, live_map.kriging.mean()) < 1.3 * 4
    with Journal(tmp_path / "again", setup.site, False) as out:
        compared, differing = reproduce(setup, tmp_path / "journal", out)
    assert compared > 10 > differing == 0


@pytest.mark.long
def test_with_a_given_model_a_target_in_nt_is_a_share_of_its_sill(tmp_path, capsys):
    survey = write_survey(tmp_path, plan={"budget_m": 5000, "target_error_nt": 6})  # the sill is 100
    assert main(["plan", str(survey), "--out", str(tmp_path / "route.csv"), "--json"]) == 0
    forecast = json.loads(capsys.readouterr().out)
    assert forecast["ends_by"] == "target_error_nt"
    assert 5.8 < forecast["error_nt"] == pytest.approx(10 * forecast["mean_variance"] ** 0.5)

    loop = ClosedLoop(SurveySetup.load(survey), quick)
    statuses = bodies(finish(loop), "status")
    assert statuses[-1]["mean_variance"] == pytest.approx(0.36, abs=0.01)
    assert statuses[-1]["target_variance"] is None
    view = TerminalView("anywhere")
    view.add(Message("status", statuses[len(statuses) // 2]), 0.0)
    assert view.rows(0.0)["error"].endswith(", target 6")

    command(loop, "resume")
    status = bodies(drive(loop, 20), "status")[-1]
    assert (status["state"], status["target_error_nt"]) == ("guiding", None)


@pytest.mark.long
def test_a_survey_that_falls_short_is_told_how_far_it_has_still_to_go(tmp_path, capsys):
    setup = patchy_survey(tmp_path, budget_m=1800, target_error_nt=4)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        messages = finish(loop := ClosedLoop(setup, quick, journal))
    assert loop.steer.reason == "the budget is used"
    assert any("nT, not to target_error_nt" in event["text"] for event in bodies(messages, "event"))
    assert main(["report", str(setup.config.path), "--out", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "short of a target of 4 nT" in page
    needed_m = float(page.split(" m more would reach")[0].rpartition("About ")[2].replace(",", ""))

    capsys.readouterr()
    survey = patchy_survey(tmp_path, budget_m=20_000, target_error_nt=4).config.path
    assert main(["plan", str(survey), "--out", str(tmp_path / "route.csv"), "--json"]) == 0
    forecast = json.loads(capsys.readouterr().out)
    assert forecast["error_nt"] <= 4 < forecast["error_now_nt"]
    assert forecast["length_m"] == pytest.approx(needed_m, rel=0.5)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"model": {"log": True}}, "needs a map in nT"),
        ({"model": {"sill": None, "nugget": None}}, "needs sill in"),
        ({"model": {"kind": "exceedance", "threshold": 5}}, "needs a map in nT"),
        ({"plan": {"target_variance": 0.3}}, "not both"),
        ({"plan": {"target_error_nt": 0}}, "target_error_nt"),
        ({"model": None, "plan": {"budget_m": None, "scheme": "systematic"}}, "needs budget_m or spacing_m"),
    ],
)
def test_a_target_in_nt_that_cannot_apply_is_refused(tmp_path, changes, why):
    with pytest.raises(InputError, match=why):
        SurveySetup.load(write_survey(tmp_path, **changes | {"plan": {"target_error_nt": 3} | changes.get("plan", {})}))
