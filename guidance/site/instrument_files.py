"""Magnetometer makers' export files, as the columns that every table has: lon, lat, value and time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

ADDED = ["lon", "lat", "value", "time"]
_MOST_WAITING_ROWS = 2_000  # between two fixes
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

Rows = Iterator[tuple[int, list[str]]]  # with their line numbers
Cell = Callable[[list[str], str], str]  # a row's cell, by the column's name


class Export(NamedTuple):
    marks: set[str]  # the columns that it is known by
    convert: Callable[[Rows, Cell], Rows]  # puts `ADDED` before each usable row's own cells, and drops the others


def _magarrow(rows: Rows, cell: Cell) -> Rows:
    for line, row in rows:
        places = [cell(row, name) for name in ("lon", "lat", "mag")]
        if cell(row, "magvalid") != "0" and _is_fix(*places[:2]):
            yield line, [*places, f"{cell(row, 'date')}T{cell(row, 'time')}", *row]


def _bob(rows: Rows, cell: Cell) -> Rows:
    """The towed sensor's position, not the boat's."""
    for line, row in rows:
        places = [cell(row, name) for name in ("mag_longitude", "mag_latitude", "magnetic_field")]
        if "*" not in places and _is_fix(*places[:2]) and not row[0].startswith("/") and row[0] != "Reading_Date":
            day, month, year = [*cell(row, "reading_date").lower().split("-"), "", ""][:3]
            date = f"{year}-{_MONTHS.index(month) + 1:02d}-{day:0>2}" if month in _MONTHS else cell(row, "reading_date")
            yield line, [*places, f"{date}T{cell(row, 'reading_time')}", *row]


def _magdrone(rows: Rows, cell: Cell) -> Rows:
    """The size of the first sensor's vector. Only some rows have a fix, and those between two are placed by time."""
    waiting: list[tuple[int, list[str], list[float]]] = []
    for line, row in rows:
        try:
            numbers = [
                float(cell(row, it).replace(",", ".")) for it in ("timestamp", "lon", "lat", "b1x", "b1y", "b1z")
            ]
        except ValueError:
            yield line, ["", "", "", "", *row]  # for the reader to refuse
            continue
        is_fix = _is_fix(cell(row, "lon"), cell(row, "lat"))
        if len(waiting) >= _MOST_WAITING_ROWS:
            waiting = []
        if is_fix or waiting:
            waiting.append((line, row, numbers))
        if is_fix:
            first, last = waiting[0][2], numbers
            for at, cells, (time_ms, _, _, *vector) in waiting[len(waiting) > 1 :]:
                share = (time_ms - first[0]) / (last[0] - first[0]) if last[0] > first[0] else 1.0
                place = [
                    repr(a + share * math.remainder(b - a, 360)) for a, b in zip(first[1:3], last[1:3], strict=True)
                ]
                time = f"{cell(cells, 'gpsdate')}T{cell(cells, 'gpstime')}"
                yield at, [*place, repr(math.hypot(*vector)), time, *cells]
            waiting = waiting[-1:]


def _is_fix(lon: str, lat: str) -> bool:
    """Loggers write nothing, or zeros, while they have no position."""
    return bool((lon + lat).strip("0., "))


EXPORTS = [
    Export({"lon", "lat", "mag", "magvalid", "date", "time"}, _magarrow),
    Export({"mag_longitude", "mag_latitude", "magnetic_field", "reading_date", "reading_time"}, _bob),
    Export({"timestamp", "lon", "lat", "b1x", "b1y", "b1z", "gpsdate", "gpstime"}, _magdrone),
]
