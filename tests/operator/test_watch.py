from guidance.operator.watch import TerminalView
from guidance.protocol.message import Message

STEER = {"state": "guiding", "reason": "", "heading_deg": 359.7, "cross_track_m": -1.24, "lat": 50.0, "lon": 10.0}
STATUS = {
    **dict.fromkeys(["predicted_mean_variance", "target_variance", "budget_m", "remaining_m"]),
    **dict.fromkeys(["mean_variance", "distance_m", "fixes", "readings", "supports"], 1),
    **{"state": "guiding", "stage": "revisit", "rejected": {}},
}


def test_the_heading_is_hidden_once_the_daemon_falls_silent():
    view = TerminalView("tcp://127.0.0.1:5555")
    view.add(Message("steer", STEER), 100.0)
    assert view.rows(100.5)["steer"] == "000 deg true"
    assert view.rows(100.5)["off track"] == "1.2 m left of the route"
    assert view.headline(102.0).state == "no data"
    assert "steer" not in view.rows(102.0)


def test_targets_the_swath_and_the_stage_are_shown_until_the_daemon_restarts():
    view = TerminalView("tcp://127.0.0.1:5555")
    view.add(Message("steer", STEER | {"seq": 90}), 0.0)
    view.add(Message("status", STATUS), 0.0)
    assert view.rows(0.0)["stage"] == "making extra passes beside poorly fixed targets"

    view.add(Message("targets", {"total": 1200, "swath_m": None}), 0.0)
    assert view.rows(0.0)["targets"] == "1,200"
    assert "swath" not in view.rows(0.0)
    view.add(Message("targets", {"total": 0, "swath_m": 0.0}), 0.0)
    assert (view.rows(0.0)["targets"], view.rows(0.0)["swath"]) == ("0", "0.0 m as measured")

    view.add(Message("steer", STEER | {"seq": 0}), 0.0)
    assert not {"targets", "swath"} & set(view.rows(0.0))


def test_the_turn_is_counted_down_and_the_next_heading_is_named():
    def shown(speed_mps=2.0, **turn):
        view = TerminalView("tcp://127.0.0.1:5555")
        view.add(Message("steer", STEER | {"speed_mps": speed_mps, "turn": turn or None}), 0.0)
        return view.rows(0.0).get("turn")

    assert shown(distance_m=41.0, angle_deg=-90.2, heading_deg=45.0) == "left 90 deg in 41 m, 21 s; next 045 deg true"
    assert shown(distance_m=0.0, angle_deg=30.0, heading_deg=359.8) == "right 30 deg now; next 000 deg true"
    assert shown(0.0, distance_m=41.0, angle_deg=30.0) == "right 30 deg in 41 m"
    assert shown() is None


def test_an_offer_to_stop_is_shown_while_it_stands():
    view = TerminalView("tcp://127.0.0.1:5555")
    offer = {"remaining_m": 900.0, "gain_share": 0.01, "text": "the last 900 m would gain little"}
    view.add(Message("status", STATUS | {"stop_offer": offer}), 0.0)
    assert view.rows(0.0)["could stop"] == offer["text"]
    view.add(Message("status", STATUS | {"stop_offer": None}), 0.0)
    assert "could stop" not in view.rows(0.0)
