"""Checks on a decoder's saved state, which comes from a file and so may hold anything.

Each function returns the value that it was given, or raises ValueError.
"""

import math
from collections.abc import Collection
from typing import Any

_MOST_COUNT = 2**63 - 1


def table(value: Any, keys: Collection[str]) -> dict[str, Any]:
    """Check for a dict that has exactly these keys."""
    if not isinstance(value, dict) or set(value) != set(keys):
        raise ValueError(f"a saved state should be a table of {', '.join(keys)}")
    return value


def items(value: Any, most: int) -> list[Any]:
    """Check for a list or a tuple of at most `most` items."""
    if not isinstance(value, list | tuple) or len(value) > most:
        raise ValueError(f"a saved list should have at most {most} items")
    return list(value)


def count(value: Any) -> int:
    """Check for a whole number that is not negative."""
    if type(value) is not int or not 0 <= value <= _MOST_COUNT:
        raise ValueError("a saved count should be a whole number, 0 or more")
    return value


def flag(value: Any) -> bool:
    """Check for true or false."""
    if not isinstance(value, bool):
        raise ValueError("a saved flag should be true or false")
    return value


def number(value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Check for a finite float from `least` to `most`."""
    if not isinstance(value, float) or not math.isfinite(value) or not least <= value <= most:
        raise ValueError(f"a saved number should be a finite float from {least:g} to {most:g}")
    return value


def optional_number(value: Any, least: float = -math.inf, most: float = math.inf) -> float | None:
    """Check for None, or a finite float from `least` to `most`."""
    return None if value is None else number(value, least, most)


def data(value: Any, most_bytes: int) -> bytes:
    """Check for at most `most_bytes` bytes."""
    if not isinstance(value, bytes) or len(value) > most_bytes:
        raise ValueError(f"saved data should be at most {most_bytes} bytes")
    return value


def optional_text(value: Any, most_characters: int) -> str | None:
    """Check for None, or a text of at most `most_characters`."""
    if value is not None and (not isinstance(value, str) or len(value) > most_characters):
        raise ValueError(f"a saved text should have at most {most_characters} characters")
    return value
