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
