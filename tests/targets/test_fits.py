from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guidance.config.targets import TargetsSection
from guidance.sensing.picks import Pick
from guidance.sensing.profile.rows import PROFILE_HEIGHT, no_profile
from guidance.targets.extra_passes import extra_pass
from guidance.targets.position_error import measured_position_error_m
from guidance.targets.search import find_targets
from guidance.targets.seeds import Seed, check_seeds
from guidance.targets.target import NEXT_OBJECT, Status, ranked
from tests.benchmarks.dig_list import trial
from tests.support import buried

MAIN = buried.direction(65)
CONDITIONS = buried.conditions_of(65)
SEED = 3


def objects_at(*rows):
    """Each row is x, y, the distance below the sensor, and the moment."""
    rows = np.array(rows, float)
    return buried.Objects(rows[:, :3] * (1, 1, -1), rows[:, 3:] * MAIN)


def surveyed(objects, points, line_numbers=None, up_m=0.0, added_nt=0.0):
    values = buried.total_nt(points, objects, MAIN, up_m) + np.random.default_rng(0).normal(0, 0.3, len(points))
    return buried.profile_and_picks(points, values + added_nt, line_numbers)


@pytest.mark.parametrize("inclination_deg", [70, 10, -65])
def test_nine_in_ten_objects_are_fixed_within_the_limits_at_any_latitude(inclination_deg):
    errors = trial(SEED, inclination_deg, shape=(7, 3))
    assert errors.within_limits.mean() >= 0.9
    assert errors.extra <= 1
    found = [target for target in errors.targets if target]
    assert {target.status for target in found} == {Status.FIXED}
    assert np.median([target.position_error_m for target in found]) < 0.1
    assert np.mean(errors.position_m[np.isfinite(errors.position_m)] <= [one.position_error_m for one in found]) >= 0.8


def test_so_are_they_by_a_gradiometer():
    assert trial(SEED, 70, separation_m=1.0, shape=(7, 3)).within_limits.mean() >= 0.9


def test_one_pass_is_marked_and_its_stated_error_holds():
    errors = trial(SEED, 70, is_one_pass=True, shape=(7, 3))
    found = [(target, error_m) for target, error_m in zip(errors.targets, errors.position_m, strict=True) if target]
    assert len(found) >= 17
    assert {target.status for target, _ in found} == {Status.ONE_PASS}
    assert np.mean([error_m <= target.position_error_m for target, error_m in found]) >= 0.9


def test_a_position_error_is_measured_and_is_not_taken_for_more_objects():
    errors = trial(SEED, 70, error_m=0.5, shape=(6, 3))
    found = [target for target in errors.targets if target]
    assert len(found) >= 17
    assert errors.extra <= 2
    assert np.median([target.position_error_m for target in found]) > 0.3
    assert np.median(errors.depth_m) < 0.1


def test_most_pairs_two_metres_apart_are_told_apart():
    errors = trial(SEED, 70, pair_m=2.0, shape=(4, 2))
    assert errors.within_limits.mean() >= 0.75
    assert errors.extra <= 1


def test_a_second_object_in_one_pick_gets_a_number_of_its_own():
    objects = objects_at((20, 10, 1.2, 2.0), (21.5, 11.2, 1.3, 0.8))
    profile, picks = surveyed(objects, *buried.lines(40, np.arange(3, 18, 1.0)))
    targets = find_targets(
        CONDITIONS, profile, picks[:1] if len(picks) == 1 else [max(picks, key=lambda pick: pick.amplitude_nt)]
    )
    assert buried.errors_of(objects, targets).within_limits.all()
    first, second = sorted(target.number for target in targets)
    assert second == first + NEXT_OBJECT
    assert measured_position_error_m(CONDITIONS, profile, picks) is None


def test_numbers_stay_as_the_survey_goes_on_and_the_rank_goes_by_moment():
    objects = objects_at((15, 4, 1.0, 0.5), (35, 5, 1.5, 3.0), (25, 16, 1.2, 1.0), (10, 17, 1.0, 6.0))
    early, late = (
        ranked(find_targets(CONDITIONS, *surveyed(objects, *buried.lines(50, np.arange(0, end_m, 1.5)))))
        for end_m in (10, 23)
    )
    numbers = [[target and target.number for target in buried.errors_of(objects, one).targets] for one in (early, late)]
    assert numbers[0][:2] == numbers[1][:2]
    assert [target.number for target in late] == [numbers[1][index] for index in (3, 1, 2, 0)]


def test_an_extra_pass_fixes_what_one_pass_left_open_and_keeps_off_the_object():
    objects = objects_at((20, 1.3, 1.2, 1.5))
    line, _ = buried.lines(40, [0])
    (before,) = find_targets(CONDITIONS, *surveyed(objects, line))
    start, end = extra_pass(before, arm_m=3.0)
    crossing = np.linspace(start, end, 150)
    (after,) = find_targets(CONDITIONS, *surveyed(objects, np.vstack([line, crossing])))
    assert (before.status, after.status, after.number) == (Status.ONE_PASS, Status.FIXED, before.number)
    assert buried.errors_of(objects, [after]).within_limits.all()
    assert np.hypot(*(crossing - (20, 1.3)).T).min() > 0.8


def test_the_depth_is_below_the_ground_that_an_altimeter_measures():
    objects = objects_at((20, 6.2, 0.7, 3.0))  # here the third figure is the depth, and the sensor is above that
    points, line_numbers = buried.lines(40, np.arange(0, 13, 1.5))
    profile, picks = surveyed(objects, points, line_numbers, up_m=1.0 + 0.5 * (line_numbers % 2))
    profile[:, PROFILE_HEIGHT] = 1.0 + 0.5 * (np.round(profile[:, 1] / 1.5) % 2)
    conditions = replace(CONDITIONS, settings=TargetsSection(height_from="altimeter"))
    (target,) = find_targets(conditions, profile, picks)
    assert (target.depth_m, target.below_sensor_m, target.moment_am2) == pytest.approx((0.7, 1.7, 3.0), rel=0.04)
    assert find_targets(CONDITIONS, profile, picks)[0].depth_m is None


def test_a_pipe_is_listed_as_targets_along_it():
    points, line_numbers = buried.lines(40, np.arange(0, 20, 1.5))
    pipe_nt = 60 / (1 + (points[:, 0] - 20 - 0.2 * points[:, 1]) ** 2) ** 1.5
    profile, picks = surveyed(objects_at((500, 500, 1, 1)), points, line_numbers, added_nt=pipe_nt)
    targets = find_targets(CONDITIONS, profile, picks)
    assert targets
    assert max(abs(target.x_m - 20 - 0.2 * target.y_m) for target in targets) < 2


def test_a_pick_with_no_readings_round_it_is_never_lost():
    (target,) = find_targets(CONDITIONS, no_profile(), [Pick(3.0, 4.0, -20.0, 1.0, 7)])
    assert (target.number, target.x_m, target.y_m, target.status, target.fit) == (7, 3.0, 4.0, Status.POOR_FIT, 0.0)


def test_one_target_finds_one_seed():
    near, far = find_targets(CONDITIONS, no_profile(), [Pick(0.0, 0.0, 20.0, 1.0, 1), Pick(50.0, 0.0, 10.0, 1.0, 2)])
    results = check_seeds([Seed("a", 0.6, 0.0), Seed("b", 0.0, 0.2)], [near, far], within_m=1.0)
    assert [(result.is_found, result.target.number) for result in results] == [(False, 2), (True, 1)]
    assert [result.offset_m for result in results] == pytest.approx([49.4, 0.2])
    assert check_seeds([Seed("a", 0.0, 0.0)], [], 1.0)[0][1:] == (False, None, None)


def test_rough_geology_under_an_object_gets_no_dipole_of_its_own():
    objects = objects_at(*[(15 + 20 * step, 7 + 0.3 * step, 1.2, 2.0) for step in range(5)])
    points, line_numbers = buried.lines(110, np.arange(0, 16, 2.0))
    waves = np.random.default_rng(0).normal(0, 0.35, (12, 2))
    geology_nt = 0.35 * np.sin(points @ waves.T + np.arange(12)).sum(axis=1)
    targets = find_targets(CONDITIONS, *surveyed(objects, points, line_numbers, added_nt=geology_nt))
    assert buried.errors_of(objects, targets).within_limits.all()
    assert [target.number for target in targets if target.number > NEXT_OBJECT] == []


@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_any_readings_give_finite_targets_with_numbers_and_places_of_their_own(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(5, 250)
    turns_rad = np.cumsum(rng.normal(0, rng.choice([0.0, 0.1, 1.0]), count))
    steps = rng.choice([0.1, 0.5, 3.0]) * np.column_stack([np.cos(turns_rad), np.sin(turns_rad)])
    values = [rng.standard_cauchy(count), np.cumsum(rng.normal(0, 3, count)), 100.0 * (rng.random(count) < 0.05)]
    profile, picks = buried.profile_and_picks(np.cumsum(steps, axis=0), values[seed % 3])
    targets = find_targets(buried.conditions_of(rng.uniform(-90, 90), height_m=0.3), profile, picks[:6])
    assert bool(targets) == bool(picks)
    assert len({target.number for target in targets}) == len({target[1:3] for target in targets}) == len(targets)
    for target in targets:
        assert np.isfinite([*target[:5], *target[6:-1]]).all()
        assert min(target.below_sensor_m, target.position_error_m) > 0
