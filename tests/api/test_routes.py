import json

import numpy as np
import pytest
import shapely

from guidance import plan_route
from tests.support.surveys import FIELD, UNSET, lon_lat, metres, read_csv, write_survey


def test_a_route_is_legal_and_as_long_as_the_budget_and_no_file_is_written(tmp_path):
    survey = write_survey(tmp_path)
    files = set(tmp_path.iterdir())
    route = plan_route(str(survey), seconds=0)
    line = shapely.LineString(metres(np.column_stack([route.lon_deg, route.lat_deg])))
    assert FIELD.covers(line)
    assert line.coords[0] == pytest.approx((40, 40), abs=0.01)
    assert 1100 < route.length_m <= 1200.001
    assert line.length == pytest.approx(route.length_m, rel=1e-4)
    assert np.hypot(np.diff(route.x_m), np.diff(route.y_m)).sum() == pytest.approx(route.length_m)
    assert route.time_s == pytest.approx(route.length_m / 4)
    assert route.error_nt == pytest.approx(np.sqrt(100 * route.mean_variance))
    assert (type(route.ends_by), route.ends_by) == (str, "budget_m")
    assert set(tmp_path.iterdir()) == files


def test_it_plans_what_the_command_does(tmp_path, guidance):
    survey = write_survey(tmp_path, plan={"scheme": "systematic"})
    printed = json.loads(guidance("plan", survey, "--out", tmp_path / "route.csv", "--json"))
    route = plan_route(survey)
    for key in ("length_m", "time_s", "mean_variance", "error_nt", "ends_by"):
        assert getattr(route, key) == pytest.approx(printed[key])
    written = read_csv(tmp_path / "route.csv")
    assert (route.lon_deg[-1], route.lat_deg[-1]) == pytest.approx((written["lon"][-1], written["lat"][-1]), abs=1e-8)


def test_a_guessed_model_gives_a_warning_and_no_error_in_nt(tmp_path):
    route = plan_route(write_survey(tmp_path, model=UNSET), seconds=0)
    assert route.error_nt is None
    assert any("guessed model" in warning for warning in route.warnings)


def test_on_a_local_grid_there_are_only_metres(tmp_path):
    (tmp_path / "corners.csv").write_text("x,y\n1000,0\n1400,0\n1400,300\n1000,300\n")
    site = {"boundary": "corners.csv", "crs": "local"}
    route = plan_route(write_survey(tmp_path, site=site, vehicle={"start": [1040, 40]}), seconds=0)
    assert route.lon_deg is route.lat_deg is None
    assert (route.x_m[0], route.y_m[0]) == pytest.approx((1040, 40))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"model": {"range_m": -1}}, "range_m"),
        ({"site": {"boundary": "absent.geojson"}}, "absent.geojson"),
        ({"vehicle": {"turn_radius_m": 500}}, "nowhere wide enough"),
        ({"vehicle": {"start": lon_lat((200, 150))[0].tolist()}}, "keep-out"),
        ({"fleet": [{"name": name, "address": f"ipc://{name}"} for name in "ab"]}, "several vehicles"),
    ],
)
def test_a_bad_survey_is_a_value_error_that_names_the_cause(tmp_path, changes, text):
    with pytest.raises(ValueError, match=text):
        plan_route(write_survey(tmp_path, **changes), seconds=0)


def test_bad_arguments_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.toml"):
        plan_route(tmp_path / "absent.toml")
    with pytest.raises(ValueError, match="seconds should be a finite number"):
        plan_route(write_survey(tmp_path), seconds=np.inf)
