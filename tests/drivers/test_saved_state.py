"""A decoder's state can be saved at any byte, and is checked when it is restored."""

import math

import msgpack
import numpy as np
import pytest

from drivers.formats import FORMATS
from drivers.nmea import NmeaDecoder
from sim.sensors import Magnetometer
from tests.support.sentences import gga, sentence

NMEA = b"".join(
    [
        sentence("GPZDA,115958.00,12,04,2019,,"),
        sentence("GPGLL,4807.038,N,01131.000,E"),  # timed by the ZDA
        sentence("GPRMC,120000,A,4807.038,N,01131.000,E,10,84.4,120419,,"),
        gga(quality="4"),
        sentence("GNGST,120000,46,,,,0.3,0.4,4.1"),
        gga().replace(b"4807", b"4808"),
        b"$GPHDT,4.1,T\r\n\xff\x00",
        gga(time="120001.00"),
        sentence("GPGLL,4807.038,N,01131.000,E,120000,A"),  # an epoch late
        sentence("GPZDA,120002.00,12,04,2019,,"),
        sentence("GPGLL,4807.038,N,01131.000,E"),  # no longer timed by the ZDA
        gga(time="235960.50"),
    ]
)
WRONG_VALUES = [None, True, -1, 1.5, math.nan, math.inf, "a", "a" * 9000, b"a", bytes(9000), [1.0] * 9, [[]], {"a": 1}]


def restored(decoder, original):
    decoder.restore(msgpack.unpackb(msgpack.packb(original.state())))
    return decoder


def magnetometer_bytes(name):
    magnetometer_format = FORMATS[name]()
    fields_nt = np.linspace(48_000, 49_000, max(magnetometer_format.readings_per_packet, 3))
    good = Magnetometer(magnetometer_format).send(fields_nt[:, None])
    return good[5:40] + b"\r\n" + good + b"damage\r\n" + good


def test_an_nmea_decoder_restored_at_any_byte_goes_on_as_the_original():
    for cut in range(len(NMEA) + 1):
        original = NmeaDecoder()
        original.feed(NMEA[:cut])
        copy = restored(NmeaDecoder(), original)
        assert vars(copy) == vars(original)
        fixes = original.feed(NMEA[cut:])
        assert copy.feed(NMEA[cut:]) == fixes
        assert [copy.unix_s(fix) for fix in fixes] == [original.unix_s(fix) for fix in fixes]
        assert vars(copy) == vars(original)
    assert (original.sentences, original.rejected, original.unchecked) == (10, 1, 1)


@pytest.mark.parametrize("name", FORMATS)
def test_a_magnetometer_decoder_restored_at_any_byte_goes_on_as_the_original(name):
    magnetometer_format = FORMATS[name]()
    data = magnetometer_bytes(name)
    for cut in range(len(data) + 1):
        original = magnetometer_format.decoder()
        before = original.feed(data[:cut])
        copy = restored(magnetometer_format.decoder(), original)
        assert (copy.rejected, copy.complaint) == (original.rejected, original.complaint)
        after = original.feed(data[cut:])
        assert copy.feed(data[cut:]) == after
        assert copy.state() == original.state()
        assert len(before + after) >= 6


@pytest.mark.parametrize("name", ["nmea", "g882", "magelement"])
def test_a_wrong_state_is_refused_and_changes_nothing(name):
    make = NmeaDecoder if name == "nmea" else FORMATS[name]().decoder
    data = NMEA if name == "nmea" else magnetometer_bytes(name)
    source = make()
    source.feed(data[:-9])
    good = source.state()
    wrong_states = [None, [], {}, good | {"extra": 1}]
    for key, value in good.items():
        wrong_states.append({other: good[other] for other in good if other != key})
        for wrong in WRONG_VALUES:
            is_same_type = type(wrong) is type(value) and wrong in (True, 1.5, b"a")
            is_allowed = (key, wrong) in [("complaint", "a"), ("complaint", None)]
            is_optional = wrong is None and key in ("epoch", "clock_s", "dated_unix_s")
            if not (is_same_type or is_allowed or is_optional):
                wrong_states.append(good | {key: wrong})
    for state in wrong_states:
        decoder = make()
        with pytest.raises(ValueError):
            decoder.restore(state)
        assert decoder.state() == make().state()
