"""A replay gives the same whether or not a second process decodes for it."""

import os

import pytest

from drivers.magnetometer import LineFormat
from drivers.ports import Chunk
from guidance.journal import records, replay
from guidance.journal.decoding_ahead import decoding_ahead, is_worth_decoding_ahead
from guidance.journal.tables import HEADERS
from guidance.journal.writer import Journal
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.util.errors import DaemonFailed
from sim.closed_loop import ClosedLoop
from tests.support.loops import drive, quick
from tests.support.surveys import write_survey

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

FAULTS = [
    {"kind": "garbage", "sensor": "gps", "at_s": 8, "seconds": 2},
    {"kind": "unplug", "sensor": "magnetometer", "at_s": 14, "seconds": 2},
    {"kind": "wrong-baud", "sensor": "magnetometer", "at_s": 19, "seconds": 3},
    {"kind": "second-receiver", "at_s": 25, "seconds": 6},
]


def replayed(setup, source, out):
    """What a reproduction publishes, and its tables and those of a reprocessing."""
    heard = []
    with Journal(out / "same", setup.site, False) as journal:
        agreement = replay.reproduce(setup, source, journal, None, heard.append, only_events=False)
    with Journal(out / "again", setup.site, False) as journal:
        replay.reprocess(setup, None, source, journal, None)
    tables = [(out / folder / name).read_bytes() for folder in ("same", "again") for name in HEADERS]
    return agreement, [publication.message() for publication in heard], tables


@pytest.mark.long
def test_two_runs_with_faults_replay_the_same(tmp_path, monkeypatch):
    setup = SurveySetup.load(write_survey(tmp_path, sim={"faults": FAULTS, "gps_hz": 5.0}))
    source = tmp_path / "journal"
    with Journal(source, setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        drive(loop, 35)
        loop.stop()
        loop.restart()
        drive(loop, 10)
    assert not is_worth_decoding_ahead(source)
    plain = replayed(setup, source, tmp_path / "plain")
    monkeypatch.setattr(replay, "is_worth_decoding_ahead", lambda _: True)
    assert replayed(setup, source, tmp_path / "ahead") == plain
    agreement, messages, _ = plain
    assert agreement.compared and not agreement.differing
    assert {body["source"] for _, body in messages if body.get("kind") == "fault"} >= {"magnetometer", "receivers"}


def test_the_death_of_the_second_process_is_an_error(tmp_path):
    def fatal_records():
        os._exit(1)
        yield records.Tick(0.0)

    sensors = build_sensor_input(SurveySetup.load(write_survey(tmp_path)), LineFormat(), [], 0.0)
    with decoding_ahead(sensors, fatal_records()), pytest.raises(DaemonFailed, match="decodes the journal"):
        sensors.receive(Chunk("gps", 0.0, b"$"))
