"""When more driving would gain almost nothing, the crew is told so. It is never told so otherwise."""

import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.planning.small_gain import Stand, gains_almost_nothing
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, command, corners, drive, finish, quick, under_way
from tests.support.surveys import write_survey

PLOT = shapely.box(0, 0, 300, 200)


def smooth_survey(folder, budget_m):
    changes = {"model": {"covariance": "gaussian"}, "plan": {"budget_m": budget_m}, "sim": {"gps_hz": 2.0}}
    return SurveySetup.load(write_survey(folder, PLOT, **changes))


def notes(messages):
    return [event["text"] for event in bodies(messages, "event") if event["kind"] == "note"]


@pytest.mark.parametrize(
    ("earlier", "later", "is_sill_given", "expected"),
    [
        (Stand(4000, 0.30), Stand(5000, 0.29), False, True),
        (Stand(4000, 0.30), Stand(5000, 0.22), True, False),
        (Stand(4000, 0.96), Stand(5000, 0.95), True, False),  # a large site: every metre gains as much as the last
        (Stand(4000, 0.010), Stand(5000, 0.004), True, True),
        (Stand(4000, 0.010), Stand(5000, 0.004), False, False),  # the error still falls by a third
        (Stand(0, 1.0), Stand(50, 0.99), True, False),
    ],
)
def test_what_counts_as_almost_nothing(earlier, later, is_sill_given, expected):
    assert gains_almost_nothing(earlier, later, is_sill_given) == expected


def test_after_a_large_keep_out_the_spare_budget_is_pointed_out_and_stopping_is_offered(tmp_path):
    loop = under_way(smooth_survey(tmp_path, 1500))
    command(loop, "keep-out", polygon=corners(shapely.box(130, -10, 310, 210)))
    messages = finish(loop)
    statuses = bodies(messages, "status")
    first = next(status for status in statuses if status["stop_offer"])
    offer = first["stop_offer"]
    assert offer["remaining_m"] >= 300 and first["state"] == "guiding"
    assert first["mean_variance"] - statuses[-1]["mean_variance"] < 0.02
    assert offer["gain_share"] == pytest.approx(1 - statuses[-1]["error_nt"] / first["error_nt"], abs=0.1)
    assert statuses[-1]["distance_m"] > 1450 and statuses[-1]["stop_offer"] is None  # only the operator stops early
    assert sum("would do almost as well" in text for text in notes(messages)) == 1
    assert sum("`finish` ends the survey now" in text for text in notes(messages)) == 1


def test_a_budget_that_is_all_needed_brings_no_offer(tmp_path):
    loop = ClosedLoop(smooth_survey(tmp_path, 700), quick)
    messages = drive(loop, 5) + finish(loop)
    assert {status["stop_offer"] is None for status in bodies(messages, "status")} == {True}
    assert not [text for text in notes(messages) if "almost" in text or "finish" in text]


def test_the_heading_after_a_turn_is_the_routes_own_once_the_turn_is_made(tmp_path):
    changes = {"plan": {"budget_m": 900, "style": "straight"}, "sim": {"gps_hz": 2.0}}
    loop = under_way(SurveySetup.load(write_survey(tmp_path, PLOT, **changes)))
    loop.survey.take_plan_request = lambda now_s: None
    named_deg, checked = None, 0
    for steer in bodies(finish(loop), "steer"):
        turn = steer["turn"]
        if turn and turn["distance_m"] == 0:
            named_deg = turn["heading_deg"]
        elif turn and named_deg is not None and turn["distance_m"] > 20:
            assert abs((steer["route_deg"] - named_deg + 180) % 360 - 180) < 1
            checked += 1
    assert checked > 50
