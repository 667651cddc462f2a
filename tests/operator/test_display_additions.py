"""Adding areas and taking them back, by touch on a phone, against a real daemon."""

from contextlib import ExitStack

import numpy as np
import pytest
import shapely

from guidance.operator.display.preview import preview_keep_out
from guidance.protocol.commands import parse_command
from guidance.protocol.control import ControlClient
from tests.support.browsers import Driving, browser, display, open_page, pixel_of, write_live_survey
from tests.support.surveys import FIELD, lon_lat
from tests.support.waiting import until

THIRD = shapely.box(270, -10, 410, 310)
LARGE = shapely.box(260, 30, 390, 270)  # 3.12 of the field's 11.64 hectares, and clear of the chart's buttons
SMALL = shapely.box(60, 200, 120, 260)

SHOW_FAULTS = """async (faults) => {
  const { showStatus } = await import("./panels.js");
  const status = { state: "hold", remaining_m: null, distance_m: 0, mean_variance: 1, rejected: { magnetometer: 0 } };
  showStatus({ ...status, faults });
  return ["#alarms", "#health .bad"].map((selector) => document.querySelector(selector).textContent);
}"""
SHOW_LEGEND = """async (scale) => {
  const { showLegend } = await import("./legend.js");
  showLegend(scale);
  return ["low", "high"].map((id) => document.getElementById(id).textContent);
}"""


def area_command(name, zone, **keys):
    return {"command": name, "polygon": lon_lat(np.array(zone.exterior.coords[:-1])).tolist(), **keys}


@pytest.mark.parametrize(
    ("zone", "earlier", "lost_m2", "holds_vehicle", "splits_site", "needs_confirming"),
    [
        (SMALL, [], 3600, False, False, False),
        (THIRD, [], 39_000, False, False, True),
        (THIRD, [shapely.box(280, -10, 410, 310)], 3000, False, False, False),
        (shapely.box(160, 110, 240, 190), [], 2800, False, False, False),  # most of it is the pond
        (shapely.box(390, 0, 900, 300), [], 3000, False, False, False),  # most of it is off the site
        (shapely.box(30, 30, 50, 50), [], 400, True, False, True),
        (shapely.box(100, -10, 105, 310), [], 1500, False, True, True),
        (shapely.box(100, 8, 105, 310), [], 1460, False, True, True),  # no vehicle can use the gap
        (shapely.box(100, 30, 105, 310), [], 1350, False, False, False),
        (shapely.box(200, -10, 205, 130), [shapely.box(200, 170, 205, 310)], 600, False, True, True),
        (shapely.Polygon([(385, 305), (405, 285), (380, 280)]), [], None, False, False, False),  # cuts off a corner
    ],
)
def test_which_keep_outs_need_confirming(zone, earlier, lost_m2, holds_vehicle, splits_site, needs_confirming):
    site = {
        "boundary": [lon_lat(np.array(ring.coords)).tolist() for ring in shapely.get_rings(FIELD)],
        "commands": [area_command("priority", FIELD), *(area_command("keep-out", other) for other in earlier)],
        "allowance_m": 1.0,
        "margin_m": 4.0,
    }
    lon, lat = lon_lat((40, 40))[0]
    preview = preview_keep_out(parse_command(area_command("keep-out", zone)), site, {"lon": lon, "lat": lat})
    assert preview.lost_m2 == pytest.approx(lost_m2 or zone.intersection(FIELD).area, abs=1)
    assert (preview.holds_vehicle, preview.splits_site) == (holds_vehicle, splits_site)
    assert preview.needs_confirming == needs_confirming


class Phone:
    """The page under a finger, and another operator at the control socket."""

    def __init__(self, page, client):
        self.page = page
        self.client = client

    def tap_at(self, east_m, north_m):
        self.page.touchscreen.tap(*pixel_of(self.page, east_m, north_m))

    def draw_keep_out(self, corners):
        self.page.tap("#keep-out")
        for corner in corners:
            self.tap_at(*corner)
        self.page.tap("#done")

    def question(self):
        self.page.wait_for_selector("#ask[open] #agree:enabled")
        return self.page.text_content("#question")

    def cancel(self):
        self.page.tap("#ask button:has-text('Cancel')")

    def standing(self):
        return sorted(entry["number"] for entry in self.client.ask({"command": "snapshot"})["commands"])

    def wait_for_undo(self, text):
        self.page.wait_for_selector(f"#take-back:text-is('{text}')")


@pytest.mark.long
def test_an_operator_on_a_phone_confirms_a_large_keep_out_and_takes_things_back(tmp_path):
    survey = write_live_survey(tmp_path)
    with ExitStack() as stack:
        launched = stack.enter_context(browser())
        driving = stack.enter_context(Driving(survey, 1))
        address, _ = stack.enter_context(display(survey))
        page = open_page(launched, address, 390, 844, has_touch=True, is_mobile=True)
        page.wait_for_selector("body[data-state=guiding]")
        page.tap("#pause")
        page.wait_for_selector("#pause:has-text('Resume')")
        phone = Phone(page, stack.enter_context(ControlClient(driving.setup.config.sections.bus.control, None)))

        check_only_a_large_keep_out_is_confirmed(phone)
        check_undo_takes_back_what_it_showed(phone)
        check_removal_from_the_chart_and_the_list(phone)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        shown = page.evaluate(SHOW_FAULTS, {"tow_winch": "jammed", "constructor": "odd"})
        assert shown == ["✕ Tow winch  ✕ Constructor", "✕ Tow winch: jammed"]
        assert page.evaluate(SHOW_LEGEND, {"title": "", "low": 0.4, "high": 1}) == ["0.4", "1.0"]
        assert page.evaluate(SHOW_LEGEND, {"title": "", "low": 0, "high": 1}) == ["0", "1"]
        assert not page.errors


def check_only_a_large_keep_out_is_confirmed(phone):
    page = phone.page
    assert page.is_disabled("#take-back")
    phone.draw_keep_out(LARGE.exterior.coords[:-1])
    assert phone.question() == "This keep-out takes away 3.1 ha, 27% of the site."
    phone.cancel()
    page.tap("#done")  # the corners are still there
    phone.question()
    assert phone.standing() == []
    page.tap("#agree")
    phone.wait_for_undo("Undo keep-out 1")

    phone.draw_keep_out(SMALL.exterior.coords[:-1])
    phone.wait_for_undo("Undo keep-out 2")

    phone.draw_keep_out([(5, 20), (5, 160), (160, 20)])
    assert "The vehicle is inside it." in phone.question()
    page.tap("#cancel")
    page.wait_for_selector("#ask", state="hidden")
    assert phone.standing() == [1, 2]


def check_undo_takes_back_what_it_showed(phone):
    page = phone.page
    page.tap("#take-back")
    assert phone.question().startswith("Remove keep-out 2? The vehicle may")
    phone.client.ask({"command": "mark", "note": "<b>pipe</b> " * 40, "at": lon_lat((200, 60))[0].tolist()})
    page.wait_for_selector("#take-back:has-text('Undo mark 3, “<b>pipe')")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.tap("#agree")
    until(lambda: phone.standing() == [1, 3])
    page.tap("#take-back")
    phone.wait_for_undo("Undo keep-out 1")
    assert phone.standing() == [1]


def check_removal_from_the_chart_and_the_list(phone):
    page = phone.page
    phone.client.ask(area_command("priority", SMALL, weight=3.0))
    phone.client.ask({"command": "mark", "at": lon_lat((340, 150))[0].tolist()})
    phone.wait_for_undo("Undo mark 5")

    phone.tap_at(345, 155)  # on the mark, which is inside the keep-out
    assert phone.question() == "Remove mark 5?"
    phone.client.ask({"command": "undo"})
    page.wait_for_selector("#ask", state="hidden")

    phone.tap_at(340, 250)
    assert phone.question().startswith("Remove keep-out 1?")
    phone.cancel()
    assert phone.standing() == [1, 4]
    phone.tap_at(340, 250)
    page.tap("#agree")
    until(lambda: phone.standing() == [4])

    page.tap("#added-title")
    page.tap("[aria-label='Remove priority area 4, weight 3']")
    page.tap("#agree")
    phone.wait_for_undo("Nothing to undo")
    assert phone.standing() == []
