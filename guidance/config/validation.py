"""Check a TOML file against its schema, and say what is wrong with it in an operator's words."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import ValidationError

from guidance.config.schema import Sections
from guidance.config.values import Section, names_local_grid
from guidance.util.errors import InputError
from guidance.util.text import read_text

_Schema = TypeVar("_Schema", bound=Section)


class _Mistake(NamedTuple):
    """One thing that is wrong in a file."""

    place: str  # such as "[vehicle] speed_mps"
    text: str
    meant_key: str | None = None  # the key that an unknown one is probably a mistyping of


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file's table. Raises InputError if the file cannot be read or is not TOML."""
    try:
        return tomllib.loads(read_text(path, names_matter=True))
    except tomllib.TOMLDecodeError as error:
        remedy = "" if path.suffix.lower() == ".toml" else "; `guidance init` writes a survey file for a boundary"
        raise InputError(f"{path}: is not valid TOML: {error}{remedy}") from error


def validate(schema: type[_Schema], table: dict[str, Any], path: Path, section: str | None = None) -> _Schema:
    """Check a whole file's table, or that of one `section`, against its schema.

    Raises InputError with a line for each place that is wrong, unknown keys first.
    """
    site = table.get("site")
    is_local_grid = isinstance(site, dict) and names_local_grid(site.get("crs"))
    try:
        return schema.model_validate(table, context={"folder": path.parent, "is_local_grid": is_local_grid})
    except ValidationError as invalid:
        errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        mistakes = [_describe(schema, error, section) for error in errors]
        by_place = {mistake.place: mistake for mistake in mistakes}
        meant_keys = {mistake.meant_key for mistake in by_place.values()}
        lines = [
            ": ".join(filter(None, (str(path), place, mistake.text)))
            for place, mistake in by_place.items()
            if place.rpartition(" ")[2] not in meant_keys  # a mistyped key is also a missing one: say it once
        ]
        raise InputError("\n".join(lines)) from None


def _describe(schema: type[Section], error: Mapping[str, Any], section: str | None) -> _Mistake:
    """Find the place of one of pydantic's errors, and say what to do about it."""
    names = [name for name in error["loc"] if isinstance(name, str)]  # without the indices into lists
    names_from_top = [section, *names] if section else names
    if section or schema is Sections:
        place = " ".join([f"[{names_from_top[0]}]", *names_from_top[1:2]])
    else:
        place = " ".join(names_from_top)
    if error["type"] != "extra_forbidden":
        return _Mistake(place, _describe_value(error, names_from_top))
    is_outside_any_section = len(names_from_top) == 1 and not isinstance(error["input"], dict)
    return _describe_unknown_key(schema, names, names_from_top[0] if is_outside_any_section else place)


def _describe_value(error: Mapping[str, Any], names_from_top: list[str]) -> str:
    """Say what is wrong with the value of a known key."""
    given = error["input"]
    match error["type"]:
        case "missing":
            return "is missing"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])  # pydantic gives them only as text
            close = difflib.get_close_matches(str(given).lower(), choices, 1)
            hint = f'; did you mean "{close[0]}"?' if close else ""
            return f"{given!r} is not one of {', '.join(choices)}{hint}"
        case "value_error":
            return str(error["ctx"]["error"])
        case "string_pattern_mismatch":  # only an Endpoint has a pattern
            return f'{given!r} is not a ZeroMQ address such as "tcp://127.0.0.1:5555"'
        case "date_type":
            return f"should be a date with no quotes, such as 2024-06-30, not {given!r}"
        case "list_type" if names_from_top == ["fleet"]:
            return "should be a table for each vehicle, each starting with the line [[fleet]]"
        case "model_type" | "dict_type":
            return f"should be a section that starts with the line [{names_from_top[0]}]"
    return f"{error['msg'].removeprefix('Input ')}, not {given!r}"


def _describe_unknown_key(schema: type[Section], names: list[str], place: str) -> _Mistake:
    """Name the section that the key belongs in, or else the closest known key, or else all the known keys."""
    *parents, key = names
    subsections = _subsections(schema)
    homes = [f"[{name}]" for name, home in subsections.items() if key in home.model_fields and name != "fleet"]
    if homes:
        return _Mistake(place, f"belongs in {' or '.join(homes)}")
    parent = subsections[parents[0]] if parents else schema
    known = list(parent.model_fields)
    close = difflib.get_close_matches(key.lower(), known, 1) or [name for name in known if key.lower() in name]
    if close:
        return _Mistake(place, f"is not known; did you mean {close[0]}?", meant_key=close[0])
    return _Mistake(place, f"is not known; choose from {', '.join(known)}")


def _subsections(schema: type[Section]) -> dict[str, type[Section]]:
    """Return the schema's fields that are sections themselves, including optional ones and lists of them."""
    return {
        name: option
        for name, field in schema.model_fields.items()
        for option in (field.annotation, *get_args(field.annotation))
        if isinstance(option, type) and issubclass(option, Section)
    }
