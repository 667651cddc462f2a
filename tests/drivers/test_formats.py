"""What holds for every row of FORMATS. tests/cli/test_sensors.py takes each through the commands."""

import subprocess
import sys
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pytest

from drivers.formats import FORMATS
from drivers.magnetometer_format import MagnetometerFormat
from guidance.config.devices import MagnetometerSection
from guidance.config.validation import validate
from guidance.util.errors import InputError
from sim.sensors import Magnetometer

DETECTABLE = [name for name, format_class in FORMATS.items() if format_class.is_detectable]


def section(**keys):
    return validate(MagnetometerSection, {"port": "a", **keys}, Path("survey.toml"), "magnetometer")


def round_trip(magnetometer_format, sensors_nt):
    readings_nt = [sensors_nt] * 3 * magnetometer_format.readings_per_packet
    decoder = magnetometer_format.decoder()
    decoder.feed(magnetometer_format.encode(readings_nt))  # a first line may be dropped
    found = decoder.feed(magnetometer_format.encode(readings_nt))
    assert (len(found), decoder.rejected, decoder.complaint) == (len(readings_nt), 0, None)
    return np.array(found)


@pytest.mark.parametrize("name", FORMATS)
def test_what_is_encoded_is_decoded(name):
    assert round_trip(FORMATS[name](), [48_000.25]) == pytest.approx(48_000.25, abs=0.006)


@pytest.mark.parametrize("name", FORMATS)
def test_a_packet_has_the_size_that_its_format_declares(name):
    magnetometer_format = FORMATS[name]()
    packet = magnetometer_format.encode([[5e4]] * magnetometer_format.readings_per_packet)
    assert magnetometer_format.packet_bytes in (None, len(packet))


@pytest.mark.parametrize("name", FORMATS)
def test_the_survey_file_takes_each_format_and_every_field_that_a_journal_stores(name):
    assert section(format=name).magnetometer_format() == FORMATS[name]()
    assert section(format=name, min_nt=30_000.0).magnetometer_format() == FORMATS[name](min_nt=30_000)
    assert asdict(FORMATS[name]()).keys() == {field.name for field in fields(MagnetometerFormat)}
    assert asdict(FORMATS[name]()).keys() == MagnetometerSection.model_fields.keys() - {"port", "baud", "format"}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_that_takes_columns_is_a_gradiometer_with_two_and_any_other_refuses_them(name):
    keys = {"format": name, "second_column": 2, "separation_m": 0.5}
    if FORMATS[name].takes_columns:
        assert section(**keys).is_gradiometer
        assert round_trip(section(**keys).magnetometer_format(), [50_010.0, 50_000.0]) == pytest.approx(20, abs=0.01)
    else:
        with pytest.raises(InputError, match=f'format = "{name}" has a fixed layout'):
            section(**keys)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"format": "g88"}, f'is not one of {", ".join(FORMATS)}; did you mean "g882"'),
        ({"separator": ";"}, 'need format = "line"'),
        ({"format": "magelement", "column": 3}, "columns are its sensors"),
        ({"format": "magelement", "min_quality": 1.0}, "sends no quality figure"),
        ({"format": "line", "pattern": "(?P<value>.+)", "column": 1}, "not both"),
        ({"second_column": 1}, "should differ"),
        ({"separation_m": 1.0}, "needs second_column"),
        ({"format": "line", "column": 10**6}, "at most 1024 columns"),
        ({"quality_column": 10**6}, "at most 1024 columns"),
        ({"scale": 0.0}, "not be zero"),
        ({"format": "line", "quality_column": 2}, "both or neither"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, error):
    with pytest.raises(InputError, match=error):
        section(**keys)


def test_the_table_imports_nothing_heavy():
    code = "import sys, drivers.formats; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", DETECTABLE)
def test_the_simulated_instrument_decodes_however_its_bytes_are_cut_and_whatever_comes_between(name):
    rng = np.random.default_rng(0)
    magnetometer_format = FORMATS[name]()
    bursts_nt = rng.uniform(20_000, 99_000, (10, max(magnetometer_format.readings_per_packet, 40), 1))
    instrument = Magnetometer(magnetometer_format)
    decoder = magnetometer_format.decoder()
    data = b"".join(rng.bytes(int(rng.integers(3000))) + b"x\r\n" + instrument.send(burst) for burst in bursts_nt)
    cuts = np.sort(rng.integers(len(data), size=600))
    found = [nt for start, end in zip([0, *cuts], [*cuts, None], strict=True) for nt in decoder.feed(data[start:end])]
    assert found == pytest.approx(bursts_nt.ravel(), abs=0.006)


@pytest.mark.parametrize("name", DETECTABLE)
def test_damaged_bytes_never_raise_nor_give_an_impossible_field(name):
    rng = np.random.default_rng(1)
    magnetometer_format = FORMATS[name]()
    data = np.frombuffer(Magnetometer(magnetometer_format).send(np.full((4000, 1), 5e4)), np.uint8).copy()
    data[rng.integers(len(data), size=1500)] = rng.integers(256, size=1500)
    decoder = magnetometer_format.decoder()
    found = np.array(decoder.feed(np.delete(data, rng.integers(len(data), size=20)).tobytes()))
    assert decoder.rejected > 100
    assert ((found >= 15_000) & (found <= 125_000)).all()
    assert np.mean(np.abs(found - 5e4) < 0.01) > 0.9
