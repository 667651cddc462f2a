"""The `guidance-sim` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from guidance.cli.running import execute, number


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="guidance-sim", description="Try survey guidance on a simulated vehicle.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        sub.set_defaults(function=f"sim.commands:{name}")
        if name in ("vehicle", "drive"):
            sub.add_argument("survey", type=Path, help="the survey file (TOML)")
            sub.add_argument("--track", type=Path, metavar="TRACK.csv", help="where to write the true track")
        return sub

    sub = command("demo", "run the daemon and a vehicle on an example site, and draw the result")
    sub.add_argument("--out", type=Path, default=Path("demo-output"), metavar="FOLDER", help="default: demo-output")
    sub.add_argument("--speedup", type=number(1, 100), default=40.0, help="times real time (default: 40)")

    sub = command("vehicle", "write sensor bytes to a running daemon's ports, and obey what it publishes")
    sub.add_argument("--gps-port", help="a real port to write to, in place of a pty at the survey's [gps] port")
    sub.add_argument("--magnetometer-port", help="the same for the magnetometer")
    sub.add_argument("--autopilot", choices=["nmea", "mavlink"], help="steer only by that output of the daemon's")
    sub.add_argument("--autopilot-port", help="a real port to hear it on")
    sub.add_argument("--speedup", type=number(1, 100), default=1.0, help="times real time (default: 1)")

    sub = command("drive", "drive a whole survey in one process, faster than real time")
    sub.add_argument("--journal", type=Path, metavar="FOLDER", help="a new folder in which to keep what is measured")
    sub.add_argument("--json", action="store_true", help="print the result as JSON")

    sub = command("study", "compare designs over budgets and simulated sites")
    sub.add_argument("study", type=Path, help="the study file (TOML)")
    sub.add_argument("--out", type=Path, metavar="FOLDER", help="default: beside it, with -results after its name")
    group = sub.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=number(1, 1024, int), metavar="N", help="processes (default: one for each core)")
    group.add_argument("--dask", metavar="ADDRESS", help="run on the cluster whose scheduler is there")
    sub.add_argument("--json", action="store_true", help="print the table as JSON")
    return execute(parser, arguments)
