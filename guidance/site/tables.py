"""Tables of points: read into the site's frame, and written from it."""

import contextlib
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from guidance.site.frame import Frame
from guidance.site.table.columns import Parsers, Request, Spellings, Table, read_cells
from guidance.site.table.usable import listed, require_every_row, without_missing
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

log = logging.getLogger(__name__)


class Labels:
    """A parser that numbers a column's labels from 0, as they first appear."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, cell: str) -> float:
        """The number of a cell's label, or NaN if the cell has none."""
        label = cell.strip()
        if label in ("", "*"):
            return math.nan
        return self._numbers.setdefault(label, len(self._numbers))

    @property
    def names(self) -> list[str]:
        """The labels seen so far, in the order of their numbers."""
        return list(self._numbers)


def position_choices(has_crs: bool) -> list[tuple[str, str]]:
    """The pairs of columns that can hold a position, in order of preference."""
    if has_crs:
        return [("x", "y"), ("lon", "lat")]
    return [("lon", "lat"), ("x", "y")]


def read_points(
    path: Path,
    frame: Frame,
    *columns: str,
    optional: Sequence[str] = (),
    parsers: Parsers | None = None,
    spellings: Spellings | None = None,
) -> Floats:
    """The rows of `read_placed`, with its notes logged."""
    return _logged(read_placed(path, frame, *columns, optional=optional, parsers=parsers, spellings=spellings)).rows


def read_placed(
    path: Path,
    frame: Frame,
    *columns: str,
    optional: Sequence[str] = (),
    parsers: Parsers | None = None,
    spellings: Spellings | None = None,
) -> Table:
    """Rows of frame x, frame y and the named columns. Positions come from `lon,lat`, or from `x,y` in the CRS.

    The `optional` columns come last, and are NaN if the table lacks them. Raises InputError.
    """
    choices = [(*pair, *columns) for pair in position_choices(frame.crs is not None)]
    read = read_usable(path, Request(choices, optional, parsers, spellings))
    found, table = read.choice, read.rows
    positions = table[:, :2]
    if found[0] == "lon":
        frame.need_georeference(f"{path}: a table of lon,lat")
        if (is_beyond := (np.abs(positions) > (360, 90)).any(axis=1)).any():
            lines = listed(read.lines[is_beyond])
            raise InputError(
                f"{path}: lon and lat are not degrees on {lines}; "
                "check that they are not swapped, and that ddmm.mm has its N, S, E or W"
            )
        if frame.looks_swapped(positions):
            raise InputError(f"{path}: lies far from the site, but would be on it with lon and lat swapped; swap them")
        points = frame.metres(positions)
    elif frame.crs is None:
        raise InputError(f"{path}: has x,y columns; name their system with crs in [site], or give lon,lat")
    else:
        points = frame.from_table(positions)
        if frame.is_far_from(points):  # the x,y may be of another system, with lon,lat beside them
            with contextlib.suppress(InputError):
                _, degrees = read_columns(path, [("lon", "lat")], spellings=spellings)
                if len(degrees) == len(points) and not frame.is_far_from(placed := frame.metres(degrees)):
                    points = placed
    if not np.isfinite(points).all():
        raise InputError(f"{path}: some positions are off the map; check the columns and crs in [site]")
    table[:, :2] = points
    return read


def read_columns(
    path: Path,
    choices: Sequence[Sequence[str]],
    parsers: Parsers | None = None,
    optional: Sequence[str] = (),
    spellings: Spellings | None = None,
) -> tuple[Sequence[str], Floats]:
    """The choice of columns that `read_usable` found, and its rows, with its notes logged."""
    table = _logged(read_usable(path, Request(choices, optional, parsers, spellings)))
    return table.choice, table.rows


def read_usable(path: Path, request: Request) -> Table:
    """The rows that can be used, of a table whose wanted columns begin with a position. Raises InputError.

    A table of values may have gaps. One of positions alone, such as a boundary or a route, must be whole.
    """
    table = read_cells(path, request)
    return without_missing(table) if len(table.choice) > 2 else require_every_row(table)


def _logged(table: Table) -> Table:
    for note in table.notes:
        log.warning("%s: %s", table.path, note)
    return table


def write_table(path: Path, columns: dict[str, tuple[Floats, str]]) -> None:
    """Write named columns, each with its %-format, as CSV. Raises InputError if the file cannot be written."""
    table = np.column_stack([values for values, _ in columns.values()])
    formats = [form for _, form in columns.values()]
    try:
        np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def position_columns(frame: Frame, points: Floats) -> dict[str, tuple[Floats, str]]:
    """The `lon,lat` columns that every written table begins with, or a local grid's `x,y`, to 0.1 mm."""
    if not frame.is_georeferenced:
        return {"x": (points[:, 0], "%.4f"), "y": (points[:, 1], "%.4f")}
    lon, lat = frame.lon_lat(points).T
    return {"lon": (lon, "%.9f"), "lat": (lat, "%.9f")}
