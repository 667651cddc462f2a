import os
import queue
import select
import socket
import struct
import tty

import pytest

from drivers.formats import FORMATS
from drivers.ports import Chunk, PortReader
from guidance.cli.detect import _recognise


@pytest.mark.parametrize(
    ("name", "line", "field_nt"),
    [
        ("explorer", "*26.134/10:15:02.5 F:50012.345 S:095 D:+8.2m L0 0110ms Q:99", 50012.345),
        ("explorer", "*26.134/10:15:02.5 F:050012.345 S:095 D:+8.2m A:3.1m L0 0110ms Q:99 P", 50012.345),
        ("gsm-19", "142244.0 48464.53 99", 48464.53),
        ("gsm-19", "252244.0 48464.53", 48464.53),
        ("gsm-19", "142244.0 48464.53 -12.50 79", 48464.53),
        ("gsm-90", "04-22-2015 142244  48464.53 99", 48464.53),
        ("gsm-19", "142244.0 48464.53 099", 48464.53),
        ("gsm-19", "1052244.0 48464.53", 48464.53),
        ("gsm-90", "48464.53", 48464.53),
        ("gsm-90", " 48464.53 99", 48464.53),
        ("qtfm-1", "!300467107", 50000),
        ("qtfm-1", "!300467107@812^33", 50000),
        ("qtfm-2", "!52930.125_X-785.250=@012>86336800s138v114", 52930.125),
        ("qtfm-2", "!52930.125_", 52930.125),
    ],
)
def test_a_line_gives_its_field(name, line, field_nt):
    assert FORMATS[name]().field_nt(line) == pytest.approx(field_nt, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "line", "rejected", "cause"),
    [
        ("explorer", "*26.134/10:15:02.5 F:50012.345 S:095 D:+8.2m L0", 1, "not in the Explorer format"),
        ("explorer", "*26.134/10:15:02.5 F:50012.345 S:005 D:+8.2m L0 0010ms Q:00 W", 1, "signal quality 00"),
        ("gsm-19", "142244.0 48464.53 090", 1, "signal quality 0"),
        ("gsm-90", "48464.53 90", 1, "signal quality 0"),
        ("gsm-90", "48464.53 48470.10", 1, "not in the GSM format"),
        ("gsm-90", "082244.0 99", 1, "not in the GSM format"),
        ("gsm-19", "142244.0 48464.53 90", 1, "signal quality 0"),
        ("gsm-19", "142244.0 48464.5", 1, "not in the GSM format"),
        ("qtfm-1", "!30046710", 1, "outside min_nt"),
        ("qtfm-1", "*5", 0, "state codes"),
        ("qtfm-2", "!52930.125*X-785.250?@012", 1, "dead zone"),
        ("qtfm-2", "#Check", 0, "messages"),
    ],
)
def test_a_bad_line_or_a_message_gives_no_reading(name, line, rejected, cause):
    decoder = FORMATS[name]().decoder()
    assert decoder.feed(f"\r\n{line}\r\n{line}\r\n".encode()) == []
    assert bool(decoder.rejected) == bool(rejected)
    assert cause in decoder.complaint


def test_bare_values_are_not_detected_as_a_gsm():
    assert _recognise(b"48464.53\r\n" * 9) is None
    assert _recognise(b"142244.0 48464.53 099\r\n" * 9).keys == ['format = "gsm-19"']


def packet(*records, system_status=4):
    """A MagElement packet, written without the product's code. The last record is repeated to fill it."""
    records = [*records, *[records[-1]] * (40 - len(records))]
    body = b"".join(
        struct.pack("<HHIHHI8H", frame, system_status, one, dead, 0, two, *[7] * 8) for frame, one, dead, two in records
    )
    return struct.pack("<IIQ", 0x1001F, 1296, 5) + body


def test_magelement_records_need_a_valid_sensor_outside_its_dead_zone():
    good = 0xC000, 1_000_000_000, 0, 999_900_000
    data = packet(good, (0x8000, *good[1:]), (0xC000, good[1], 1, good[3]), (0xC000, 5, 0, good[3]), good)
    heartbeat = struct.pack("<II", 0x10023, 108) + bytes(100)
    decoder = FORMATS["magelement"]().decoder()
    assert decoder.feed(heartbeat + data[:700] + data + heartbeat) == pytest.approx([50_000] * 37)
    assert decoder.rejected == 40 + 3
    assert decoder.feed(packet((0xC000, good[1], 1, good[3]))) == []
    assert "dead zone" in decoder.complaint
    assert FORMATS["magelement"](column=2).decoder().feed(data) == pytest.approx([49_995] * 40)
    assert FORMATS["magelement"](second_column=2, separation_m=0.5).decoder().feed(data) == pytest.approx([10] * 37)


def test_a_magelement_that_reports_a_failure_gives_no_reading():
    decoder = FORMATS["magelement"]().decoder()
    assert decoder.feed(packet((0xC000, 1_000_000_000, 0, 0), system_status=5)) == []
    assert (decoder.rejected, decoder.complaint) == (40, "the instrument reports that it has failed")


def test_datagrams_are_read_whole():
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            address = probe.getsockname()
        inbox = queue.Queue()
        reader = PortReader("gps", f"udp://127.0.0.1:{address[1]}", 9600, inbox.put)
        reader.start()
        assert inbox.get(timeout=60).problem is None
        sender.sendto(b"a" * 9000, address)
        chunk = inbox.get(timeout=60)
        reader.stop()
    assert (type(chunk), len(chunk.data)) == (Chunk, 9000)


def test_an_explorer_is_told_to_start(tmp_path):
    master, slave = os.openpty()
    tty.setraw(slave)
    reader = PortReader("magnetometer", os.ttyname(slave), 9600, lambda item: None, 0, FORMATS["explorer"].greeting)
    reader.start()
    assert select.select([master], [], [], 60)[0]
    assert os.read(master, 1) == b"1"
    reader.stop()
    os.close(master)
    os.close(slave)
