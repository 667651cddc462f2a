import json
import queue
import socket
import time

import numpy as np
import pytest

from drivers import gpsd, silence
from drivers.gpsd_reports import sentences_of
from drivers.nmea import NmeaDecoder
from drivers.ports import Chunk, PortReader, check_url
from sim.sensors import nmea_epoch
from tests.support.gpsd import Gpsd, ubx_epoch
from tests.support.waiting import until


class Listener:
    """Reads a port, and keeps its fixes and its changes."""

    def __init__(self, url, stack):
        self.fixes = []
        self.problems = []
        self._decoder = NmeaDecoder()
        self._items = queue.Queue()
        reader = PortReader("gps", url, 9600, self._items.put)
        reader.start()
        stack.callback(reader.stop)

    def until(self, condition, meanwhile=lambda: None):
        def look():
            meanwhile()
            while not self._items.empty():
                item = self._items.get()
                if isinstance(item, Chunk):
                    self.fixes += self._decoder.feed(item.data)
                else:
                    self.problems.append(item.problem)
            return condition()

        until(look)

    def until_fixes(self, count, meanwhile=lambda: None):
        self.until(lambda: len(self.fixes) >= count, meanwhile)

    def until_open(self):
        self.until(lambda: self.problems[-1:] == [None])


def sending(server, *receivers):
    """A function that sends the next epoch from each of these receivers. Receiver n is at latitude 50 + n."""

    def send():
        for receiver in receivers:
            server.send(nmea_epoch(round(time.monotonic() % 80_000, 2), 10.0, 50.0 + receiver), receiver)

    return send


@pytest.mark.long
def test_every_real_capture_gives_its_own_positions_through_gpsd(shared):
    for path in sorted((shared / "data/nmea").glob("*.nmea")):
        expected = np.loadtxt(path.with_suffix(".expected.csv"), delimiter=",", skiprows=1)
        with Gpsd() as server:
            server.start()
            listener = Listener(server.url, server)
            listener.until_open()
            server.send(path.read_bytes())
            listener.until_fixes(len(expected))
        found = [(fix.utc_time_of_day_s, fix.lat, fix.lon) for fix in listener.fixes]
        assert np.array(found) == pytest.approx(expected, abs=1e-8, rel=0), path.name


def test_a_binary_receiver_keeps_every_digit_and_its_dead_reckoning_is_no_fix():
    places = [(-50.1234567 + step * 1e-7, -0.7654321) for step in range(5)]
    with Gpsd() as server:
        server.start()
        listener = Listener(server.url, server)
        listener.until_open()
        for second, (place, fix_type) in enumerate(zip(places, (3, 3, 0, 1, 3), strict=True)):
            server.send(ubx_epoch(second, *place, fix_type))
        listener.until_fixes(4)
    measured = [fix for fix in listener.fixes if fix.measured]
    assert [fix.utc_time_of_day_s for fix in measured] == [43_200, 43_201, 43_204]
    expected = np.array([(*places[second], 2.0, 90.0) for second in (0, 1, 4)])
    found = [(fix.lat, fix.lon, fix.speed_mps, fix.course_deg) for fix in measured]
    assert np.array(found)[:, :2] == pytest.approx(expected[:, :2], abs=1e-9, rel=0)
    assert np.array(found)[:, 2:] == pytest.approx(expected[:, 2:], abs=1e-3)


def test_of_several_receivers_the_named_one_is_followed_and_a_wrong_name_is_explained():
    with Gpsd(receivers=2) as server:
        server.start()
        named = Listener(server.url + server.devices[1], server)
        wrong = Listener(server.url + "/dev/none", server)
        named.until_fixes(5, sending(server, 0, 1))
        wrong.until(lambda: wrong.problems)
    assert {fix.lat for fix in named.fixes} == {51.0}
    (problem,) = wrong.problems
    assert "has no device /dev/none" in problem
    assert all(device in problem for device in server.devices)


@pytest.mark.long
def test_the_first_receiver_with_a_fix_is_followed_across_restarts_and_no_other_takes_its_place():
    with Gpsd(receivers=2) as server:
        server.start()
        listener = Listener(server.url, server)
        listener.until_fixes(1, sending(server, 1))
        listener.until_fixes(5, sending(server, 0, 1))
        server.stop()
        server.start(server.devices[0])
        listener.until(lambda: "is not used in its place" in str(listener.problems[-1]), sending(server, 0))
        server.stop()
        server.start()
        listener.until_fixes(len(listener.fixes) + 5, sending(server, 0, 1))
    assert {fix.lat for fix in listener.fixes} == {51.0}


def test_a_gpsd_that_falls_silent_is_connected_to_again_and_a_password_is_never_shown(monkeypatch):
    monkeypatch.setattr(silence, "LEAST_SILENCE_S", 0.2)
    changes = queue.Queue()

    def answer(connection, path):
        devices = json.dumps({"class": "DEVICES", "devices": [{"path": path}]}).encode() + b"\r\n"
        connection.sendall(b"{broken\n" + devices + devices + b'{"class":"WATCH"}\r\n')

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        reader = PortReader("gps", f"gpsd://127.0.0.1:{server.getsockname()[1]}/dev/gps0", 9600, changes.put)
        reader.start()
        with server.accept()[0] as first:
            answer(first, "/dev/gps0")
            with server.accept()[0] as second:
                answer(second, "ntrip://crew:secret@caster.invalid/base")
                problems = [changes.get(timeout=10).problem for _ in range(2)]
        reader.stop()
    assert problems[0] is None
    assert problems[1].endswith("only ntrip://caster.invalid/base")


@pytest.mark.parametrize(
    ("status", "quality"), [(None, "autonomous"), (3, "rtk-fixed"), (4, "rtk-float"), (5, "estimated"), (7, "manual")]
)
def test_a_reports_status_becomes_the_fixs_quality(status, quality):
    report = {"mode": 3, "time": "2026-01-01T23:59:59.950Z", "lat": 9.99999999999, "lon": -179.5, "status": status}
    (fix,) = NmeaDecoder().feed(sentences_of(report))
    assert (fix.utc_time_of_day_s, fix.lat, fix.lon, fix.quality) == (86_399.95, 10.0, -179.5, quality)


@pytest.mark.parametrize("key", ["mode", "time", "lat", "lon"])
@pytest.mark.parametrize("value", [None, "", [], {}, float("nan"), 1e400, 999])
def test_a_damaged_report_gives_no_fix(key, value):
    report = {"mode": 3, "time": "2026-01-01T12:00:00.000Z", "lat": 50, "lon": 10} | {key: value}
    assert not NmeaDecoder().feed(sentences_of(report))


def test_the_forms_of_the_url():
    assert gpsd.address_of("gpsd://boat") == ("boat", 2947, None)
    assert gpsd.address_of("gpsd://[::1]:3000/") == ("::1", 3000, None)
    for url in ("gpsd://boat:3000/dev/ttyACM0", "gpsd://boat:3000:/dev/ttyACM0"):
        assert gpsd.address_of(url) == ("boat", 3000, "/dev/ttyACM0")
    assert gpsd.address_of("gpsd://boat:3000:tcp://mux:10110").device == "tcp://mux:10110"
    for url in ("gpsd://", "gpsd://boat:port", "gpsd://boat:70000", "gpsd:///dev/ttyACM0"):
        with pytest.raises(ValueError, match="should be like"):
            check_url(url)
