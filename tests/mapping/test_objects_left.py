"""The reliability for objects: against the truth on fixed tracks, and where the data are few or unusual."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from guidance.loader.sensing import build_pipeline
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import flags
from guidance.mapping.objects_left import objects_left
from guidance.mapping.summaries import flags_keys
from sim.settings import Settings
from sim.truth import World
from tests.support.dig_or_leave import KINDS, LAYOUTS, buried_site
from tests.support.surveys import UNSET, write_survey

MODELS = {  # given, since to learn one takes most of a survey's time
    "exceedance": {"covariance": "exponential", "range_m": 40, "sill": 0.05, "nugget": 0.02, "support_m": 4},
    "risk": {"range_m": 60, "sill": 3.0},
}
SEEDS = 12  # of each layout and kind
STEP_M = 0.5


def mown_rows(setup, world, spacing_m, rng):
    """The rows that the pipeline makes of noisy readings along parallel lines."""
    pipeline = build_pipeline(setup, [])
    dataset = setup.spec.new_dataset(np.empty((0, setup.spec.row_width)), np.empty((0, 3)), np.empty((0, 2)))
    west_m, south_m, east_m, north_m = setup.site.area.bounds
    along_m = np.arange(west_m, east_m, STEP_M)
    for number, y_m in enumerate(np.arange(south_m + rng.uniform(0, spacing_m), north_m, spacing_m)):
        points = np.column_stack([along_m, np.full(len(along_m), y_m)])
        readings_nt = 5e4 + world.field_nt(points) + rng.normal(0, 0.3, len(points))
        times_s = 200 * number + (along_m - west_m) / 2
        for start in range(0, len(points), 4):
            pipeline.add_fix(times_s[start], *points[start], 0.0, math.nan, start == 0)
            pipeline.add_readings(times_s[start : start + 4], readings_nt[start : start + 4], start == 0)
        dataset.add(pipeline.take())
    dataset.add(pipeline.take(is_last=True))
    return dataset.rows()


def shares_left(folder, kind, layout, seed):
    """The true share, the estimate and the bound."""
    setup = buried_site(folder, kind, layout, seed, model=MODELS[kind])
    world, grid = World(setup, Settings.of(setup)), setup.grid
    fit = setup.spec.fit(mown_rows(setup, world, (14, 20)[seed % 2], np.random.default_rng(seed)), setup.model, False)
    flagged = flags(fit, fit.kriged_map(grid.points), grid, setup.site.area, None)
    is_left = flagged.sweep_weights[KDTree(grid.points).query(world.objects)[1]] == 0
    return is_left.mean(), flagged.objects_left.share, 1 - flagged.objects_left.reliability


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_on_the_objects_left_holds_in_nine_surveys_of_ten_and_is_not_idle(tmp_path, kind):
    misses = 0
    for number, layout in enumerate(LAYOUTS):
        seeds = range(300 + number * SEEDS, 300 + (number + 1) * SEEDS)
        true, estimate, bound = np.transpose([shares_left(tmp_path, kind, layout, seed) for seed in seeds])
        misses += (true > bound).sum()
        assert -0.05 < (estimate - true).mean() < 0.08 + 0.3 * true.mean()  # on even lines it runs high
        assert (bound - true).mean() < 0.17 + 0.4 * true.mean()
    assert misses <= 0.1 * SEEDS * len(LAYOUTS)


def site(folder, kind="risk", swath_m=5):
    model = UNSET | {"kind": kind, "range_m": 50, "threshold": 5.0, "covariance": "spherical"}
    setup = SurveySetup.load(
        write_survey(folder, shapely.box(0, 0, 200, 200), model=model, vehicle={"swath_m": swath_m})
    )
    return setup.spec, setup.grid


def lines(grid, spacing_m, step_m=4.0, objects=()):
    """Trials along parallel lines. Those within 3 m of an object, which is placed from the corner, are positive."""
    x_m, y_m = np.meshgrid(np.arange(0, 200, step_m), np.arange(spacing_m / 2, 200, spacing_m))
    places = np.column_stack([x_m.ravel(), y_m.ravel()])
    is_positive = KDTree(np.reshape(objects, (-1, 2))).query(places)[0] < 3
    return np.column_stack([places + grid.corner, is_positive, np.ones(len(places))])


def west_of(grid, x_m):
    return grid.points[:, 0] < grid.corner[0] + x_m


CLUSTER = [(x_m, y_m) for x_m in range(10, 50, 10) for y_m in range(10, 200, 20)]


def test_with_nothing_left_every_object_is_dug(tmp_path):
    spec, grid = site(tmp_path)
    assert objects_left(spec, lines(grid, 20, objects=CLUSTER), west_of(grid, 999), grid) == (0, 1)


def test_with_no_positive_objects_are_as_likely_in_any_ground_that_was_not_seen(tmp_path):
    spec, grid = site(tmp_path)
    assert objects_left(spec, lines(grid, 20), west_of(grid, -1), grid) == (1, 0)
    assert objects_left(spec, lines(grid, 20), west_of(grid, 100), grid).share == pytest.approx(0.5, abs=0.05)
    assert objects_left(spec, np.empty((0, 4)), west_of(grid, 50), grid) == pytest.approx((0.75, 0), abs=0.02)


def test_lone_positives_lower_the_reliability_and_closer_lines_raise_it(tmp_path):
    spec, grid = site(tmp_path)
    lone = [(100, 30), (160, 70), (120, 130), (180, 170)]

    def reliability(spacing_m, objects):
        return objects_left(spec, lines(grid, spacing_m, objects=objects), west_of(grid, 60), grid).reliability

    assert reliability(20, CLUSTER + lone) < reliability(20, CLUSTER) - 0.05
    assert reliability(20, CLUSTER) < reliability(4, CLUSTER) > 0.98


def test_objects_that_were_seen_in_ground_that_is_left_are_counted(tmp_path):
    spec, grid = site(tmp_path)
    rows = lines(grid, 4, objects=[(20, 50), (20, 150), (160, 50), (160, 150)])
    assert objects_left(spec, rows, west_of(grid, 100), grid).share == pytest.approx(0.5, abs=0.1)


def test_dense_readings_say_what_their_supports_would(tmp_path):
    spec, grid = site(tmp_path)
    objects = [*CLUSTER, (100, 30), (160, 70), (120, 130)]
    supports, readings = (
        objects_left(spec, lines(grid, 20, step_m, objects), west_of(grid, 60), grid) for step_m in (2.5, 0.1)
    )
    assert readings == pytest.approx(supports, abs=0.05)


def test_without_a_swath_no_ground_is_taken_as_cleared(tmp_path):
    spec, grid = site(tmp_path)
    rows = lines(grid, 4, objects=[*CLUSTER, (100, 30), (160, 70)])
    known, unknown = (objects_left(it, rows, west_of(grid, 60), grid) for it in (spec, replace(spec, swath_m=None)))
    assert 0.7 < unknown.reliability < known.reliability


def test_more_trials_at_the_same_places_raise_the_reliability(tmp_path):
    spec, grid = site(tmp_path, swath_m=None)
    rows = lines(grid, 20, objects=CLUSTER)
    one, many = (objects_left(spec, rows * (1, 1, trials, trials), west_of(grid, 60), grid) for trials in (1, 50))
    assert one.reliability < many.reliability


@pytest.mark.parametrize("swath_m", [5, None])
@pytest.mark.parametrize("rows", [[(9, 9, 0, 1)], [(9, 9, 1, 1)] * 3, [(9e3, 9e3, 1, 1), (9e3, 8e3, 2, 9)]])
def test_a_few_rows_on_or_off_the_site_promise_little(tmp_path, rows, swath_m):
    spec, grid = site(tmp_path, swath_m=swath_m)
    stated = objects_left(spec, np.array(rows, float), west_of(grid, 50), grid)
    assert 0 <= stated.reliability <= 1 - stated.share < 0.5


@pytest.mark.parametrize(("kind", "is_stated"), [("exceedance", True), ("field", False)])
def test_only_a_kind_that_maps_yes_or_no_states_a_reliability_for_objects(tmp_path, kind, is_stated):
    spec, grid = site(tmp_path, kind)
    fit = spec.fit(lines(grid, 20, objects=CLUSTER)[:, :3], spec.model, False)
    keys = flags_keys(flags(fit, fit.kriged_map(grid.points), grid, shapely.box(-999, -999, 999, 999), None))
    assert ({"objects_left_share", "object_reliability"} <= set(json.loads(json.dumps(keys)))) == is_stated
