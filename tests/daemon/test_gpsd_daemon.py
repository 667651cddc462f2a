import numpy as np
import pytest

from sim.sensors import nmea_epoch
from tests.support.daemons import LiveDaemon
from tests.support.gpsd import Gpsd
from tests.support.surveys import lon_lat


def positions_through_gpsd(folder, stream, count, **changes):
    """Rows of time, latitude and longitude, as the daemon publishes them when a real gpsd is fed this stream."""
    pieces = (stream[at : at + 999] for at in range(0, len(stream), 999))
    with Gpsd() as server, LiveDaemon(folder, gps={"port": server.url}, **changes) as daemon:
        server.start()
        daemon.start()
        daemon.until("status", lambda body: "the port is silent" in body["faults"]["gps"])

        def play():
            daemon.sense(gps=False)
            server.send(next(pieces, b""))

        daemon.until("status", lambda body: body["fixes"] == count, play)
    steers = [body for topic, body in daemon.heard if topic == "steer" and body["lat"] is not None]
    return np.array(list(dict.fromkeys((body["utc_time_of_day_s"], body["lat"], body["lon"]) for body in steers)))


@pytest.mark.long
def test_a_real_capture_gives_the_daemon_the_same_positions_through_gpsd(tmp_path, shared):
    expected = np.loadtxt(shared / "data/nmea/nmea-rtk.expected.csv", delimiter=",", skiprows=1)
    capture = (shared / "data/nmea/nmea-rtk.nmea").read_bytes()
    found = positions_through_gpsd(tmp_path, capture, len(expected), origin=(-93.752, 41.5745))
    assert found == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.long
def test_a_made_up_stream_does_too(tmp_path):
    places = lon_lat([(40 + 0.4 * step, 40) for step in range(20)])
    expected = np.array([(100 + step / 10, lat, lon) for step, (lon, lat) in enumerate(places)])
    stream = b"".join(nmea_epoch(utc_s, lon, lat) for utc_s, lat, lon in expected)
    assert positions_through_gpsd(tmp_path, stream, len(expected)) == pytest.approx(expected, abs=1e-8, rel=0)
