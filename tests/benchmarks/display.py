"""The display on a million cells after 12 hours of driving, and what three pages cost the daemon."""

import contextlib
import multiprocessing
import os
import time

import numpy as np
import psutil
import shapely

from drivers.instruments import G882Format
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.measurements import Measurements
from guidance.sensing.supports import Support
from sim.rig import Rig
from tests.benchmarks.latency import latencies_ms, magnetometer
from tests.support.browsers import browser, display, open_page
from tests.support.daemons import LiveDaemon

DRIVEN_M = 12 * 3600 * 2.0
CORES = sorted(os.sched_getaffinity(0))
DRAWN = """async () => {  // seconds since the page was asked for
  await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
  return performance.now() / 1000;
}"""
ZOOM_MS = """async () => {
  const times = [];
  for (let step = 0; step < 40; step++) {
    const startMs = performance.now();
    document.getElementById(step % 8 < 4 ? "zoom-in" : "zoom-out").click();
    await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
    times.push(performance.now() - startMs);
  }
  return times;
}"""


def pages(address, commands):
    """Work the pages on request, in a process of its own on the last core: real pages are on other devices."""
    os.sched_setaffinity(0, {CORES[-1]})
    with browser() as launched:
        opened = []
        while command := commands.recv():
            if command == "open":
                opened.append(open_page(launched, address))
                opened[-1].wait_for_selector("#ramp-title:not(:empty)")
                commands.send(opened[-1].evaluate(DRAWN))
            elif command == "zoom":
                commands.send(opened[0].evaluate(ZOOM_MS))
            elif command == "stale":
                opened[0].wait_for_selector("body[data-state=stale]")
                commands.send(time.monotonic())
            else:
                commands.send([opened.pop().context.close() for _ in list(opened)])


def run(folder, shared):
    os.sched_setaffinity(0, CORES[:-1] or CORES)
    changes = {
        "model": {"range_m": 50},
        "plan": {"budget_m": DRIVEN_M + 5000, "seconds": 1},
        "vehicle": {"speed_mps": 2.0},
    }
    with LiveDaemon(folder, area=shapely.box(0, 0, 5000, 5000), **changes) as daemon, contextlib.ExitStack() as stack:
        setup = SurveySetup.load(daemon.survey)
        along_m = np.arange(0, DRIVEN_M, 5.0)
        east_m = 2400 * np.sin(along_m / 3000)
        north_m = along_m / 20 - 2200 + 30 * np.sin(along_m / 60)
        with Journal(folder / "journal", setup.site, False) as journal:
            journal.add_measurements(
                Measurements([Support(x, y, 50_000 + x / 100, 10) for x, y in zip(east_m, north_m, strict=True)]),
                DRIVEN_M,
            )
        print(f"{len(setup.grid.points):,} cells, and a track of {len(along_m):,} supports")
        rig = Rig(setup, G882Format(), 20)
        context = multiprocessing.get_context("fork")
        daemon.start()
        context.Process(target=magnetometer, args=[daemon.masters["magnetometer"]], daemon=True).start()
        address, server = stack.enter_context(display(daemon.survey))
        ours, theirs = context.Pipe()
        context.Process(target=pages, args=[address, theirs], daemon=True).start()

        def ask(command):
            ours.send(command)
            return ours.recv()

        latencies_ms(daemon, rig, 25)
        latencies_by_pages = {0: [], 3: []}
        opening_s = []
        served = psutil.Process(server.pid)
        for _ in range(3):
            for count, rows in latencies_by_pages.items():
                ask("close")
                opening_s += [ask("open") for _ in range(count)]
                latencies_ms(daemon, rig, 2)
                served.cpu_percent()
                rows += latencies_ms(daemon, rig, 12)[:, 0].tolist()
        print(f"display: {served.cpu_percent():.0f}% of a core with three pages, {served.memory_info().rss >> 20} MB")
        for count, rows in latencies_by_pages.items():
            print(f"{count} pages: median {np.median(rows):.2f} ms, 99th percentile {np.percentile(rows, 99):.2f} ms")
        each_s = np.median(np.reshape(opening_s, (-1, 3)), axis=0).round(2).tolist()
        print(f"the first, second and third page have drawn it all after {each_s} s")
        zoom_ms = ask("zoom")
        print(f"a zoom is on the screen after {np.median(zoom_ms):.0f} ms; at most {max(zoom_ms):.0f} ms")
        daemon.process.kill()
        killed_s = time.monotonic()
        print(f"a killed daemon shows as stale after {ask('stale') - killed_s:.2f} s")
        ours.send(None)
        os.sched_setaffinity(0, CORES)
        for child in multiprocessing.active_children():
            child.terminate()
