"""Twelve simulated hours with a fault every ten minutes; then a real daemon is started on the journal."""

import itertools
import os
import time

import psutil
import shapely

from drivers.instruments import G882Format
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from sim.sensors import magnetometer_line
from tests.support.daemons import LiveDaemon
from tests.support.faults import OUTCOMES

HOURS = 12


def run(folder, shared):
    kinds = itertools.cycle([*(it[:2] for it in OUTCOMES), ("worker-crash", None), ("worker-hang", None)])
    faults = [
        {"kind": kind, "at_s": float(at_s), "seconds": 0.5 if kind == "jump" else 20.0}
        | ({"sensor": sensor} if sensor else {})
        for at_s, (kind, sensor) in zip(range(300, HOURS * 3600, 600), kinds, strict=False)
    ]
    changes = {
        "model": {"range_m": 100},
        "vehicle": {"speed_mps": 2.0, "swath_m": 4},
        "conditioning": {"pick_nt": 5.0},
        "plan": {"budget_m": 95_000, "seconds": 1.0},
        "sim": {"gps_hz": 10.0, "magnetometer_hz": 100.0, "faults": faults},
    }
    with LiveDaemon(folder, area=shapely.box(0, 0, 2000, 2000), **changes) as daemon:
        setup, process = SurveySetup.load(daemon.survey), psutil.Process()
        with Journal(folder / "journal", setup.site, False) as journal:
            loop, sizes_mb, told = ClosedLoop(setup, journal=journal), [], 0
            while loop.rig.time_s < HOURS * 3600 + 29:  # it is cut off just before a checkpoint
                told += sum(body.get("kind") == "fault" for _, body in loop.step(loop.steer.heading_deg))
                if loop.rig.time_s > 3600 * (len(sizes_mb) + 1):
                    sizes_mb.append(round(process.memory_info().rss / 2**20))
        records_mb = (folder / "journal/records.bin").stat().st_size / 2**20
        print(f"{loop.rig.vehicle.distance_m / 1000:.0f} km, {len(faults)} faults injected, {told} fault events")
        print(f"resident MB each hour, with the planner and the simulator: {sizes_mb}; records {records_mb:.0f} MB")

        def sense():
            os.write(daemon.masters["magnetometer"], magnetometer_line(G882Format(), 5e4))
            loop.rig.advance(None, 0.05)
            os.write(daemon.masters["gps"], loop.rig.fix())

        start_s = time.monotonic()
        status = daemon.start()
        daemon.until("steer", lambda body: body["state"] == "guiding", sense)
        print(
            f"guiding {time.monotonic() - start_s:.1f} s after the start, with {status['supports']:,} supports", end=""
        )
        print(f" and {status['distance_m']:,.0f} m of {loop.survey.sensors.motion.odometer.distance_m:,.0f} m")
