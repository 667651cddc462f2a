"""The subscriber and the controller, against the daemon's own sockets. test_manual.py uses a whole daemon."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from guidance import Controller, Subscriber
from guidance.loader.setup import SurveySetup
from guidance.protocol.bus import Publisher
from guidance.protocol.commands import COMMANDS, Reply
from guidance.protocol.control import ControlServer
from guidance.protocol.curve import make_keys
from guidance.protocol.message import Message
from guidance.protocol.topics import GuidanceState, Publication, Steer
from tests.support.daemons import PATIENCE_S
from tests.support.loops import bodies, under_way
from tests.support.surveys import write_survey

TRIANGLE = [[10.001, 50.001], [10.002, 50.001], [10.002, 50.002]]


@pytest.fixture
def address(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('bus')}/socket"


def heading(heading_deg):
    return Publication(Steer(GuidanceState.GUIDING, "", heading_deg=heading_deg), 0).message()


@contextmanager
def repeating(publisher, *messages):
    """Publish the messages again and again, as a daemon does, until the block ends."""
    is_done = threading.Event()

    def publish():
        while not is_done.wait(0.005):
            for message in messages:
                publisher.send(message)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


@contextmanager
def obeying(address, keys=None):
    """A control socket that accepts every command, and the list of those that it has had."""
    had = []

    def obey(pending):
        had.append(pending.command.body())
        pending.reply(Reply())

    with ControlServer(address, keys, obey) as server:
        server.start()
        yield had


def test_each_attribute_is_its_key_in_a_real_message(address, tmp_path):
    loop = under_way(SurveySetup.load(write_survey(tmp_path)))
    messages = [message for _ in range(10) for message in loop.step(loop.steer.heading_deg)]
    sent = {topic: bodies(messages, topic)[-1] for topic in ("steer", "status")}
    repeated = [Message(topic, body) for topic, body in sent.items()]
    with Publisher(address) as publisher, Subscriber(address) as subscriber, repeating(publisher, *repeated):
        heard = subscriber.next_steer(timeout_s=PATIENCE_S), subscriber.next_status(timeout_s=PATIENCE_S)
    for result, body in zip(heard, sent.values(), strict=True):
        assert result.state == "guiding"
        assert type(result.state) is str
        assert body.keys() < result.body.keys()
        for name in vars(result).keys() - {"body", "received_s"}:
            assert getattr(result, name) == body[{"lon_deg": "lon", "lat_deg": "lat"}.get(name, name)]


def test_the_last_heading_of_a_dead_daemon_is_never_given_and_a_new_daemon_is_heard(address):
    with Subscriber(address) as subscriber:
        with Publisher(address) as publisher:
            with repeating(publisher, heading(10.0)):
                kept = subscriber.next_steer(timeout_s=PATIENCE_S)
            publisher.send(heading(20.0))
        assert subscriber._newest["steer"]._socket.poll(1000 * PATIENCE_S)
        time.sleep(0.2)  # for any that were sent before the last
        with pytest.raises(TimeoutError, match="is the daemon running"):
            subscriber.next_steer(timeout_s=0.05)
        assert kept.heading_deg == 10
        assert kept.age_s > 0.2
        with Publisher(address) as publisher, repeating(publisher, heading(30.0)):
            assert subscriber.next_steer(timeout_s=PATIENCE_S).heading_deg == 30


def test_a_queue_that_is_not_read_is_bounded_and_counts_what_it_lost(address):
    def event(seq):
        return Message("event", {"seq": seq, "text": "x" * 500})

    count = 20_000
    with Publisher(address) as publisher, Subscriber(address, topics=["event"]) as subscriber:
        with repeating(publisher, Message("status", {}), event(0)):
            assert subscriber.receive(timeout_s=PATIENCE_S).topic == "event"
        for seq in range(1, count):
            publisher.send(event(seq))
        heard = []
        with repeating(publisher, event(count)):
            while not heard or heard[-1].body["seq"] < count:
                heard.append(subscriber.receive(timeout_s=PATIENCE_S))
    heard = [message for message in heard if message.body["seq"]]
    assert 1000 < len(heard) < count / 2
    assert len(heard) + sum(message.missed for message in heard) == count


def test_with_no_daemon_every_call_times_out(address):
    with Subscriber(address, topics=["event"]) as subscriber:
        for call in (subscriber.next_steer, subscriber.next_status, subscriber.receive):
            with pytest.raises(TimeoutError, match=address):
                call(timeout_s=0.01)
    with pytest.raises(TimeoutError, match="no answer"):
        Controller(address, timeout_s=0.01).pause()


def test_a_command_that_timed_out_does_not_reach_a_later_daemon_and_the_controller_still_works(address):
    controller = Controller(address, timeout_s=0.5)
    with pytest.raises(TimeoutError):
        controller.finish()
    with obeying(address) as had:
        Controller(address, timeout_s=PATIENCE_S).pause()
        controller.resume()
    assert had == [{"command": "pause"}, {"command": "resume"}]


def test_each_command_of_ctl_has_a_method_that_sends_it(address):
    controller = Controller(address, timeout_s=PATIENCE_S)
    with obeying(address) as had:
        for method in (controller.pause, controller.resume, controller.finish, controller.undo, controller.snapshot):
            method()
        controller.go_home(lon_lat_deg=(10, 50))
        controller.set_budget(np.float32(900))
        controller.set_criterion("d-optimal")
        controller.add_keep_out(np.array(TRIANGLE))
        controller.add_priority(TRIANGLE, weight=5)
        controller.mark("gate")
        controller.observe(np.False_, lon_lat_deg=np.array([10, 50]))
        controller.remove(np.int64(3))
    assert {body["command"] for body in had} == {name for name, command in COMMANDS.items() if command.summary}
    assert had[5:] == [
        {"command": "home", "at": [10, 50]},
        {"command": "budget", "budget_m": 900},
        {"command": "criterion", "criterion": "d-optimal"},
        {"command": "keep-out", "polygon": TRIANGLE},
        {"command": "priority", "polygon": TRIANGLE, "weight": 5},
        {"command": "mark", "note": "gate"},
        {"command": "observe", "positive": False, "at": [10, 50]},
        {"command": "remove", "number": 3},
    ]


def test_keys_come_from_the_survey_file_or_the_caller(address, tmp_path):
    keys = tmp_path / "keys"
    make_keys(keys)
    control = f"{address}-control"
    survey = write_survey(
        tmp_path, bus={"publish": address, "control": control, "keys": "keys", "encrypt_publish": True}
    )
    with Publisher(address, keys) as publisher, repeating(publisher, heading(10.0)), obeying(control, keys) as had:
        for subscriber in (Subscriber(survey), Subscriber(address, keys=str(keys))):
            with subscriber:
                assert subscriber.next_steer(timeout_s=PATIENCE_S).heading_deg == 10
        Controller(str(survey), timeout_s=PATIENCE_S).pause()
        Controller(control, keys=keys, timeout_s=PATIENCE_S).resume()
        with pytest.raises(TimeoutError, match="are the keys its own"):
            Controller(control, timeout_s=0.1).finish()
    assert [body["command"] for body in had] == ["pause", "resume"]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda at: Subscriber("nonsense://here"), "not a ZeroMQ address"),
        (lambda at: Controller("nonsense://here"), "not a ZeroMQ address"),
        (lambda at: Subscriber("absent.toml"), "absent.toml"),
        (lambda at: Subscriber(at, keys="absent"), "cannot be read as a key"),
        (lambda at: Controller(at, keys="absent"), "cannot be read as a key"),
        (lambda at: Subscriber(at, topics=["steer"]), "call next_steer"),
        (lambda at: Subscriber(at, topics=["events"]), "'events' is not one of the topics"),
        (lambda at: Controller(at, timeout_s=np.inf), "timeout_s should be a finite number"),
        (lambda at: Controller(at).set_budget(-1), "budget_m"),
        (lambda at: Controller(at).set_budget(np.nan), "budget_m"),
        (lambda at: Controller(at).set_criterion("best"), "'d-optimal'"),
        (lambda at: Controller(at).add_keep_out(np.transpose(TRIANGLE)), r"has the shape \(2, 3\)"),
        (lambda at: Controller(at).add_keep_out(np.array(TRIANGLE) * 1e4), "polygon"),
        (lambda at: Controller(at).mark(lon_lat_deg=(10, np.nan)), r"lon_lat_deg\[1\] is nan"),
        (lambda at: Controller(at).go_home(lon_lat_deg=10), "a longitude and a latitude"),
    ],
)
def test_bad_input_is_a_value_error_that_names_the_cause(address, call, text):
    with pytest.raises(ValueError, match=text):
        call(address)


def test_a_subscriber_says_how_it_is_misused(address):
    with Subscriber(address) as subscriber:
        with pytest.raises(ValueError, match="give the Subscriber topics"):
            subscriber.receive()
        with pytest.raises(ValueError, match="timeout_s should be a finite number"):
            subscriber.next_steer(timeout_s=None)
    subscriber.close()
    with pytest.raises(ValueError, match="closed"):
        subscriber.next_steer()
