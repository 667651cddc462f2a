"""The files that magnetometer makers' software writes, converted to the usual columns: lon, lat, value and time."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from guidance.site.table.names import canonical_name

STANDARD_COLUMNS = ["lon", "lat", "value", "time"]

_MAX_ROWS_BETWEEN_FIXES = 2_000

Rows = Iterator[tuple[int, list[str]]]  # each row's line number and its cells
CellGetter = Callable[[list[str], str], str]  # a row's cell, by the column's name


class ExportFormat(NamedTuple):
    """One maker's layout of a table."""

    columns: set[str]  # a header that has all of these is in this format
    convert: Callable[[Rows, CellGetter], Rows]  # puts STANDARD_COLUMNS before each row


def _convert_flagged(field: str, flag: str, rows: Rows, cell: CellGetter) -> Rows:
    """An export with a column that is 0 where the field is not valid."""
    for line, row in rows:
        if canonical_name(cell(row, field)) != field:  # else it is the header again
            value = "" if cell(row, flag) == "0" else cell(row, field)
            time = f"{cell(row, 'date')} {cell(row, 'time')}"
            yield line, [*_fix(cell(row, "lon"), cell(row, "lat")), value, time, *row]


def _convert_bob(rows: Rows, cell: CellGetter) -> Rows:
    """Marine Magnetics BOB. The position is the towed sensor's, not the boat's."""
    for line, row in rows:
        if row[0] != "Reading_Date":
            fix = _fix(cell(row, "mag_longitude"), cell(row, "mag_latitude"))
            time = f"{cell(row, 'reading_date')} {cell(row, 'reading_time')}"
            yield line, [*fix, cell(row, "magnetic_field"), time, *row]


class _MagDroneRow(NamedTuple):
    line: int
    cells: list[str]
    time_ms: float
    lon: float  # zero, like the latitude, in a row with no fix
    lat: float
    field_nt: float


def _convert_magdrone(rows: Rows, cell: CellGetter) -> Rows:
    """Sensys MagDrone. The value is the size of the first sensor's vector.

    Only some rows have a fix, and those between two fixes are placed by time.
    """
    since_fix: list[_MagDroneRow] = []  # the latest row with a fix, which has been yielded, and the rows after it
    for line, cells in rows:
        try:
            time_ms, lon, lat, *vector_nt = [
                float(cell(cells, name).replace(",", ".")) for name in ("timestamp", "lon", "lat", "b1x", "b1y", "b1z")
            ]
        except ValueError:
            yield line, ["", "", "", "", *cells]  # to be counted as missing
            continue
        row = _MagDroneRow(line, cells, time_ms, lon, lat, math.hypot(*vector_nt))
        if len(since_fix) >= _MAX_ROWS_BETWEEN_FIXES:
            yield from _unplaced(since_fix[1:])
            since_fix = []
        if _is_fix(cell(cells, "lon"), cell(cells, "lat")):
            previous_fix = since_fix[0] if since_fix else row
            for placed in [*since_fix[1:], row]:
                lon, lat = _interpolate_position(previous_fix, row, placed.time_ms)
                time = f"{cell(placed.cells, 'gpsdate')}T{cell(placed.cells, 'gpstime')}"
                yield placed.line, [repr(lon), repr(lat), repr(placed.field_nt), time, *placed.cells]
            since_fix = [row]
        elif since_fix:
            since_fix.append(row)
        else:
            yield line, ["", "", "", "", *cells]
    yield from _unplaced(since_fix[1:])


def _unplaced(rows: list[_MagDroneRow]) -> Rows:
    return ((row.line, ["", "", "", "", *row.cells]) for row in rows)


def _interpolate_position(before: _MagDroneRow, after: _MagDroneRow, time_ms: float) -> tuple[float, float]:
    """Longitude and latitude at a time between two fixes, going the short way round the globe."""
    fraction = 1.0
    if after.time_ms > before.time_ms:
        fraction = (time_ms - before.time_ms) / (after.time_ms - before.time_ms)
    lon = before.lon + fraction * math.remainder(after.lon - before.lon, 360)
    lat = before.lat + fraction * math.remainder(after.lat - before.lat, 360)
    return lon, lat


def _fix(lon: str, lat: str) -> tuple[str, str]:
    """Two cells as they are, or empty if they hold no position."""
    return (lon, lat) if _is_fix(lon, lat) else ("", "")


def _is_fix(lon: str, lat: str) -> bool:
    """Whether two cells hold a position. Loggers write nothing, or zeros, while they have none."""
    return bool((lon + lat).strip("0., "))


EXPORT_FORMATS = [
    # Geometrics MagArrow, and SPH Engineering's SkyHub
    ExportFormat({"lon", "lat", "mag", "magvalid", "date", "time"}, partial(_convert_flagged, "mag", "magvalid")),
    ExportFormat({"lon", "lat", "tmi", "valid", "date", "time"}, partial(_convert_flagged, "tmi", "valid")),
    ExportFormat({"mag_longitude", "mag_latitude", "magnetic_field", "reading_date", "reading_time"}, _convert_bob),
    ExportFormat({"timestamp", "lon", "lat", "b1x", "b1y", "b1z", "gpsdate", "gpstime"}, _convert_magdrone),
]
