"""Turn a saved state into plain data and back. The data may come from anywhere, and is checked against its type:

    float                  finite, and no larger than LARGEST_FLOAT; `FloatOrNan` may also be NaN
    int                    a count, from 0 to LARGEST_COUNT
    bool, str, bytes       as they are
    complex                stored as two floats
    X | None
    list, deque, dict, tuple, NamedTuple or dataclass of these
    Annotated[list[X], MaxLength(n)], and likewise a deque, which comes back with that `maxlen`
    Annotated[an array of floats, Rows(columns, most)], stored as little-endian doubles

A rule that ties fields together goes in the dataclass's `__post_init__`, which raises ValueError.
"""

import dataclasses
import functools
import math
from collections import deque
from collections.abc import Collection
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

LARGEST_FLOAT = 1e30  # far beyond any real value, and small enough that no square or product overflows
LARGEST_COUNT = 2**53

FloatOrNan = Annotated[float, "NaN until it is known"]


class MaxLength(NamedTuple):
    """Annotates a list or a deque with the most items that it can hold."""

    items: int


class Rows(NamedTuple):
    """Annotates a 2-D array of floats with its number of columns and the most rows that it can have."""

    columns: int
    most: int


def to_plain(value: Any) -> Any:
    """A copy of a value in numbers, strings, bytes, lists and dicts.

    For speed a tuple is passed on as it is, so it may hold only numbers, strings, None and other tuples.
    """
    if value is None or isinstance(value, (tuple, float, int, str, bytes)):
        return value
    if isinstance(value, (list, deque)):
        return list(map(to_plain, value))
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray):
        return value.astype("<f8", copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}


def from_plain(kind: Any, plain: Any) -> Any:
    """The value of the type `kind` that plain data stands for. Raises ValueError if the data does not fit the type."""
    if kind is float:
        _require(type(plain) is int or isinstance(plain, float), "a number")
        _require(abs(plain) <= LARGEST_FLOAT, "a finite number")
        return float(plain)
    if kind is int:
        _require(type(plain) is int and 0 <= plain <= LARGEST_COUNT, "a count")
        return plain
    if kind in (bool, str, bytes):
        _require(type(plain) is kind, kind.__name__)
        return plain
    if kind is complex:
        return complex(*_items((float, float), plain))
    if get_origin(kind) is not None:
        return _generic_from_plain(kind, plain)
    field_kinds = _field_kinds(kind)
    if issubclass(kind, tuple):
        return kind(*_items(field_kinds.values(), plain))
    check_keys(plain, field_kinds)
    return kind(**{name: from_plain(field_kind, plain[name]) for name, field_kind in field_kinds.items()})


def check_keys(plain: Any, keys: Collection[str]) -> None:
    """Raise ValueError unless `plain` is a dict with exactly these keys."""
    _require(isinstance(plain, dict) and plain.keys() == set(keys), f"a map of {', '.join(keys)}")


def _generic_from_plain(kind: Any, plain: Any) -> Any:
    """`from_plain` for a type that has arguments, such as `list[float]`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _annotated_from_plain(kind, plain)
    if origin in (Union, UnionType):
        (present_kind,) = set(arguments) - {NoneType}
        return None if plain is None else from_plain(present_kind, plain)
    if origin is tuple:
        return tuple(_items(arguments, plain))
    if origin is dict:
        _require(isinstance(plain, dict), "a map")
        key_kind, item_kind = arguments
        return {from_plain(key_kind, key): from_plain(item_kind, item) for key, item in plain.items()}
    _require(isinstance(plain, list), "a list")
    (item_kind,) = arguments
    return origin(from_plain(item_kind, item) for item in plain)


def _annotated_from_plain(kind: Any, plain: Any) -> Any:
    bare_kind, limit = get_args(kind)
    if isinstance(limit, Rows):
        return _array(limit, plain)
    if kind == FloatOrNan and isinstance(plain, float) and math.isnan(plain):
        return math.nan
    value = from_plain(bare_kind, plain)
    if isinstance(limit, MaxLength):
        _require(len(value) <= limit.items, f"at most {limit.items} items")
        if isinstance(value, deque):
            return deque(value, maxlen=limit.items)
    return value


def _items(kinds: Collection[Any], plain: Any) -> list[Any]:
    """One value of each kind in turn."""
    _require(isinstance(plain, (list, tuple)) and len(plain) == len(kinds), f"a list of {len(kinds)}")
    return list(map(from_plain, kinds, plain))


def _array(shape: Rows, plain: Any) -> NDArray[np.float64]:
    """A writable array in C order. Kernels are compiled for those, and do not check their indexes."""
    _require(isinstance(plain, bytes), "bytes")
    count, remainder = divmod(len(plain), shape.columns * np.dtype("<f8").itemsize)
    _require(not remainder and count <= shape.most, f"at most {shape.most} rows of {shape.columns} doubles")
    rows = np.frombuffer(plain, "<f8").reshape(count, shape.columns).astype(np.float64)
    _require(bool((np.abs(rows) <= LARGEST_FLOAT).all()), "finite numbers")
    return rows


@functools.cache
def _field_kinds(record_kind: type) -> dict[str, Any]:
    return get_type_hints(record_kind, include_extras=True)


def _require(is_right: bool, expected: str) -> None:
    if not is_right:
        raise ValueError(f"a saved state does not hold {expected} where it should")
