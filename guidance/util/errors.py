"""The errors that commands turn into a message and an exit status."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """What the user asked for cannot be done. The text names the file, the place and the remedy."""


class NotReady(InputError):
    """A disk or an address is not there, but may be soon. The daemon waits for it; other commands give up."""


class DaemonFailed(Exception):
    """The daemon, or a process that works for a command, has stopped for a reason that a restart may mend."""


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Guard the imports of an optional feature: a missing package becomes an InputError that names the pip extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        package, _, _ = (error.name or "").partition(".")
        remedy = f"run pip install '.[{extra}]' in a clone of survey-guidance, or add [{extra}] to its wheel or URL"
        raise InputError(f"{feature} needs the package {package}; {remedy}") from error
