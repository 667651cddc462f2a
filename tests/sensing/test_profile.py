import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sounder import SounderDecoder
from guidance.config.targets import TargetsSection
from guidance.sensing.pipeline import Picking
from guidance.sensing.profile.heights import HeightLog
from guidance.sensing.profile.residuals import ResidualFilter
from guidance.sensing.profile.rows import PROFILE_BEGINS, PROFILE_THRESHOLD, UNKNOWN_HEIGHT_M
from sim.sensors import depth_sentence
from tests.support import buried, plain

MAIN = buried.direction(65)


def placed(points, values, begins=(0,)):
    rows = np.column_stack([points, values, np.zeros(len(values)), np.ones(len(values)), np.zeros(len(values))])
    rows[list(begins), 3] = 1
    return rows


def to_and_fro(radius_m, lanes=8, length_m=40.0, step_m=0.1):
    """One unbroken track of lanes along x, joined by half circles: its points and its direction at each."""
    parts = []
    for lane in range(lanes):
        side = (-1) ** lane
        parts.append(length_m / 2 + side * np.arange(-length_m / 2, length_m / 2, step_m) + 2j * radius_m * lane)
        turned = np.arange(0, np.pi, step_m / radius_m)
        centre = length_m / 2 + side * length_m / 2 + 1j * radius_m * (2 * lane + 1)
        parts.append(centre + radius_m * (side * np.sin(turned) - 1j * np.cos(turned)))
    track = np.concatenate(parts[:-1])
    return np.column_stack([track.real, track.imag]), np.angle(np.gradient(track))


def picks_of(points, values, line_numbers=None, noise_nt=0.2, **settings):
    noisy = 50_000 + values + np.random.default_rng(0).normal(0, noise_nt, len(values))
    return buried.profile_and_picks(points, noisy, line_numbers, **settings)[1]


@given(st.integers(0, 100), st.integers(1, 300))
def test_the_residuals_are_the_plain_ones_however_the_readings_are_batched(seed, batch):
    rng = np.random.default_rng(seed)
    lines = [np.cumsum(rng.uniform(0.11, 0.4, (count, 2)), axis=0) for count in rng.integers(1, 260, 2)]
    values = [np.sin(line[:, 0]) + np.arange(len(line)) % 2 for line in lines]  # no change stands out as a step
    rows = placed(np.vstack(lines), np.concatenate(values), [0, len(lines[0])])
    residual_filter = ResidualFilter(20.0)
    found = []
    for first in range(0, len(rows), batch):
        found += residual_filter.add(rows[first : first + batch], is_last=first + batch >= len(rows))
    expected = np.concatenate([plain.residuals(*line, 10.0) for line in zip(lines, values, strict=True)])
    assert [step.residual_nt for step in found] == pytest.approx(expected)
    assert [index for index, step in enumerate(found) if step.follows_gap] == [0, len(lines[0])]


def test_a_parked_vehicle_does_not_swell_the_filter():
    residual_filter = ResidualFilter(20_000.0)
    points = np.tile([[0.0, 0.0], [101.0, 0.0], [0.0, 0.0], [0.0, 0.001]], (1500, 1))
    for rows in np.split(placed(points, np.arange(len(points)) % 7.0), 600):
        residual_filter.add(rows)
        ResidualFilter(20_000.0).restore(residual_filter.state())  # which refuses more rows than its bound


@pytest.mark.parametrize(
    "field",
    [
        lambda x: 400 * np.exp(-x / 6),
        lambda x: 0.02 * x**2 * np.exp((x - 60) / 8),
        lambda x: 150 * np.tanh((x - 6) / 2),
        lambda x: 40.0 * (x > 4) + 25.0 * (x > 31) - 60.0 * (x > 57),
        lambda x: 1.5 * x - 30.0 * (x > 30),
    ],
    ids=["steep start", "steep end", "contact near an end", "steps", "step against a slope"],
)
def test_ends_and_steps_give_no_pick(field):
    points, line_numbers = buried.lines(60, [0, 5])
    assert picks_of(points, field(points[:, 0]), line_numbers) == []


@pytest.mark.parametrize("radius_m", [0.75, 2.0, 5.0])
@pytest.mark.parametrize("phase_rad", [0.0, 0.8, np.pi / 2])
def test_a_heading_error_gives_no_pick_in_turns(radius_m, phase_rad):
    points, angles_rad = to_and_fro(radius_m)
    assert picks_of(points, 9 * np.cos(angles_rad - phase_rad) + 2 * np.cos(2 * angles_rad)) == []


@pytest.mark.parametrize("radius_m", [0.75, 4.0])
def test_a_slope_gives_no_pick_in_turns(radius_m):
    points, _ = to_and_fro(radius_m, lanes=14)
    assert picks_of(points, points @ [3.0, 0.5]) == []


def test_a_weak_object_under_a_turn_is_picked_once_turns_have_proved_clean():
    points, _ = to_and_fro(4.0, lanes=14)
    objects = buried.Objects(np.array([[44.0, 84.0, -1.5]]), 0.15 * MAIN[None])
    (pick,) = picks_of(points, buried.total_nt(points, objects, MAIN) - 50_000)
    assert abs(pick.amplitude_nt) < 8
    assert np.hypot(pick.x_m - 44, pick.y_m - 84) < 1


def test_an_object_near_the_end_of_a_line_is_still_picked_and_the_last_metre_vouches_for_little():
    points, _ = buried.lines(40, [0])
    objects = buried.Objects(np.array([[1.5, 0.0, -1.2]]), 0.5 * MAIN[None])
    profile, (pick,) = buried.profile_and_picks(points, buried.total_nt(points, objects, MAIN))
    assert pick.x_m == pytest.approx(1.5, abs=0.3)
    thresholds_nt = profile[:, PROFILE_THRESHOLD]
    assert thresholds_nt[profile[:, 0] > 39].min() > 25
    assert thresholds_nt[len(profile) // 2] == pytest.approx(3.0, rel=0.1)


def test_a_step_in_the_readings_begins_a_new_level_in_the_profile():
    points, _ = buried.lines(40, [0])
    values = 30.0 * (points[:, 0] > 20) + np.random.default_rng(0).normal(5e4, 0.2, len(points))
    profile, _ = buried.profile_and_picks(points, values)
    _, *later_m = profile[profile[:, PROFILE_BEGINS] > 0, 0]
    assert later_m
    assert later_m == pytest.approx([20] * len(later_m), abs=0.4)


@pytest.mark.parametrize("noise_nt", [0.1, 1.0])
def test_a_threshold_that_follows_the_noise_is_five_times_that_and_picks_none_of_it(noise_nt):
    points, _ = buried.lines(1500, [0], step_m=0.2)
    values = np.random.default_rng(1).normal(5e4, noise_nt, len(points))
    profile, picks = buried.profile_and_picks(points, values, pick_nt=0.05, picking=Picking(follows_noise=True))
    assert np.median(profile[:, PROFILE_THRESHOLD]) == pytest.approx(
        5.7 * noise_nt, rel=0.15
    )  # 5, and what a median hides
    assert picks == []


def test_a_threshold_that_follows_the_noise_picks_no_crest_of_smooth_geology():
    points, _ = buried.lines(600, [0], step_m=0.2)
    geology_nt = 12 * np.sin(points[:, 0] / 10)
    assert picks_of(points, geology_nt, pick_nt=0.5, picking=Picking(follows_noise=True)) == []
    assert len(picks_of(points, geology_nt, pick_nt=1.0)) > 10


def test_a_crowd_of_objects_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    points, _ = buried.lines(900, [0], step_m=0.2)
    objects = buried.bury(rng, rng.uniform((100, -6), (800, 6), (150, 2)), MAIN, (1, 1.5), (1, 3))
    values = buried.total_nt(points, objects, MAIN) + rng.normal(0, 0.2, len(points))
    profile, _ = buried.profile_and_picks(points, values, pick_nt=0.5, picking=Picking(follows_noise=True))
    clear_nt, crowded_nt = (np.median(profile[abs(profile[:, 0] - x_m) < 40, PROFILE_THRESHOLD]) for x_m in (50, 740))
    assert crowded_nt < 1.7 * clear_nt


def test_the_window_grows_with_the_distance_so_that_a_towed_sensor_keeps_its_anomalies():
    points, _ = buried.lines(300, [0], step_m=0.5)
    values = buried.total_nt(points, buried.Objects(np.array([[150.0, 0.0, -9.0]]), 100 * MAIN[None]), MAIN)
    picking = Picking(TargetsSection(height_m=6.0, depth_m=3.0))
    (pick,) = buried.profile_and_picks(points, values, picking=picking)[1]
    assert pick.amplitude_nt > 0.9 * (values.max() - 50_000)


def test_depth_sentences_are_found_among_other_traffic_in_any_pieces():
    data = (
        b"\xff$GPGGA,junk*00\r\n" + depth_sentence(4.25) + b"$SDDPT,3.5,-0.7*70\r\n$SDDPT,3.5,-0.7*7B\r\n"
        b"$SDDBT,10.0,f,,M,,F\r\n" + depth_sentence(0.0) + b"$SDDBT,,f,,M,,F*28\r\n$SDDBT,x\r\n$SDDPT,nan,\r\n"
    )
    for size in (1, 7, len(data)):
        strict, lenient = SounderDecoder(), SounderDecoder(require_checksum=False)
        pieces = [data[first : first + size] for first in range(0, len(data), size)]
        assert [distance_m for piece in pieces for distance_m in strict.feed(piece)] == [4.25, 3.5]
        assert [distance_m for piece in pieces for distance_m in lenient.feed(piece)] == [4.25, 3.5, 3.048]


@given(st.binary(max_size=300))
def test_no_bytes_upset_the_sounder(junk):
    assert SounderDecoder().feed(b"$SDDBT," + junk + b"\r\n" + depth_sentence(2.0))[-1] == 2.0


def test_a_height_belongs_to_its_place_and_a_silent_instrument_gives_none():
    heights = HeightLog(offset_m=1.0)
    for second in range(20):
        if second < 10:
            heights.add_sounding(second, 3.0 + second)
        heights.add_fix(second, complex(2 * second, 0))
    found = heights.at(np.array([[4.0, 0.0], [18.0, 0.2], [36.0, 0.0], [4.0, 50.0]]))
    assert found.tolist() == [4.0, 11.0, UNKNOWN_HEIGHT_M, UNKNOWN_HEIGHT_M]
    assert (heights.is_fresh(11.0), heights.is_fresh(19.0)) == (True, False)
