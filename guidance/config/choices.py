"""Keys whose value is the name of a row in a table, such as the table of kinds or that of criteria."""

from collections.abc import Collection, Iterable
from typing import Any

from pydantic import BeforeValidator
from pydantic_core import PydanticKnownError


def one_of(names: Collection[str]) -> BeforeValidator:
    """A validator that accepts only these names, and reports any other value as a `Literal` of them would."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value in names:
            return value
        *others, last = map(repr, names)
        raise PydanticKnownError("literal_error", {"expected": f"{', '.join(others)} or {last}"})

    return BeforeValidator(check)


def alternatives(names: Iterable[str]) -> str:
    """Names as a message offers them: `"field" or "risk"`."""
    return " or ".join(f'"{name}"' for name in names)
