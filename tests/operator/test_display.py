"""The page in a real browser. One daemon serves the whole story, because starting one is the slow part."""

import time
from contextlib import ExitStack

import numpy as np
import pytest
import shapely

from guidance.protocol.control import ControlClient
from sim.demo import running_daemon
from tests.support.browsers import Driving, browser, display, open_page, pixel_of, write_live_survey
from tests.support.surveys import metres
from tests.support.waiting import until

HOSTILE = '<img src=x onerror="window.ran=1">'

# The page's own helm, on a clock that the test sets: how long it takes to give up on a silent daemon.
STALE_AFTER_MS = """async () => {
  const { Helm } = await import("./helm.js");
  const helm = new Helm();
  const realNow = Date.now;
  const sentMs = realNow();
  helm.update({ state: "hold", reason: "" }, sentMs);
  let afterMs = 0;
  Date.now = () => sentMs + afterMs;
  while (afterMs < 10000 && helm.freshSteer) afterMs += 50;
  Date.now = realNow;
  return afterMs;
}"""
COUNT_COLOURS = """() => {
  const canvas = document.getElementById("ground");
  const { width, height } = canvas;
  return new Set(new Uint32Array(canvas.getContext("2d").getImageData(0, 0, width, height).data.buffer)).size;
}"""


def route_of(driving):
    points = [(waypoint["lon"], waypoint["lat"]) for waypoint in driving.heard["route"]["waypoints"]]
    return shapely.LineString(metres(points)) if len(points) > 1 else None


@pytest.mark.long
def test_a_driver_steers_commands_and_is_told_when_guidance_is_gone(tmp_path):
    changes = {"site": {"name": HOSTILE}, "model": {"threshold": 50_005}, "plan": {"budget_m": 2500}}
    survey = write_live_survey(tmp_path, **changes)
    with ExitStack() as stack:
        launched = stack.enter_context(browser())
        driving = stack.enter_context(Driving(survey, 4))
        until(lambda: driving.heard.get("status", {}).get("distance_m", 0) > 50)
        address, _ = stack.enter_context(display(survey))
        page = open_page(launched, address)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        check_the_heading(page, driving)
        check_the_map(page)
        check_commands(page, driving)
        check_a_drawn_keep_out(page, driving)

        driving.daemon.kill()
        page.wait_for_selector("body[data-state=stale]")
        assert (page.text_content("#state"), page.text_content("#heading")) == ("NO DATA", "")
        assert not page.is_visible("#steering")
        stack.enter_context(running_daemon(survey, tmp_path / "again.log"))
        page.wait_for_selector("body[data-state=guiding]")
        assert page.evaluate(STALE_AFTER_MS) <= 1500
        assert all(url.startswith(address) for url in requests)
        assert not page.errors


def check_the_heading(page, driving):
    page.wait_for_selector("body[data-state=guiding]")
    for _ in range(5):
        since = len(driving.steers) - 40  # two seconds of fixes
        shown = until(lambda: page.text_content("#heading"))
        time.sleep(0.2)
        headings_deg = [steer["heading_deg"] for steer in driving.steers[since:] if steer["heading_deg"]]
        assert shown in {f"{int(heading_deg + 0.5) % 360:03}" for heading_deg in headings_deg}
    assert page.locator("#lightbar .on").count() >= 1
    assert "urn" in page.text_content("#turn")


def check_the_map(page):
    for layer, title in (("field", "Field, nT"), ("probability", "Chance of over 50005 nT"), ("variance", "Variance")):
        page.click(f"[data-layer={layer}]")
        page.wait_for_selector(f"#ramp-title:has-text('{title}')")
        until(lambda: page.evaluate(COUNT_COLOURS) > 100)
    page.click("#units")
    page.wait_for_selector("#scale-text:has-text('ft')")
    page.click("#theme")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(0, 0, 0)"
    assert float(page.text_content("#reading").split()[0].replace(",", "")) > 49_000

    colours = page.evaluate("async () => [...(await import('./colours.js')).COLOURS]")
    linear = ((np.reshape(colours, (256, 4))[1:, :3] / 255 + 0.055) / 1.055) ** 2.4
    lightness = 116 * (linear @ (0.2126, 0.7152, 0.0722)) ** (1 / 3) - 16  # CIE's, which the page does not use
    assert np.abs(lightness - np.linspace(*lightness[[0, -1]], 255)).max() < 4 < lightness[-1] - lightness[0] - 60


def check_commands(page, driving):
    page.click("#pause")
    page.wait_for_selector("body[data-state=hold]")
    assert (page.text_content("#heading"), page.text_content("#reason")) == ("", "paused by the operator")
    page.click("#mark")
    page.fill("#answer", HOSTILE)
    page.keyboard.press("Enter")
    (mark,) = until(lambda: driving.heard["site"]["commands"])
    assert mark["note"] == page.text_content("#name") == HOSTILE
    assert np.hypot(*(metres(mark["at"]) - metres([driving.steers[-1]["lon"], driving.steers[-1]["lat"]]))[0]) < 2
    assert page.evaluate("window.ran") is None


def check_a_drawn_keep_out(page, driving):
    """The survey is paused, so the route stands still to be drawn over."""
    route = until(lambda: route_of(driving))
    ahead = (route.interpolate(share, normalized=True) for share in np.linspace(0.2, 0.9, 30))
    centre = next(point for point in ahead if point.distance(shapely.Point(route.coords[0])) > 80)
    zone = centre.buffer(15, cap_style="square")
    page.click("#keep-out")
    for corner in zone.exterior.coords[:-1]:
        page.mouse.click(*pixel_of(page, *corner))
    page.click("#done")
    with ControlClient(driving.setup.config.sections.bus.control, None) as client:
        until(lambda: len(client.ask({"command": "snapshot"})["commands"]) == 2)
        drawn = shapely.Polygon(metres(client.ask({"command": "snapshot"})["commands"][0]["polygon"]))
    assert drawn.hausdorff_distance(zone) < 1.5
    assert route.intersects(drawn)
    number = driving.heard["route"]["number"]
    page.click("#pause:has-text('Resume')")
    until(lambda: driving.heard["route"]["number"] > number)
    assert not until(lambda: route_of(driving)).intersects(drawn)
