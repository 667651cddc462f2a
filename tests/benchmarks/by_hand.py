"""A simulated person, 1 s late and 5 degrees out, on the seven reference sites and on the defaults of `init`."""

import contextlib
import io
import re
import tomllib
from argparse import Namespace
from pathlib import Path

from guidance.cli.init import init
from guidance.loader.setup import SurveySetup
from tests.benchmarks.scenarios import in_style, python
from tests.support.by_hand import PERSON, drive_by_hand
from tests.support.loops import counted
from tests.support.surveys import write_toml

SITE = Path(__file__).parents[2] / "sim/examples/site.geojson"
CASES_OF_INIT = {
    "straight": {},
    "meander": {"plan": {"style": "meander"}},
    "straight, GPS 0.5 m": {"sim": {"gps_noise_m": 0.5}},
    "straight, GPS 1 m at 1 Hz": {"sim": {"gps_noise_m": 1.0, "gps_hz": 1.0}},
    "straight, on foot": {"vehicle": {"turn_radius_m": 0, "speed_mps": 1.4}},
    "straight, 5 m/s": {"vehicle": {"speed_mps": 5.0}},
    "straight, no delay": {"sim": {"reaction_s": 0.0}},
}


def changed(survey, *changes):
    """Merge each set of changes into the survey file's sections, and load it."""
    sections = tomllib.loads(survey.read_text())
    for name, keys in (item for change in changes for item in change.items()):
        sections[name] = sections.get(name, {}) | keys
    return SurveySetup.load(write_toml(survey.with_name("changed.toml"), sections))


def show(name, drive, variance):
    print(
        f"{name:32}{drive.clearance_m:9.1f} m{drive.changes_per_minute:12.1f}{drive.steady_s:10.0f} s"
        f"{drive.strays:8}{drive.holds:7}{drive.loop.survey.mission.route_manager.routes:8}  {variance}",
        flush=True,
    )


def run_scenarios(folder, shared):
    for original in sorted((shared / "scenarios").glob("*/survey.toml")):
        setup = changed(in_style(original, folder, "straight"), {"plan": {"seconds": 1.0}, "sim": PERSON})
        drive = drive_by_hand(setup, counted)
        drive.loop.rig.write_track(folder / "track.csv")
        verdict = python(shared / "referee.py", original, folder / "track.csv", "--driven")
        # The referee's target is the meander's, so only its score and any broken constraint are shown.
        show(original.parent.name, drive, re.sub(r"^\S+ | \(target.*?\)|: (ok|misses the target)$", "", verdict))


def run_defaults(folder):
    with contextlib.redirect_stdout(io.StringIO()):
        init(Namespace(boundary=SITE, out=folder / "survey.toml", crs=None, outline=[], autopilot=None))
    for name, changes in CASES_OF_INIT.items():
        setup = changed(folder / "survey.toml", {"plan": {"seconds": 1.0}, "sim": PERSON | {"gps_hz": 5.0}}, changes)
        drive = drive_by_hand(setup, counted)
        error_nt = drive.loop.rig.map_rmse_nt(setup.grid.points, drive.loop.survey.mission.live_map.kriging.mean())
        show(f"init: {name}", drive, f"true error {error_nt:.3g} nT")


def run(folder, shared):
    print(f"{'':32}  clearance  10 deg/min  within 5 deg  strays  holds  routes  mean variance, by the referee")
    run_scenarios(folder, shared)
    run_defaults(folder)
