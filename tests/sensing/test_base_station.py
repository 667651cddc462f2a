"""A base station whose file comes late, grows, is replaced, or holds no total field."""

import gzip
import math
from pathlib import Path

import numpy as np
import pytest

from guidance.config.schema import ConditioningSection
from guidance.sensing.conditioning import iaga
from guidance.sensing.conditioning.diurnal import BaseStation, NoRecordsYet
from guidance.sensing.conditioning.station_file import StationFile
from guidance.sensing.pipeline import ReadingPipeline
from guidance.site.table.times import TimeColumn, unix_s
from guidance.util.errors import InputError

IAGA_HEADER = (
    f"{' Format                 IAGA-2002':69}|\n{'DATE       TIME         DOY     ABCX  ABCY  ABCZ  ABCF':69}|\n"
)
START_UNIX_S = 2e9


def iaga_line(time, *elements_nt):
    return f"2026-03-01 {time} 060   " + "".join(f"{element_nt:10.2f}" for element_nt in elements_nt) + "\n"


def iaga_text(count, level_nt=48_000):
    lines = (iaga_line(f"08:00:{second:02}.000", 2e4, 100, 43e3, level_nt + second) for second in range(count))
    return IAGA_HEADER + "".join(lines)


def table_text(count, level_nt=48_000):
    return "# base\ntime,value\n" + "".join(f"2026-03-01T08:00:{n:02},{level_nt + n}.25\n" for n in range(count))


@pytest.mark.parametrize("text", [table_text(1), iaga_text(1)[:-1]], ids=["table", "iaga"])
def test_a_file_has_no_records_yet_at_every_byte_before_its_first(tmp_path, text):
    path = tmp_path / "base.txt"
    with pytest.raises(NoRecordsYet, match="No such file"):
        BaseStation.read(path)
    for size in range(len(text)):
        path.write_text(text[:size])
        with pytest.raises(NoRecordsYet):
            BaseStation.read(path)
    path.write_text(text)
    assert len(BaseStation.read(path).times_unix_s) == 1


@pytest.mark.parametrize("text", ["when,field\n1,2\n", "time,value\nnoon,5\n", " IAGA-2002\n2026-03-01 1 2\n"])
def test_a_wrong_file_is_not_waited_for(tmp_path, text):
    (tmp_path / "base.txt").write_text(text)
    with pytest.raises(InputError) as raised:
        BaseStation.read(tmp_path / "base.txt")
    assert not isinstance(raised.value, NoRecordsYet)


@pytest.mark.parametrize("vertical_nt", [0, 43_000])
def test_a_variometer_without_baselines_gives_no_total_field(tmp_path, vertical_nt):
    lines = [iaga_line(f"08:0{n}:00.000", 5 - 20 * n, 1, vertical_nt - 20 * n, 88_888) for n in range(2)]
    (tmp_path / "base.min").write_text(IAGA_HEADER + "".join(lines))
    with pytest.raises(InputError, match="baselines"):
        BaseStation.read(tmp_path / "base.min")


@pytest.mark.parametrize("time", ["24:00:00.000", "23:59:60.000"])
def test_a_day_may_end_at_24_hours_or_in_a_leap_second(tmp_path, time):
    (tmp_path / "base.sec").write_text(iaga_text(1) + iaga_line(time, 2e4, 100, 43e3, 48_007))
    station = BaseStation.read(tmp_path / "base.sec")
    assert (station.times_unix_s[-1], station.changes_nt[-1]) == (unix_s("2026-03-02T00:00"), 7)


def outcome(read):
    try:
        station = read()
    except InputError as error:
        return type(error), str(error)
    return station.times_unix_s.tolist(), station.changes_nt.tolist()


@pytest.mark.parametrize(
    "data",
    [
        iaga_text(6).encode(),
        iaga_text(4).replace("\n", "\r\n").encode() + b"damage\r\n",
        (IAGA_HEADER + iaga_line("07:00:00.000", 2e4, 1, 4e4, 99_999) + iaga_text(2)[len(IAGA_HEADER) :]).encode(),
        table_text(6).encode("utf-8-sig"),
        table_text(6).replace("\n", "\r\n").encode() + b"\r\n# paused\r\n2026-03-01T09:00,99999\r\nx,1\r\n",
        table_text(4).replace("\n", "\r").encode(),
        table_text(4).replace(",", ";").replace(".", ",").encode(),
        table_text(3).encode("utf-16"),
        b'time,value,note\n2026-03-01T08:00,1.5,a\n2026-03-01T08:01,2.5,"b\n2026-03-01T08:02,3,"\n2026-03-01T08:03,4,\n',
    ],
    ids=["iaga", "iaga-damaged", "iaga-late-f", "table", "table-damaged", "cr", "commas", "utf-16", "quoted"],
)
def test_a_growing_file_reads_at_every_byte_as_it_does_afresh(tmp_path, data):
    path = tmp_path / "base.txt"
    file = StationFile(path, 48_000)
    with path.open("wb", buffering=0) as logger:
        for byte in data:
            logger.write(bytes([byte]))
            assert outcome(file.read_if_changed) == outcome(lambda: BaseStation.read(path, 48_000))
    assert file.read_if_changed() is None


@pytest.mark.parametrize(
    ("title", "cells", "first_utc"),
    [
        ("time (UTC+1)", ["2026-03-01T08:00:00", "2026-03-01T08:00:01"], "2026-03-01T07:00"),
        ("time [GMT-03:30]", ["2026-03-01 08:00", "2026-03-01 08:01"], "2026-03-01T11:30"),
        ("time (UTC+1)", ["2026-03-01T08:00+02:00", "2026-03-01T08:01+02:00"], "2026-03-01T06:00"),
        ("time (UTC+1)", ["2026-03-01T08:00:00", "2026-03-01T08:01+02:00"], None),
        ("time (UTC+1)", ["1772352000", "1772352001"], "2026-03-01T08:00"),
        ("time (UTC+1)", ["00:59:59", "01:00:00", "01:00:01"], "1970-01-01T23:59:59"),
        ("time (dd/mm/yyyy)", ["01/03/2026 08:00", "01/03/2026 08:01"], "2026-03-01T08:00"),
        ("time", ["01/03/2026 08:00", "02/03/2026 08:00", "13/03/2026 08:00"], "2026-03-01T08:00"),
        ("time", ["2026-03-01T08:00", "", "2026-03-01T08:02"], "2026-03-01T08:00"),
        ("time", ["1772352000", "2026-03-01T08:01"], None),
        ("time (ms)", ["000001000", "000002000"], None),
    ],
)
def test_a_growing_table_has_its_times_read_as_they_are_afresh(tmp_path, title, cells, first_utc):
    path = tmp_path / "base.csv"
    file = StationFile(path, 48_000)
    text = f"{title},value\n" + "".join(f"{cell},{48_000 + n}.5\n" for n, cell in enumerate(cells))
    with path.open("wb", buffering=0) as logger:
        for byte in text.encode():
            logger.write(bytes([byte]))
            assert outcome(file.read_if_changed) == outcome(lambda: BaseStation.read(path, 48_000))
    if first_utc:
        assert StationFile(path).read_if_changed().times_unix_s[0] == unix_s(first_utc)


@pytest.mark.parametrize("name", ["base.txt", "base.txt.gz"])
@pytest.mark.parametrize("is_renamed", [False, True])
def test_a_file_that_shrinks_or_is_replaced_is_read_afresh(tmp_path, name, is_renamed):
    path = tmp_path / name
    file = StationFile(path, 48_000)
    for text in [table_text(5), table_text(3), table_text(9, 49_000), iaga_text(9), iaga_text(20, 47_000), ""]:
        written = tmp_path / "new" if is_renamed else path
        written.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
        written.rename(path)
        assert outcome(file.read_if_changed) == outcome(lambda: BaseStation.read(path, 48_000))


@pytest.mark.parametrize(
    ("text_of", "owner", "name"),
    [
        (iaga_text, iaga, "unix_s"),
        (table_text, TimeColumn, "add"),
        (lambda count: table_text(count).replace("time", "time (UTC+1)"), TimeColumn, "add"),
    ],
    ids=["iaga", "table", "zone"],
)
def test_each_line_is_parsed_once_whether_it_is_appended_or_comes_in_a_longer_copy(
    tmp_path, monkeypatch, text_of, owner, name
):
    parsed, parse = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: parsed.append(arguments) or parse(*arguments))
    path = tmp_path / "base.txt"
    file = StationFile(path)
    for count, written in [(40, path), (50, path), (60, tmp_path / "copy")]:
        written.write_text(text_of(count))
        written.rename(path)
        assert len(file.read_if_changed().times_unix_s) == len(parsed) == count


def station(first_s, level_nt):
    return BaseStation(START_UNIX_S + np.array([first_s, 100.0]), np.full(2, 48_030.0), level_nt)


def drive(pipeline, seconds, is_wanted=True):
    """Cross flat ground at 2 m/s, and return the picks."""
    picks = []
    for tenth in range(10 * seconds.start, 10 * seconds.stop):
        pipeline.add_fix(tenth / 10, tenth / 5, 0.0, math.nan, START_UNIX_S + tenth / 10, False)
        pipeline.add_readings(np.array([tenth / 10]), [48_030.0], False)
        picks += pipeline.take(is_wanted=is_wanted).picks
    return picks


def awaiting_pipeline():
    settings = ConditioningSection(pick_nt=5.0).model_copy(update={"base_station": Path("base.csv")})
    return ReadingPipeline(settings, 10.0, math.pi / 2)


@pytest.mark.parametrize(("level_nt", "has_begun"), [(None, True), (48_000, False)])
def test_an_awaited_station_is_an_alarm_until_it_comes_without_a_step(level_nt, has_begun):
    pipeline = awaiting_pipeline()
    drive(pipeline, range(2), has_begun)
    assert pipeline.base_station_alarm is not None
    assert "no record yet" in pipeline.base_station_alarm.text
    pipeline.base_station = station(0, level_nt)
    drive(pipeline, range(2, 4))
    assert pipeline.base_station_alarm is None


@pytest.mark.parametrize("earlier", [None, station(-50, None)], ids=["late", "replaced"])
def test_a_step_in_the_level_is_told_and_makes_no_pick(earlier):
    pipeline = awaiting_pipeline()
    pipeline.base_station = earlier
    picks = drive(pipeline, range(20))
    pipeline.base_station = station(0, 48_000)
    picks += drive(pipeline, range(20, 40))
    assert "stepped by -30.0 nT" in pipeline.base_station_alarm.text
    assert picks == []
