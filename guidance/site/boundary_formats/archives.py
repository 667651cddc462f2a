"""Zip files, as KMZ and downloaded shapefiles are."""

import zipfile
import zlib
from pathlib import Path

from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES
from guidance.util.errors import InputError


def unzipped(path: Path, *suffixes: str) -> dict[str, bytes]:
    """The members with those endings, by name in lower case."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [it for it in archive.infolist() if it.filename.lower().endswith(suffixes)]
            members = [it for it in members if not it.filename.startswith("__MACOSX/")]
            if sum(member.file_size for member in members) > MAX_FILE_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES >> 20} MiB; export the boundary alone")
            return {member.filename.lower(): archive.read(member) for member in members}
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be unzipped ({getattr(error, 'strerror', None) or error})") from error
