"""`guidance init`."""

import json
import math
import os
from argparse import Namespace
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
from serial.tools.list_ports import comports

from guidance.cli.running import check_output
from guidance.loader.vehicle import default_turn_radius_m
from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.util.errors import InputError
from guidance.util.text import write_text

_LINES = 12  # across the site: what the first budget comes to


def init(options: Namespace) -> None:
    check_output(options.out, suffixes=(".toml",))
    if options.out.exists():
        raise InputError(f"{options.out}: exists already, and is left as it is; give --out another name")
    try:
        crs = read_crs(options.crs) if options.crs else None
    except ValueError as error:
        raise InputError(f"--crs: {error}") from error
    try:
        site = Site.read(options.boundary, crs, options.outline)
    except InputError as error:
        raise InputError(
            str(error).replace("outline in [site]", "--outline").replace("crs in [site]", "--crs")
        ) from error
    ports, side_m = serial_ports(), math.sqrt(site.area.area)
    listed = [f"{name}: {about}" for name, about in ports.items()] or ["none"]
    gps, magnetometer = ports if len(ports) == 2 else ("/dev/survey-gps", "/dev/survey-magnetometer")
    budget_m, inside = float(f"{_LINES * side_m:.2g}"), site.area.representative_point()
    given = {"crs": options.crs, "outline": options.outline}
    values = {
        "boundary": _quoted(os.path.relpath(options.boundary.resolve(), options.out.resolve().parent)),
        "more": "".join(f"{key} = {_quoted(it)}\n" for key, it in given.items() if it),
        "hectares": f"{site.area.area / 1e4:,.2f}",
        "inside": "[{:.6f}, {:.6f}]".format(*site.frame.lon_lat(np.array(inside.coords))[0]),
        "turn_radius_m": f"{default_turn_radius_m(site):.2g}",
        "budget_m": f"{budget_m:.0f}",
        "spacing_m": f"{site.area.area / budget_m:,.1f}",
        "ports": "\n".join(f"#   {it}" for it in listed),
        "gps": _quoted(gps),
        "magnetometer": _quoted(magnetometer),
    }
    write_text(options.out, Template((files(__package__) / "first-survey.toml").read_text()).substitute(values))
    print(f"wrote {options.out}; go through it, then run: guidance check {options.out}", "serial ports:", sep="\n")
    print(*(f"  {it}" for it in listed), sep="\n")


def serial_ports() -> dict[str, str]:
    """Each by the name that outlasts replugging, where it has one."""
    lasting = {str(it.resolve()): str(it) for it in Path("/dev/serial/by-id").glob("*")}
    abouts = {lasting.get(it.device, it.device): it.description for it in sorted(comports())}
    return {name: " ".join("".join(filter(str.isprintable, about)).split()) for name, about in abouts.items()}


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
