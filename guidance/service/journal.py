"""The supports of a survey, kept on disk as they are made, so that it can be mapped and resumed.

Format 1 is an append-only table, `supports.csv`, in WGS 84 so that it outlives changes to the boundary or the frame,
and beside it `surveyed-site.geojson`, a rough outline that tells one site's journal from another's.
"""

import contextlib
import fcntl
import os
from pathlib import Path
from typing import Self

import numpy as np
import shapely

from guidance.errors import InputError
from guidance.sensing.supports import Support
from guidance.site.boundary import MAX_EXTENT_M, Site
from guidance.site.geojson import read_polygons
from guidance.survey import Progress

FILE_NAME = "supports.csv"
OUTLINE_NAME = "surveyed-site.geojson"
HEADER = b"lon,lat,value,readings,distance_m\n"
MAX_UNWRITTEN_BYTES = 16 * 2**20


def read_journal(folder: Path, site: Site) -> Progress:
    """What the journal holds; nothing if there is none. A last line cut short by a crash is passed over."""
    path, frame = folder / FILE_NAME, site.frame
    try:
        lines = path.read_bytes().split(b"\n")[:-1]
    except FileNotFoundError:
        return Progress()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    if lines and lines[0].strip() != HEADER.strip():
        raise InputError(f"{path}: is not a journal of this program; move it, or choose another dir in [journal]")
    if len(lines) > 1 and (folder / OUTLINE_NAME).exists():
        corners = frame.metres(read_polygons(folder / OUTLINE_NAME)[0][0][0])
        is_near = np.abs(corners - site.area.bounds[:2]).max() < 3 * MAX_EXTENT_M  # the frame wraps round further out
        if not (is_near and shapely.MultiPoint(corners).convex_hull.intersects(site.area)):
            raise InputError(f"{folder}: holds the survey of another site; choose another dir in [journal]")
    rows = np.empty((max(len(lines) - 1, 0), 5))
    for index, line in enumerate(lines[1:]):
        try:
            lon, lat, value, readings, distance_m = map(float, line.split(b","))
            rows[index] = (*frame.point(lon, lat), value, readings, distance_m)
        except ValueError:
            rows[index] = np.nan
        if not np.isfinite(rows[index]).all():
            raise InputError(f"{path}, line {index + 2}: is damaged; remove that line to go on")
    return Progress(rows[:, :3], float(rows[:, 4].max(initial=0)))


class Journal:
    """Appends to a journal, and keeps other daemons out of it."""

    def __init__(self, folder: Path, site: Site) -> None:
        self._frame, self._path = site.frame, folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("a+b", buffering=0)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror}); check dir in [journal]") from error
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.progress = read_journal(folder, site)
        except OSError:
            self._file.close()
            raise InputError(f"{folder}: is in use by another daemon") from None
        except InputError:
            self._file.close()
            raise
        whole_bytes = self._path.read_bytes().rfind(b"\n") + 1
        self._file.truncate(whole_bytes)
        self._unwritten = b"" if whole_bytes else HEADER
        if not len(self.progress.supports):
            with contextlib.suppress(OSError):  # a full disk is reported at the first support
                draft = folder / f"{OUTLINE_NAME}.new"
                draft.write_text(shapely.to_geojson(shapely.transform(site.area.convex_hull, site.frame.lon_lat)))
                draft.replace(folder / OUTLINE_NAME)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def append(self, supports: list[Support], distance_m: float) -> str:
        """Returns what went wrong, if anything did. What could not be written is kept for the next call."""
        if len(self._unwritten) < MAX_UNWRITTEN_BYTES:
            positions = self._frame.lon_lat(np.array([support[:2] for support in supports]))
            for (lon, lat), support in zip(positions.tolist(), supports, strict=True):
                self._unwritten += (
                    f"{lon:.9f},{lat:.9f},{support.value:.10g},{support.readings},{distance_m:.2f}\n".encode()
                )
        try:
            while self._unwritten:
                self._unwritten = self._unwritten[self._file.write(self._unwritten) :]
        except OSError as error:
            return f"{self._path}: cannot be written ({error.strerror}); guidance goes on"
        return ""
