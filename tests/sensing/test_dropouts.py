"""Readings stay where they were taken across a short dropout, which is a gap; a delay is neither moved nor a gap."""

import numpy as np
import pytest

from drivers.magnetometer_format import Records
from guidance.config.schema import ConditioningSection
from guidance.sensing.pipeline import ReadingPipeline
from tests.support.streams import SECONDS, batched, field_nt, lines, packets, placed

START_S, END_S = 2.005, 2.805  # of the dropout or the delay
TEXT_RATES_HZ = [
    ("g882", 10),
    ("g882", 100),
    ("explorer", 4),
    ("gsm-19", 5),
    ("qtfm-1", 400),
    ("qtfm-2", 250),
    ("line", 20),
]


def is_during(time_s):
    return START_S < time_s < END_S


def dead_zone_nt(time_s):
    return 0.0 if is_during(time_s) else field_nt(time_s)


def stream(name, hz, field_at=field_nt):
    return packets(field_at) if name == "magelement" else lines(name, hz, field_at)


def silent(sent):
    return [(time_s, data) for time_s, data in sent if not is_during(time_s)]


def with_dropout(cause, name, hz):
    if cause == "dead-zone":
        return stream(name, hz, dead_zone_nt)
    if cause == "silence":
        return silent(stream(name, hz))
    damage = {"garbled": lambda data: b"\xff" + data[1:5] + b"\xff\r\n", "lost-bytes": lambda data: data[2:4]}[cause]
    return [(time_s, damage(data) if is_during(time_s) else data) for time_s, data in stream(name, hz)]


def assert_one_gap(result, error_s):
    assert result.worst_error_s() < error_s
    assert result.gaps_s == [result.taken_s[result.taken_s > START_S + 0.1].min()]
    assert result.taken_s.max() > SECONDS - 0.7


@pytest.mark.parametrize("cause", ["dead-zone", "silence", "garbled", "lost-bytes"])
@pytest.mark.parametrize(("name", "hz"), [*TEXT_RATES_HZ, ("magelement", 1000)])
def test_a_dropout_moves_no_reading_and_is_one_gap(name, hz, cause):
    assert_one_gap(placed(name, batched(with_dropout(cause, name, hz), 0.03, 0.016)), 0.06)


@pytest.mark.parametrize("cause", ["dead-zone", "garbled"])
@pytest.mark.parametrize(("name", "hz"), [("g882", 20), ("magelement", 1000)])
def test_a_dropout_within_long_reads_keeps_its_place(name, hz, cause):
    assert_one_gap(placed(name, batched(with_dropout(cause, name, hz), 0.6)), 0.03)


@pytest.mark.parametrize(("name", "hz"), [("g882", 100), ("magelement", 1000)])
def test_a_frozen_value_is_a_gap_once_it_has_lasted_two_metres(name, hz):
    sent = stream(name, hz, lambda time_s: field_nt(2.0 if is_during(time_s) else time_s))
    result = placed(name, batched(sent, 0.03))
    assert result.worst_error_s(after_s=2.1) < 0.05
    assert not ((result.placed_s > 2.3) & (result.placed_s < 2.8)).any()
    assert result.gaps_s == [pytest.approx(END_S, abs=0.011)]


@pytest.mark.parametrize(
    "numbering",
    [
        {},
        {"index_of": lambda number: 7 + number // 40, "counter_of": lambda number: 1 + number % 1000},
        {"index_of": lambda number: 0},
        {"counter_of": lambda number: 0},
    ],
    ids=["by-record", "by-packet", "counter-only", "index-only"],
)
def test_a_magelement_numbering_shows_where_in_a_read_packets_were_lost(numbering):
    sent = [(time_s, data) for time_s, data in packets(**numbering) if not 2.1 < time_s < 2.3]
    result = placed("magelement", batched(sent, 0.4))
    assert result.worst_error_s() < 0.005
    assert result.gaps_s == [pytest.approx(2.28)]


def test_a_magelement_packet_that_is_repeated_overtaken_or_spliced_is_not_misplaced():
    times_s, data = map(list, zip(*packets(), strict=True))
    data[40] += data[40]
    data[60], data[61] = b"", data[61] + data[60]
    data[80], data[81], data[82] = data[80][:656], b"", data[82][656:]
    result = placed("magelement", list(zip(times_s, data, strict=True)))
    assert result.worst_error_s() < 0.005
    assert np.diff(result.taken_s).min() > 0
    assert result.gaps_s == [pytest.approx(3.32)]


def delayed(sent, manner, end_s):
    """The reads of a stream that is held up from `START_S`, and loses nothing."""
    backlog = [data for time_s, data in sent if START_S < time_s <= end_s]
    before = [read for read in sent if read[0] <= START_S]
    after = [read for read in sent if read[0] > end_s]
    if manner == "one-read":
        return [*before, (end_s, b"".join(backlog)), *after]
    if manner == "late-stamp":
        return [*before, (end_s, backlog[0]), (end_s + 1e-4, b"".join(backlog[1:])), *after]
    at_s = end_s
    drain_s = (sent[1][0] - sent[0][0]) / 2
    for time_s, data in sent[len(before) :]:
        at_s = max(at_s + drain_s, time_s)
        before.append((at_s, data))
    return before


@pytest.mark.parametrize("end_s", [2.3, END_S, 3.5])
@pytest.mark.parametrize("manner", ["one-read", "late-stamp", "slow-drain"])
@pytest.mark.parametrize(("name", "hz"), [("g882", 20), ("qtfm-2", 100), ("magelement", 1000)])
def test_a_delay_that_is_made_up_is_no_gap_and_moves_no_reading(name, hz, manner, end_s):
    result = placed(name, delayed(stream(name, hz), manner, end_s))
    assert result.gaps_s == []
    assert result.worst_error_s() < 0.02 + 1.1 / hz


@pytest.mark.parametrize("every_s", [0.016, 0.03, 0.1, 0.25, 0.7])
@pytest.mark.parametrize(("name", "hz"), [("explorer", 4), ("g882", 10), ("qtfm-2", 250), ("magelement", 1000)])
def test_batching_is_no_gap(name, hz, every_s):
    result = placed(name, batched(stream(name, hz), every_s, 0.015))
    assert [time_s for time_s in result.gaps_s if time_s > 1] == []
    assert result.worst_error_s() < 0.06 + min(every_s, 1 / hz)


def test_noise_between_whole_lines_takes_no_time():
    sent = [(time_s, data + b"\xff\r\n" * 3 * is_during(time_s)) for time_s, data in lines("g882", 20)]
    result = placed("g882", batched(sent, 0.2))
    assert (result.gaps_s, result.worst_error_s()) == ([], pytest.approx(0, abs=1e-3))


def test_dropouts_that_come_again_and_again_do_not_become_the_rate():
    sent = [(time_s, data) for time_s, data in lines("g882", 100) if time_s < 2 or time_s % 0.5 < 0.145]
    result = placed("g882", batched(sent, 0.03))
    assert result.worst_error_s() < 0.04
    assert result.gaps_s == pytest.approx(np.arange(2.5, SECONDS, 0.5))


def test_an_instrument_that_is_set_slower_is_soon_taken_at_its_new_rate():
    sent = [read for read in lines("g882", 50) if read[0] < 1] + [read for read in lines("g882", 5) if read[0] >= 1]
    result = placed("g882", sent)
    assert result.worst_error_s() < 1e-3
    assert max(result.gaps_s) < 6.5


@pytest.mark.parametrize(("speed_mps", "gaps"), [(1.0, 0), (10.0, 1)])
def test_a_hole_is_a_gap_only_if_it_is_long_on_the_ground(speed_mps, gaps):
    sent = [(time_s, data) for time_s, data in lines("g882", 100) if not 2 < time_s < 2.2]
    result = placed("g882", batched(sent, 0.03), speed_mps)
    assert (len(result.gaps_s), result.worst_error_s() < 0.03) == (gaps, True)


def test_readings_between_a_dropout_and_the_end_of_the_stream_are_not_lost():
    result = placed("g882", [read for read in silent(lines("g882", 10)) if read[0] < 3.05])
    assert result.placed_s[-3:] == pytest.approx([2.0, 2.9, 3.0])


@pytest.mark.parametrize(("name", "hz"), [("g882", 20), ("magelement", 1000)])
def test_the_timing_goes_on_from_a_checkpoint_at_any_read(name, hz):
    sent = [read for read in with_dropout("dead-zone", name, hz) if not 1.5 < read[0] < 1.9 and read[0] < 4]
    np.testing.assert_equal(placed(name, sent, is_restored=True), placed(name, sent))


def test_readings_are_not_held_for_longer_than_their_fixes_are_kept():
    """As in a rehearsal at many times real speed, on a computer that falls behind."""
    pipeline = ReadingPipeline(ConditioningSection(), support_m=10.0, north_rad=0.0)
    pipeline.keeps_readings = True
    sent = placed_count = 0
    for read in range(1, 300):
        count = 31 if read < 60 else 1 if read == 60 else 24
        pipeline.add_records(Records([50_000 + (sent + index) / 100 for index in range(count)], []), 0.03 * read)
        sent += count
        for fix in range(12 * read, 12 * read + 12):
            pipeline.add_fix(0.0025 * fix, 0.4 * fix, 0.0, 0.0, 0.0, follows_gap=False)
        placed_count += len(pipeline.take().readings)
    placed_count += len(pipeline.take(is_last=True).readings)
    assert placed_count > 0.99 * sent
