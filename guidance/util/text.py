"""Read users' text files, however an editor or a spreadsheet saved them, and write ours."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from guidance.util.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".xz": lzma.open, ".bz2": bz2.open}
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DOS_END_OF_FILE = "\x1a"


def read_text(path: Path, names_matter: bool = False, most_bytes: int = MAX_FILE_BYTES) -> str:
    """A file's text, unpacked by `read_bytes` and decoded by `decode_text`. Raises InputError as they do."""
    return decode_text(path, read_bytes(path, most_bytes), names_matter)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """A file's contents, unpacked if its name ends in .gz, .xz or .bz2.

    Raises InputError if the file cannot be read, or is larger than `most_bytes` once unpacked.
    """
    data = bytearray()
    for piece in read_pieces(path):
        data += piece
        if len(data) > most_bytes:
            raise InputError(f"{path}: is over the limit of {most_bytes >> 20} MiB; crop or thin it")
    return bytes(data)


def read_pieces(path: Path) -> Iterator[bytes]:
    """The same contents, a mebibyte at a time. Raises InputError if the file cannot be read."""
    opener = _OPENERS.get(path.suffix.lower(), open)
    try:
        with opener(path, "rb") as file:
            while piece := file.read(2**20):
                yield piece
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from error


def decode_text(path: Path, data: bytes, names_matter: bool = False) -> str:
    """A file's bytes, in UTF-8, UTF-16 or UTF-32, as text with LF line ends. `path` is only for messages.

    Bytes that are not UTF-8 belong to a code page that cannot be told from the file. They are harmless where only
    numbers are read, and refused with InputError where `names_matter`.
    """
    try:
        text = data.decode(detect_encoding(data), "strict" if names_matter else "replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(DOS_END_OF_FILE)


def write_text(path: Path, text: str) -> None:
    """Write a file as UTF-8. Raises InputError if it cannot be written."""
    try:
        path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def detect_encoding(data: bytes) -> str:
    """The encoding by its byte order mark, or else by the zero bytes that UTF-16 gives to two ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    if data[0:3:2] == b"\0\0":
        return "utf-16-be"
    return "utf-8-sig"
