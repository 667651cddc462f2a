"""Each short cut in the NMEA decoder gives what the plain way does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import nmea_fields
from drivers.nmea import NmeaDecoder
from drivers.nmea_line import Line
from sim.sensors import nmea_epoch
from tests.support.sentences import sentence

KINDS = ["GGA", "RMC", "GNS", "GLL", "VTG", "HDT", "THS", "HDG", "HDM", "GST", "ZDA"]


@given(st.sampled_from(KINDS), st.text("0123456789,,,.-+ ANSaz_", max_size=240), st.none() | st.integers(0, 255))
def test_a_sentence_is_split_as_pynmea2_splits_it(kind, fields, other_checksum):
    for text in (fields, fields.replace(" ", "")):
        line = sentence(f"GN{kind},{text}").strip()
        assert nmea_fields.split(line) is not None
        if other_checksum is not None:
            line = line[:-2] + b"%02x" % other_checksum
        assert nmea_fields.split(line) == nmea_fields.parsed(line)


def chunks_of_a_busy_line(seed):
    """A second receiver comes and goes, some epochs are repeated elsewhere, and reads end anywhere."""
    rng = np.random.default_rng(seed)
    data = b""
    for epoch in range(120):
        lon = 10 + epoch * 1e-5
        data += nmea_epoch(epoch / 2, lon, 50, 1.4, 90, heading_deg=epoch, mode=rng.choice(list("RRRFAEN")))
        if 60 < epoch < 70 or rng.random() < 0.02:
            data += nmea_epoch(epoch / 2, lon, 50 + rng.choice([1e-6, 1e-4]), talker=rng.choice(["GP", "GN"]))
    cuts = np.sort(rng.integers(len(data), size=100)).tolist()
    return [data[first:end] for first, end in zip([0, *cuts], [*cuts, None], strict=True)]


@pytest.mark.parametrize("seed", range(3))
def test_the_only_receiver_is_followed_as_one_of_several_would_be(seed, monkeypatch):
    def history():
        decoder = NmeaDecoder()
        return [(decoder.reports(chunk), decoder.state()) for chunk in chunks_of_a_busy_line(seed)]

    fast = history()
    monkeypatch.setattr(Line, "_add_usual", lambda *_: None)
    assert history() == fast


@pytest.mark.parametrize("seed", range(3))
def test_sentences_that_wait_until_after_a_fix_change_nothing(seed):
    prompt, plain = NmeaDecoder(), NmeaDecoder()
    waits = 0
    for chunk in chunks_of_a_busy_line(seed):
        assert prompt.prompt_reports(chunk) == plain.reports(chunk)
        waits += prompt.sentences < plain.sentences
    assert waits
    assert prompt.state() == plain.state()
