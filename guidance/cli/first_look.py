"""Work out a survey file and a boundary from nothing but a table of readings."""

import logging
import math
import os
from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from guidance.cli.condition import looks_like_gradient
from guidance.cli.init import quoted
from guidance.kriging.roughness import line_gap_m
from guidance.site.data_outline import outline_round
from guidance.site.frame import LOCAL_GRID, Frame, lon_lat_of, read_crs
from guidance.site.local_grid import LocalGrid
from guidance.site.table.columns import Request, Table
from guidance.site.table.oddities import are_strays
from guidance.site.tables import position_choices, position_columns, read_usable, write_table
from guidance.util.arrays import Floats, norms
from guidance.util.errors import InputError
from guidance.util.text import write_text

TABLES_FOLDER = "tables"
_BOUNDARY = "boundary.csv"
_LEAST_PICK_NT = 5.0
_PICK_SIGMAS = 6  # of the readings about their background
_SIGMAS_PER_MEDIAN = 1.4826  # of the size of a normal deviate
_BACKGROUND_M = 20.0
_MOST_BACKGROUND_ROWS = 201
_SAMPLE_ROWS = 100_000
_MOST_DEGREES_ACROSS = 2.0

log = logging.getLogger(__name__)


def write_first_survey(survey: Path, options: Namespace) -> None:
    """Write the survey file and its boundary, and log what was assumed. Raises InputError."""
    columns = [options.column, *filter(None, [options.second_column])]
    choices = [(*pair, *columns) for pair in position_choices(bool(options.crs))]
    table = read_usable(options.readings, Request(choices))
    rows = table.rows[~are_strays(table.rows[:, :2])]
    if len(rows) < 2 or not np.ptp(rows[:, :2], axis=0).any():
        raise InputError(f"{options.readings}: needs readings at two places or more")
    crs_name, frame, points = _placed(table, rows[:, :2], options.crs)
    gap_m = line_gap_m(points)
    values = rows[:, 2] - rows[:, 3] if options.second_column else rows[:, 2]
    pick_nt = options.pick_nt or _pick_nt(points, values)

    assumed = [f"the boundary is drawn round the readings, in {_BOUNDARY}"]
    if crs_name and not options.crs:
        assumed.append("x,y are metres on a local grid; if they are in a map projection, name it as crs")
    if gap_m:
        assumed.append(f"the lines are {gap_m:.3g} m apart, and readings along them should be no farther")
    if not options.pick_nt:
        assumed.append(f"a peak of {pick_nt:g} nT or more is a pick")
    is_gradient = looks_like_gradient(table.titles.get(options.column, options.column), options.second_column)
    if is_gradient:
        assumed.append("the readings are a vertical gradient of the total field")
    for assumption in assumed:
        log.info("assumed: %s", assumption)

    survey.parent.mkdir(exist_ok=True)
    _write_boundary(survey.with_name(_BOUNDARY), frame, points, gap_m)
    base_station = options.base_station and os.path.relpath(options.base_station.resolve(), survey.parent.resolve())
    lines = [
        "# Written by `guidance process`, which uses it again as it stands. It assumed that:",
        *(f"# - {assumption}" for assumption in assumed),
        "# It does not keep --column or --second-column, so give any of those again.",
        "\n[site]",
        f"name = {quoted(options.readings.name)}",
        f"boundary = {quoted(_BOUNDARY)}",
        crs_name and f"crs = {quoted(crs_name)}",
        "\n[conditioning]",
        f"pick_nt = {pick_nt:g}",
        base_station and f"base_station = {quoted(base_station)}",
        f"\n[quality]\nspacing_m = {gap_m:.3g}" if gap_m else None,
        *_targets_lines(is_gradient, frame),
        "\n[journal]",
        f"dir = {quoted(TABLES_FOLDER)}",
    ]
    write_text(survey, "\n".join(filter(None, lines)) + "\n")


def _targets_lines(is_gradient: bool, frame: Frame) -> list[str]:
    """[targets], with the keys that only the user can know as comments."""
    lines = ["\n[targets]"]
    if is_gradient:
        lines.append('reading = "gradient"  # or "fluxgate-gradient", if the sensors measure the vertical field')
        lines.append("# separation_m = 1.0  # between the two sensors")
    lines.append("# height_m = 0.3  # of the sensor above the ground; with it, targets have depths")
    if not frame.is_georeferenced:
        lines.append("# inclination_deg = 60  # the dip of the main field, which a local grid cannot look up")
        lines.append("# declination_deg = 0  # its direction, clockwise from +y")
    return lines


def _placed(table: Table, positions: Floats, crs_name: str | None) -> tuple[str | None, Frame, Floats]:
    """The survey file's `crs`, a frame to draw in, and the positions in that."""
    is_x_y = table.choice[0] == "x"
    if is_x_y and not crs_name:
        if (np.abs(positions) <= 180).all() and np.ptp(positions, axis=0).max() < _MOST_DEGREES_ACROSS:
            raise InputError(f"{table.path}: its x,y may be degrees or metres; give --crs EPSG:4326 or --crs local")
        crs_name = "local"
    try:
        crs = read_crs(crs_name) if crs_name else None
    except ValueError as error:
        raise InputError(f"--crs: {error}") from error
    if crs is LOCAL_GRID:
        if not is_x_y:
            raise InputError(f"{table.path}: has lon,lat and no x,y, so it is on no local grid; leave out --crs")
        return crs_name, LocalGrid(tuple(positions[0])), positions
    lon_lat = lon_lat_of(crs, positions) if crs and is_x_y else positions
    if not (np.abs(lon_lat) <= (360, 90)).all():
        raise InputError(f"{table.path}: some positions are off the map; check its columns and --crs")
    frame = Frame(*lon_lat[len(lon_lat) // 2])
    return crs_name, frame, frame.metres(lon_lat)


def _pick_nt(points: Floats, values: Floats) -> float:
    """Well above how far the readings usually stand from a running median, to two figures."""
    step_m = max(float(np.median(norms(np.diff(points, axis=0)))), _BACKGROUND_M / _MOST_BACKGROUND_ROWS)
    sample = values[:_SAMPLE_ROWS]
    background = median_filter(sample, max(2 * math.ceil(_BACKGROUND_M / step_m / 2) + 1, 3), mode="nearest")
    sigma_nt = _SIGMAS_PER_MEDIAN * float(np.median(np.abs(sample - background)))
    return max(float(f"{_PICK_SIGMAS * sigma_nt:.2g}"), _LEAST_PICK_NT)


def _write_boundary(path: Path, frame: Frame, points: Floats, gap_m: float | None) -> None:
    rings = [np.array(parcel.exterior.coords) for parcel in outline_round(points, gap_m)]
    numbers = np.repeat(np.arange(1.0, len(rings) + 1), list(map(len, rings)))
    write_table(path, position_columns(frame, np.vstack(rings)) | {"ring": (numbers, "%d")})
