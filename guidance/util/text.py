"""Read users' text files, however an editor or a spreadsheet saved them, and write ours."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from guidance.util.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open, ".bz2": bz2.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, names_matter: bool = False, most_bytes: int = MAX_FILE_BYTES) -> str:
    return decoded(path, read_bytes(path, most_bytes), names_matter)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """A compressed file is unpacked."""
    try:
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            data: bytes = file.read(most_bytes + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from error
    if len(data) > most_bytes:
        raise InputError(f"{path}: is over the limit of {most_bytes >> 20} MiB; crop or thin it")
    return data


def decoded(path: Path, data: bytes, names_matter: bool = False) -> str:
    """A file's bytes as text with LF line ends.

    Bytes that are not UTF-8 belong to a code page that cannot be told from the file. They are harmless where only
    numbers are read, and refused where `names_matter`.
    """
    try:
        text = data.decode(_encoding(data), "strict" if names_matter else "replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_text(path: Path, text: str) -> None:
    try:
        path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:3:2] == b"\0\0" else "utf-8-sig"
