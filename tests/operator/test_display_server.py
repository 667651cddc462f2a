import base64
import http.client
import json
import struct
from urllib.parse import urlsplit

import numpy as np
import pytest

from guidance.loader.setup import SurveySetup
from guidance.mission.telemetry.payloads import site_update
from guidance.operator.display.access import Access, read_token
from guidance.operator.display.state import DisplayState, PageCursor
from guidance.protocol.message import Message
from guidance.protocol.trail import MOST_POINTS, Trail
from guidance.util.errors import InputError
from sim.closed_loop import ClosedLoop
from sim.demo import free_address
from tests.support.browsers import display
from tests.support.loops import quick
from tests.support.surveys import write_survey

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    token_file = tmp_path_factory.mktemp("display") / "token"
    token_file.write_text("0123456789abcdef\n")
    with display(free_address(), "--token-file", token_file) as (address, _):

        def ask(method, path, body=None, headers=None):
            connection = http.client.HTTPConnection(urlsplit(address).netloc)
            connection.request(method, path, body, headers or {})
            return connection.getresponse().status

        yield ask


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        (JSON, '{"command": "pause"}', 409),  # let through, but there is no daemon
        (JSON | {"Origin": "http://elsewhere.example"}, '{"command": "pause"}', 403),
        (JSON | {"Origin": "null"}, '{"command": "pause"}', 403),
        (JSON | {"Host": "rebound.example", "Origin": "http://rebound.example"}, '{"command": "pause"}', 403),
        (JSON | {"X-Forwarded-For": "192.0.2.1"}, '{"command": "pause"}', 401),
        (JSON | {"Via": "1.1 x", "Authorization": "Bearer 0123456789abcdef"}, '{"command": "pause"}', 409),
        ({"Content-Type": "text/plain"}, '{"command": "pause"}', 415),
        (JSON, '{"command": "history"}', 400),
        (JSON, '{"command": "mark", "note": "\\ud800"}', 400),
        (JSON, "[" * 100_000, 400),
        (JSON, b"\xff", 400),
    ],
    ids=range(11),
)
def test_commands_are_taken_only_from_the_page_itself(ask, headers, body, status):
    assert ask("POST", "/command", body, headers) == status


def test_only_the_page_is_served_and_only_to_its_own_origin(ask):
    assert [ask("GET", path) for path in ("/", "/helm", "/picture?since=x", "/map?layer=field")] == [200, 200, 200, 204]
    assert [ask("GET", path) for path in ("/server.py", "/../server.py", "/map?layer=x")] == [404, 404, 400]
    assert ask("GET", "/picture", None, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"}) == 403


def test_another_device_needs_the_token(tmp_path):
    token = read_token(tmp_path / "token")
    assert read_token(tmp_path / "token") == token != read_token(None)
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
    access = Access("0.0.0.0", token)
    given = [{}, {"Authorization": "Bearer "}, {"Authorization": "Bearer é"}, {"Authorization": f"Bearer {token}"}]
    assert [access.may_command("192.0.2.7", headers) for headers in given] == [False, False, False, True]
    (tmp_path / "token").write_text("\n")
    with pytest.raises(InputError, match="12 to 200"):
        read_token(tmp_path / "token")


def test_a_late_page_gets_everything_and_then_only_what_changed(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path))
    loop = ClosedLoop(setup, quick)
    state = DisplayState()
    while loop.rig.time_s < 60:
        for message in loop.step(loop.steer.heading_deg):
            state.add(Message(*message), loop.rig.time_s)
    whole = state.changes(PageCursor(version=10**9), 60.0)
    points = np.frombuffer(base64.b64decode(whole["trail"]["points"])).reshape(-1, 2)
    assert np.hypot(*(setup.site.frame.metres(points)[-1] - loop.rig.track[-1, :2])) < 1
    assert {"site", "status", "route", "events"} <= set(whole["parts"])
    again = state.changes(PageCursor(whole["name"], whole["version"], whole["trail"]["name"], len(points)), 60.0)
    assert not (again["parts"] or again["readings"] or again["trail"]["points"])

    data = state.layers.packed("variance", state.site, 0, None)
    (length,) = struct.unpack_from("<I", data)
    header = json.loads(data[4 : 4 + length])
    levels = np.frombuffer(data[4 + length :], "u1")
    assert (levels > 0).sum() == len(setup.grid.points)
    assert (levels[levels > 0].mean() - 1) / 254 == pytest.approx(
        loop.survey.mission.live_map.kriging.mean_variance, abs=0.02
    )
    assert b'"patches": []' in state.layers.packed("variance", state.site, header["version"], header["scale"]["name"])


@pytest.mark.parametrize(
    ("kind", "threshold", "field_title", "probability"),
    [
        ("field", None, "Field, nT", None),
        ("field", 0.25, "Field, nT", 0.5),
        ("exceedance", 9.0, "Probability", 0.25),
        ("risk", None, "Probability", 0.25),
        ("intensity", None, "Events per m²", 1 - np.exp(-0.25 * 2**2)),
        ("of-a-newer-daemon", 9.0, "Value", None),
    ],
)
def test_the_server_tells_the_page_what_a_kind_of_model_shows(kind, threshold, field_title, probability):
    site = {"boundary": [], "kind": kind, "threshold": threshold, "log": False, "unit": "nT"}
    patch = {"patch": 0, "patches": 1, "column": 0, "row": 0, "size": 1, "cell_m": 2.0, "corners": [], "nugget": 0.0}
    cell = struct.pack("<f", 0.25)
    state = DisplayState()
    state.add(Message("site", site), 0.0)
    state.add(Message("map", patch | {"mean": cell, "variance": cell}), 0.0)

    assert state.changes(PageCursor(), 0.0)["parts"]["site"]["has_probability"] == (probability is not None)
    assert json.loads(state.layers.packed("field", site, 0, None)[4:-1])["scale"]["title"] == field_title
    level = state.layers.packed("probability", site, 0, None)[-1]
    assert level == (0 if probability is None else round(1 + 254 * probability + 1e-6))


def test_a_long_track_stays_bounded_and_keeps_its_gaps():
    trail = Trail(0.5)
    for step in range(200_000):
        trail.add(1e-5 * step + 0.1 * (step > 1000), 0.0, 50.0)
    lons = np.frombuffer(trail.packed())[::2]
    assert MOST_POINTS / 2 <= len(lons) <= MOST_POINTS
    assert np.nanmax(np.diff(lons)) < 1e-3
    assert np.isnan(lons).sum() == 1


def test_a_gradiometers_map_is_called_a_gradient(tmp_path):
    magnetometer = {"port": "loop://", "second_column": 2, "separation_m": 0.5}
    site = site_update(SurveySetup.load(write_survey(tmp_path, magnetometer=magnetometer))).body()
    patch = {"patch": 0, "patches": 1, "column": 0, "row": 0, "size": 1, "cell_m": 2.0, "corners": [], "nugget": 0.0}
    cell = struct.pack("<f", 0.25)
    state = DisplayState()
    state.add(Message("site", site), 0.0)
    state.add(Message("map", patch | {"mean": cell, "variance": cell}), 0.0)
    assert state.changes(PageCursor(), 0.0)["parts"]["site"]["reading"] == "gradient"
    assert json.loads(state.layers.packed("field", site, 0, None)[4:-1])["scale"]["title"] == "Gradient, nT/m"
