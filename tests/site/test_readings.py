"""The times of a table of readings, however they are written, and the positions that follow from them."""

from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import openpyxl
import pytest

from guidance.site.local_grid import LocalGrid
from guidance.site.readings import read_readings
from guidance.site.table.times import Clock
from guidance.site.tables import read_placed

START = datetime(2026, 5, 14, 23, 59, 50, tzinfo=UTC)
TIMES = [START + timedelta(seconds=row) for row in range(30)]  # across midnight
UNIX_S = np.array([time.timestamp() for time in TIMES])


def read_file(path):
    return read_readings(partial(read_placed, path, LocalGrid((0, 0))), "value")


def read(tmp_path, names, cells, xs_m=None):
    xs_m = range(1, len(cells) + 1) if xs_m is None else xs_m
    rows = [f"{x_m};5;{48000 + x_m};{cell}" for x_m, cell in zip(xs_m, cells, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join([f"x;y;value;{names}", *rows]))
    return read_file(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("Timestamp", "%Y%m%d%H%M%S"),
        ("time", "%d.%m.%Y %H:%M:%S,0"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("DateTime", "%a, %d %b %Y %H:%M:%S GMT"),
        ("Date;Time", "%d/%m/%y;%H:%M:%S"),
        ("Date;Time", "%B %d, %Y;%H:%M:%S"),
        ("Date;Time", "%d-%b-%y;%H%M%S.0"),
        ("Time;Date", "%H:%M:%S;%Y-%m-%d 00:00:00"),
        ("date (yy/mm/dd);utc", "%y/%m/%d;%H:%M:%S"),
    ],
)
def test_dated_times_in_any_form(tmp_path, names, form):
    readings = read(tmp_path, names, [time.strftime(form) for time in TIMES])
    assert (readings.clock, readings.times_s.tolist()) == (Clock.DATED, UNIX_S.tolist())


@pytest.mark.parametrize(
    "cells",
    [
        UNIX_S,
        UNIX_S * 1000,
        UNIX_S / 86_400 + 25_569,
        [(time + timedelta(hours=5.5)).strftime("%Y-%m-%d %H:%M:%S+05:30") for time in TIMES],
    ],
    ids=["seconds", "milliseconds", "spreadsheet", "zone"],
)
def test_other_dated_times(tmp_path, cells):
    assert read(tmp_path, "time", cells).times_s == pytest.approx(UNIX_S, abs=1e-3, rel=0)


def test_a_workbooks_own_dates_and_times(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["x", "y", "value", "date", "time"])
    for row, time in enumerate(TIMES):
        workbook.active.append([row, 5, 48000, time.date(), time.time()])
    workbook.save(tmp_path / "t.xlsx")
    assert read_file(tmp_path / "t.xlsx").times_s.tolist() == UNIX_S.tolist()


@pytest.mark.parametrize("form", ["%H:%M:%S", "%H%M%S"])
def test_times_of_day_count_on_through_midnight(tmp_path, form):
    readings = read(tmp_path, "time", [time.strftime(form) for time in TIMES])
    assert (readings.clock, readings.times_s.tolist()) == (Clock.TIME_OF_DAY, list(range(86_390, 86_420)))


def test_a_count_of_seconds_is_no_time_of_day(tmp_path):
    readings = read(tmp_path, "time", range(100))
    assert (readings.clock, readings.times_s.tolist()) == (Clock.ELAPSED, list(range(100)))


def test_an_ambiguous_date_is_not_guessed_unless_the_header_or_the_next_day_tells(tmp_path):
    cells = [f"05/06/2026;10:00:0{row}" for row in range(5)]
    doubtful = read(tmp_path, "date;time", cells)
    assert doubtful.clock is Clock.TIME_OF_DAY
    assert "05/06/2026 could be day first or month first" in doubtful.notes[0]
    for names, more, month in [
        ("date (dd/mm/yyyy);time", [], 6),
        ("date (MM/DD/YYYY);time", [], 5),
        ("date;time", ["05/07/2026;10:00:00"], 5),
    ]:
        assert datetime.fromtimestamp(read(tmp_path, names, cells + more).times_s[0], UTC).month == month


def test_a_time_column_that_cannot_be_used_is_named_and_loses_no_reading(tmp_path):
    readings = read(tmp_path, "time", ["10:00:00", "morning", "10:00:02"])
    assert (readings.clock, len(readings.values), readings.time_fault) == (None, 3, "line 3: time is 'morning'")


def test_rows_are_put_in_order_unless_they_are_two_tracks(tmp_path):
    assert read(tmp_path, "time", UNIX_S[::-1]).points[:, 0].tolist() == list(range(30, 0, -1))
    assert "line 32: time goes backwards" in read(tmp_path, "time", [*UNIX_S, *UNIX_S]).time_fault


def test_whole_seconds_on_faster_rows_are_spread_out(tmp_path):
    times_s = UNIX_S[0] + np.r_[3:57, 104:146] / 10  # two stretches, each with a part of a second at both ends
    assert read(tmp_path, "time", np.floor(times_s)).times_s == pytest.approx(times_s, abs=1e-6, rel=0)


def test_a_slow_position_on_fast_rows_is_placed_by_time_but_a_stop_stays(tmp_path):
    times_s = np.arange(200) / 10
    true_m = 1 + 2 * (np.minimum(times_s, 8) + np.maximum(times_s - 14, 0))
    placed_m = read(tmp_path, "time", UNIX_S[0] + times_s, np.repeat(true_m[::10], 10)).points[:, 0]
    is_setting_off = (times_s > 14) & (times_s < 15)  # no fix says when it did
    assert placed_m[~is_setting_off] == pytest.approx(true_m[~is_setting_off], abs=1e-4)


def test_a_spreadsheets_day_number_and_part_of_a_day(tmp_path):
    cells = [f"{day + 25_569:.0f};{second / 86_400:.10f}" for day, second in zip(*divmod(UNIX_S, 86_400), strict=True)]
    assert read(tmp_path, "date;time", cells).times_s.tolist() == UNIX_S.tolist()


def test_a_zone_in_the_columns_name_and_decimal_hours(tmp_path):
    local = [time + timedelta(hours=2) for time in TIMES]
    cells = [time.strftime("%Y-%m-%d %H:%M:%S") for time in local]
    assert read(tmp_path, "time (UTC+2)", cells).times_s.tolist() == UNIX_S.tolist()
    assert "though their column says local" in read(tmp_path, "time (local)", cells).notes[0]
    cells = [f"2026-05-15;{time.timestamp() % 86_400 / 3600:.8f}" for time in local]
    assert read(tmp_path, "date;time", cells).times_s.tolist() == (UNIX_S + 7200).tolist()
