"""A real browser on a real display, of a real daemon that a simulated vehicle obeys."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading

import pytest
from playwright.sync_api import sync_playwright

from guidance.loader.setup import SurveySetup
from sim.bench import Bench
from sim.demo import free_address, running_daemon
from tests.support.surveys import write_survey

_TIMEOUT_MS = 180_000
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextlib.contextmanager
def browser():
    """Launch Chromium. Without one the test is skipped, or fails if NEEDS_BROWSER is set."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("NEEDS_BROWSER") else pytest.skip
        give_up("no Chromium or Chrome was found on the PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_FLAGS) as launched:
        yield launched


def open_page(launched, address, width=1280, height=800, **options):
    """Open a page whose `errors` gathers what its scripts throw, caught or not."""
    page = launched.new_context(viewport={"width": width, "height": height}, **options).new_page()
    page.set_default_timeout(_TIMEOUT_MS)
    page.errors = []

    def note_logged_error(message):
        if "TypeError: Cannot" in message.text:
            page.errors.append(message.text)

    page.on("pageerror", lambda error: page.errors.append(error))
    page.on("console", note_logged_error)
    page.goto(address)
    return page


def pixel_of(page, east_m, north_m):
    """Return the pixel of a point on the fitted view of the 400 by 300 m field."""
    box = page.locator("#overlay").bounding_box()
    scale = min((box["width"] - 24) / 400, (box["height"] - 112) / 300)
    return box["x"] + box["width"] / 2 + (east_m - 200) * scale, box["y"] + box["height"] / 2 - (north_m - 150) * scale


@contextlib.contextmanager
def display(*arguments):
    """Run `guidance display`, and yield its address and its process."""
    command = [sys.executable, "-m", "guidance", "display", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


def write_live_survey(folder, **changes):
    """Write a survey file with ptys for its sensors, free ports for its bus, and a journal."""
    ports = {name: {"port": f"{name}.pty"} for name in ("gps", "magnetometer")}
    bus = {"publish": free_address(), "control": free_address()}
    return write_survey(folder, **ports | {"bus": bus, "journal": {"dir": "journal"}} | changes)


class Driving(contextlib.ExitStack):
    """The daemon and the vehicle. `heard` has the latest of each topic, and `steers` each `steer`."""

    def __init__(self, survey, speedup):
        super().__init__()
        self.setup = SurveySetup.load(survey)
        self.heard = {}
        self.steers = []
        self.bench = Bench(self.setup)
        self._stopping = threading.Event()
        self.daemon = self.enter_context(running_daemon(survey, survey.parent / "daemon.log"))
        thread = threading.Thread(target=self._drive, args=[speedup], daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._stopping.set)

    def _drive(self, speedup):
        with contextlib.closing(self.bench.run(speedup, "route", "status", "site")) as epochs:
            while not self._stopping.is_set():
                for topic, body in next(epochs):
                    self.heard[topic] = body
                    if topic == "steer":
                        self.steers.append(body)
