import json
import subprocess
import sys

import numpy as np
import pytest
import shapely

from sim.demo import free_address, running_daemon
from tests.support.browsers import write_live_survey
from tests.support.surveys import FIELD, metres, read_csv
from tests.support.tracks import track_of


def run(*arguments):
    return subprocess.run([sys.executable, "-m", *arguments], check=True, timeout=600, stdout=subprocess.PIPE).stdout


@pytest.mark.long
@pytest.mark.parametrize("flags", [["--autopilot", "mavlink-copter"], ["--wp-speed-mps", "2"]], ids=["copter", "slow"])
def test_a_vehicle_with_no_receiver_but_its_autopilots_does_a_survey_that_replays(tmp_path, flags):
    survey = write_live_survey(
        tmp_path,
        gps={"port": "mavlink"},
        mavlink={"port": free_address(), "listen": True},
        vehicle={"speed_mps": 3.0},
        plan={"budget_m": 150},
        sim={"gps_hz": 4},
    )
    with running_daemon(survey, tmp_path / "daemon.log"):
        run("sim", "vehicle", survey, *flags, "--speedup", "40", "--track", tmp_path / "track.csv")
    track = track_of(tmp_path / "track.csv")
    assert FIELD.covers(track)
    assert 140 < track.length < 165
    supports = read_csv(tmp_path / "journal/supports.csv")
    assert shapely.distance(shapely.points(metres(np.c_[supports["lon"], supports["lat"]])), track).max() < 3
    assert ("and speed_mps is 3" in (tmp_path / "daemon.log").read_text()) == ("--wp-speed-mps" in flags)
    assert json.loads(run("guidance", "replay", survey, "--json"))["states_differing"] == 0
