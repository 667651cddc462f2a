"""The simulator's faults do to the bytes and the vehicle what the manual says, and its daemon can be restarted."""

import math

import numpy as np
import pytest

from drivers.magnetometer import LineFormat
from drivers.nmea import NmeaDecoder
from guidance.journal.replay import reproduce
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.util.errors import InputError
from sim.closed_loop import ClosedLoop
from sim.rig import Rig
from tests.support.loops import command, quick
from tests.support.surveys import metres, write_survey


def setup_with(folder, *faults):
    sim = {"faults": [{"at_s": 1.1, "seconds": 4.0} | fault for fault in faults], "gps_hz": 4.0}
    return SurveySetup.load(write_survey(folder, sim=sim | {"magnetometer_hz": 8.0}, vehicle={"heading_deg": 90}))


def sent(folder, *faults, heading_deg=90):
    """The rig after 6 s, and what came from the GPS and the magnetometer at each epoch."""
    rig = Rig(setup_with(folder, *faults), LineFormat(), 4)
    readings, epochs = zip(*((rig.advance(heading_deg, rig.epoch_s), rig.fix()) for _ in range(24)), strict=True)
    return rig, epochs, readings


def places(epochs):
    return metres([(fix.lon, fix.lat) for epoch in epochs for fix in NmeaDecoder().feed(epoch)])


def test_a_thinning_receiver_and_a_slow_compass_spare_one_epoch_in_so_many_seconds(tmp_path):
    _, epochs, _ = sent(tmp_path, {"kind": "thinning", "every_s": 2.0})
    assert [bool(epoch) for epoch in epochs] == [True] * 4 + ([False] * 7 + [True]) * 2 + [True] * 4
    _, epochs, _ = sent(tmp_path, {"kind": "slow-compass", "every_s": 1.0})
    assert all(b"RMC" in epoch for epoch in epochs)
    assert [b"HDT" in epoch for epoch in epochs[4:20]] == [False, False, False, True] * 4


def test_each_wild_fix_is_far_off_in_its_own_direction(tmp_path):
    _, true, _ = sent(tmp_path)
    _, wild, _ = sent(tmp_path, {"kind": "wild-fix", "seconds": 0.5, "off_m": 300.0})
    errors_m = places(wild) - places(true)
    assert np.hypot(*errors_m.T) == pytest.approx([0] * 4 + [300] * 2 + [0] * 18, abs=0.2)
    assert math.dist(errors_m[4], errors_m[5]) > 1


def test_a_second_receiver_comes_before_or_after_the_first(tmp_path):
    _, epochs, _ = sent(tmp_path, {"kind": "second-receiver"})
    assert {epoch[:3] for epoch in epochs[4:20]} == {b"$GN", b"$GP"}
    lines = epochs[10].splitlines()
    first, second = places([next(line for line in lines if line.startswith(talker)) for talker in (b"$GN", b"$GP")])
    assert second - first == pytest.approx((0, 5), abs=0.01)


def test_a_backlog_loses_nothing_and_a_dropout_loses_its_bytes(tmp_path):
    _, epochs, readings = sent(tmp_path)
    faults = {"kind": "backlog", "sensor": "gps"}, {"kind": "dropout", "sensor": "magnetometer", "seconds": 0.5}
    _, held, dropped = sent(tmp_path, *faults)
    assert held == (*epochs[:4], *[b""] * 16, b"".join(epochs[4:21]), *epochs[21:])
    assert dropped == (*readings[:4], b"", b"", *readings[6:])


def test_late_bytes_reach_the_daemon_between_epochs_and_in_order(tmp_path):
    loop = ClosedLoop(setup_with(tmp_path, {"kind": "late", "sensor": "gps", "delay_s": 0.2}), quick)
    arrivals_s = {}
    while loop.rig.time_s < 5.9:
        loop.step(90)
        arrivals_s.setdefault(loop.survey.sensors.fixes, loop.rig.time_s)
    delays_s = np.array([arrivals_s[number] - number / 4 for number in range(5, 21)])
    assert 0 < delays_s.min() < 0.08 < 0.12 < delays_s.max() <= 0.2
    assert loop.survey.sensors.fixes == 24


def test_a_fault_leaves_the_random_draws_of_the_others_alone(tmp_path):
    garbage = {"kind": "garbage", "sensor": "magnetometer"}
    others = {"kind": "wild-fix"}, {"kind": "second-receiver"}, {"kind": "late", "sensor": "gps"}
    _, _, alone = sent(tmp_path, garbage)
    _, _, together = sent(tmp_path, garbage, *others)
    assert together == alone


@pytest.mark.parametrize(
    ("fault", "heading_deg", "moved_m"),
    [
        ({"kind": "drive-on"}, None, (16, 0)),
        ({"kind": "drive-on"}, 90, (24, 0)),
        ({"kind": "reverse"}, None, (-8, 0)),
        ({"kind": "stray", "towards_deg": 0}, None, (10, 10.3)),
    ],
)
def test_a_wayward_driver(tmp_path, fault, heading_deg, moved_m):
    rig, epochs, _ = sent(tmp_path, fault, heading_deg=heading_deg)
    assert rig.track[-1, :2] - rig.track[0, :2] == pytest.approx(moved_m, abs=0.6)
    if fault["kind"] == "reverse":
        (fix,) = NmeaDecoder().whole_epochs([epochs[10]])
        assert (fix.course_deg, fix.heading_deg) == pytest.approx((270, 90), abs=0.1)


def test_a_key_of_another_kind_of_fault_is_refused(tmp_path):
    with pytest.raises(InputError, match="every_s goes only with thinning or slow-compass"):
        sent(tmp_path, {"kind": "jump", "every_s": 2.0})


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_restart_goes_on_from_the_journal_and_a_kill_loses_what_was_not_synced(tmp_path, is_killed):
    setup = setup_with(tmp_path)
    with Journal(tmp_path / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        while loop.rig.time_s < 20.7:
            loop.step(loop.steer.heading_deg)
        command(loop, "pause")
        stopped_m = loop.survey.sensors.distance_m
        loop.stop(is_killed)
        assert not any(loop.step(90) for _ in range(8))
        loop.restart()
        assert loop.survey.sensors.distance_m == pytest.approx(stopped_m - 3 * is_killed, abs=0.2)
        for _ in range(20):
            loop.step(None)
        assert loop.steer.state == ("guiding" if is_killed else "hold")
        loop.stop()
    with Journal(tmp_path / "out", setup.site, False) as out:
        assert reproduce(setup, tmp_path / "journal", out) == (2, 0)
