from guidance.operator.watch import TerminalView
from guidance.protocol.message import Message

STEER = {"state": "guiding", "reason": "", "heading_deg": 359.7, "cross_track_m": -1.24, "lat": 50.0, "lon": 10.0}


def test_the_heading_is_hidden_once_the_daemon_falls_silent():
    view = TerminalView("tcp://127.0.0.1:5555")
    view.add(Message("steer", STEER), 100.0)
    assert view.rows(100.5)["steer"] == "000 deg true"
    assert view.rows(100.5)["off track"] == "1.2 m left of the route"
    assert view.headline(102.0).state == "no data"
    assert "steer" not in view.rows(102.0)


def test_targets_the_swath_and_the_stage_are_shown_until_the_daemon_restarts():
    status = dict.fromkeys(["predicted_mean_variance", "target_variance", "budget_m", "remaining_m"])
    status |= dict.fromkeys(["mean_variance", "distance_m", "fixes", "readings", "supports"], 1)
    view = TerminalView("tcp://127.0.0.1:5555")
    view.add(Message("steer", STEER | {"seq": 90}), 0.0)
    view.add(Message("status", status | {"state": "guiding", "stage": "revisit", "rejected": {}}), 0.0)
    assert view.rows(0.0)["stage"] == "making extra passes beside poorly fixed targets"

    view.add(Message("targets", {"total": 1200, "swath_m": None}), 0.0)
    assert view.rows(0.0)["targets"] == "1,200"
    assert "swath" not in view.rows(0.0)
    view.add(Message("targets", {"total": 0, "swath_m": 0.0}), 0.0)
    assert (view.rows(0.0)["targets"], view.rows(0.0)["swath"]) == ("0", "0.0 m as measured")

    view.add(Message("steer", STEER | {"seq": 0}), 0.0)
    assert not {"targets", "swath"} & set(view.rows(0.0))
