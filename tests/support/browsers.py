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

PATIENCE_MS = 180_000
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextlib.contextmanager
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("NEEDS_BROWSER") else pytest.skip)("no Chromium or Chrome was found on the PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_QUIET) as launched:
        yield launched


def open_page(launched, address, width=1280, height=800, **options):
    page = launched.new_context(viewport={"width": width, "height": height}, **options).new_page()
    page.set_default_timeout(PATIENCE_MS)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(error))
    page.on("console", lambda it: "TypeError: Cannot" in it.text and page.errors.append(it.text))
    page.goto(address)
    return page


@contextlib.contextmanager
def display(*arguments):
    """Yields its address, and the process."""
    command = [sys.executable, "-m", "guidance", "display", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


def write_live_survey(folder, **changes):
    ports = {name: {"port": f"{name}.pty"} for name in ("gps", "magnetometer")}
    bus = {"publish": free_address(), "control": free_address()}
    return write_survey(folder, **ports | {"bus": bus, "journal": {"dir": "journal"}} | changes)


class Driving(contextlib.ExitStack):
    """The daemon and the vehicle. `heard` has the latest of each topic, and `steers` each `steer`."""

    def __init__(self, survey, speedup):
        super().__init__()
        self.setup, self.heard, self.steers = SurveySetup.load(survey), {}, []
        self.bench, self._stopping = Bench(self.setup), threading.Event()
        self.daemon = self.enter_context(running_daemon(survey, survey.parent / "daemon.log"))
        (thread := threading.Thread(target=self._drive, args=[speedup], daemon=True)).start()
        self.callback(thread.join)
        self.callback(self._stopping.set)

    def _drive(self, speedup):
        with contextlib.closing(self.bench.run(speedup, "route", "status", "site")) as epochs:
            while not self._stopping.is_set():
                for topic, body in next(epochs):
                    self.heard[topic] = body
                    self.steers += [body] if topic == "steer" else []
