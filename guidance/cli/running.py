"""What every command shares: exit statuses, logging, and the printing of results."""

import argparse
import contextlib
import itertools
import json
import logging
import os
import pkgutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from guidance.util.errors import DaemonFailed, InputError

PROGRESS_EVERY_S = 10.0
_FAILED_STATUS = 1
_BAD_INPUT_STATUS = 2  # after which systemd does not start the daemon again


def execute(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> int:
    """Run the function that the arguments name, and return the exit status: 0, 1 for a failure, 2 for bad input."""
    options = parser.parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle BLAS threads spin
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    for package in ("guidance", "sim"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        pkgutil.resolve_name(options.function)(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return _BAD_INPUT_STATUS
    except DaemonFailed as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return _FAILED_STATUS
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def number(least: float, most: float, kind: Callable[[str], float] = float) -> Callable[[str], float]:
    """Return an argparse type that reads a number with `kind`, and refuses one outside the limits."""

    def number(text: str) -> float:  # argparse puts this name in its message: "invalid number value"
        value = kind(text)
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"{text} is not between {least:,} and {most:,}")
        return value

    return number


def check_output(
    path: Path, *inputs: Path | None, suffixes: Sequence[str] = (".csv",), remedy: str = "choose another name"
) -> None:
    """Refuse, before any work is done, a file that cannot be written or that would replace an input."""
    if path.suffix.lower() not in suffixes:
        *others, last = suffixes
        choices = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"{path}: cannot be written in that format; end the name in {choices}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if any(other and other.resolve() == path.resolve() for other in inputs):
        raise InputError(f"{path}: is one of this survey's inputs; {remedy}")


@contextlib.contextmanager
def working(task: str) -> Iterator[None]:
    """While the block runs, log every few seconds that it does, and for how long it has."""
    is_done = threading.Event()

    def log_progress() -> None:
        for count in itertools.count(1):
            if is_done.wait(PROGRESS_EVERY_S):
                return
            logging.getLogger(__name__).info("still %s, after %.0f s", task, count * PROGRESS_EVERY_S)

    thread = threading.Thread(target=log_progress, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


def show(result: dict[str, Any], as_json: bool) -> None:
    """Print a result as JSON, or as aligned lines without the entries that are None or empty lists."""
    if as_json:
        print(json.dumps(result))
        return
    width = max(map(len, result))
    for name, value in result.items():
        if value is not None and value != []:
            print(f"{name:<{width}}  {_format_value(value)}")


def _format_value(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_format_value, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
