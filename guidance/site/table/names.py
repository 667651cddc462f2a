"""The names that tables give to their columns, and ours for them."""

import re
from collections.abc import Sequence

_SYNONYMS = {"longitude": "lon", "long": "lon", "lng": "lon", "latitude": "lat", "easting": "x", "northing": "y"}
_POSITION_WITH_UNIT = re.compile(r"^(x|y|easting|northing|lon|lat|longitude|latitude)[ _](m|deg|dd)$")
_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")

# What may stand in for a column that a table lacks, best first. Each is matched against a whole name.
_STAND_INS = {
    "value": [
        r"value_nt|tmi|tmf|(total|magnetic)[ _]?field|mag(netics?)?|nt",
        r"(field[ _]?)?mag[ _]?1|raw[ _]?mag|field|reading(_1)?|top_rdg|cor-nt",
        r"(?!.*(base|diurnal|igrf|noise|error))\w+_nt",
    ],
    "time": [r"date[ _/-]?time([ _]utc)?|(utc|gps|gnss|unix)[ _]?time|time[ _](utc|s)|utc", r"time[ _]?stamp"],
    "date": [r"(utc|gps|gnss)[ _]?date|date[ _]utc"],
    "name": [r"(seed|item)([ _]?(name|id|number|no))?|id|label"],
    "depth_m": [
        r"(burial[ _]?)?depth([ _]?(in[ _])?([cm]?m|ft|feet|in|inch(es)?|(centi|milli)?met(re|er)s))?([ _]bg[sl])?"
    ],
    "line": [r"(flight|survey)[ _]?line|line[ _]?(name|number|no|id)"],
}


def canonical_name(name: str) -> str:
    """A column's name without case, padding or unit, and in its usual spelling: "Longitude (deg)" is "lon"."""
    bare = _IN_BRACKETS.sub("", name).strip(" \t#/%\"'\u00a0\ufeff").lower()
    bare = _POSITION_WITH_UNIT.sub(r"\1", bare)
    return _SYNONYMS.get(bare, bare)


def unit_of(name: str) -> str:
    """What a column's name has in brackets, such as a unit or the form of a date."""
    match = _IN_BRACKETS.search(name)
    return match[1].strip() if match else ""


def stand_ins(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the columns that could be taken for the wanted one, best first."""
    patterns = _STAND_INS.get(wanted, [])
    found = [index for pattern in patterns for index, name in enumerate(names) if re.fullmatch(pattern, name)]
    return list(dict.fromkeys(found))
