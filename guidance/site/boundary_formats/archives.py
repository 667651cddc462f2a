"""Zip files, which is what KMZ files and downloaded shapefiles are."""

import zipfile
import zlib
from pathlib import Path

from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES
from guidance.util.errors import InputError


def read_members(path: Path, *suffixes: str) -> dict[str, bytes]:
    """The contents of a zip file's members that have those endings, by their names in lower case."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith(suffixes) and not member.filename.startswith("__MACOSX/")
            ]
            if sum(member.file_size for member in members) > MAX_FILE_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_FILE_BYTES >> 20} MiB; export the boundary alone")
            return {member.filename.lower(): archive.read(member) for member in members}
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be unzipped ({getattr(error, 'strerror', None) or error})") from error
