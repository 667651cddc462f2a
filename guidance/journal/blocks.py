"""Checksummed blocks of msgpack. Each begins with the same four bytes, so a reader can pass one that is torn."""

import contextlib
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from guidance.util.errors import InputError

MAGIC = b"\xf3SGJ"
_HEAD = struct.Struct("<4sII")  # MAGIC, then the length and the CRC-32 of the body
_MOST_BYTES = 256 * 2**20


def pack_block(content: object) -> bytes:
    """One block. It takes numpy's numbers and text that is not UTF-8 too: a failure here would end the journal."""
    body = zlib.compress(msgpack.packb(content, default=lambda number: number.item(), unicode_errors="replace"), 1)
    return _HEAD.pack(MAGIC, len(body), zlib.crc32(body)) + body


def read_blocks(path: Path, offset: int = 0) -> Iterator[Any]:
    """The content of each whole block from `offset` on; none if there is no file."""
    try:
        with path.open("rb") as file, contextlib.ExitStack() as stack:
            if path.stat().st_size:
                yield from _contents(stack.enter_context(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)), offset)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _contents(data: mmap.mmap, offset: int) -> Iterator[Any]:
    while 0 <= (offset := data.find(MAGIC, offset)) <= len(data) - _HEAD.size:
        _, length, checksum = _HEAD.unpack_from(data, offset)
        end = offset + _HEAD.size + length
        body = data[end - length : end] if end <= len(data) else b""
        if body and zlib.crc32(body) == checksum:
            with contextlib.suppress(ValueError, zlib.error):
                yield msgpack.unpackb(zlib.decompressobj().decompress(body, _MOST_BYTES))
            offset = end
        else:
            offset += 1
