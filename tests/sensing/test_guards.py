"""The watchdog and the guards, each by itself."""

import numpy as np

from drivers.nmea import Fix
from guidance.sensing.guards import FreezeGuard, JumpGuard, QualityGuard
from guidance.sensing.watchdog import Watchdog


def test_a_corner_at_any_steady_pace_is_no_jump():
    guard, places = JumpGuard(2.0), [0, 30, 60, 90, 90 + 30j, 60 + 30j, 900 + 30j]
    trusted = [
        guard.trusts(Fix(at / 10, 0, 0, "rtk-fixed"), at / 10, place, 0, False) for at, place in enumerate(places)
    ]
    assert trusted == [True] * 6 + [False]


def test_a_lone_record_is_no_recovery():
    watchdog = Watchdog()
    for at_s in [*np.arange(0, 2, 0.1), 5.0, 8.0, 8.1]:
        watchdog.beat(at_s)
        assert watchdog.is_steady(at_s) == (at_s < 2)
    watchdog.beat(8.2)
    assert watchdog.is_steady(8.2)


def test_a_flickering_rtk_fix_is_one_fault():
    guard, said = QualityGuard(), []
    for tenth, quality in enumerate(
        ["rtk-fixed"] * 9
        + ["rtk-float"] * 5
        + ["rtk-fixed"] * 9
        + ["rtk-float"] * 30
        + (["rtk-fixed"] * 20 + ["rtk-float"]) * 4
        + ["rtk-fixed"] * 60
    ):
        guard.see(quality, tenth / 10)
        said.append(bool(guard.complaint))
    assert np.abs(np.diff(said)).sum() == 2


def test_a_steady_or_a_parked_sensor_is_not_frozen():
    steady, parked = FreezeGuard(), FreezeGuard()
    assert all(steady.passed([5e4], distance_m) for distance_m in range(100))
    assert len(parked.passed([*range(50), *[49] * 50], 7.0)) == 100
