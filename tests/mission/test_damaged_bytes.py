"""Damaged sensor bytes never put a rejected reading into the map."""

import numpy as np
import pytest

from drivers.instruments import G882Format
from drivers.ports import Chunk
from guidance.loader.setup import SurveySetup
from guidance.mission.survey import Survey
from sim.sensors import nmea_epoch
from tests.support.damage import damaged
from tests.support.surveys import lon_lat, metres, write_survey


def test_only_whole_good_records_reach_the_map(tmp_path):
    """Cold readings are 60,000 nT, so one that slipped through would show. The despiker is off."""
    setup, rng = SurveySetup.load(write_survey(tmp_path, conditioning={"spike_nt": 0})), np.random.default_rng(0)
    survey = Survey(setup, G882Format())
    for tick in range(1500):
        at_s, fix = tick / 10, nmea_epoch(tick / 10, *lon_lat((20 + tick / 5, 40))[0])
        bad = [b"$ 60000.000,0010\r\n", b"$ 60000.0\r\n", b"$199999.000,1200\r\n", rng.bytes(30) + b"\r\n"]
        survey.receive(Chunk("magnetometer", at_s, bad[rng.integers(4)] + b"$ 50000.000,1200\r\n"), at_s)
        survey.receive(Chunk("gps", at_s, damaged(fix, rng, 1) if rng.random() < 0.5 else fix), at_s)
        survey.tick(at_s)
    rows = survey.mission.live_map.dataset.rows()
    assert len(rows) >= 18
    assert min(survey.sensors.rejected.values()) > 100
    assert rows[:, 2] == pytest.approx(50_000)
    assert metres(setup.site.frame.lon_lat(rows))[:, 1] == pytest.approx(40, abs=0.01)
