"""IAGA-2002, the format of magnetic observatories: header lines, a line that names four elements, and then records."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.magnetometer_format import LEAST_NT
from guidance.site.table.times import unix_s
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

NOT_RECORDED_NT = 88_888.0
MISSING_NT = 99_999.0
LINE_CHARACTERS = 70

_DAY_S = 86_400.0
_ELEMENTS = 4
_NAMES_LINE = re.compile(r"\s*DATE\s+TIME\s+DOY((?:\s+\w+){4})", re.IGNORECASE)
_VECTOR_ELEMENTS = ("XYZ", "HEZ", "HZ")  # each set is at right angles, and ends with the vertical
_LEAST_HORIZONTAL_NT = 1000.0  # the real field has less only close to a magnetic pole


class IagaHeader(NamedTuple):
    """What a file's header says of its records."""

    line: int  # counted from 1, so also the index of the first line below it
    elements: list[str]  # the letter of each


def is_iaga(text: str) -> bool:
    """Whether a file's text begins as IAGA-2002 does."""
    return "IAGA-2002" in text[:200].upper()


def find_iaga_header(lines: Iterable[str]) -> IagaHeader | None:
    """The line that names the elements; None if there is none."""
    for number, line in enumerate(lines, 1):
        if match := _NAMES_LINE.match(line):
            return IagaHeader(number, [heading[-1].upper() for heading in match[1].split()])  # after the station's code
    return None


def parse_records(path: Path, lines: Iterable[str], first_number: int) -> Floats:
    """Rows of a time and four elements, from whole lines. Raises InputError, with the number of the line."""
    rows = []
    for number, line in enumerate(lines, first_number):
        if not line.strip():
            continue
        try:
            day, time, _, first, second, third, fourth = line.split()
            rows.append((_record_unix_s(day, time), float(first), float(second), float(third), float(fourth)))
        except ValueError:
            raise InputError(f"{path}, line {number}: is not a date, a time, a day and four numbers") from None
    return np.reshape(rows, (-1, 1 + _ELEMENTS))


def total_fields(path: Path, header: IagaHeader, rows: Floats) -> Floats:
    """Rows of a time and the total field, for the records that have one.

    That is the F element if it is ever recorded, else the size of the vector. The two are never mixed, because they
    differ by a fixed offset. Raises InputError if there are only a variometer's changes from unknown baselines.
    """
    times_unix_s, *columns = rows.T
    recorded = [np.where(np.abs(column) < NOT_RECORDED_NT, column, np.nan) for column in columns]
    elements = dict(zip(header.elements, recorded, strict=True))
    total_nt = elements.get("F", np.full(len(rows), np.nan))
    axes = next((axes for axes in _VECTOR_ELEMENTS if set(axes) <= elements.keys()), None)
    if axes is not None and np.isnan(total_nt).all():
        total_nt = _vector_size_nt(path, [elements[axis] for axis in axes])
    return np.column_stack([times_unix_s, total_nt])[np.isfinite(total_nt)]


def _record_unix_s(day: str, time: str) -> float:
    """A record's time, which may be the midnight that ends its day, or a leap second. Raises ValueError."""
    if time.startswith("24:00"):
        return unix_s(f"{day}T00{time[2:]}") + _DAY_S
    if time.startswith("23:59:60"):
        return unix_s(f"{day}T00:00:00") + _DAY_S
    return unix_s(f"{day}T{time}")


def _vector_size_nt(path: Path, components_nt: list[Floats]) -> Floats:
    """The size of each vector, or NaN where it is missing or is too small to be the Earth's whole field."""
    *horizontals_nt, vertical_nt = components_nt
    horizontal_nt = np.sqrt(sum(component_nt**2 for component_nt in horizontals_nt))
    size_nt = np.hypot(horizontal_nt, vertical_nt)
    is_whole = (size_nt >= LEAST_NT) & (horizontal_nt >= _LEAST_HORIZONTAL_NT)
    if np.isfinite(size_nt).any() and not is_whole.any():
        raise InputError(
            f"{path}: has no F, and its components are a variometer's, without their baselines, so they do not give "
            "the total field; add the baselines, or use a total-field record"
        )
    return np.where(is_whole, size_nt, np.nan)
