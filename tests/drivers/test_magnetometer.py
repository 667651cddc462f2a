import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.instruments import G882Format, Qtfm1Format, Qtfm2Format
from drivers.magnetometer import LineDecoder, LineFormat


def decode(magnetometer_format, *lines):
    return LineDecoder(magnetometer_format).feed(b"\r\n".join([*lines, b""]))


@pytest.mark.parametrize(
    ("line", "fields_nt"),
    [
        (b"$ 49895.131,1249", [49895.131]),
        (b"$100012.500,0980", [100012.5]),
        (b"$ 49895.131", [49895.131]),
        (b"$ 49895.131,1249,0104,0022", [49895.131]),
        (b"\xff\x00$ 49895.131,1249", [49895.131]),
        (b"$ 49895.131,0010", []),  # a cold sensor
        (b"$ 00000.000,1249", []),
        (b"$ 4985.131,1249", []),  # a lost byte
        (b"$ 49895.131,12", []),
        (b"895.131,1249", []),
        (b"C0010", []),  # an echoed command
        (b"$GPGGA,120000.000,4807.038,N", []),
    ],
)
def test_g882_lines(line, fields_nt):
    assert decode(G882Format(), line) == fields_nt


def test_the_second_of_two_chained_counters_is_tested_by_its_own_signal():
    lines = b"$ 49895.131,0010, 50001.250,1300", b"$ 49895.131,1249, 50002.250,0010"
    assert decode(G882Format(column=3), *lines) == [50001.25]


def test_columns_with_a_quality_test():
    gsm19 = LineFormat(column=2, quality_column=3, min_quality=91)
    assert decode(gsm19, b"cut", b"142244.0 48464.53  99", b"142245.0 48464.99 90", b"142246.0 nan 99") == [48464.53]


def test_a_pattern_with_a_scale():
    qtfm = LineFormat(pattern=r"^!(?P<value>\d+)", scale=1 / 6009.342147)
    assert decode(qtfm, b"cut", b"!300467107@12", b"*5", b"#hello") == pytest.approx([50000.0])


def test_the_end_of_a_cut_line_is_not_taken_for_a_reading():
    decoder = LineDecoder(LineFormat())
    assert decoder.feed(b"64.53\n48464.53\n484") == [48464.53]
    decoder.restart()
    assert decoder.feed(b"1.00\n48470.00\n") == [48470.0]


def test_a_rejection_says_why():
    decoder = LineDecoder(G882Format())
    decoder.feed(b"$ 49895.131,0010\r\n")
    assert (decoder.rejected, decoder.complaint) == (1, "signal quality 0010 is below min_quality 50")


def test_an_endless_line_takes_no_memory_and_is_no_reading():
    decoder = LineDecoder(LineFormat())
    decoder.feed(b"\n0\n")
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(b"0" * 4096)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 50_000
    assert decoder.feed(b"\n5\n") == [5]


@given(st.binary(max_size=2000), st.integers(1, 40))
def test_a_good_line_is_read_after_any_bytes_in_reads_of_any_size(junk, size):
    decoder = LineDecoder(G882Format())
    data = junk + b"\r\n$ 49895.131,1249\r\n"
    fields_nt = [nt for start in range(0, len(data), size) for nt in decoder.feed(data[start : start + size])]
    assert fields_nt[-1] == 49895.131


@given(st.integers(0, 2**32 - 1))
@pytest.mark.parametrize(
    "magnetometer_format",
    [
        G882Format(),
        Qtfm1Format(min_quality=500),
        Qtfm2Format(min_quality=100),
        LineFormat(),
        LineFormat(column=2, quality_column=4, min_quality=1100, separator=";", scale=0.1, max_nt=50_001.5),
    ],
)
def test_lines_taken_many_at_once_read_as_they_do_one_by_one(magnetometer_format, seed):
    rng = np.random.default_rng(seed)
    together, alone = magnetometer_format.decoder(), magnetometer_format.decoder()
    lines = [magnetometer_format.encode([[field_nt]]) for field_nt in rng.normal(5e4, 1, 200)]
    assert re.fullmatch(magnetometer_format.batch_pattern, lines[0].decode().strip("\r\n"))
    for index in rng.integers(200, size=25):
        where = rng.integers(len(lines[index]) - 2)
        damage = bytes(rng.choice(list(b"0019 ,;.-e$!*_@s\xff"), rng.integers(3)).tolist())
        lines[index] = lines[index][:where] + damage + lines[index][where + rng.integers(2) :]
    for first in range(0, 200, 4):
        batch = lines[first : first + 4]
        assert together.feed(b"".join(batch)) == [nt for line in batch for nt in alone.feed(line)]
        assert (together.rejected, together.complaint) == (alone.rejected, alone.complaint)
