import json

import pytest

from guidance.config.survey_config import SurveyConfig
from tests.support.surveys import write_survey


@pytest.mark.parametrize(
    ("flags", "style", "reaction_s"),
    [([], "straight", 1.0), (["--autopilot", "nmea"], "meander", 0.0), (["--autopilot", "mavlink"], "meander", 0.0)],
)
def test_the_style_is_straight_unless_there_is_an_autopilot(guidance, tmp_path, flags, style, reaction_s):
    write_survey(tmp_path)
    guidance("init", tmp_path / "site.geojson", "--out", tmp_path / "first.toml", *flags)
    config = SurveyConfig.read(tmp_path / "first.toml")
    assert (config.plan.style, config.reaction_s) == (style, reaction_s)
    assert (bool(config.sections.nmea_out), bool(config.sections.mavlink)) == ("nmea" in flags, "mavlink" in flags)
    assert "advice" not in json.loads(guidance("check", tmp_path / "first.toml", "--json"))


def test_check_advises_the_straight_style_for_a_meander_by_hand(guidance, tmp_path):
    assert 'set style = "straight"' in guidance("check", write_survey(tmp_path))
    assert "advice" not in guidance("check", write_survey(tmp_path, plan={"scheme": "systematic"}))


def test_check_does_not_call_the_frame_of_a_georeferenced_site_local(guidance, tmp_path):
    frame = json.loads(guidance("check", write_survey(tmp_path), "--json"))["frame"]
    assert frame == "azimuthal equidistant about the centre, on WGS84"
