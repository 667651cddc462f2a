"""Check a TOML file against its schema, and word what is wrong with it."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from guidance.config.schema import Sections
from guidance.config.values import Section
from guidance.util.errors import InputError
from guidance.util.text import read_text

_Schema = TypeVar("_Schema", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, names_matter=True))
    except tomllib.TOMLDecodeError as error:
        remedy = "" if path.suffix.lower() == ".toml" else "; `guidance init` writes a survey file for a boundary"
        raise InputError(f"{path}: is not valid TOML: {error}{remedy}") from error


def validate(schema: type[_Schema], table: dict[str, Any], path: Path, section: str | None = None) -> _Schema:
    """Check a whole file's table, or that of one `section`, against its schema."""
    try:
        return schema.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        described = dict(_describe(schema, fault, section) for fault in faults)
        suggested = " ".join(described.values())  # a mistyped key is also a missing one: say it once
        lines = [
            ": ".join(filter(None, (str(path), place, text)))
            for place, text in described.items()
            if f"did you mean {place.rpartition(' ')[2]}?" not in suggested
        ]
        raise InputError("\n".join(lines)) from None


def _describe(schema: type[Section], fault: Any, section: str | None) -> tuple[str, str]:
    """The place of one of pydantic's faults, and what to do about it."""
    names = [name for name in fault["loc"] if isinstance(name, str)]
    whole = ([section] if section else []) + names
    place = " ".join([f"[{whole[0]}]", *whole[1:2]]) if section or schema is Sections else " ".join(whole)
    given = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            is_loose_key = len(whole) == 1 and not isinstance(given, dict)
            return whole[0] if is_loose_key else place, _suggest_key(schema, names)
        case "missing":
            return place, "is missing"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            close = difflib.get_close_matches(str(given).lower(), choices, 1)
            hint = f'; did you mean "{close[0]}"?' if close else ""
            return place, f"{given!r} is not one of {', '.join(choices)}{hint}"
        case "value_error":
            return place, str(fault["ctx"]["error"])
        case "string_pattern_mismatch":
            return place, f'{given!r} is not a ZeroMQ address such as "tcp://127.0.0.1:5555"'
        case "list_type" if whole == ["fleet"]:
            return place, "should be a table for each vehicle, each starting with the line [[fleet]]"
        case "model_type" | "dict_type":
            return place, f"should be a section that starts with the line [{whole[0]}]"
    return place, f"{fault['msg'].removeprefix('Input ')}, not {given!r}"


def _suggest_key(schema: type[Section], names: list[str]) -> str:
    *parents, key = names
    subsections = {
        name: option
        for name, field in schema.model_fields.items()
        for option in (field.annotation, *get_args(field.annotation))
        if isinstance(option, type) and issubclass(option, Section)
    }
    known = list((subsections[parents[0]] if parents else schema).model_fields)
    if homes := [f"[{name}]" for name, option in subsections.items() if key in option.model_fields and name != "fleet"]:
        return f"belongs in {' or '.join(homes)}"
    close = difflib.get_close_matches(key.lower(), known, 1) or [name for name in known if key.lower() in name]
    return f"is not known; did you mean {close[0]}?" if close else f"is not known; choose from {', '.join(known)}"
