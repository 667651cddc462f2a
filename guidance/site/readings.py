"""A table of readings as they were taken: in order, each with a time and a position of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from guidance.site.table.columns import Table
from guidance.site.table.times import Clock
from guidance.site.table.usable import listed
from guidance.site.tables import Labels
from guidance.util.arrays import Bools, Floats, Ints, norms

_SLOWEST_FIX_S = 2.5  # a position that stands for longer is where the sensor stood
_PAUSE_FACTOR = 2.5  # times the usual step
_MOST_LENGTHENING = 1.5  # of the track, by putting the rows in order of time


@dataclass(frozen=True)
class Readings:
    """The columns of a table of readings, in the order in which the readings were taken."""

    points: Floats
    values: Floats
    times_s: Floats  # with no `clock`, they only give the order
    line_numbers: Floats  # all 0 if the table has no such column
    clock: Clock | None
    notes: list[str]  # what was assumed or left out
    time_fault: str = ""  # why its time column could not be used
    heights_m: Floats | None = None  # if they were asked for; NaN in a row that has none
    title: str = ""  # of the table's column of readings


def read_readings(
    read: Callable[..., Table], column: str, second_column: str | None = None, height_column: str | None = None
) -> Readings:
    """The readings in a column, less those in any second one. `read` is `read_placed` for the file and the site."""
    columns = [column, second_column] if second_column else [column]
    optional = ["time", "line", height_column] if height_column else ["time", "line"]
    table = read(*columns, optional=optional, parsers={"line": Labels()})
    sensors = table.rows.T[2 : 2 + len(columns)]
    times_s, line_numbers, *heights_m = table.rows.T[2 + len(columns) :]
    values = sensors[0] - sensors[1] if second_column else sensors[0]
    order_s = np.arange(len(values), dtype=float)
    line_numbers = np.nan_to_num(line_numbers, nan=-1) if np.isfinite(line_numbers).any() else np.zeros(len(values))
    untimed = Readings(
        table.rows[:, :2], values, order_s, line_numbers, None, table.notes, table.time_fault, *heights_m
    )
    untimed = replace(untimed, title=table.titles.get(column, column))
    is_timed = np.isfinite(times_s)
    if table.clock is None or not is_timed.any():
        return untimed
    if not np.ptp(times_s[is_timed]):
        return replace(untimed, time_fault=f"line {table.lines[0]} and below: the time never changes")

    timed = replace(untimed, times_s=times_s, clock=table.clock)
    if not is_timed.all():
        note = f"the time is taken from the rows around, where there is none: {listed(table.lines[~is_timed])}"
        timed = replace(
            timed, times_s=np.interp(order_s, order_s[is_timed], times_s[is_timed]), notes=[*timed.notes, note]
        )
    in_order = _in_order(timed)
    if in_order is None:
        line = table.lines[np.argmax(np.diff(timed.times_s) < 0) + 1]
        return replace(
            untimed, time_fault=f"line {line}: time goes backwards, and the rows are no one track in its order"
        )
    return _with_own_positions(_with_own_times(in_order))


def _in_order(readings: Readings) -> Readings | None:
    """Sorted by time. None if that jumbles the track, as with two instruments in one table, or a clock that was set."""
    steps_s = np.diff(readings.times_s)
    if (steps_s >= 0).all():
        return readings
    rows = np.arange(len(readings.times_s))[:: -1 if np.sum(steps_s < 0) > np.sum(steps_s > 0) else 1]
    order = rows[np.argsort(readings.times_s[rows], kind="stable")]
    if _length_m(readings.points[order]) > _MOST_LENGTHENING * _length_m(readings.points):
        return None
    return replace(
        readings,
        points=readings.points[order],
        values=readings.values[order],
        times_s=readings.times_s[order],
        line_numbers=readings.line_numbers[order],
        heights_m=None if readings.heights_m is None else readings.heights_m[order],
        notes=[*readings.notes, "the rows are put in order of time"],
    )


def _length_m(points: Floats) -> float:
    return float(norms(np.diff(points, axis=0)).sum())


def _runs(is_new: Bools) -> tuple[Ints, Ints]:
    """The first row and the count of rows of each run. `is_new` says of each row but the first that it begins one."""
    firsts = np.flatnonzero(np.append(True, is_new))
    return firsts, np.diff(firsts, append=len(is_new) + 1)


def _with_own_times(readings: Readings) -> Readings:
    """Rows that share a time, as at 10 Hz with whole seconds, are spread over the clock's step."""
    firsts, counts = _runs(np.diff(readings.times_s) > 0)
    if counts.max() == 1:
        return readings
    steps_s = np.diff(readings.times_s[firsts])
    tick_s = np.quantile(steps_s, 0.5, method="lower")
    usual = np.quantile(counts, 0.5, method="higher")
    follows_pause = np.append(True, steps_s > 1.5 * tick_s)
    precedes_pause = np.append(follows_pause[1:], True)
    slots = np.where(follows_pause | precedes_pause, np.maximum(counts, usual), counts)  # such a step is partly filled
    first_slots = np.where(follows_pause & ~precedes_pause, slots - counts, 0)
    slot_s = np.minimum(tick_s, np.append(steps_s, tick_s)) / slots
    row_slots = np.arange(counts.sum()) - np.repeat(firsts - first_slots, counts)
    notes = [f"rows that share a time are spread over its {tick_s:.3g} s"] if usual > 1 else []
    times_s = readings.times_s + row_slots * np.repeat(slot_s, counts)
    return replace(readings, times_s=times_s, notes=readings.notes + notes)


def _with_own_positions(readings: Readings) -> Readings:
    """Rows that repeat a slower receiver's position are placed by time, between it and the next."""
    firsts, counts = _runs(norms(np.diff(readings.points, axis=0)) > 0)
    fixes, fixes_s = readings.points[firsts], readings.times_s[firsts]
    if len(firsts) < 3 or np.median(counts) < 2:
        return readings
    steps_s = np.diff(fixes_s)
    usual_s = float(np.median(steps_s))
    if usual_s > _SLOWEST_FIX_S:
        return readings
    is_moving = (steps_s <= _PAUSE_FACTOR * usual_s) & (np.diff(readings.line_numbers[firsts]) == 0)
    velocities = np.zeros_like(fixes)
    velocities[:-1][is_moving] = np.diff(fixes, axis=0)[is_moving] / steps_s[is_moving, None]

    # A line's last fix has no next one, so the sensor is taken to go on as it did, for one step at most.
    lasts = np.flatnonzero(
        ~np.append(is_moving, False) & np.append(False, is_moving) & (counts <= np.median(counts) + 1)
    )
    velocities[lasts] = velocities[lasts - 1]
    since_s = np.minimum(readings.times_s - np.repeat(fixes_s, counts), _PAUSE_FACTOR * usual_s)
    points = readings.points + np.repeat(velocities, counts, axis=0) * since_s[:, None]
    note = f"the position changes every {usual_s:.3g} s, so the rows between are placed by time"
    return replace(readings, points=points, notes=[*readings.notes, note])
