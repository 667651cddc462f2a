import json
import os
import resource
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import shapely

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk
from guidance.cli import main
from guidance.journal import reader, writer
from guidance.journal.reader import read_records
from guidance.journal.records import Received, Tick
from guidance.journal.run import RecordedRun
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.measurements import Measurements
from guidance.sensing.supports import Support
from guidance.site.boundary import Site
from guidance.site.frame import Frame
from guidance.util.errors import InputError
from tests.support.waiting import until

SITE = Site(Frame(10, 50), shapely.box(0, 0, 100, 100), shapely.Polygon())
FORMAT_1 = b"""lon,lat,value,readings,distance_m
10.000000000,50.000000000,49895.131,75,15.20
10.000000000,50.000134857,49897.5,74,30.40
"""
FORMAT_2_COUNTS = [17, 4, 32, 1]


def test_format_1_opens_whole(tmp_path):
    (tmp_path / "supports.csv").write_bytes(FORMAT_1)
    (tmp_path / "surveyed-site.geojson").write_text(
        '{"type":"Polygon","coordinates":[[[10,50],[10.001,50],[10,50.001]]]}'
    )
    progress = read_journal(tmp_path, SITE)
    expected = np.array([[0, 0, 49895.131, 75], [0, 15, 49897.5, 74]])
    assert np.array(progress.measurements.supports) == pytest.approx(expected, abs=1e-3)
    assert progress.distance_m == 30.4


def test_a_journal_cut_at_any_byte_keeps_its_whole_rows_and_goes_on(tmp_path):
    for length in range(len(FORMAT_1) + 1):
        (tmp_path / "supports.csv").write_bytes(FORMAT_1[:length])
        with Journal(tmp_path, SITE, is_durable=False) as journal:
            journal.add_measurements(Measurements([Support(3, 4, 5, 6)]), 99)
        supports = read_journal(tmp_path, SITE).measurements.supports
        assert len(supports) == max(FORMAT_1[:length].count(b"\n"), 1)
        assert supports[-1] == pytest.approx((3, 4, 5, 6), abs=1e-3)


def test_what_could_not_be_written_is_written_later(tmp_path):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with Journal(tmp_path, SITE) as journal:
        resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
        try:
            journal.add_measurements(Measurements([Support(1, 2, 3, 4)]), 10)
            journal.sync()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert "cannot be written" in journal.fault.text
        journal.add_measurements(Measurements([Support(5, 6, 7, 8)]), 20)
        journal.sync()
        assert journal.fault is None
    assert [it.value for it in read_journal(tmp_path, SITE).measurements.supports] == [3, 7]


def test_a_sync_that_does_not_return_is_an_alarm_until_it_does(tmp_path, monkeypatch):
    disk_answers = threading.Event()
    monkeypatch.setattr(writer, "OVERDUE_S", 0.5)
    with Journal(tmp_path, SITE) as journal, journal.syncing():
        monkeypatch.setattr(os, "fsync", lambda _: disk_answers.wait())
        journal.add_record(Tick(1.0))
        try:
            assert "the disk does not answer" in until(lambda: journal.fault).text
        finally:
            disk_answers.set()
        until(lambda: journal.fault is None)
    assert list(read_records(tmp_path)) == [Tick(1.0)]


@pytest.mark.parametrize("bad", [Received(2.0, Chunk("gps", 2.0, object())), Tick(2**70), "no record"])
def test_a_record_that_cannot_be_stored_is_an_alarm_and_costs_no_other(tmp_path, bad):
    with Journal(tmp_path, SITE, is_durable=False) as journal:
        for record in (Tick(1.0), bad, Tick(3.0), Tick(4.0)):
            journal.add_record(record)
        journal.add_measurements(Measurements([Support(1, 2, 3, 4)]), 10)
        journal.sync()
        assert "a record could not be stored" in journal.fault.text
    assert list(read_records(tmp_path)) == [Tick(1.0), Tick(3.0), Tick(4.0)]
    assert len(read_journal(tmp_path, SITE).measurements.supports) == 1


def test_a_journal_has_one_writer(tmp_path):
    with Journal(tmp_path, SITE), pytest.raises(InputError, match="in use by another daemon"):
        Journal(tmp_path, SITE)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"a,b\n1,2", "is not a journal"), (FORMAT_1 + b"1,2\n", "line 4: is damaged")]
)
def test_a_foreign_or_damaged_file_is_refused_and_left_as_it_is(tmp_path, data, cause):
    (tmp_path / "supports.csv").write_bytes(data)
    with pytest.raises(InputError, match=cause), Journal(tmp_path, SITE):
        read_journal(tmp_path, SITE)
    assert (tmp_path / "supports.csv").read_bytes() == data


def test_a_journal_serves_a_redrawn_boundary_but_not_another_site(tmp_path, caplog):
    with Journal(tmp_path, SITE) as journal:
        journal.add_measurements(Measurements([Support(1, 2, 3, 4)]), 10)
    assert len(read_journal(tmp_path, Site(Frame(10.001, 50), SITE.area, SITE.keep_outs)).measurements.supports) == 1
    for site, is_redrawn in ((SITE, False), (Site(Frame(10.001, 50), SITE.area, SITE.keep_outs), True)):
        with Journal(tmp_path, site):
            assert ("another outline" in caplog.text) == is_redrawn
    for elsewhere in (Frame(10.01, 50), Frame(-170, -50)):
        with pytest.raises(InputError, match="another site"):
            Journal(tmp_path, Site(elsewhere, SITE.area, SITE.keep_outs))


def test_format_2_opens_whole_and_replays(tmp_path, capsys):
    shutil.copytree(Path(__file__).parents[1] / "data/format-2", tmp_path, dirs_exist_ok=True)
    setup = SurveySetup.load(tmp_path / "survey.toml")
    progress = read_journal(tmp_path / "journal", setup.site)
    measurements = progress.measurements
    assert (
        list(map(len, (measurements.supports, measurements.picks, measurements.track, measurements.observations)))
        == FORMAT_2_COUNTS
    )
    assert [command.command for command in progress.commands] == ["observe", "keep-out"]
    assert main(["replay", str(setup.config.path), "--reprocess", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["supports"] == len(measurements.supports)
    with Journal(tmp_path / "journal", setup.site) as journal:
        assert RecordedRun(setup, LineFormat(), journal).progress.distance_m == progress.distance_m > 30


def test_a_journal_of_an_earlier_format_is_not_said_to_be_from_a_later_version(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "FORMAT", 10)  # which sorts before 2 as text
    (tmp_path / "records.bin").write_bytes(b"survey-guidance journal, format 2\n")
    reader.check_format(tmp_path)
    (tmp_path / "records.bin").write_bytes(b"survey-guidance journal, format 11\n")
    with pytest.raises(InputError, match="later version"):
        reader.check_format(tmp_path)


def test_a_journal_from_a_later_version_is_refused_and_left_as_it_is(tmp_path):
    (tmp_path / "records.bin").write_bytes(b"survey-guidance journal, format 3\nwho knows")
    with pytest.raises(InputError, match="later version"):
        Journal(tmp_path, SITE)
    assert (tmp_path / "records.bin").read_bytes().endswith(b"who knows")
