"""Keep the rows of a table that can be used, and say which could not."""

from dataclasses import replace

import numpy as np
import shapely

from guidance.site.table.columns import Table
from guidance.site.table.oddities import (
    are_dummies,
    are_dummy_coordinates,
    are_lost_signals,
    are_strays,
    are_without_fix,
)
from guidance.util.arrays import Bools, Ints
from guidance.util.errors import InputError

_NAMED_LINES = 5
_LEAST_STRAY_SHARE = 0.02  # of a column's usual size
_LEAST_STRAY_NT = 1000.0
_COUNTS = ("positives", "trials", "weight")  # in which no number is odd


def require_every_row(table: Table) -> Table:
    """The table as it is. Raises InputError if a row lacks a value, as a boundary or a route must not."""
    is_missing = np.isnan(table.rows[:, : len(table.choice)])
    if is_missing.any():
        row, column = np.argwhere(is_missing)[0]
        raise InputError(
            f"{table.path}, line {table.lines[row]}: has no {table.choice[column]}; give a number or remove the row"
        )
    return table


def without_missing(table: Table) -> Table:
    """The rows that have a position, in the first two columns, and all their values. Strays are kept, and named.

    Raises InputError if rows there are, but none such.
    """
    positions, values = table.rows[:, :2], table.rows[:, 2 : len(table.choice)]
    measured = {name: column for name, column in zip(table.choice[2:], values.T, strict=True) if name not in _COUNTS}
    has_dummy = np.zeros(len(positions), dtype=bool)
    for column in positions.T:
        has_dummy |= are_dummy_coordinates(column)
    for column in measured.values():
        has_dummy |= are_dummies(column) | are_lost_signals(column)
    causes = {
        "no position": np.isnan(positions).any(axis=1)
        | are_without_fix(np.where(has_dummy[:, None], np.nan, positions)),
        "no value": np.isnan(values).any(axis=1),
        "a dummy for missing data": has_dummy,
    }
    notes = list(table.notes)
    is_kept = np.ones(len(positions), dtype=bool)
    for cause, has_it in causes.items():
        if (is_new := has_it & is_kept).any():
            notes.append(
                f"left out {is_new.sum():,} of {len(is_new):,} rows, for {cause}: {listed(table.lines[is_new])}"
            )
        is_kept &= ~has_it
    if len(is_kept) and not is_kept.any():
        raise InputError(f"{table.path}: has no row that can be used; {'; '.join(notes)}")
    if not is_kept.all():
        table = replace(table, rows=table.rows[is_kept], lines=table.lines[is_kept])
    return replace(table, notes=notes + _stray_notes(table, list(measured)))


def without_strays_beyond(table: Table, ground: shapely.Geometry) -> Table:
    """Without the rows whose position is a stray, and also off this ground."""
    is_lost = are_strays(table.rows[:, :2])
    is_lost[is_lost] = ~shapely.intersects_xy(ground, *table.rows[is_lost, :2].T)
    if not is_lost.any():
        return table
    note = f"left out {is_lost.sum():,} of those rows, for lying far off the site too: {listed(table.lines[is_lost])}"
    return replace(table, rows=table.rows[~is_lost], lines=table.lines[~is_lost], notes=[*table.notes, note])


def listed(lines: Ints) -> str:
    """Some line numbers, for a message."""
    more = f" and {len(lines) - _NAMED_LINES:,} more" if len(lines) > _NAMED_LINES else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_NAMED_LINES]))}{more}"


def _stray_notes(table: Table, measured: list[str]) -> list[str]:
    if not len(table.rows):
        return []
    strays: dict[str, Bools] = {}
    for name in measured:
        column = table.rows[:, list(table.choice).index(name)]
        usual = float(np.median(column))
        least = max(_LEAST_STRAY_NT, _LEAST_STRAY_SHARE * abs(usual))
        is_stray = are_strays(column[:, None], least)
        strays[f"{name}, such as {column[is_stray.argmax()]:g} where {usual:g} is usual,"] = is_stray
    strays["the position"] = are_strays(table.rows[:, :2])
    return [
        f"{what} is far from all the rest on {listed(table.lines[is_stray])}; check it"
        for what, is_stray in strays.items()
        if is_stray.any()
    ]
