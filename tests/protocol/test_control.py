import json
import shutil

import msgpack
import numpy as np
import pytest
import zmq

from guidance.cli import main
from guidance.loader.setup import SurveySetup
from guidance.protocol.bus import Publisher, Subscriber
from guidance.protocol.commands import Reply, parse_command
from guidance.protocol.control import ControlClient, ControlServer
from guidance.protocol.curve import make_keys
from guidance.protocol.message import Message
from guidance.util.errors import InputError
from sim.closed_loop import ClosedLoop
from sim.demo import free_address
from tests.support.daemons import PATIENCE_S, LiveDaemon
from tests.support.loops import quick
from tests.support.surveys import lon_lat, write_survey

VALUES = [
    None,
    True,
    0,
    -1,
    1e300,
    float("nan"),
    2**63,
    "",
    "pause",
    b"\xff",
    [],
    [[]],
    [10, 50],
    [[10, 50]] * 3,
    {},
    [360, 90],
]
KEYS = dict.fromkeys(["pause", "resume", "finish", "snapshot"], ()) | {
    "home": ["at"],
    "budget": ["budget_m"],
    "criterion": ["criterion"],
    "keep-out": ["polygon"],
    "priority": ["polygon", "weight"],
    "mark": ["at", "note"],
    "observe": ["at", "positive"],
}


def requests(rng, count):
    """Maps with the right keys, and values that are often wrong."""
    for name in rng.choice(list(KEYS), count).tolist():
        points = lon_lat(rng.uniform(-100, 500, 2) + rng.normal(0, 10 ** rng.uniform(-3, 3), (4, 2))).tolist()
        right = {"at": points[0], "polygon": points, "weight": 9.0, "budget_m": 10 ** rng.uniform(0, 4), "note": "a"}
        right |= {"criterion": "d-optimal", "positive": True}
        wrong = VALUES[rng.integers(len(VALUES))]
        yield {"command": name} | {key: right[key] if rng.random() < 0.7 else wrong for key in KEYS[name]}


@pytest.mark.long
def test_a_daemon_obeys_ctl_and_refuses_what_is_malformed_while_a_subscriber_stalls(tmp_path, capsys):
    rng = np.random.default_rng(0)
    with LiveDaemon(tmp_path) as daemon, zmq.Context() as context, context.socket(zmq.REQ) as socket:
        daemon.enter_context(Subscriber(daemon.address, "steer", "map"))  # and never reads
        daemon.start()
        daemon.state("guiding")
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        socket.connect(SurveySetup.load(daemon.survey).config.sections.bus.control)
        pause = msgpack.packb({"command": "pause"})
        bad = [[b""], [pause, pause], [pause + b"\0"], [b"\x91" * 60_000], [bytes(2**20)], [msgpack.packb({1: 2})]]
        for frames in [*bad, *([rng.bytes(int(size))] for size in rng.integers(1, 30, 300))]:
            socket.send_multipart(frames)
            assert msgpack.unpackb(socket.recv())["ok"] is False
        daemon.state("guiding")
        assert not (tmp_path / "journal/commands.jsonl").read_bytes()

        def ctl(*words):
            return main(["ctl", str(daemon.survey), *map(str, words)])

        assert ctl("pause") == 0
        assert daemon.until("steer", lambda body: "paused" in body["reason"], daemon.sense)["heading_deg"] is None
        assert ctl("keep-out", *lon_lat([(300, 200), (350, 200), (350, 250)]).ravel()) == ctl("resume") == 0
        daemon.state("guiding")
        assert ctl("budget", -5) == 2
        assert "budget_m: Input should be greater" in capsys.readouterr().err
        assert ctl("snapshot") == 0
        assert json.loads(capsys.readouterr().out)["commands"][0]["command"] == "keep-out"

        def standing():
            capsys.readouterr()
            assert ctl("snapshot") == 0
            return [addition["number"] for addition in json.loads(capsys.readouterr().out)["commands"]]

        place = lon_lat((100, 250))[0]
        assert ctl("mark", "gate", "--at", *place) == ctl("mark", "well", "--at", *place) == 0
        assert standing() == [1, 2, 3]
        assert ctl("undo") == 0
        assert standing() == [1, 2]
        assert ctl("remove", 1) == 0
        assert standing() == [2]
        assert ctl("remove", 1) == 2


def test_no_command_however_odd_stops_the_survey(tmp_path):
    loop, replies = ClosedLoop(SurveySetup.load(write_survey(tmp_path)), quick), []
    while loop.steer.state != "guiding":
        loop.step(None)
    for request in requests(np.random.default_rng(0), 500):
        try:
            command = parse_command(request)
        except ValueError:
            continue
        replies.append(
            msgpack.unpackb(msgpack.packb(loop.recorded.handle_command(command, loop.rig.time_s).body()))["ok"]
        )
        if len(replies) % 4 == 0:
            msgpack.packb([body for _, body in loop.step(loop.steer.heading_deg)])
    assert 10 < replies.count(False) < replies.count(True)


def test_control_beyond_this_computer_needs_keys(tmp_path, capsys):
    assert main(["check", str(write_survey(tmp_path, bus={"control": "tcp://*:5556"}))]) == 2
    assert "needs keys" in capsys.readouterr().err


def test_only_a_client_with_a_known_key_is_heard_or_hears(tmp_path):
    ours, strange, address, publish = tmp_path / "ours", tmp_path / "strange", free_address(), free_address()
    assert main(["keys", str(ours)]) == 0
    assert main(["keys", str(ours)]) == 2
    assert (ours / "daemon.key_secret").stat().st_mode & 0o077 == 0
    make_keys(strange)
    shutil.copy(ours / "daemon.key", strange)
    with ControlServer(address, ours, lambda asked: asked.reply(Reply())) as control:
        control.start()
        for keys in (None, strange):
            with ControlClient(address, keys) as client, pytest.raises(InputError, match="no answer"):
                client.ask({"command": "pause"}, 0.5)
        with ControlClient(address, ours) as client:
            assert client.ask({"command": "pause"}, PATIENCE_S) == {"ok": True}
    with Publisher(publish, ours) as publisher, Subscriber(publish, "steer", keys=strange) as stranger:
        with Subscriber(publish, "steer", keys=ours) as friend:
            while not friend.receive(0.05):
                publisher.send(Message("steer", {}))
        assert stranger.receive(0.2) is None


def test_a_request_that_fails_inside_the_daemon_is_refused_and_the_next_is_answered():
    address = free_address()
    answers = iter([{"cannot be packed": object()}, {}])
    with ControlServer(address, None, lambda asked: asked.reply(Reply(answer=next(answers)))) as control:
        control.start()
        with ControlClient(address, None) as client:
            assert "the daemon failed" in client.ask({"command": "snapshot"})["error"]
            assert client.ask({"command": "snapshot"}) == {"ok": True}
