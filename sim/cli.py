"""The `guidance-sim` command line. Each subcommand runs the function of the same name in `sim.commands`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from guidance.cli.command_groups import GroupedParser
from guidance.cli.running import execute, number


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `guidance-sim` with `arguments`, or the process's own, and return its exit status."""
    return execute(sim_parser(), arguments)


def sim_parser() -> argparse.ArgumentParser:
    """The parser of `guidance-sim`. Functions are given by name, so that `--help` imports nothing heavy."""
    parser = GroupedParser("guidance-sim", "Try survey guidance on a simulated vehicle.")

    def command(task: str, name: str, text: str) -> argparse.ArgumentParser:
        return parser.add_command(task, name, text, f"sim.commands:{name}")

    text = "guide a vehicle over an example site, and compare its map with a lawnmower's"
    _demo_arguments(command("See it work", "demo", text))

    task = "Rehearse your survey"
    _drive_arguments(command(task, "drive", "drive a whole survey in one process, faster than real time"))
    text = "write sensor bytes to a running daemon's ports, and obey what it publishes"
    _vehicle_arguments(command(task, "vehicle", text))

    _study_arguments(command("Choose a design", "study", "compare designs over budgets and simulated sites"))
    return parser


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("demo-output"), metavar="FOLDER", help="default: demo-output")
    parser.add_argument("--speedup", type=number(1, 100), default=40.0, help="times real time (default: 40)")


def _vehicle_arguments(parser: argparse.ArgumentParser) -> None:
    _survey_arguments(parser)
    parser.add_argument("--gps-port", help="a real port to write to, in place of a pty at the survey's [gps] port")
    parser.add_argument("--magnetometer-port", help="the same for the magnetometer")
    autopilots = ["nmea", "mavlink", "mavlink-copter"]
    parser.add_argument("--autopilot", choices=autopilots, help="steer only by that output of the daemon's")
    parser.add_argument("--autopilot-port", help="a real port to hear it on")
    parser.add_argument("--wp-speed-mps", type=number(0.1, 100), help="the MAVLink rover's limit (default: none)")
    parser.add_argument("--speedup", type=number(1, 100), default=1.0, help="times real time (default: 1)")


def _drive_arguments(parser: argparse.ArgumentParser) -> None:
    _survey_arguments(parser)
    parser.add_argument("--journal", type=Path, metavar="FOLDER", help="a new folder in which to keep what is measured")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, help="the study file (TOML)")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: beside it, with -results after its name")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=number(1, 1024, int), metavar="N", help="processes (default: one for each core)")
    group.add_argument("--dask", metavar="ADDRESS", help="run on the cluster whose scheduler is there")
    parser.add_argument("--json", action="store_true", help="print the table as JSON")


def _survey_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=Path, help="the survey file (TOML)")
    parser.add_argument("--track", type=Path, metavar="TRACK.csv", help="where to write the true track")
