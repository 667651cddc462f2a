"""`guidance detect`, `guidance decode magnetometer`, and the formats that `guidance init` lists."""

import contextlib
import itertools
import math
import os
import re
import termios
import threading
import tomllib
import tty

import numpy as np
import pytest

from drivers.formats import FORMATS
from sim.sensors import nmea_epoch
from tests.support.surveys import write_survey


@contextlib.contextmanager
def instrument(baud, records):
    """A pty that sends noise unless its other end is set to `baud`, as a wire would."""
    master, slave = os.openpty()
    stopping = threading.Event()
    rng = np.random.default_rng(0)
    tty.setraw(slave)
    os.set_blocking(master, False)

    def send():
        while not stopping.wait(0.005):
            with contextlib.suppress(BlockingIOError):
                _, _, _, _, input_baud, _, _ = termios.tcgetattr(slave)
                os.write(master, next(records) if input_baud == baud else rng.bytes(40))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stopping.set()
        thread.join()
        os.close(master)
        os.close(slave)


def test_the_baud_rate_and_the_format_are_found(guidance):
    with instrument(termios.B38400, (nmea_epoch(time_s, 10, 50) for time_s in itertools.count())) as port:
        assert tomllib.loads(guidance("detect", port, "--seconds", 0.5)) == {"gps": {"port": port, "baud": 38400}}
    with instrument(termios.B115200, itertools.repeat(b"!300467107@812\r\n")) as port:
        found = tomllib.loads(guidance("detect", port, "--seconds", 0.5))
        assert found == {"magnetometer": {"port": port, "baud": 115200, "format": "qtfm-1"}}
    with instrument(termios.B9600, itertools.repeat(b"B=49.1234 uT\r\n")) as port:
        assert "'B=49.1234 uT' at 9600 baud" in guidance("detect", port, "--seconds", 0.5, status=2)
    with instrument(termios.B9600, itertools.repeat(b"")) as port:
        assert "nothing known" in guidance("detect", port, "--seconds", 0.05, status=2)
    assert "No such file" in guidance("detect", "/dev/no-such-port", status=2)


def packets(name, least_readings, field_nt):
    """The number of readings that fills whole packets of a format, and their bytes."""
    magnetometer_format = FORMATS[name]()
    per_packet = magnetometer_format.readings_per_packet
    count = per_packet * math.ceil(least_readings / per_packet)
    return count, magnetometer_format.encode([[field_nt]] * count)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_detected_as_itself_or_shown_as_text(guidance, name):
    _, data = packets(name, 1, 48_000.25)
    with instrument(termios.B9600, itertools.repeat(data)) as port:
        if FORMATS[name].is_detectable:
            found = tomllib.loads(guidance("detect", port, "--seconds", 0.5))
            assert FORMATS[found["magnetometer"]["format"]] is FORMATS[name]
        else:
            assert "sends lines such as" in guidance("detect", port, "--seconds", 0.5, status=2)


@pytest.mark.parametrize("name", FORMATS)
def test_a_capture_of_each_format_is_decoded(guidance, tmp_path, name):
    count, data = packets(name, 40, 48_000.25)
    (tmp_path / "raw").write_bytes(b"cut\r\n" + data)
    header, *values = guidance("decode", "magnetometer", tmp_path / "raw", "--format", name).split()
    assert (header, *map(float, values)) == pytest.approx(("value", *[48_000.25] * count), abs=1e-3)
    survey = write_survey(tmp_path, magnetometer={"port": "a", "format": name, "min_nt": 49_000})
    assert guidance("decode", "magnetometer", tmp_path / "raw", "--survey", survey) == "value\n"


def test_a_first_survey_file_names_every_format(guidance, tmp_path):
    write_survey(tmp_path)
    guidance("init", tmp_path / "site.geojson", "--out", tmp_path / "first.toml")
    (line,) = [line for line in (tmp_path / "first.toml").read_text().splitlines() if line.startswith("format =")]
    assert set(re.findall(r"[\w-]+", line)) == {"format", "or", *FORMATS}
