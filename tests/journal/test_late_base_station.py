"""A survey that begins before its base station has a record."""

import numpy as np
import pytest

from guidance.cli import main
from guidance.journal.replay import reprocess, reproduce
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import NoRecordsYet
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, drive, quick
from tests.support.surveys import write_survey

HEADER = "time,value\n"
RECORDS = "2000-01-01T00:00:00Z,50100\n2100-01-01T00:00:00Z,50100\n"


def test_it_is_guided_under_an_alarm_and_a_replay_takes_up_the_station_at_the_same_moment(capsys, tmp_path):
    base = tmp_path / "base.csv"
    conditioning = {"base_station": "base.csv", "base_level_nt": 50000.0}
    setup = SurveySetup.load(write_survey(tmp_path, conditioning=conditioning, sim={"gps_hz": 3.0}))
    base.write_text(HEADER)
    assert main(["check", str(setup.config.path)]) == 0
    assert "would wait for the base station" in "".join(capsys.readouterr())
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        status = bodies(drive(loop, 30), "status")[-1]
        assert status["state"] == "guiding"
        assert "base_station" in status["faults"]
        with pytest.raises(NoRecordsYet), Journal(tmp_path / "reprocessed", setup.site, False) as out:
            reprocess(setup, None, tmp_path / "journal", out, None)
        base.write_text(HEADER + RECORDS)
        loop.recorded.set_base_station(setup.inputs.read_base_station(), loop.rig.time_s)
        drive(loop, 30)
        loop.recorded.stop(loop.rig.time_s)
    with Journal(tmp_path / "again", setup.site, False) as out:
        assert reproduce(setup, tmp_path / "journal", out).differing == 0
    first, again = (read_journal(tmp_path / name, setup.site).measurements.supports for name in ("journal", "again"))
    assert np.array(again) == pytest.approx(np.array(first))
