"""Dates in any order, with months as numbers, names or Roman numerals."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from guidance.util.arrays import Floats

SPREADSHEET_1970_DAYS = 25_569  # what a spreadsheet counts the first day of 1970 as

_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_EPOCH = date(1970, 1, 1)
_FIRST_YEAR = 1970  # of the hundred that a year of two digits can mean
_MOST_SURVEY_DAYS = 25  # dates so close together in one order, and in no other, are taken to be in that order


class AmbiguousDate(ValueError):
    """The day and the month cannot be told apart."""


def days_since_1970(texts: Sequence[str], form: str = "") -> Floats:
    """The dates of one column, which share an order. `form` is what its name says of that, such as "dd/mm/yyyy".

    Raises ValueError with a text that is no date, or AmbiguousDate with one that could be two.
    """
    stated = "".join(dict.fromkeys(re.findall("[dmy]", form.lower().split(" ")[0])))
    orders = [stated] if len(stated) == 3 else ["dmy"] if all("." in text for text in texts) else ["dmy", "mdy"]
    readings, unread = [], ""
    for order in orders:
        days = [_days(text, order) for text in texts]
        if None in days:
            unread = texts[days.index(None)]
        elif days not in readings:
            readings.append(days)
    if not readings:
        raise ValueError(unread)
    if len(readings) > 1:
        readings = [days for days in readings if np.ptp(np.array(days)) <= _MOST_SURVEY_DAYS]
    if len(readings) != 1:
        raise AmbiguousDate(texts[0])
    return np.array(readings[0], dtype=float)


def _days(text: str, order: str) -> int | None:
    """None if the text is no date. A year of four digits or a month's name overrules the order."""
    if re.fullmatch(r"\d{5}(\.0*)?", text) and float(text) > SPREADSHEET_1970_DAYS:
        return int(float(text)) - SPREADSHEET_1970_DAYS
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lower())))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order != "ymd":
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) if len(year) > 2 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
        return (date(full_year, _month(month), int(day)) - _EPOCH).days
    except (ValueError, OverflowError):
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return 1 + (_ROMAN.index(text) if text in _ROMAN else _NAMES.index(text[:3]))
