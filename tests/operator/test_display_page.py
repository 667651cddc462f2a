"""The page in a real browser on a phone, of a display that hears a bus on which the test sets each message."""

import itertools
import re
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from guidance.protocol.bus import Publisher
from guidance.protocol.topics import (
    Event,
    MapPatch,
    Publication,
    Remaining,
    SiteUpdate,
    SmallestPatch,
    Status,
    Steer,
    TargetsUpdate,
)
from guidance.util.threads import repeating
from sim.demo import free_address
from tests.support.browsers import browser, display, open_page, pixel_of
from tests.support.surveys import lon_lat
from tests.support.waiting import until

MARKUP = "<b>odd</b>"
COLOURS_AT = """(pixels) => {
  const canvas = document.getElementById("ground");
  const { left, top } = canvas.getBoundingClientRect();
  return pixels.map(([x, y]) => [...canvas.getContext("2d").getImageData(x - left, y - top, 1, 1).data]);
}"""
CONVERT = """async (texts) => {
  const { units } = await import("./units.js");
  const scaleBars = [3040, 3100, 3300].map((metres) => units.formatLength(units.roundDown(metres)));
  return [...texts.map((text) => units.convertText(text)), units.formatArea(40469), ...scaleBars];
}"""


def place(east_m, north_m):
    return dict(zip(("lon", "lat"), lon_lat((east_m, north_m))[0].tolist(), strict=True))


def square(side_m):
    return [place(*corner) for corner in side_m * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])]


def steer(route_deg=90.0, distance_m=120.0, angle_deg=-180.0, next_deg=270.0):
    turn = {"distance_m": distance_m, "angle_deg": angle_deg, "heading_deg": next_deg}
    return Steer("guiding", "", 0, 0, *reversed(place(20, 280).values()), 90.0, 2.0, 90.0, route_deg, 0.5, turn)


def status(**faults):
    remaining = Remaining(500.0, 250.0, None, None, None, False, None, None)
    counts = (9, 100.0, 900.0, 9, 9, 2, {"magnetometer": 0})
    return Status("guiding", "revisit", False, 0.5, None, None, None, 0.0, *counts, "rtk-fixed", faults, remaining)


def target(number, east_m, state):
    figures = {"position_error_m": 0.3048, "below_sensor_m": 1.524, "depth_m": None, "moment_am2": 1.234, "fit": 0.9}
    return {"target": number, "pick": number, **place(east_m, 150), "status": state, **figures}


class Bus(ExitStack):
    """Repeats the latest payload of each topic, as a daemon does. It begins with those that every daemon sends."""

    def __init__(self):
        super().__init__()
        self.address = free_address()
        self._publisher = self.enter_context(Publisher(self.address))
        self.restart()
        self.enter_context(repeating("bus", self._send, 0.1))

    def restart(self):
        ring = lon_lat([(0, 0), (400, 0), (400, 300), (0, 300), (0, 0)]).tolist()
        site = SiteUpdate("Field", [ring], [], "intensity", None, False, "nT", 5.0, 1.0, 1.0, [])
        cells = np.full((8, 8), np.nan, "<f4")
        cells[:4, :6] = 0.0  # of 64 m, so they stop 16 m short of the east edge and 44 m short of the north
        cells[:4, 3:6] = 1.0
        patch = MapPatch(0, 1, 0, 0, 8, 64.0, square(512), 1.0, 0.0, False, cells.tobytes(), cells.tobytes())
        self._payloads = {payload.topic: payload for payload in (site, patch, steer(), status())}
        self._once = []
        time.sleep(0.3)  # so that no message of the old run arrives after the first of the new
        self._seqs = itertools.count()

    def set(self, *payloads):
        self._payloads = self._payloads | {payload.topic: payload for payload in payloads}

    def send_once(self, payload):
        self._once.append(payload)

    def _send(self):
        once = [self._once.pop(0)] if self._once else []
        for payload in [*self._payloads.values(), *once]:
            self._publisher.send(Publication(payload, next(self._seqs)).message())


@pytest.fixture(scope="module")
def running():
    with Bus() as bus, display(bus.address) as (address, _), browser() as launched:
        yield bus, address, launched


@pytest.fixture
def bus(running):
    running[0].restart()
    return running[0]


@pytest.fixture
def page(running, bus):
    _, address, launched = running
    page = open_page(launched, address, 360, 640, has_touch=True, is_mobile=True)
    page.set_default_timeout(30_000)
    page.wait_for_selector("#turn:text-is('Turn left 180° in 120 m')")
    page.wait_for_selector("#ramp-title:not(:empty)")
    yield page
    assert not page.errors
    page.context.close()


def colours_at(page, *points):
    return np.array(page.evaluate(COLOURS_AT, [pixel_of(page, *point) for point in points]))


def is_orange(colour):
    return list(colour) == [255, 122, 0, 255]


def test_the_turn_is_counted_down_and_the_next_heading_is_named(page, bus):
    def shown(turn_text):
        page.wait_for_selector(f"#turn:text-is('{turn_text}')")
        return page.text_content("#next-heading"), page.text_content("#turn-time"), page.locator(".soon").count()

    assert shown("Turn left 180° in 120 m") == ("Next 270°T", "60 s", 0)
    bus.set(steer(distance_m=8.0))
    assert shown("Turn left 180° in 8 m") == ("Next 270°T", "4 s", 1)
    bus.set(steer(route_deg=352.0, distance_m=0.0, angle_deg=-90.0))  # the route's direction leads by 8 degrees
    assert shown("Turning left, 90° to go") == ("Next 270°T", "", 1)
    bus.set(steer(route_deg=278.0, distance_m=0.0, angle_deg=90.0, next_deg=359.7))
    assert shown("Turning right, 90° to go") == ("Next 000°T", "", 1)


@pytest.mark.long
def test_an_offer_to_stop_is_in_sight_moves_nothing_and_finishes_only_once_confirmed(page, bus):
    sent = []

    def obey(route):
        sent.append(route.request.post_data_json)
        route.fulfill(json={"ok": True})

    page.route("**/command", obey)
    page.route("**/picture?*", lambda route: route.fulfill(json=route.fetch().json() | {"has_control": True}))
    page.tap("#units")
    page.evaluate("scrollTo(0, 0)")
    chart = page.locator("#chart").bounding_box()
    bus.set(replace(status(), stop_offer={"remaining_m": 1000.0, "gain_share": 0.012, "text": ""}))
    page.wait_for_selector("#finish")
    assert page.text_content("#offer-text") == "The last 3,281 ft would lower the map's error by only 1.2%."
    offer = page.locator("#offer").bounding_box()
    assert offer["y"] + offer["height"] < 640
    assert page.locator("#chart").bounding_box() == chart

    page.tap("#finish")
    page.tap("#ask button:text-is('Cancel')")
    page.tap("#drive-on")
    page.tap("#progress #finish")
    assert not sent
    page.tap("#agree:text-is('Finish survey')")
    page.wait_for_event("requestfinished", lambda _: bool(sent))
    assert sent == [{"command": "finish"}]
    bus.set(status())
    page.wait_for_selector("#offer", state="hidden")
    page.unroute_all(behavior="ignoreErrors")


def test_sensor_health_is_in_sight_and_moves_nothing(page, bus):
    assert page.locator("#sensors li").all_text_contents() == ["✓ GPS rtk-fixed", "✓ Magnetometer"]
    buttons = page.locator("#commands").bounding_box()
    bus.set(status(magnetometer="silent", height="no echo"))
    page.wait_for_selector("#sensors .bad")
    assert page.locator("#sensors .bad").all_text_contents() == ["✕ Magnetometer", "✕ Height"]
    assert page.locator("#commands").bounding_box() == buttons
    row = page.locator("#sensors").bounding_box()
    assert 0 < row["y"] < 640 - row["height"]
    assert page.evaluate("[...document.querySelectorAll('#sensors li')].every((i) => i.scrollWidth <= i.clientWidth)")


def test_the_map_is_blended_and_reaches_the_boundary(page):
    until(lambda: (colours_at(page, (393, 100), (393, 293), (200, 293))[:, 3] == 255).all())
    greens = colours_at(page, *((east_m, 100) for east_m in range(165, 225, 10)))[:, 1]
    assert (np.diff(greens) > 0).all()
    assert colours_at(page, (412, 100))[0, 3] == 0


@pytest.mark.long
def test_feet_mode_leaves_no_metres(page, bus):
    bus.set(status(height="the sensor is 2.0 m up"), TargetsUpdate([target(1, 100, "fixed")], [], 1, 1.524))
    bus.send_once(Event("route", "planner", "new route of 1,000 m"))
    page.wait_for_selector("#events li:has-text('1,000 m')")
    page.wait_for_selector("#counts:has-text('swath')")
    page.tap("[data-layer=field]")
    page.wait_for_selector("#ramp-title:text-is('Events per m²')")
    page.touchscreen.tap(*pixel_of(page, 100, 150))
    page.wait_for_selector("#target")
    page.tap("#units")
    until(lambda: not re.search(r"(\d|per) (m|km|ha|m²)(?!\w)", page.inner_text("body")))
    for text in ("3,281 ft", "6.6 ft up", "swath 5.0 ft", "Events per acre", "in 394 ft", "1.0 ft, 90%", "1.2 A m²"):
        assert text in page.inner_text("body")

    texts = ["0.25 m apart, 5 min", "at 2.0 m/s; set speed_mps", "1,000 m2 and 3 km", "2 A m², 4 nT/m, 81mm"]
    assert page.evaluate(CONVERT, texts) == [
        *("0.82 ft apart, 5 min", "at 6.6 ft/s; set speed_mps", "10,764 ft² and 1.9 mi", "2 A m², 4 nT/m, 81mm"),
        *("10.0 acres", "5,000 ft", "5,280 ft", "2.0 mi"),
    ]


@pytest.mark.long
def test_targets_replace_their_picks_and_give_their_figures(page, bus):
    page.wait_for_selector("#counts:text-is('2 picks')")
    assert page.text_content("#stage") == "Making extra passes beside poorly fixed targets"
    bus.send_once(Event("pick", "picks", "", {"pick": 1, "amplitude_nt": 9.0, **place(100, 60)}))
    until(lambda: is_orange(colours_at(page, (100, 60))[0]))

    bus.set(TargetsUpdate([target(1, 100, "fixed"), target(2, 300, MARKUP)], [], 2, 2.5))
    page.wait_for_selector("#counts:text-is('2 targets, 2 picks, measured swath 2.5 m')")
    page.wait_for_selector("#picked", state="hidden")
    spots = (100, 60), (100, 150), (300, 150)
    until(lambda: [is_orange(colour) for colour in colours_at(page, *spots)] == [False, False, True])
    page.touchscreen.tap(*pixel_of(page, 300, 150))
    page.wait_for_selector("#target")
    assert page.text_content("#target-title") == f"Target 2: {MARKUP}"
    assert page.locator("#target dt").all_text_contents() == ["Place", "Within", "Below sensor", "Moment", "Fit"]

    bus.set(TargetsUpdate([], [2], 1, 2.5))
    page.wait_for_selector("#target", state="hidden")
    until(lambda: not is_orange(colours_at(page, (300, 150))[0]))


@pytest.mark.long
def test_only_ground_where_the_wanted_object_would_be_seen_is_dark_until_a_restart(page, bus):
    page.wait_for_selector("[data-layer=smallest]", state="hidden")
    moments_am2 = np.array([[0.49, 0.51], [np.nan, 0.01]], "<f4").tobytes()
    bus.set(SmallestPatch(0, 0, 2, 100.0, square(200), 0.6, 0.5, moments_am2))
    page.tap("[data-layer=smallest]")
    page.wait_for_selector("#ramp-title:text-is('Smallest object seen to 0.6 m deep, A m²')")
    assert page.text_content("#seen-key") == "0.5 A m² would be seen"

    def look_of(east_m, north_m):
        colours = colours_at(page, *((east_m + step_m, north_m) for step_m in range(-40, 41, 2)))
        if len(np.unique(colours, axis=0)) > 1:
            return "striped"
        return "yellow" if colours[0, 0] > colours[0, 2] else "blue"

    spots = (50, 50), (150, 50), (50, 150), (150, 150), (300, 150)
    until(lambda: [look_of(*spot) for spot in spots] == ["blue", "yellow", "striped", "blue", "striped"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    bus.restart()
    page.wait_for_selector("#ramp-title:has-text('Variance')")
    assert not page.is_visible("[data-layer=smallest]")
