"""Designs of few lines, on ground that such lines may miss."""

import json

import pytest
import shapely

from guidance.config.schemes import PATH_SCHEMES
from tests.support.surveys import lon_lat, write_survey

U_SHAPE = shapely.box(0, 0, 400, 300) - shapely.box(80, 80, 320, 300)


def design(guidance, survey, scheme, *options, status=0):
    printed = guidance(
        "design", survey, "--scheme", scheme, "--out", survey.with_name("d.csv"), "--json", *options, status=status
    )
    return printed if status else json.loads(printed)


@pytest.mark.parametrize("scheme", PATH_SCHEMES)
@pytest.mark.parametrize("budget_m", [30, 300])
def test_a_budget_of_few_lines_gives_a_design_on_a_concave_site(guidance, tmp_path, scheme, budget_m):
    scores = design(guidance, write_survey(tmp_path, U_SHAPE, plan={"budget_m": budget_m}), scheme, "--seed", 3)
    assert 0.1 * budget_m < scores["length_m"] < budget_m + 0.01
    assert scores["outside_m"] == 0


def test_a_budget_that_only_just_reaches_the_end_point_is_said_to_leave_the_design_undriven(guidance, tmp_path):
    survey = write_survey(tmp_path, U_SHAPE, vehicle={"end": lon_lat((80, 40))[0].tolist()}, plan={"budget_m": 45})
    assert "undriven" in design(guidance, survey, "systematic")["warnings"][0]


def test_a_spacing_whose_lines_miss_the_ground_is_named_as_the_cause(guidance, tmp_path):
    parcels = shapely.box(0, 0, 400, 60) | shapely.box(0, 240, 400, 300)
    survey = write_survey(tmp_path, parcels, start=(30, 30))
    assert "at a spacing of 300 m" in design(guidance, survey, "systematic", "--spacing-m", 300, status=2)


def test_a_route_with_no_room_to_turn_on_it_is_refused_and_not_planned_as_empty(guidance, tmp_path):
    area = shapely.box(0, 0, 200, 200)
    ends = lon_lat([(100, 2), (100, 12)])  # too near the edge to turn
    (tmp_path / "mine.csv").write_text("lon,lat\n" + "".join(f"{lon},{lat}\n" for lon, lat in ends))
    survey = write_survey(tmp_path, area, plan={"route": "mine.csv"})
    assert "none of the design can be driven" in guidance("plan", survey, "--out", tmp_path / "r.csv", status=2)


def test_a_budget_beyond_what_the_reachable_ground_takes_gives_the_densest_design(guidance, tmp_path):
    area = shapely.box(0, 0, 60, 60) | shapely.box(0, 0, 20, 3000) | shapely.box(0, 0, 3000, 20)
    survey = write_survey(tmp_path, area, start=(30, 30), model={"range_m": 3000}, plan={"budget_m": 10_000})
    assert design(guidance, survey, "systematic", "--azimuth-deg", 0)["length_m"] > 100


def test_a_budget_too_short_to_go_out_and_back_writes_no_empty_design(guidance, tmp_path):
    survey = write_survey(tmp_path, vehicle={"end": lon_lat((40, 40))[0].tolist()}, plan={"budget_m": 2})
    refusal = design(guidance, survey, "systematic", "--spacing-m", 100, status=2)
    assert "a budget of 2 m is too short to reach the design" in refusal
    assert not (tmp_path / "d.csv").exists()


@pytest.mark.parametrize("scheme", ["random-transects", "zigzag", "hilbert"])
def test_a_target_that_the_prior_data_meets_gives_the_sparsest_design_that_meets_the_ground(guidance, tmp_path, scheme):
    places = lon_lat([(x, y) for x in range(0, 401, 40) for y in range(0, 301, 40)])
    (tmp_path / "prior.csv").write_text("lon,lat,value\n" + "".join(f"{lon},{lat},0\n" for lon, lat in places))
    survey = write_survey(tmp_path, U_SHAPE, site={"prior": ["prior.csv"]}, plan={"target_variance": 0.9})
    assert 0 < design(guidance, survey, scheme, "--seed", 3)["length_m"] < 1200
