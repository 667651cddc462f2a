"""Positioned readings as CSV, or as Geosoft XYZ. Each unbroken stretch is a numbered line."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from guidance.sensing.measurements import Measurements
from guidance.site.frame import Frame
from guidance.site.table.times import DAY_S
from guidance.util.errors import InputError

SUFFIXES = (".csv", ".xyz")


@contextlib.contextmanager
def writing_readings(path: Path, frame: Frame) -> Iterator[Callable[[Measurements], None]]:
    """Open a file, and give the function that appends the readings of each batch of measurements to it."""
    try:
        with path.open("w") as file:
            yield _Writer(file, frame, is_xyz=path.suffix.lower() == ".xyz").add
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


class _Writer:
    def __init__(self, file: TextIO, frame: Frame, is_xyz: bool) -> None:
        self._file = file
        self._frame = frame
        self._is_xyz = is_xyz
        self._line = 0
        names = ["lon", "lat", "x", "y"] if frame.is_georeferenced else ["x", "y"]
        file.write(f"/ {' '.join(names)} value date time\n" if is_xyz else f"{','.join(names)},value,time,line\n")

    def add(self, measurements: Measurements) -> None:
        readings = measurements.readings
        if not readings:
            return
        points = np.array([(reading.x_m, reading.y_m) for reading in readings])
        places = np.hstack([self._frame.positions(points), self._frame.to_table(points)]).tolist()
        for (lon, lat, x, y), reading in zip(places, readings, strict=True):
            if reading.follows_gap or not self._line:
                self._begin_line()
            degrees = [f"{lon:.9f}", f"{lat:.9f}"] if self._frame.is_georeferenced else []
            cells = [*degrees, f"{x:.12g}", f"{y:.12g}", f"{reading.value:.10g}"]
            self._write_row(cells, reading.unix_s)

    def _begin_line(self) -> None:
        self._line += 1
        if self._is_xyz:
            self._file.write(f"Line {self._line}\n")

    def _write_row(self, cells: list[str], unix_s: float) -> None:
        moment = datetime.fromtimestamp(unix_s, UTC)
        time = moment.time().isoformat("milliseconds")
        is_dated = unix_s > 2 * DAY_S  # a receiver that sends no date gives only the time of day
        if self._is_xyz:
            self._file.write(" ".join([*cells, f"{moment:%Y/%m/%d}" if is_dated else "*", time]) + "\n")
        else:
            self._file.write(",".join([*cells, f"{moment:%Y-%m-%d}T{time}" if is_dated else time, f"{self._line}\n"]))
