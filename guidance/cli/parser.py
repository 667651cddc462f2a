"""The commands and their options. Each one's module is imported only when it runs, so that `--help` is instant."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from guidance.cli.command_groups import CommandParser, GroupedParser
from guidance.cli.running import number
from guidance.config.schemes import PATH_SCHEMES, POINT_SCHEMES

AddCommand = Callable[..., CommandParser]


def guidance_parser() -> argparse.ArgumentParser:
    """The parser of `guidance`. It gives `function`, the dotted name of the function that runs the command."""
    parser = GroupedParser("guidance", "Onboard survey guidance: where next, and can we stop?")

    def command(task: str, name: str, function: str, text: str, has_survey: bool = True) -> CommandParser:
        sub = parser.add_command(task, name, text, f"guidance.cli.{function}")
        if has_survey:
            sub.add_argument("survey", type=Path, help="the survey file (TOML)")
        return sub

    _set_up(partial(command, "Set up a survey"))
    _plan(partial(command, "Plan a route"))
    _guide(partial(command, "Guide a vehicle"))
    _bring_in(partial(command, "Bring in readings that you already have"))
    _results(partial(command, "Get the results"))
    return parser


def _set_up(command: AddCommand) -> None:
    sub = command("init", "init:init", "write a commented survey file for a boundary", has_survey=False)
    sub.add_argument(
        "boundary", type=Path, help="GeoJSON, KML, GPX, a GeoPackage, a shapefile, a geofence or a table of corners"
    )
    sub.add_argument("--out", type=Path, default=Path("survey.toml"), metavar="SURVEY", help="default: survey.toml")
    sub.add_argument(
        "--crs", help='if the coordinates are not degrees: such as "EPSG:32613", or "local" for a local grid'
    )
    sub.add_argument("--outline", action="append", default=[], metavar="NAME", help="which shape is the site")
    sub.add_argument(
        "--autopilot", choices=["nmea", "mavlink"], help="how an autopilot is steered; default: a person steers"
    )

    sub = command("check", "check:check", "validate a survey file and the files it names, and summarise it")
    sub.add_argument("--json", action="store_true", help="print the summary as JSON")

    sub = command("detect", "detect:detect", "find a port's baud rate and format", has_survey=False)
    sub.add_argument("port", help="a device, or a URL such as udp://127.0.0.1:10110")
    sub.add_argument("--seconds", type=number(0.05, 60), default=3.0, help="to listen at each rate (default: 3)")

    command("decode", "decode:decode", "print a raw capture as CSV", has_survey=False).add_late = _add_decode

    sub = command("keys", "ctl:keys", "make the keys that a control socket on a network needs", has_survey=False)
    sub.add_argument("folder", type=Path, help="a new folder")


def _plan(command: AddCommand) -> None:
    sub = command("plan", "plan:plan", "plan the remaining route")
    _add_route_output(sub)
    sub.add_argument("--seconds", type=number(0, 86_400), help="how long to search (default: seconds in [plan])")
    sub.add_argument(
        "--vehicles", type=number(1, 16, int), metavar="N", help="plan jointly (default: all of [[fleet]])"
    )
    sub.add_argument("--visit", type=Path, metavar="POINTS.csv", help="visit these points, instead of surveying")
    sub.add_argument("--json", action="store_true", help="print the forecast as JSON")

    sub = command("design", "design:design", "lay out a named design of paths or points, and score it")
    sub.epilog = f"Path schemes: {', '.join(PATH_SCHEMES)}. Point schemes: {', '.join(POINT_SCHEMES)}."
    sub.add_argument("--scheme", required=True, choices=PATH_SCHEMES + POINT_SCHEMES, metavar="NAME", help="see below")
    _add_route_output(sub)
    sub.add_argument("--points", type=number(1, 100_000, int), metavar="N", help="for a point scheme (default: 100)")
    sub.add_argument("--spacing-m", type=number(0.01, 10**9), help="for a path scheme (default: what [plan] allows)")
    sub.add_argument("--azimuth-deg", type=number(-360, 360), help="of its lines (default: along the longest side)")
    sub.add_argument("--seed", type=number(0, 2**63, int), help="another draw; regular schemes get a random offset")
    sub.add_argument("--greedy", action="store_true", help="for second-phase: do not anneal")
    _add_target(sub)

    sub = command("spacing", "design:spacing", "find the line spacing that crosses a target area", has_survey=False)
    sub.add_argument("--chance", type=number(0.001, 1), required=True, help="that is wanted, such as 0.95")
    sub.add_argument("--swath-m", type=number(0, 10**6), default=0.0, help="the width that a line sees (default: 0)")
    _add_target(sub, "the lines")

    sub = command("score", "design:score", "score any design or driven track")
    sub.add_argument("table", type=Path, metavar="FILE.csv")
    sub.add_argument("--points", action="store_true", help="its rows are points, as they are if it has a point column")
    _add_target(sub)

    sub = command("compare", "design:compare", "score two routes or tracks against each other")
    sub.add_argument("routes", type=Path, nargs=2, metavar="ROUTE.csv")
    sub.add_argument("--json", action="store_true", help="print the scores as JSON")

    sub = command("transect", "transect:transect", "find the D-optimal transect of unit steps", has_survey=False)
    sub.add_argument("--covariance", required=True, choices=["spherical", "exponential", "gaussian", "matern"])
    sub.add_argument("--smoothness", type=number(0.1, 10), help="for matern")
    sub.add_argument("--range", type=number(0.01, 1000), required=True, help="the practical range, in steps")
    sub.add_argument("--points", type=number(3, 100, int), required=True)
    sub.add_argument("--method", choices=["annealing", "powell", "both"], default="both")
    sub.add_argument("--constant-angle", action="store_true", help="turn by one angle, left or right, at every point")
    sub.add_argument("--json", action="store_true", help="print the transect as JSON")


def _guide(command: AddCommand) -> None:
    command("run", "live:run", "run the daemon: sensors in, guidance out")

    sub = command("display", "live:display", "serve the helm view and the map to a browser", has_survey=False)
    sub.add_argument("source", nargs="?", help="a survey file or a ZeroMQ address (default: tcp://127.0.0.1:5555)")
    sub.add_argument("--host", default="127.0.0.1", help="0.0.0.0 to serve other devices (default: 127.0.0.1)")
    sub.add_argument("--port", type=number(0, 65_535, int), default=8080, help="default: 8080; 0 takes a free one")
    sub.add_argument("--control", metavar="ADDRESS", help="the daemon's control socket (default: control in [bus])")
    sub.add_argument("--keys", type=Path, metavar="FOLDER", help="default: keys in [bus]")
    sub.add_argument("--token-file", type=Path, metavar="FILE", help="keeps the token across restarts; made if absent")

    sub = command("watch", "live:watch", "show what a daemon publishes", has_survey=False)
    sub.add_argument("source", nargs="?", help="a survey file or a ZeroMQ address (default: tcp://127.0.0.1:5555)")
    sub.add_argument("--keys", type=Path, metavar="FOLDER", help="if the daemon encrypts what it publishes")

    command("ctl", "ctl:ctl", "give a running daemon a command", has_survey=False).add_late = _add_ctl


def _bring_in(command: AddCommand) -> None:
    text = "turn a table of readings into a levelled map, picks and a report, with no survey file"
    sub = command("process", "process:process", text, has_survey=False)
    _add_readings(sub)
    sub.add_argument("--crs", help="the system of x,y columns, such as EPSG:32632 (default: a local grid in metres)")
    sub.add_argument("--base-station", type=Path, metavar="FILE", help="its records of the day's change")
    sub.add_argument("--pick-nt", type=number(0.001, 1e6), help="the smallest peak to pick (default: by the data)")

    sub = command("condition", "condition:condition", "turn a table of readings into supports, picks and a track")
    _add_readings(sub)


def _results(command: AddCommand) -> None:
    sub = command("map", "maps:krige", "krige the earlier and the journalled data")
    sub.add_argument("--at", type=Path, metavar="POINTS.csv", help="where to krige (default: a grid over the site)")
    sub.add_argument("--out", type=Path, required=True, metavar="MAP", help=".csv, or .tif for a GeoTIFF")
    sub.add_argument("--cell-m", type=number(0.001, 1e5), metavar="M", help="the grid's cell (default: by the data)")
    sub.add_argument("--areas", type=Path, metavar="AREAS.geojson", help="also write the flagged areas; or .csv")
    sub.add_argument("--finite-domain", action="store_true", help="do not overweight the ends of lines")
    sub.add_argument("--json", action="store_true", help="print the flagged area and expected counts as JSON")

    sub = command("targets", "targets:targets", "fit a dipole to each pick, and write the ranked dig list")
    sub.add_argument("readings", type=Path, nargs="?", metavar="READINGS.csv", help="default: the journal")
    _add_columns(sub)
    sub.add_argument("--out", type=Path, required=True, metavar="FILE", help=".csv, .geojson, .gpx or .kml")
    sub.add_argument("--json", action="store_true", help="print the counts as JSON")

    sub = command("report", "report:report", "write the survey's report, as one HTML file")
    sub.add_argument("--out", type=Path, default=Path("report.html"), metavar="FILE", help="default: report.html")

    sub = command("export", "export:export", "write the journal's picks, marks, track, supports or failed ground")
    sub.add_argument("what", choices=["picks", "marks", "track", "supports", "failed"])
    sub.add_argument("--out", type=Path, required=True, metavar="FILE", help=".geojson, .gpx, .kml or .csv")

    sub = command("fit", "fit:fit", "fit the model to the earlier and the journalled data")
    sub.add_argument("--json", action="store_true", help="print the fit and its variograms as JSON")

    sub = command("replay", "replay:replay", "reproduce a journal's runs, or reprocess them under new settings")
    sub.add_argument("--journal", type=Path, metavar="FOLDER", help="the journal (default: dir in [journal])")
    sub.add_argument("--out", type=Path, metavar="FOLDER", help="a new folder for the tables that result")
    sub.add_argument("--readings", type=Path, metavar="FILE", help="export positioned readings: .csv, or Geosoft .xyz")
    sub.add_argument(
        "--reprocess", action="store_true", help="use only the sensors' bytes, even with the same settings"
    )
    sub.add_argument("--json", action="store_true", help="print the result as JSON")


def _add_readings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "readings", type=Path, metavar="READINGS.csv", help="a table, a workbook or an instrument's dump"
    )
    _add_columns(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--json", action="store_true", help="print the counts as JSON")


def _add_columns(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--column", default="value", help="that of the readings (default: value, or a usual name)")
    parser.add_argument("--second-column", help="that of a second sensor, for the gradient between the two")


def _add_route_output(parser: argparse.ArgumentParser) -> None:
    endings = ".csv, .gpx, .kml, .geojson, or QGroundControl's .plan or .waypoints"
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=endings)
    parser.add_argument(
        "--max-waypoints", type=number(2, 10**6, int), metavar="N", help="in a file (default: 250; in CSV, no limit)"
    )
    parser.add_argument("--altitude-m", type=number(0.1, 10_000), help="above home, in an aircraft's mission")


def _add_target(parser: argparse.ArgumentParser, datum: str = "north") -> None:
    parser.add_argument(
        "--target-m",
        type=number(0.01, 10**6),
        nargs="+",
        required=datum != "north",
        metavar="RADIUS",
        help="a target area to cross: a circle's radius, or an ellipse's two half axes",
    )
    parser.add_argument("--target-deg", type=number(-360, 360), help=f"its long axis, from {datum} (default: any way)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _add_ctl(parser: argparse.ArgumentParser) -> None:
    from guidance.protocol.commands import COMMANDS

    parser.add_argument("daemon", help="its survey file, or the ZeroMQ address of its control socket")
    parser.add_argument("--keys", type=Path, metavar="FOLDER", help="default: keys in [bus]")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, command in COMMANDS.items():
        if command.summary is not None:
            sub = commands.add_parser(name, help=command.summary, description=command.summary)
            for argument in command.arguments:
                sub.add_argument(argument.name, **argument.options)


def _add_decode(parser: argparse.ArgumentParser) -> None:
    from drivers.formats import DEFAULT_FORMAT, FORMATS

    parser.add_argument("sensor", choices=["gps", "magnetometer"])
    parser.add_argument("file", type=Path, help="the bytes as the sensor sent them; - for standard input")
    parser.add_argument("--allow-no-checksum", action="store_true", help="accept sentences that have no checksum")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--format", choices=list(FORMATS), help=f"the magnetometer's (default: {DEFAULT_FORMAT})")
    group.add_argument("--survey", type=Path, help="take the format and its limits from this survey file")
