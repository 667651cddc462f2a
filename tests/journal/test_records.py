import numpy as np
import pytest

from guidance.journal import base_station
from guidance.journal.blocks import pack_block
from guidance.journal.reader import read_records
from guidance.journal.records import Tick
from guidance.journal.replay import reproduce
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from sim.closed_loop import ClosedLoop
from tests.support.loops import command, finish, quick
from tests.support.surveys import lon_lat, write_survey


def test_a_record_that_is_unknown_or_makes_no_sense_costs_only_itself(tmp_path, caplog):
    block = [["tick", 1.0], ["new", 2.0], ["plan", 3.0, [b"x"]], ["command", 4.0, {}], 5, ["tick", 6.0, "more"]]
    (tmp_path / "records.bin").write_bytes(pack_block(block))
    assert list(read_records(tmp_path)) == [Tick(1.0), Tick(6.0)]
    assert caplog.text.count("cannot be read") == 1


def test_a_base_station_is_rebuilt_from_its_differences_however_its_file_changes():
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.arange(50.0), rng.normal(48_000, 5, 50)])
    edited = rows.copy()
    edited[20, 1] += 1
    recorded = rebuilt = None
    stored_rows = []
    for table in (rows[:10], rows[:30], rows[:30], edited, edited[:5], rows[7:]):
        station = BaseStation(*table.T)
        record = base_station.difference(recorded, station, 0.0)
        recorded, rebuilt = station, base_station.rebuilt(rebuilt, record)
        assert np.array_equal(rebuilt.times_unix_s, station.times_unix_s)
        assert np.array_equal(rebuilt.changes_nt, station.changes_nt)
        stored_rows.append(len(record.times_unix_s))
    assert stored_rows == [10, 20, 0, 30, 0, 43]


def test_a_replay_obeys_a_call_home_to_an_end_point_far_from_the_site(tmp_path):
    vehicle = {"end": lon_lat((-1500, 40))[0].tolist(), "speed_mps": 15.0, "turn_radius_m": 20}
    setup = SurveySetup.load(write_survey(tmp_path, vehicle=vehicle, plan={"budget_m": 4000}, sim={"gps_hz": 4.0}))
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        loop.step(None)
        assert command(loop, "home") == {"ok": True}
        finish(loop)
    assert loop.rig.vehicle.distance_m == pytest.approx(1600, abs=150)
    with Journal(tmp_path / "out", setup.site, False) as out:
        reproduce(setup, tmp_path / "journal", out)
    for name in ("commands.jsonl", "events.jsonl"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "journal" / name).read_bytes()
