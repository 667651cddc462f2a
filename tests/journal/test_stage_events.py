import json

import pytest

from guidance.journal.tables import EVENTS, read_journal
from guidance.loader.setup import SurveySetup
from tests.support.surveys import write_survey


@pytest.mark.parametrize(
    ("keys", "from_m"),
    [
        ({"text": "in any words", "begins_revisits": True}, 120.0),
        ({"text": "the cover is over, and the extra passes begin"}, 120.0),  # as earlier versions wrote it
        ({"text": "the opening is over, and the cover begins"}, None),
    ],
)
def test_the_start_of_the_extra_passes_is_read_from_its_stage_event(tmp_path, keys, from_m):
    site = SurveySetup.load(write_survey(tmp_path)).site
    event = {"unix_s": 0.0, "distance_m": 120.0, "kind": "stage", "source": "planner"} | keys
    (tmp_path / EVENTS).write_text(json.dumps(event) + "\n")
    assert read_journal(tmp_path, site).revisits_from_m == from_m
