"""What the report draws and lists."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from guidance.journal.tables import LoggedEvent
from guidance.loader.setup import SurveySetup
from guidance.mapping.areas import Area
from guidance.mission.endings import EndCause
from guidance.mission.progress import Progress
from guidance.operator.report import figures
from guidance.operator.report.faults import fault_spans
from guidance.operator.report.page import report_html
from guidance.protocol.commands import parse_command
from tests.support.surveys import FIELD, lon_lat, write_survey


def keep_out(zone):
    return parse_command({"command": "keep-out", "polygon": lon_lat(np.array(zone.exterior.coords)).tolist()})


@pytest.mark.parametrize("draw", [figures.value_map, figures.variance_map, figures.flagged_map])
def test_a_map_shows_the_whole_boundary_and_the_keep_outs_that_stand(contents, draw):
    commands = [keep_out(shapely.box(270, -900, 2000, 900)), keep_out(shapely.box(20, 200, 60, 260))]
    commands.append(parse_command({"command": "remove", "number": 2}))
    axes, _ = draw(replace(contents, progress=Progress(commands=commands))).axes

    outline = shapely.Polygon(axes.lines[0].get_xydata())
    assert outline.area == pytest.approx(FIELD.envelope.area, rel=1e-4)
    assert 400 < np.ptp(axes.get_xlim()) < 450
    (hatched,) = (patch for patch in axes.patches if patch.get_label() == "keep-out")
    areas_m2 = sorted(shapely.Polygon(ring).area for ring in hatched.get_path().to_polygons())
    assert areas_m2 == pytest.approx([3600, 39_000], rel=1e-3)


@pytest.mark.parametrize(
    ("sections", "label"),
    [
        ({}, "field, nT,"),
        ({"targets": {"reading": "fluxgate-gradient"}}, "gradient, nT,"),
        ({"targets": {"separation_m": 0.5}}, "gradient, nT,"),
        ({"magnetometer": {"port": "loop://", "second_column": 2, "separation_m": 0.5}}, "gradient, nT/m,"),
    ],
)
def test_the_colour_bar_names_what_was_measured(contents, tmp_path, sections, label):
    setup = SurveySetup.load(write_survey(tmp_path, **sections))
    _, colour_bar = figures.value_map(replace(contents, setup=setup)).axes
    assert colour_bar.get_ylabel().startswith(label)


def test_only_a_rehearsal_is_called_one(contents):
    assert "rehearsal" not in report_html(contents)
    assert "This is a rehearsal" in report_html(replace(contents, is_simulated=True))


def test_the_table_and_the_figure_give_a_flagged_area_one_number(contents):
    contents = replace(contents)
    areas = [Area(shapely.Polygon(), 0.9, None), Area(shapely.box(0, 0, 30, 30), 0.8, None)]
    vars(contents)["flags"] = contents.flags._replace(areas=areas)
    axes, _ = figures.flagged_map(contents).axes
    assert [text.get_text() for text in axes.texts] == ["1"]
    assert "<tr><td>1</td><td>900</td>" in report_html(contents)


def test_a_source_that_faults_again_before_it_recovers_is_listed_once():
    said = [("fault", "silent"), ("fault", "silent"), ("fault", "jumped"), ("recovery", ""), ("fault", "silent")]
    events = [LoggedEvent(float(at_s), 0.0, kind, "gps", text) for at_s, (kind, text) in enumerate(said)]
    spans = fault_spans(events)
    assert [span.lasted_s for span in spans] == [3, None]
    assert [span.texts for span in spans] == [["silent", "jumped"], ["silent"]]


def test_the_outcome_is_the_last_ending_and_a_sweep_that_was_given_up_is_no_success(contents):
    texts = ["the budget is used", EndCause.SWEEP_STALLED.value]
    events = [LoggedEvent(float(at_s), 0.0, "stop", "planner", text) for at_s, text in enumerate(texts)]
    assert f'class="">\n<strong>Stopped: {texts[1]}' in report_html(replace(contents, events=events))
