"""From a fix to its `steer` while models are learned and swapped in, on a survey at 20 Hz and 100 m/s.

It is measured with a magnetometer at 100 Hz, and again at 1 kHz with everything on.
"""

import gc
import os
import time

import numpy as np
import shapely

from drivers.instruments import G882Format
from guidance.loader.setup import SurveySetup
from sim.rig import Rig
from tests.benchmarks.everything import live_work, with_everything
from tests.support.daemons import LiveDaemon

SECONDS = 90


def measure(folder, has_everything):
    folder.mkdir()
    changes = {"model": None, "vehicle": {"speed_mps": 100.0, "turn_radius_m": 40}, "sim": {"magnetometer_hz": 100.0}}
    if has_everything:
        changes = with_everything(changes | {"sim": {"magnetometer_hz": 1000.0}}, dipoles=2000)
    plan = {"budget_m": 100 * (SECONDS - 3), "seconds": 1.0}
    with LiveDaemon(folder, area=shapely.box(0, 0, 1000, 1000), start=(150, 150), plan=plan, **changes) as daemon:
        rig, heading_deg, rows = Rig(SurveySetup.load(daemon.survey), G882Format(), 20), None, []
        daemon.start()
        due_s = time.monotonic()
        for _ in range(20 * SECONDS):
            os.write(daemon.masters["magnetometer"], rig.advance(heading_deg, 0.05))
            data, due_s = rig.fix(), due_s + 0.05
            time.sleep(max(due_s - time.monotonic(), 0))
            start_s = time.perf_counter()
            os.write(daemon.masters["gps"], data)
            steer = daemon.until(
                "steer", lambda body: abs((body["utc_time_of_day_s"] or 0) - rig.utc_time_of_day_s) < 1e-3
            )
            heading_deg = steer["heading_deg"]
            rows.append((1000 * (time.perf_counter() - start_s), steer["state"] == "guiding"))
        fits = {body["fitted_to"] for topic, body in daemon.heard if topic == "model"} - {0}
        if has_everything:
            print(f"with everything on: {live_work(daemon)}")
    times_ms, is_guiding = np.transpose(rows)
    first, last = np.flatnonzero(is_guiding)[[0, -1]]
    median_ms, p99_ms = np.percentile(times_ms[first:last], [50, 99])
    print(
        f"{len(fits)} models swapped in over {last - first} fixes, {is_guiding[first:last].mean():.1%} with a heading"
    )
    print(f"median {median_ms:.2f} ms, 99th percentile {p99_ms:.1f} ms, most {times_ms[first:last].max():.0f} ms")


def run(folder, shared):
    gc.disable()  # a full collection in this process takes 0.1 s, and would be timed as the daemon's
    try:
        measure(folder / "model", has_everything=False)
        measure(folder / "everything", has_everything=True)
    finally:
        gc.enable()
