"""Check a caller's arguments, and turn the project's own errors into Python's."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from guidance.util.errors import InputError

_MOST_TIMEOUT_S = 86_400


@contextmanager
def as_value_error() -> Iterator[None]:
    """Raise what the commands would report as bad input as a ValueError, with the same text."""
    try:
        yield
    except InputError as error:
        raise ValueError(str(error)) from None


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return an argument as a float. Raises ValueError unless it is a finite number within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} should be a finite number, not {value!r}")
    if float(value) < least:
        raise ValueError(f"{name} should be at least {least:g}, not {value}")
    if float(value) > most:
        raise ValueError(f"{name} should be at most {most:g}, not {value}")
    return float(value)


def timeout(timeout_s: float) -> float:
    """Return a `timeout_s` argument as a float. No wait may be endless."""
    return number("timeout_s", timeout_s, 0.001, _MOST_TIMEOUT_S)


def finite_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """Return an argument as an array of floats. Raises ValueError if it holds anything but finite numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; leave them out")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} should be a real number, or an array of them") from None
    is_finite = np.isfinite(array)
    if not is_finite.all():
        index = np.argwhere(~is_finite)[0].tolist()
        raise ValueError(f"{name}{index or ''} is {array[tuple(index)]}, and should be a finite number")
    return array
