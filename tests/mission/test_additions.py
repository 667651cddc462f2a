"""Taking back what the operator has added."""

import pytest
import shapely

from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, corners, drive, finish, quick, track_of, under_way
from tests.support.surveys import UNSET, lon_lat, write_survey

EAST = shapely.box(250, -10, 410, 310)
CORNER = shapely.box(-10, 220, 80, 310)


@pytest.fixture
def setup(tmp_path):
    return SurveySetup.load(write_survey(tmp_path, sim={"gps_hz": 3.0}))


def listed(loop):
    return [(it["number"], it["command"]) for it in command(loop, "snapshot")["site"]["commands"]]


def test_undo_takes_back_the_latest_area_or_mark_in_turn(setup):
    loop = under_way(setup)
    command(loop, "keep-out", polygon=corners(EAST))
    command(loop, "priority", polygon=corners(CORNER), weight=5)
    command(loop, "mark", note="gate")
    command(loop, "budget", budget_m=1000)
    left = [(1, "keep-out"), (2, "priority"), (3, "mark")]
    while left:
        assert listed(loop) == left
        assert command(loop, "undo") == {"ok": True}
        left.pop()
        assert len(bodies(drive(loop, 1), "site")[-1]["commands"]) == len(left)
    assert "no added area or mark" in command(loop, "undo")["error"]
    assert loop.survey.mission.overrides.budget_m == 1000


def test_ground_that_is_given_back_counts_and_is_surveyed_again(setup):
    loop = under_way(setup)
    command(loop, "pause")
    drive(loop, 3)
    kriging = loop.survey.mission.live_map.kriging
    before = kriging.mean_variance
    command(loop, "keep-out", polygon=corners(EAST))
    assert kriging.mean_variance < before - 0.01
    command(loop, "undo")
    assert kriging.mean_variance == pytest.approx(before)
    command(loop, "resume")
    finish(loop)
    assert shapely.contains_xy(EAST, *track_of(loop).T).mean() > 0.2


def test_any_area_can_be_removed_by_its_number_and_the_others_stand(setup):
    loop = under_way(setup)
    command(loop, "keep-out", polygon=corners(EAST))
    command(loop, "keep-out", polygon=corners(CORNER))
    assert command(loop, "remove", number=1) == {"ok": True}
    assert "with the number 1" in command(loop, "remove", number=1)["error"]
    command(loop, "mark")
    assert listed(loop) == [(2, "keep-out"), (3, "mark")]
    first = len(loop.rig.track)
    finish(loop)
    track = shapely.LineString(track_of(loop, first))
    assert track.intersects(EAST)
    assert not track.intersects(CORNER)


def test_a_refused_addition_takes_no_number_and_each_event_names_its_own(setup):
    loop = under_way(setup)
    assert not command(loop, "keep-out", polygon=corners(shapely.box(-9, -9, 500, 500)))["ok"]
    command(loop, "keep-out", polygon=corners(EAST))
    command(loop, "undo")
    texts = [event["text"] for event in bodies(drive(loop, 0.1), "event") if event["kind"] == "command"]
    assert texts == ["keep-out, by the operator (number 1)", "undo, by the operator (number 1)"]


def test_an_observation_is_data_and_stays(tmp_path):
    loop = under_way(SurveySetup.load(write_survey(tmp_path, model=UNSET | {"kind": "risk"})))
    command(loop, "mark")
    command(loop, "observe", positive=True, at=lon_lat((100, 250))[0].tolist())
    assert "is an observation" in command(loop, "remove", number=2)["error"]
    command(loop, "undo")
    assert listed(loop) == [(2, "observe")]


def test_what_was_taken_back_stays_so_after_a_restart_and_its_number_is_not_used_again(setup, tmp_path):
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = under_way(setup, journal)
        command(loop, "keep-out", polygon=corners(CORNER))
        command(loop, "keep-out", polygon=corners(EAST))
        command(loop, "undo")
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        command(loop, "mark", at=lon_lat((9, 9))[0].tolist())
        assert listed(loop) == [(1, "keep-out"), (3, "mark")]
        assert loop.survey.mission.overrides.problem.area.area == pytest.approx(
            setup.site.area.area - 80 * 80, rel=0.001
        )


def test_a_keep_out_that_covers_a_redrawn_site_holds_the_vehicle_until_it_is_removed(setup, tmp_path):
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        command(under_way(setup, journal), "keep-out", polygon=corners(EAST))
    redrawn = SurveySetup.load(write_survey(tmp_path, shapely.box(270, 20, 390, 280), start=(300, 50)))
    with Journal(tmp_path / "journal", redrawn.site, False) as journal:
        loop = ClosedLoop(redrawn, quick, journal)
        steers = bodies(drive(loop, 10), "steer")
        assert all(steer["heading_deg"] is None for steer in steers)
        assert "keep-out number 1 covers the whole site" in loop.steer.reason
        command(loop, "undo")
        drive(loop, 10)
        assert loop.steer.state == "guiding"
