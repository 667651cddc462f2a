"""A kind of model is one row in the table and one class. The tables agree with the code that they name."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from guidance.config.criteria import CRITERIA
from guidance.config.kinds import KINDS, KindTraits, MeanLimits, Quantity
from guidance.config.schema import ModelSection
from guidance.loader.setup import SurveySetup
from guidance.mapping.focus import AIMS
from guidance.mapping.kinds import spec_class
from guidance.mapping.kinds.values import ValueSpec
from tests.support import plain
from tests.support.surveys import UNSET, lon_lat, read_csv, write_survey

AMPLITUDE = KindTraits(
    "amplitude",
    "amplitude_kind:AmplitudeSpec",
    Quantity.READING,
    label="amplitude",
    mean_limits=MeanLimits(0, 1000, "above 0 and below 1000"),
    default_sill=9.0,
)


class AmplitudeSpec(ValueSpec):
    def transform(self, values):
        return np.abs(values)


@pytest.fixture
def survey_of(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "amplitude_kind", sys.modules[__name__])
    monkeypatch.setitem(KINDS, AMPLITUDE.name, AMPLITUDE)
    points = np.random.default_rng(0).uniform(0, 300, (150, 2))
    rows = np.column_stack([lon_lat(points), 10 * np.sin(points / 50).prod(axis=1)])
    np.savetxt(tmp_path / "data.csv", rows, delimiter=",", header="lon,lat,value")
    return lambda **model: write_survey(tmp_path, site={"prior": "data.csv"}, model={"kind": "amplitude"} | model)


def test_a_new_kind_is_mapped_in_its_own_terms(guidance, survey_of, tmp_path):
    survey = survey_of(sill=None, neighbourhood_m=5000)
    guidance("map", survey, "--out", tmp_path / "map.csv")
    setup = SurveySetup.load(survey)
    rows = setup.prior.rows.copy()
    assert rows[:, 2].min() < -5
    rows[:, 2] = np.abs(rows[:, 2])
    mean, variance, _ = plain.krige(setup.model, rows, setup.grid.points)
    result = read_csv(tmp_path / "map.csv")
    assert setup.model.sill == 9
    assert result.dtype.names == ("lon", "lat", "x", "y", "mean", "variance")
    assert result["mean"] == pytest.approx(mean, abs=1e-4)
    assert result["variance"] == pytest.approx(variance, abs=1e-4)


def test_a_new_kind_is_fitted_and_takes_no_other_kinds_defaults(guidance, survey_of):
    survey = survey_of(**UNSET)
    assert json.loads(guidance("fit", survey, "--json"))["cross_validation"]["rmse"] < 2.5
    setup = SurveySetup.load(survey)
    assert setup.spec.meaning == "amplitude"
    assert not setup.spec.has_flags
    assert not setup.spec.is_positive(1.0)
    assert setup.config.aims == ()
    assert setup.config.conditioning.support_value == "mean"
    assert setup.config.conditioning.pick_nt is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kind": "amplitud"}, 'is not one of field, exceedance, intensity, risk, amplitude; did you mean "amplitude"'),
        ({"mean": -1}, 'mean should be above 0 and below 1000 for kind = "amplitude"'),
        ({"threshold": 3}, 'threshold goes with kind = "field" or "exceedance" or "risk"'),
        ({"covariance": None}, "[model] covariance is missing"),
    ],
)
def test_the_survey_file_is_checked_against_a_new_kinds_row(guidance, survey_of, tmp_path, model, message):
    assert message in guidance("map", survey_of(**model), "--out", tmp_path / "map.csv", status=2)


@pytest.mark.parametrize("kind", [3, ["field"], "Field"])
def test_only_a_name_in_the_table_is_a_kind(kind):
    with pytest.raises(ValidationError, match="Input should be 'field', 'exceedance', 'intensity' or 'risk'"):
        ModelSection(kind=kind)


@pytest.mark.parametrize(
    ("keys", "meaning"),
    [
        ({"threshold": 20.0}, "field"),
        ({"log": True}, "log"),
        ({"kind": "exceedance", "threshold": 20.0}, "exceedance>20"),
        ({"kind": "intensity"}, "intensity"),
        ({"kind": "risk"}, "risk"),
        ({"kind": "risk", "threshold": 2.5}, "risk>2.5"),
    ],
)
def test_meanings_are_those_that_journals_and_peers_hold(keys, meaning):
    settings = ModelSection(**keys)
    assert spec_class(settings.kind)(settings, 100.0).meaning == meaning


def test_the_tables_name_only_what_exists():
    for kind in KINDS.values():
        assert {*kind.keys, *kind.needs, *kind.needs_unless_learned} <= set(ModelSection.model_fields)
        assert set(kind.default_focus) <= set(AIMS)
    for criterion in CRITERIA.values():
        assert criterion.needs_kind in (None, *KINDS)
        assert criterion.aim in (None, *AIMS)


def test_the_schema_and_its_tables_load_no_numerical_library():
    code = "import sys, guidance.config.survey_config; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
