from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from guidance.config.targets import TargetsSection
from guidance.loader.setup import SurveySetup
from guidance.sensing.profile.rows import PROFILE_HEIGHT, PROFILE_THRESHOLD
from guidance.targets import profile_store
from guidance.targets.profile_store import ProfileStore
from guidance.targets.seen_ground import SeenGround
from guidance.targets.sightings import Sightings, sightings_of, smallest_am2
from guidance.util.errors import InputError
from tests.support import buried
from tests.support.surveys import write_survey

CONDITIONS = buried.conditions_of(65, height_m=0.5, depth_m=1.0)
STATED = {"smallest": "155mm", "depth_m": 1.0, "height_m": 0.5}


def quiet_profile(offsets_m, threshold_nt=2.0, length_m=60):
    points, _ = buried.lines(length_m, offsets_m, 0.125)
    profile = np.column_stack([points, np.zeros((len(points), 4))])
    profile[:, PROFILE_THRESHOLD] = threshold_nt
    profile[:: round(length_m / 0.125), -1] = 1
    return profile


@pytest.mark.parametrize("inclination_deg", [70, 10, -65])
def test_objects_just_above_the_mapped_size_are_picked_whichever_way_they_are_magnetised(inclination_deg):
    rng = np.random.default_rng(inclination_deg + 90)
    conditions = buried.conditions_of(inclination_deg, height_m=0.5, depth_m=1.0)
    main = buried.direction(inclination_deg)
    picked = {1.0: [], 0.15: []}
    for angle_rad in (0.2, 0.9, 1.6):
        along, across = np.array([[np.cos(angle_rad), np.sin(angle_rad)], [-np.sin(angle_rad), np.cos(angle_rad)]])
        points = np.outer(np.arange(0, 1230, 0.15), along)
        centres = np.outer(30 * np.arange(1, 41), along) + np.outer(rng.uniform(-3, 3, 40), across)
        empty, _ = buried.profile_and_picks(points, np.full(len(points), 5e4), pick_nt=2.0)
        sizes_am2 = smallest_am2(conditions, sightings_of(conditions, empty), centres)
        unit = buried.bury(rng, centres, main, below_m=(1.5, 1.5), moment_am2=(1, 1), scatter=100)
        for share, results in picked.items():
            objects = unit._replace(moments_am2=share * sizes_am2[:, None] * unit.moments_am2)
            _, picks = buried.profile_and_picks(points, buried.total_nt(points, objects, main), pick_nt=2.0)
            results += (KDTree(np.reshape([pick[:2] for pick in picks], (-1, 2))).query(centres)[0] < 6).tolist()
    assert np.mean(picked[1.0]) >= 0.93  # 95% is the design, and 120 objects scatter by 2% about that
    assert np.mean(picked[0.15]) < 0.3  # so the map does not promise too little either


def test_the_map_is_the_plain_one_and_a_cell_has_its_worst_place():
    profile = quiet_profile([0, 4, 20])
    profile[profile[:, 1] == 4, PROFILE_THRESHOLD] = 3.0
    sightings = sightings_of(CONDITIONS, profile)
    points = np.random.default_rng(0).uniform((5, -3), (55, 25), (200, 2))
    slants_m = np.hypot(np.linalg.norm(points[:, None] - profile[:, :2], axis=2), 1.5)
    expected = (profile[:, PROFILE_THRESHOLD] / CONDITIONS.sensitivity.peak_nt(slants_m)).min(axis=1)
    ratios = smallest_am2(CONDITIONS, sightings, points) / expected
    assert ratios.min() >= 1 - 1e-9
    assert np.quantile(ratios, 0.9) < 1.1
    assert (smallest_am2(CONDITIONS, sightings, points, cell_m=3.0) > expected).all()
    assert np.isinf(smallest_am2(CONDITIONS, sightings, np.array([[30.0, 12.0]]), reach_m=5.0)).all()


def test_ground_whose_height_is_unknown_is_not_seen_and_a_higher_sensor_sees_less():
    conditions = replace(CONDITIONS, settings=TargetsSection(height_from="sounder", depth_m=1.0))
    profile = quiet_profile([0, 100, 200])
    profile[:, PROFILE_HEIGHT] = np.repeat([0.5, 2.0, -1.0], len(profile) // 3)
    low, high, unknown = smallest_am2(
        conditions, sightings_of(conditions, profile), np.array([[30.0, y] for y in (0, 100, 200)])
    )
    assert high / low == pytest.approx(8, rel=0.25)
    assert unknown > 1e4 * high


def test_driving_a_line_again_adds_no_sightings():
    sightings = Sightings(CONDITIONS)
    sightings.add(quiet_profile([0], threshold_nt=5.0))
    count = len(sightings.rows())
    sightings.add(quiet_profile([0], threshold_nt=2.0))
    assert sightings.rows()[:, 2].tolist() == [2.0] * count


def test_the_ground_for_a_sweep_is_where_the_map_has_the_object_seen_and_lanes_follow_the_noise():
    seen = SeenGround(CONDITIONS, 1.0, planned_m=3.0)
    quiet, noisy = quiet_profile([0], 1.0, 200), quiet_profile([20], 4.0, 600)
    seen.add(quiet)
    wide_m = seen.coverage.swath_m
    seen.add(noisy)
    assert wide_m > 3.0 > seen.coverage.swath_m > 0.85 * seen.measured_m
    points = np.random.default_rng(0).uniform((10, -5), (190, 25), (4000, 2))
    sizes_am2 = smallest_am2(CONDITIONS, sightings_of(CONDITIONS, np.vstack([quiet, noisy])), points)
    is_seen = seen.coverage.covers(points)
    assert sizes_am2[is_seen].max() < 1.3
    assert sizes_am2[~is_seen].min() > 0.75


def test_the_store_gives_the_rows_round_a_place_in_order_and_is_bounded(monkeypatch):
    profile = quiet_profile([0, 2, 4, 50], length_m=100)
    profile[:, 2] = np.arange(len(profile))
    store = ProfileStore(10.0)
    for part in np.array_split(profile, 77):
        store.add(part)
    found = store.round_about([(45.0, 2.0)], 4.0)
    assert found[:, 2].tolist() == profile[(profile[:, 0] // 10 == 4) & (profile[:, 1] < 10), 2].tolist()
    assert found[:, -1].sum() == 3
    monkeypatch.setattr(profile_store, "MOST_ROWS", 1000)
    store.add(profile[-10:])
    assert 800 < store.rows <= 1000
    assert len(store.round_about([(45.0, 50.0)], 4.0)) == 80


def derived(folder, targets=STATED, **changes):
    return SurveySetup.load(write_survey(folder, shapely.box(0, 0, 100, 100), targets=targets, **changes)).config


def test_the_swath_and_the_threshold_follow_from_the_object_unless_they_are_given(tmp_path):
    usual = derived(tmp_path)
    assert usual.derived.follows_noise
    assert usual.derived.moment_am2 == pytest.approx(0.63, rel=0.05)
    for change in ({"noise_nt": 0.5}, {"height_m": 1.0}, {"depth_m": 1.5}, {"smallest": "105mm"}):
        assert derived(tmp_path, STATED | change).vehicle.swath_m < 0.95 * usual.vehicle.swath_m

    by_threshold = derived(tmp_path, conditioning={"pick_nt": 3.0})
    assert (by_threshold.conditioning.pick_nt, by_threshold.derived.follows_noise) == (3.0, False)
    by_swath = derived(tmp_path, vehicle={"swath_m": by_threshold.vehicle.swath_m})
    assert by_swath.vehicle.swath_m == by_threshold.vehicle.swath_m
    assert by_swath.conditioning.pick_nt == pytest.approx(3.0, rel=0.02)


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        (STATED | {"smallest": "37mm"}, "is sure to give only .* lower height_m"),
        (STATED | {"smallest": "grenade"}, "155mm"),
        (STATED | {"smallest_am2": 1.0}, "not both"),
        ({"smallest_am2": 1.0, "depth_m": 1.0}, "height_m"),
        ({"declination_deg": 3.0}, "goes with inclination_deg"),
        ({"height_offset_m": 1.0}, "goes with height_from"),
        ({"extra_pass_share": 0.1}, "needs pick_nt"),
        (STATED | {"sweep_everywhere": True}, "needs sweep"),
    ],
)
def test_a_wrong_section_is_refused_with_its_cause(tmp_path, targets, words):
    with pytest.raises(InputError, match=words):
        derived(tmp_path, targets)
