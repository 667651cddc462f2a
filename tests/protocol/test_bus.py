import subprocess
import sys

import pytest

from guidance.protocol import bus
from guidance.protocol.bus import Publisher, Subscriber
from guidance.protocol.curve import make_keys
from guidance.protocol.message import Message
from guidance.util.errors import InputError, NotReady
from sim.demo import free_address
from tests.support.waiting import until

STALLING = """
import sys, time
from guidance.protocol.bus import Publisher, Subscriber
from guidance.protocol.message import Message

def fill_queue(publisher):
    for _ in range(50):
        for _ in range(100):
            publisher.send(Message("steer", {}))
        time.sleep(0.002)

address = sys.argv[1]
with Subscriber(address, "steer") as subscriber:
    with Publisher(address) as publisher:
        while not subscriber.receive(0.05):
            publisher.send(Message("steer", {}))
        fill_queue(publisher)
        time.sleep(10)  # longer than a silent link is given
        while subscriber.receive(0.2):
            pass
        while not subscriber.receive(0.05):
            publisher.send(Message("steer", {}))
        fill_queue(publisher)
    with Publisher(address) as restarted:
        while "is_new" not in (subscriber.receive(0.05) or Message("", {})).body:
            restarted.send(Message("steer", {"is_new": True}))
"""


@pytest.mark.long
def test_a_subscriber_that_stalls_with_a_full_queue_goes_on_afterwards():
    done = subprocess.run([sys.executable, "-c", STALLING, free_address()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("only_newest", [False, True])
def test_a_subscriber_that_has_given_up_a_silent_link_hears_again(tmp_path, monkeypatch, only_newest):
    monkeypatch.setattr(bus, "RECONNECT_AFTER_S", 0.3)
    address = free_address()
    make_keys(tmp_path)
    with (
        Publisher(address, tmp_path) as publisher,
        Subscriber(address, "steer", keys=tmp_path, only_newest=only_newest) as subscriber,
    ):
        for _ in range(2):
            until(lambda: publisher.send(Message("steer", {})) or subscriber.receive(0.05))
            while subscriber.receive(0.4):
                pass


def test_a_second_daemon_cannot_take_over_an_ipc_address_but_a_restart_can(tmp_path):
    address = f"ipc://{tmp_path}/bus"
    for _ in range(2):
        with Publisher(address), pytest.raises(InputError, match="another daemon"):
            Publisher(address)


@pytest.mark.parametrize(
    ("host", "may_come"), [("wlan9", True), ("wlan9.7", True), ("boat.invalid", False), ("127.0.0.256", False)]
)
def test_only_an_address_that_may_come_up_is_worth_waiting_for(host, may_come):
    with pytest.raises(InputError, match="check publish in") as raised:
        Publisher(f"tcp://{host}:22020")
    assert isinstance(raised.value, NotReady) == may_come
