import numpy as np
import pytest

from drivers.magnetometer import LineFormat
from guidance.loader.setup import SurveySetup
from sim.cli import main
from sim.driver import Driver
from sim.rig import Rig
from tests.support.surveys import write_survey


def test_with_no_reaction_time_each_heading_is_acted_on_at_once():
    driver = Driver(0.0)
    assert driver.act(10.0, 0.5) == [(10.0, 0.5)]
    assert not driver.will_drive_on


def test_a_heading_and_its_loss_are_acted_on_exactly_so_late_whatever_the_step():
    driver = Driver(1.0)
    assert driver.act(10.0, 0.75) == [(None, 0.75)]
    assert driver.act(20.0, 0.75) == [(None, 0.25), (10.0, 0.5)]
    assert driver.act(None, 0.75) == [(10.0, 0.25), (20.0, 0.5)]
    assert driver.will_drive_on
    assert driver.act(None, 0.75) == [(20.0, 0.25), (None, 0.5)]
    assert not driver.will_drive_on


def test_the_simulated_vehicle_starts_turns_and_stops_late(tmp_path):
    survey = write_survey(tmp_path, vehicle={"turn_radius_m": 0}, sim={"reaction_s": 1.0, "steering_error_deg": 0.0})
    rig = Rig(SurveySetup.load(survey), LineFormat(), 2.0)
    for heading_deg in (90.0, 90.0, 0.0, None, None, None):
        rig.advance(heading_deg, 0.5)
    expected = [(0, 0, 0), (2, 0, 1.5), (4, 0, 2), (4, 2, 2.5)]
    assert rig.track - rig.track[0] == pytest.approx(np.array(expected), abs=0.01)


def test_an_autopilot_has_no_reaction_time(tmp_path, capsys):
    ports = {name: {"port": f"{name}.pty"} for name in ("gps", "magnetometer", "nmea_out")}
    survey = write_survey(tmp_path, sim={"reaction_s": 1.0}, **ports)
    assert main(["vehicle", str(survey), "--autopilot", "nmea"]) == 2
    assert "[sim] reaction_s" in capsys.readouterr().err
