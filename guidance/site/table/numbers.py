"""Numbers as people and spreadsheets write them: decimal commas, grouped digits, and degrees with minutes."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from guidance.util.arrays import Floats

_NO_VALUE = re.compile(r"|\*+|-+|\.|\?+|[-+]?(nan|inf)|n/?a|n\.a\.|null|none|no ?data|#n/a|#[a-z/0]+[!?]|##+")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a thousand and more, or one and a bit?
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}(?P<group>[.,' \u00a0\u202f\u2019])\d{3}(?:(?P=group)\d{3})*)([.,]\d*)?")
_UNIT = re.compile(r"(?<=\d)\s*(nT/m|nT|m)$")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_PART}(?:[\s°º˚:d\ufffd]+{_PART}(?:[\s'\u2019\u2032:m\ufffd]+{_PART})?)?"
    r"[\s°º˚'\"\u2019\u201d\u2032\u2033\ufffd]*([NSEW]?)"
)
_HEMISPHERES = {"lon": "EW", "lat": "NS"}
_MOST_DEGREES = {"lon": 180, "lat": 90}


class Ambiguous(ValueError):
    """A number's only mark could stand before its decimals or between its thousands. The message names it."""


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return _NO_VALUE.fullmatch(cell.strip().lower()) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells show to stand before decimals."""
    marks = set()
    for cell in map(str.strip, cells):
        match = re.fullmatch(r"[-+]?[\d.,' \u00a0\u202f]*?([.,])\d+", cell)
        if match and cell.count(match[1]) == 1 and not _EITHER_WAY.fullmatch(cell):
            marks.add(match[1])
    return marks


class Numbers:
    """Parses the cells of one column."""

    def __init__(self, name: str, own_marks: set[str], table_marks: set[str], separator: str) -> None:
        """The marks are the `decimal_marks` of this column, and of all the table's columns of numbers."""
        self._name = name
        self._is_decimal: dict[str, bool] = {}  # what each mark means in a cell such as 1,234, where that is known
        if name in _HEMISPHERES:
            self._is_decimal = {".": True, ",": True}
        elif own_marks:
            self._is_decimal = {mark: mark in own_marks for mark in ".,"}
        elif "," in table_marks and separator != ",":
            self._is_decimal = {",": True} | ({".": True} if "." in table_marks else {})
        else:
            self._is_decimal = {".": True} | ({",": False} if table_marks == {"."} and separator != ";" else {})

    def __call__(self, cell: str) -> float:
        """A cell's number, or NaN if it has none. Raises ValueError, which may be Ambiguous."""
        text = cell.strip().replace("\u2212", "-")
        if is_missing(text):
            return math.nan
        if self._name in _HEMISPHERES and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text, re.IGNORECASE):
            return self._degrees(text)
        text = _UNIT.sub("", text)
        if either_way := _EITHER_WAY.fullmatch(text):
            mark = either_way[1]
            if mark not in self._is_decimal:
                raise Ambiguous("comma" if mark == "," else "point")
            return float(text.replace(mark, "." if self._is_decimal[mark] else ""))
        if grouped := _GROUPED.fullmatch(text):
            text = grouped[1].replace(grouped["group"], "") + (grouped[3] or "")
        value = float(text.replace(",", "."))
        return value if math.isfinite(value) else math.nan

    def at_once(self, cells: Sequence[str]) -> Floats | None:
        """The fast path: the same numbers, if every cell is a plain one."""
        if not self._is_decimal.get("."):
            return None
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None
        return np.where(np.isfinite(values), values, np.nan)

    def _degrees(self, text: str) -> float:
        """Degrees, with any minutes and seconds, and a sign or a hemisphere. 4936.5N is 49 degrees and 36.5 minutes."""
        match = _ANGLE.fullmatch(text)
        if match is None:
            return float(text.replace(",", "."))
        before, *parts, after = match.groups("0")
        degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        letters = (before + after).strip("+-")
        if letters and match[3] is None and (degrees > _MOST_DEGREES[self._name] or re.match(r"\d{4}", parts[0])):
            degrees, minutes = divmod(degrees, 100)
        if max(minutes, seconds) > 60 or (minutes and degrees % 1) or letters not in ("", *_HEMISPHERES[self._name]):
            raise ValueError(text)
        return (degrees + minutes / 60 + seconds / 3600) * (-1 if before == "-" or letters in ("S", "W") else 1)
