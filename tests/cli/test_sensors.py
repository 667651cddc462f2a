"""`guidance detect` and `guidance decode magnetometer`."""

import contextlib
import itertools
import os
import termios
import threading
import tomllib
import tty
from typing import get_args

import numpy as np
import pytest

from drivers.formats import FORMATS
from guidance.config.devices import MagnetometerSection
from sim.sensors import Magnetometer, nmea_epoch
from tests.support.surveys import write_survey


@contextlib.contextmanager
def instrument(baud, records):
    """A pty that sends noise unless its other end is set to `baud`, as a wire would."""
    (master, slave), stopping, rng = os.openpty(), threading.Event(), np.random.default_rng(0)
    tty.setraw(slave)
    os.set_blocking(master, False)

    def send():
        while not stopping.wait(0.005):
            with contextlib.suppress(BlockingIOError):
                os.write(master, next(records) if termios.tcgetattr(slave)[4] == baud else rng.bytes(40))

    (thread := threading.Thread(target=send)).start()
    yield os.ttyname(slave)
    stopping.set()
    thread.join()
    os.close(master)
    os.close(slave)


def test_the_baud_rate_and_the_format_are_found(guidance):
    with instrument(termios.B38400, (nmea_epoch(it, 10, 50) for it in itertools.count())) as port:
        assert tomllib.loads(guidance("detect", port, "--seconds", 0.5)) == {"gps": {"port": port, "baud": 38400}}
    with instrument(termios.B115200, itertools.repeat(b"!300467107@812\r\n")) as port:
        found = tomllib.loads(guidance("detect", port, "--seconds", 0.5))
        assert found == {"magnetometer": {"port": port, "baud": 115200, "format": "qtfm-1"}}
    with instrument(termios.B9600, itertools.repeat(b"B=49.1234 uT\r\n")) as port:
        assert "'B=49.1234 uT' at 9600 baud" in guidance("detect", port, "--seconds", 0.5, status=2)
    with instrument(termios.B9600, itertools.repeat(b"")) as port:
        assert "nothing known" in guidance("detect", port, "--seconds", 0.05, status=2)
    assert "No such file" in guidance("detect", "/dev/no-such-port", status=2)


@pytest.mark.parametrize("name", get_args(MagnetometerSection.model_fields["format"].annotation))
def test_a_capture_of_each_format_is_decoded(guidance, tmp_path, name):
    (tmp_path / "raw").write_bytes(b"cut\r\n" + Magnetometer(FORMATS[name]()).send(np.full((40, 1), 48_000.25)))
    header, *values = guidance("decode", "magnetometer", tmp_path / "raw", "--format", name).split()
    assert (header, *map(float, values)) == pytest.approx(("value", *[48_000.25] * 40), abs=1e-3)
    survey = write_survey(tmp_path, magnetometer={"port": "a", "format": name, "min_nt": 49_000})
    assert guidance("decode", "magnetometer", tmp_path / "raw", "--survey", survey) == "value\n"
