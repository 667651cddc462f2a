"""Replay against real time, the map of the whole Osborne survey, and what ten times the time or the area costs."""

import json
import subprocess
import sys
import time

import shapely

from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from tests.benchmarks.everything import with_everything
from tests.support.surveys import write_survey, write_toml

WITH_PEAK = """
from guidance.cli import main
assert main() == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
POND = shapely.Point(500, 500).buffer(80)


def command(*arguments):
    """What the command prints as JSON, its time from start to exit, and its peak memory in MB."""
    start_s = time.monotonic()
    said = subprocess.run([sys.executable, "-c", WITH_PEAK, *arguments, "--json"], capture_output=True, check=True)
    result, peak_kb = map(json.loads, said.stdout.splitlines())
    return result, time.monotonic() - start_s, peak_kb / 1024


def replay_s(folder, seconds, gps_hz, magnetometer_hz, has_everything=False):
    folder.mkdir()
    changes = {"model": {"range_m": 100}, "vehicle": {"speed_mps": 2.0}, "plan": {"budget_m": 20_000}}
    changes |= {"journal": {"dir": "journal"}, "sim": {"gps_hz": gps_hz, "magnetometer_hz": magnetometer_hz}}
    if has_everything:
        changes = with_everything(changes, dipoles=2000)
    setup = SurveySetup.load(write_survey(folder, shapely.box(0, 0, 1000, 1000).difference(POND), **changes))
    with Journal(folder / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, journal=journal)
        while loop.rig.time_s < seconds:
            loop.step(loop.steer.heading_deg)
    result, spent_s, _ = command("replay", setup.config.path)
    assert (result["mode"], result["states_differing"]) == ("reproduced", 0)
    if has_everything:
        assert result["picks"] and result["levelling"]
        print(f"with everything on, and {result['picks']} picks,", end=" ")
    print(f"replay of {seconds:,} s, GPS {gps_hz} Hz, magnetometer {magnetometer_hz} Hz: {spent_s:.1f} s,", end=" ")
    print(f"{seconds / spent_s:.0f} times real time", flush=True)
    return spent_s


def plan_and_map_s(folder, area_km2):
    """Lines 50 m apart, with a range of 100 m. The map is of supports along the planned route."""
    folder.mkdir()
    side_m, changes = 1000 * area_km2**0.5, {"model": {"range_m": 100}, "plan": {"budget_m": 20_000 * area_km2}}
    survey = write_survey(folder, shapely.box(0, 0, side_m, side_m), **changes)
    plan_s = command("plan", survey, "--out", folder / "route.csv", "--seconds", "0")[1]
    (folder / "prior.csv").write_text((folder / "route.csv").read_text().replace("vehicle", "value"))
    write_survey(folder, shapely.box(0, 0, side_m, side_m), site={"prior": "prior.csv"}, **changes)
    map_s = command("map", survey, "--out", folder / "map.csv")[1]
    print(f"{area_km2} km2: plan {plan_s:.1f} s, map {map_s:.1f} s", flush=True)
    return plan_s, map_s


def osborne(folder, shared):
    (folder / "site.csv").write_text("lon,lat\n140.5,-22.167\n140.834,-22.167\n140.834,-21.75\n140.5,-21.75\n")
    table = str(shared / "data/mag-osborne/osborne-magnetic.csv.xz")
    site = {"boundary": "site.csv", "prior": table, "columns": {"value": "total_field_anomaly_nt"}}
    given = {"covariance": "matern", "smoothness": 1.5, "range_m": 2000, "sill": 1e5, "nugget": 100}
    for name, model in (("given", given), ("learned", None)):
        survey = write_toml(folder / "survey.toml", {"site": site, "model": model})
        _, spent_s, peak_mb = command("map", survey, "--out", folder / "map.csv")
        cells = (folder / "map.csv").read_text().count("\n") - 1
        print(f"all of Osborne, model {name}: {cells:,} cells in {spent_s:.1f} s and {peak_mb:.0f} MB", flush=True)


def run(folder, shared):
    if shared.is_dir():
        osborne(folder, shared)
    small, large = (plan_and_map_s(folder / f"area{it}", it) for it in (4, 40))
    print(f"ten times the area: plan {large[0] / small[0]:.1f} times, map {large[1] / small[1]:.1f} times")
    short_s, long_s = (replay_s(folder / f"time{it}", it, 10, 100) for it in (720, 7200))
    print(f"ten times the duration: {long_s / short_s:.1f} times")
    replay_s(folder / "fast", 3600, 20, 1000)
    replay_s(folder / "everything", 3600, 20, 1000, has_everything=True)
