"""Checksummed frames of msgpack. Each begins with a mark, so a reader finds its way past one that is torn."""

import contextlib
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from guidance.util.errors import InputError

MARK = b"\xf3SGJ"
_HEAD = struct.Struct("<4sII")  # the mark, then the length and the CRC-32 of the body
_MOST_BYTES = 256 * 2**20


def frame(content: object) -> bytes:
    """Numpy's numbers and a path that is not UTF-8 are taken too: a failure here would end the journal."""
    body = zlib.compress(msgpack.packb(content, default=lambda number: number.item(), unicode_errors="replace"), 1)
    return _HEAD.pack(MARK, len(body), zlib.crc32(body)) + body


def read_frames(path: Path, offset: int = 0) -> Iterator[Any]:
    """The content of each whole frame from `offset` on; none if there is no file."""
    try:
        with path.open("rb") as file, contextlib.ExitStack() as stack:
            if path.stat().st_size:
                yield from _contents(stack.enter_context(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)), offset)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _contents(data: mmap.mmap, at: int) -> Iterator[Any]:
    while 0 <= (at := data.find(MARK, at)) <= len(data) - _HEAD.size:
        _, length, checksum = _HEAD.unpack_from(data, at)
        end = at + _HEAD.size + length
        if length and end <= len(data) and zlib.crc32(body := data[end - length : end]) == checksum:
            with contextlib.suppress(ValueError, zlib.error):
                yield msgpack.unpackb(zlib.decompressobj().decompress(body, _MOST_BYTES))
            at = end
        else:
            at += 1
