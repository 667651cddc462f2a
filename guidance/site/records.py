"""Tables that need more than reading: trials, events, tracks and covariates."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from guidance.site.boundary import MAX_EXTENT_M
from guidance.site.tables import Labels
from guidance.util.arrays import Bools, Floats, norms
from guidance.util.errors import InputError

_POSITION_ERROR_M = 1.5

Read = Callable[..., Floats]  # `read_points`, in the site's frame and with the user's names for columns


def read_trials(path: Path, read: Read) -> Floats:
    """Rows of x, y, positives, trials."""
    rows = read(path, "positives", "trials")
    is_bad = (rows[:, 2] < 0) | (rows[:, 2] > rows[:, 3]) | (rows[:, 2:] % 1 != 0).any(axis=1)
    if is_bad.any():
        positives, trials = rows[is_bad][0, 2:]
        raise InputError(
            f"{path}, data row {is_bad.argmax() + 1}: has {positives:g} positives in {trials:g} trials; "
            "give whole numbers, with positives from 0 up to trials"
        )
    return rows[rows[:, 3] > 0]


def read_events(path: Path, read: Read) -> Floats:
    """Rows of x, y. Of rows that share a number in a `pick` column, as in a journal, the last one stands."""
    rows = read(path, optional=["pick"], parsers={"pick": Labels()})[::-1]
    return rows[np.sort(np.unique(rows[:, 2], return_index=True, equal_nan=False)[1])][::-1, :2]


def read_tracks(path: Path, read: Read) -> Floats:
    """Rows of x, y and whether a line begins there. Without a `line` column, the rows are one line."""
    rows = read(path, optional=["line"], parsers={"line": Labels()})
    if len(rows) < 2:
        raise InputError(f"{path}: needs at least two rows, to make a track of")
    rows = rows[np.argsort(rows[:, 2], kind="stable")]
    rows[:, 2] = np.diff(np.nan_to_num(rows[:, 2]), prepend=-1) != 0
    if (norms(np.diff(rows[:, :2], axis=0)) * (1 - rows[1:, 2])).max(initial=0) > MAX_EXTENT_M:
        raise InputError(f"{path}: has a leg of over {MAX_EXTENT_M // 1000} km; look for a stray row, such as 0,0")
    return rows


def read_lines(path: Path, read: Read, is_one_vehicles: bool = False) -> list[Floats]:
    """A route or a track as polylines: one for each `vehicle` and `line`, where it has those columns."""
    rows = read(path, optional=["vehicle", "line"], parsers={"vehicle": Labels(), "line": Labels()})
    keys, numbers = np.unique(np.nan_to_num(rows[:, 2:]), axis=0, return_inverse=True)
    if is_one_vehicles and keys[:, 0].any():
        raise InputError(f"{path}: has the routes of several vehicles; keep the rows of one")
    lines = np.split(rows[np.argsort(numbers, kind="stable"), :2], np.cumsum(np.bincount(numbers))[:-1])
    if not (lines := [line for line in lines if len(line) and np.ptp(line, axis=0).any()]):
        raise InputError(f"{path}: needs at least two places on one line")
    return lines


def are_along(events: Floats, tracks: Floats, swath_m: float) -> Bools:
    """Whether each event lies in the swath of a track, give or take the error of its position."""
    legs = shapely.linestrings(np.stack([tracks[:-1, :2], tracks[1:, :2]], axis=1)[tracks[1:, 2] == 0])
    near = shapely.STRtree(legs).query(shapely.points(events), "dwithin", 0.6 * swath_m + _POSITION_ERROR_M)[0]
    return np.isin(np.arange(len(events)), near)


def read_covariates(path: Path, read: Read, columns: list[str]) -> Floats:
    """Rows of x, y and the named columns."""
    rows = read(path, *columns)
    for name, values in zip(columns, rows[:, 2:].T, strict=True):
        if not len(rows) or not np.ptp(values):
            raise InputError(f"{path}: {name} is the same everywhere; remove it from covariate_columns")
    return rows
