import numpy as np
import pytest
import shapely

from guidance.cli.condition import measure
from guidance.cli.findings import findings_of
from guidance.cli.stored import stored_fit
from guidance.loader.sensing import build_pipeline
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import flags
from guidance.site.readings import Readings
from tests.support import buried
from tests.support.surveys import UNSET, lon_lat, write_survey

AREA = shapely.box(0, 0, 200, 160)
MAIN = buried.direction(65.5, 4.0)
SWEPT = np.arange(2, 60, 3.0)  # lanes over the south of the site
COVERED = np.arange(70, 160, 20.0)  # and lines over the rest


def setup_of(folder, swath_m=3.0, **changes):
    model = UNSET | {"kind": "intensity"}
    sections = {"model": model, "vehicle": {"swath_m": swath_m}, "conditioning": {"pick_nt": 3.0}} | changes
    return SurveySetup.load(write_survey(folder, AREA, **sections))


def counted(setup, centres, offsets_m, seed=0):
    """The flags by the picks in the swath, and by the targets. Objects are seen from about 4 m to each side."""
    rng = np.random.default_rng(seed)
    objects = buried.bury(rng, centres, MAIN, below_m=(1, 1.5), moment_am2=(1, 3))
    points, line_numbers = buried.lines(200, offsets_m, 0.25)
    values = buried.total_nt(points, objects, MAIN) + rng.normal(0, 0.1, len(points))
    readings = Readings(
        setup.site.frame.metres(lon_lat(points)), values, np.arange(len(values)) / 8, line_numbers, None, []
    )
    measurements = measure(build_pipeline(setup, []), readings)
    fit, coverage = stored_fit(setup, learns=True, measurements=measurements)
    arguments = fit, fit.kriged_map(setup.grid.points), setup.grid, setup.site.area, coverage
    return flags(*arguments), flags(*arguments, findings_of(setup, measurements))


@pytest.mark.long
def test_the_count_holds_after_a_sweep_where_objects_are_seen_from_beyond_the_swath(tmp_path):
    setup = setup_of(tmp_path)
    held = {"picks": 0, "targets": 0}
    for seed in range(4):
        centres = np.random.default_rng(seed).uniform((0, 0), (200, 160), (70, 2))
        for name, flagged in zip(held, counted(setup, centres, np.r_[SWEPT, COVERED], seed), strict=True):
            held[name] += flagged.events.low_90 <= len(centres) <= flagged.events.high_90
        assert flagged.counts_objects
        assert flagged.events.high_90 - flagged.events.low_90 < 45
    assert held["targets"] >= 3 > held["picks"]


@pytest.mark.long
def test_the_count_does_not_depend_on_the_swath_that_is_typed(tmp_path):
    centres = np.random.default_rng(5).uniform((0, 0), (200, 160), (70, 2))
    narrow, wide = (counted(setup_of(tmp_path, swath_m), centres, np.arange(10, 160, 20.0)) for swath_m in (2.0, 8.0))
    assert narrow[0].events.expected > 3 * wide[0].events.expected
    assert narrow[1].events.expected == pytest.approx(wide[1].events.expected, rel=0.05)


def test_with_too_few_targets_or_with_an_earlier_surveys_tracks_picks_are_counted(tmp_path):
    by_picks, by_targets = counted(setup_of(tmp_path), np.array([[50.0, 70.0]]), COVERED)
    assert (by_targets.counts_objects, by_targets.events) == (False, by_picks.events)
    np.savetxt(tmp_path / "tracks.csv", lon_lat([(0, 20), (200, 20)]), "%.9f", ",", header="lon,lat", comments="")
    setup = setup_of(tmp_path, site={"tracks": "tracks.csv"})
    _, by_targets = counted(setup, np.column_stack([np.arange(20, 200, 30.0), np.full(6, 90.0)]), COVERED)
    assert (by_targets.counts_objects, by_targets.events.seen) == (False, 6)
