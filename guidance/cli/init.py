"""`guidance init`: write a first survey file for a boundary."""

import json
import math
import os
from argparse import Namespace
from importlib.resources import files
from itertools import chain
from pathlib import Path
from string import Template

import numpy as np
from serial.tools.list_ports import comports

from drivers.formats import DEFAULT_FORMAT, FORMATS
from guidance.cli.running import check_output
from guidance.config.defaults import USUAL_REACTION_S
from guidance.config.values import LOCAL_CRS
from guidance.loader.vehicle import default_turn_radius_m
from guidance.site.boundary import Site
from guidance.site.frame import LOCAL_GRID, read_crs
from guidance.site.setting_names import SettingNames
from guidance.util.errors import InputError
from guidance.util.text import write_text

_BUDGET_LINES = 12  # the first budget is this many lines across a square of the site's area
_UDEV_PORTS = ("/dev/survey-gps", "/dev/survey-magnetometer")  # as systemd/70-survey-guidance.rules names them
_FLAGS = SettingNames(outline="--outline", crs="--crs")
_OUTPUTS = {  # by the value of --autopilot
    "nmea": ["[nmea_out]", 'port = "tcp://127.0.0.1:20220"'],
    "mavlink": ["[mavlink]", 'port = "/dev/ttyACM0"'],
}
_LEAST_LOCAL_SIDE_M = 10
_MOST_LOCAL_COORDINATE_M = 10_000


def init(options: Namespace) -> None:
    """Fill in first-survey.toml for the boundary and the serial ports that are here. No file is overwritten."""
    check_output(options.out, suffixes=(".toml",))
    if options.out.exists():
        raise InputError(f"{options.out}: exists already, and is left as it is; give --out another name")
    site = _read_site(options)
    ports = serial_ports()
    port_lines = [f"{name}: {description}" for name, description in ports.items()] or ["none"]
    gps_port, magnetometer_port = ports if len(ports) == 2 else _UDEV_PORTS
    template = Template((files(__package__) / "first-survey.toml").read_text())
    text = template.substitute(
        _site_values(site, options) | _steering_values(options.autopilot),
        ports="\n".join(f"#   {line}" for line in port_lines),
        gps=quoted(gps_port),
        magnetometer=quoted(magnetometer_port),
        format=quoted(DEFAULT_FORMAT),
        other_formats=", ".join(name for name in FORMATS if name != DEFAULT_FORMAT),
    )
    write_text(options.out, text)
    print(f"wrote {options.out}; go through it, then run: guidance check {options.out}")
    if not (options.crs or site.frame.is_georeferenced):
        print(f"x,y are taken as metres on a local grid; if they are in a map projection, change crs in {options.out}")
    for remark in [*(shift.summary for shift in site.datum_shifts if not shift.warning), *site.warnings]:
        print(remark)
    print("serial ports:")
    for line in port_lines:
        print(f"  {line}")


def serial_ports() -> dict[str, str]:
    """Return each serial port's description, by the name that outlasts replugging where it has one."""
    lasting_names = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    return {lasting_names.get(port.device, port.device): _one_line(port.description) for port in sorted(comports())}


def _read_site(options: Namespace) -> Site:
    """Read the boundary. An error names the command's flags where it would name a survey file's keys."""
    try:
        crs = read_crs(options.crs) if options.crs else None
    except ValueError as error:
        raise InputError(f"--crs: {error}") from error
    try:
        return Site.read(options.boundary, crs, options.outline, setting_names=_FLAGS)
    except InputError:
        if crs is None and (site := _on_evident_local_grid(options)):
            return site
        raise


def _on_evident_local_grid(options: Namespace) -> Site | None:
    """The site, if it is a table of x,y that is too wide for degrees and too near its origin for a map projection."""
    if options.boundary.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return None
    try:
        site = Site.read(options.boundary, LOCAL_GRID, options.outline, setting_names=_FLAGS)
    except InputError:
        return None
    is_evident = site.side_m >= _LEAST_LOCAL_SIDE_M and np.abs(site.area.bounds).max() <= _MOST_LOCAL_COORDINATE_M
    return site if is_evident else None


def _site_values(site: Site, options: Namespace) -> dict[str, str]:
    """Return the template's values that follow from the boundary."""
    area_m2 = site.area.area
    budget_m = float(f"{_BUDGET_LINES * math.sqrt(area_m2):.2g}")
    east, north = site.frame.positions(np.array(site.area.representative_point().coords))[0]
    decimals = 6 if site.frame.is_georeferenced else 1
    site_keys = {"crs": options.crs if site.frame.is_georeferenced else LOCAL_CRS, "outline": options.outline}
    return {
        "boundary": quoted(os.path.relpath(options.boundary.resolve(), options.out.resolve().parent)),
        "site_keys": "".join(f"{key} = {quoted(value)}\n" for key, value in site_keys.items() if value),
        "hectares": f"{area_m2 / 1e4:,.2f}",
        "inside": f"[{east:.{decimals}f}, {north:.{decimals}f}]",
        "position_names": ", ".join(site.frame.position_names),
        "turn_radius_m": f"{default_turn_radius_m(site):.2g}",
        "budget_m": f"{budget_m:.0f}",
        "spacing_m": f"{area_m2 / budget_m:,.1f}",
    }


def _steering_values(autopilot: str | None) -> dict[str, str]:
    """Return the template's values that follow from who steers: a person, or an autopilot of this kind."""
    if autopilot:
        return {
            "reaction": "",
            "style": 'style = "meander"  # curves, for an autopilot. A person at the wheel needs "straight"',
            "outputs": "\n".join(["# The port is a guess; read docs/autopilots.md.", *_OUTPUTS[autopilot]]),
        }
    advice = (
        'To steer an autopilot, read docs/autopilots.md, change the style above to "meander", and give one of these:'
    )
    return {
        "reaction": f"# reaction_s = {USUAL_REACTION_S}  # how late the driver acts; routes leave room for it\n",
        "style": 'style = "straight"  # long legs, for a person at the wheel. An autopilot gains more with "meander"',
        "outputs": "\n".join(f"# {line}" for line in chain([advice], *_OUTPUTS.values())),
    }


def _one_line(text: str) -> str:
    """Keep only what is printable, with single blanks, so that a device's own words are safe in a comment."""
    return " ".join("".join(filter(str.isprintable, text)).split())


def quoted(value: str | list[str]) -> str:
    """Write a string or a list of strings as TOML, whose syntax for them is JSON's."""
    return json.dumps(value, ensure_ascii=False)
