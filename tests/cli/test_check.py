import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.surveys import FIELD, write_survey

DOCS = Path(__file__).parents[2] / "docs"


def test_a_site_alone_can_be_checked(guidance, tmp_path):
    summary = json.loads(guidance("check", write_survey(tmp_path, model=None, vehicle=None, plan=None), "--json"))
    assert summary["area_m2"] == pytest.approx(FIELD.area, rel=1e-6)
    assert (summary["parcels"], summary["keep_outs"]) == (1, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"range_m": None, "rnage_m": 100}}, "[model] rnage_m: is not known; did you mean range_m?"),
        ({"plan": {"budget": 5}}, "[plan] budget: is not known; did you mean budget_m?"),
        ({"vehicel": {"a": 1}}, "[vehicel]: is not known; did you mean vehicle?"),
        ({"vehicle": {"budget_m": 5}}, "[vehicle] budget_m: belongs in [plan]"),
        ({"model": {"covariance": "Gausian"}}, 'did you mean "gaussian"?'),
        ({"model": {"range_m": "300"}}, "[model] range_m: should be a valid number, not '300'"),
        ({"model": {"sill": -1}}, "[model] sill: should be greater than 0"),
        ({"model": {"mean": "none"}}, '[model] mean: should be a number or "unknown"'),
        ({"model": {"covariance": "matern"}}, "[model]: smoothness goes with"),
        ({"model": {"range_m": None}}, "[model] range_m is missing"),
        ({"gps": {"baud": 9600}}, "[gps] port: is missing"),
        ({"model": {"kind": "exceedance"}}, "needs threshold"),
        ({"model": {"kind": "risk"}}, "sill should be at most 25"),
        ({"model": {"kind": "intensity", "sill": 1}}, "[vehicle] swath_m: is missing"),
        ({"model": {"link": "logit"}}, 'link goes with kind = "risk"'),
        ({"site": {"events": "a.csv"}}, 'go with kind = "intensity"'),
        ({"plan": {"criterion": "max-risk"}}, 'needs kind = "risk"'),
        ({"plan": {"sweep": True}}, "sweep needs target_variance"),
        ({"plan": {"focus": "covariates"}}, "needs covariates in [site]"),
        ({"vehicle": {"start": [-33, 151]}}, "longitude first"),
        ({"vehicle": {"start": [50, 10]}}, "km from the site"),
        ({"vehicle": {"turn_radius_m": 500}}, "nowhere wide enough"),
        ({"plan": {"budget_m": None}}, "[plan]: needs budget_m, target_variance or target_error_nt"),
        ({"site": {"crs": "EPSG:0"}}, "[site] crs: 'EPSG:0' is not a known"),
        ({"gps": {"port": "sokcet://127.0.0.1:1"}}, "[gps] port:"),
        ({"magnetometer": {"port": "a", "format": "line", "pattern": "(a)"}}, "needs a group named value"),
        ({"magnetometer": {"port": "a", "format": "line", "pattern": "a{99999999999}"}}, "too large a count"),
        ({"magnetometer": {"port": "a", "format": "line", "pattern": "(" * 5000 + ")" * 5000}}, "nested too deeply"),
        ({"gps": {"port": "a", "declination_deg": 181}}, "[gps] declination_deg: should be less than"),
        ({"nmea_out": {"port": "127.0.0.1:20220"}}, 'write "tcp://127.0.0.1:20220"'),
        ({"gps": {"port": "mavlink"}}, "needs a [mavlink] section"),
        ({"magnetometer": {"port": "gpsd://127.0.0.1:2947"}}, "gpsd serves only [gps]"),
        ({"bus": {"encrypt_publish": True}}, "needs keys"),
        ({"bus": {"publish": "5555"}}, "[bus] publish: '5555' is not a ZeroMQ address"),
    ],
)
def test_a_mistake_gets_one_message_with_the_file_the_place_and_the_remedy(guidance, tmp_path, changes, message):
    printed = guidance("check", write_survey(tmp_path, **changes), status=2)
    assert message in printed
    assert "survey.toml" in printed
    assert printed.count("\n") == 1


def test_files_that_are_missing_or_not_toml_are_named(guidance, tmp_path):
    assert "none.toml: cannot be read" in guidance("check", tmp_path / "none.toml", status=2)
    assert "old.csv: cannot be read" in guidance("check", write_survey(tmp_path, site={"prior": "old.csv"}), status=2)
    (tmp_path / "survey.toml").write_text("[site]\nboundary = site.geojson\n")
    assert "line 2" in guidance("check", tmp_path / "survey.toml", status=2)


@pytest.mark.parametrize(("port", "is_device"), [("mavlink", False), ("./mavlink", True)])
def test_the_autopilot_as_the_gps_is_told_from_a_device_of_its_name(guidance, tmp_path, monkeypatch, port, is_device):
    write_survey(tmp_path, gps={"port": port}, mavlink={"port": "udp://127.0.0.1:14550"})
    monkeypatch.chdir(tmp_path)
    assert ("mavlink is not there" in guidance("check", "survey.toml")) == is_device


def test_a_command_asks_for_the_section_that_it_needs(guidance, tmp_path):
    survey = write_survey(tmp_path, plan=None)
    assert "[plan] is missing" in guidance("plan", survey, "--out", tmp_path / "route.csv", status=2)


@pytest.mark.parametrize("name", ["ordnance", "geology"])
def test_the_guides_examples_are_valid(guidance, name):
    summary = json.loads(guidance("check", DOCS.parent / f"sim/examples/{name}.toml", "--json"))
    assert summary["learn"]
    assert all("port" in warning for warning in summary["warnings"])


def test_help_imports_nothing_heavy():
    code = "import sys, guidance.cli, sim.cli; sys.exit('numpy' in sys.modules or 'pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("others", [{}, {"model": None, "vehicle": None, "plan": None}])
def test_the_accuracy_of_a_datum_shift_is_shown(guidance, tmp_path, others):
    survey = write_survey(tmp_path, origin=(-1.8, 51.2), site={"crs": "EPSG:27700"}, **others)
    summary = json.loads(guidance("check", survey, "--json"))
    assert "2 m" in summary["datum"]
    assert any("stated accuracy of 2 m" in warning for warning in summary["warnings"])
