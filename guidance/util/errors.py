"""The one error that commands turn into a message and exit status 2."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """What the user asked for cannot be done. The text names the file, the place and the remedy."""


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Around the imports of an optional feature."""
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = f"run pip install '.[{extra}]' in a clone of survey-guidance"
        raise InputError(f"{feature} needs the package {(error.name or '').partition('.')[0]}; {remedy}") from error
