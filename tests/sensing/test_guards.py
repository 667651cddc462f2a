"""The watchdog and the guards, each by itself."""

import numpy as np
import pytest

from guidance.sensing.freeze_guard import FreezeGuard
from guidance.sensing.guards import QualityGuard
from guidance.sensing.jump_guard import JumpGuard, Sighting, Verdict
from guidance.sensing.watchdog import Watchdog


def test_a_corner_at_any_steady_pace_is_no_jump():
    guard = JumpGuard(5.0)
    places = [0, 30, 60, 90, 90 + 30j, 60 + 30j, 900 + 30j]
    sightings = [Sighting(tick, place, 0.0, speed_mps=30.0) for tick, place in enumerate(places)]
    assert [guard.add(sighting, False) for sighting in sightings] == [Verdict.FOLLOWS] * 6 + [Verdict.DOUBTED]


def test_after_a_steady_rate_two_lone_records_are_no_recovery_and_three_in_a_row_are():
    watchdog = Watchdog()
    for at_s in [*np.arange(0, 2, 0.1), 5.0, 8.0, 8.1]:
        watchdog.add_arrival(at_s)
        assert watchdog.is_steady(at_s) == (at_s < 2)
    watchdog.add_arrival(8.2)
    assert watchdog.is_steady(8.2)


def test_a_flickering_rtk_fix_is_one_fault():
    guard = QualityGuard()
    is_degraded = []
    qualities = (
        ["rtk-fixed"] * 9
        + ["rtk-float"] * 5
        + ["rtk-fixed"] * 9
        + ["rtk-float"] * 30
        + (["rtk-fixed"] * 20 + ["rtk-float"]) * 4
        + ["rtk-fixed"] * 60
    )
    for tenth, quality in enumerate(qualities):
        guard.add(quality, tenth / 10)
        is_degraded.append(guard.fallen_to is not None)
    assert np.abs(np.diff(is_degraded)).sum() == 2


def test_a_steady_or_a_parked_sensor_is_not_frozen():
    steady, parked = FreezeGuard(), FreezeGuard()
    assert all(steady.feed([5e4], distance_m) for distance_m in range(100))
    assert len(parked.feed([*range(50), *[49] * 50], 7.0)) == 100


@pytest.mark.parametrize(
    ("has_varied", "value_nt", "is_frozen"),
    [(True, 50_004.981, True), (True, 50_004.9, False), (False, 50_004.981, False)],
)
def test_a_fine_sensor_that_varied_before_a_restart_can_be_frozen_from_the_start(has_varied, value_nt, is_frozen):
    guard = FreezeGuard(has_varied)
    assert guard.feed([value_nt] * 20, 100.0) == [value_nt] * 20  # it is still parked
    assert np.isnan(guard.feed([value_nt], 102.5)).all() == is_frozen
    assert guard.feed([value_nt + 0.2], 103.0) == [value_nt + 0.2]


def test_zeros_before_any_other_reading_are_dropped_and_later_ones_are_left_to_the_despiker():
    guard = FreezeGuard()
    assert np.isnan(guard.feed([0.0, 0.0], 0.0)).all()
    assert guard.reads_zero
    assert guard.feed([0.4, 0.0, -0.3], 1.0) == [0.4, 0.0, -0.3]
    assert not guard.reads_zero
