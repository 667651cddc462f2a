import numpy as np
import pytest

from guidance.loader.setup import SurveySetup
from guidance.util.errors import InputError
from tests.support.surveys import lon_lat, write_survey


def test_a_part_needs_only_its_own_sections_and_files(tmp_path):
    setup = SurveySetup.load(write_survey(tmp_path, site={"prior": "absent.csv"}, plan=None))
    assert len(setup.grid.points) > 100
    with pytest.raises(InputError, match=r"\[plan\] is missing"):
        _ = setup.problem
    with pytest.raises(InputError, match=r"absent\.csv"):
        setup.prior.dataset()


def test_weights_that_leave_the_site_none_are_refused_before_any_planning(tmp_path):
    rows = np.column_stack([lon_lat([(200, 100), (9000, 9000)]), [0, 1]])
    np.savetxt(tmp_path / "weights.csv", rows, delimiter=",", header="lon,lat,weight")
    with pytest.raises(InputError, match="no part of the site has a weight"):
        _ = SurveySetup.load(write_survey(tmp_path, site={"weights": "weights.csv"})).problem


def test_a_vehicle_takes_its_own_keys_from_the_fleet_and_the_rest_from_the_survey_file(tmp_path):
    fleet = [{"name": "a", "speed_mps": 9.0, "budget_m": 100}, {"name": "b"}]
    first, second = (own.config for own in SurveySetup.load(write_survey(tmp_path, fleet=fleet)).fleet)
    assert (first.vehicle.speed_mps, first.vehicle.turn_radius_m, first.budget_m) == (9, 10, 100)
    assert (second.vehicle.speed_mps, second.budget_m) == (4, 1200)
