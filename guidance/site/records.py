"""Readers of the tables that have rules of their own: trials, events, tracks, routes and covariates.

Each raises InputError if its table breaks those rules.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from guidance.site.boundary import MAX_EXTENT_M
from guidance.site.tables import Labels
from guidance.util.arrays import Bools, Floats, norms
from guidance.util.errors import InputError

# An event counts as seen from a track within this many swath widths of it, plus the error of its position.
_SEEN_WITHIN_SWATHS = 0.6
_POSITION_ERROR_M = 1.5

Read = Callable[..., Floats]  # `read_points`, in the site's frame and with the user's names for columns


def read_trials(path: Path, read: Read) -> Floats:
    """Rows of x, y, positives, trials. Rows with no trials are left out."""
    rows = read(path, "positives", "trials")
    _, _, positives, trials = rows.T
    is_bad = (positives < 0) | (positives > trials) | (positives % 1 != 0) | (trials % 1 != 0)
    if is_bad.any():
        first = is_bad.argmax()
        raise InputError(
            f"{path}, data row {first + 1}: has {positives[first]:g} positives in {trials[first]:g} trials; "
            "give whole numbers, with positives from 0 up to trials"
        )
    with_trials: Floats = rows[trials > 0]
    return with_trials


def read_events(path: Path, read: Read) -> Floats:
    """Rows of x, y. Of rows that share a number in a `pick` column, as in a journal, the last one stands."""
    newest_first = read(path, optional=["pick"], parsers={"pick": Labels()})[::-1]
    _, _, picks = newest_first.T
    _, newest_of_each = np.unique(picks, return_index=True, equal_nan=False)
    return newest_first[np.sort(newest_of_each)][::-1, :2]


def read_tracks(path: Path, read: Read) -> Floats:
    """Rows of x, y, and 1 where a line begins or else 0. Without a `line` column, the rows are one line."""
    rows = read(path, optional=["line"], parsers={"line": Labels()})
    if len(rows) < 2:
        raise InputError(f"{path}: needs at least two rows, to make a track of")
    _, _, line_numbers = rows.T
    order = np.argsort(line_numbers, kind="stable")
    points = rows[order, :2]
    begins_line = np.diff(np.nan_to_num(line_numbers[order]), prepend=-1) != 0
    legs_m = norms(np.diff(points, axis=0))[~begins_line[1:]]
    if legs_m.max(initial=0) > MAX_EXTENT_M:
        raise InputError(f"{path}: has a leg of over {MAX_EXTENT_M // 1000} km; look for a stray row, such as 0,0")
    return np.column_stack([points, begins_line])


def read_lines(path: Path, read: Read, single_vehicle: bool = False) -> list[Floats]:
    """A route or a track as polylines: one for each `vehicle` and `line`, where it has those columns.

    Lines of no length are left out. With `single_vehicle`, a table of several vehicles is refused.
    """
    rows = read(path, optional=["vehicle", "line"], parsers={"vehicle": Labels(), "line": Labels()})
    _, _, vehicle_numbers, line_numbers = np.nan_to_num(rows).T
    if single_vehicle and vehicle_numbers.any():
        raise InputError(f"{path}: has the routes of several vehicles; keep the rows of one")
    _, groups = np.unique(np.column_stack([vehicle_numbers, line_numbers]), axis=0, return_inverse=True)
    groups = groups.ravel()  # numpy 2.0.0 gives a column
    points = rows[np.argsort(groups, kind="stable"), :2]
    group_ends = np.cumsum(np.bincount(groups))
    lines = [line for line in np.split(points, group_ends[:-1]) if len(line) and np.ptp(line, axis=0).any()]
    if not lines:
        raise InputError(f"{path}: needs at least two places on one line")
    return lines


def are_in_swath(events: Floats, tracks: Floats, swath_m: float) -> Bools:
    """Whether each event lies in the swath of a track, give or take the error of its position.

    `tracks` are rows as `read_tracks` gives them.
    """
    points = tracks[:, :2]
    _, _, begins_line = tracks.T
    legs = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[begins_line[1:] == 0])
    within_m = _SEEN_WITHIN_SWATHS * swath_m + _POSITION_ERROR_M
    near_events, _ = shapely.STRtree(legs).query(shapely.points(events), "dwithin", within_m)
    return np.isin(np.arange(len(events)), near_events)


def read_covariates(path: Path, read: Read, columns: list[str]) -> Floats:
    """Rows of x, y and the named columns, each of which must vary."""
    rows = read(path, *columns)
    _, _, *covariates = rows.T
    for name, values in zip(columns, covariates, strict=True):
        if not len(rows) or not np.ptp(values):
            raise InputError(f"{path}: {name} is the same everywhere; remove it from covariate_columns")
    return rows
