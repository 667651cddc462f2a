"""Tell a disk that is late from a path that is wrong."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path

from guidance.util.errors import NotReady

_MOUNT_UNITS = Path("/etc/systemd/system")
_USUAL_PLACES = (Path("/media"), Path("/run/media"), Path("/mnt"))  # where disks are mounted without being listed
_DISK_ERRORS = (
    errno.EDQUOT,
    errno.EHOSTDOWN,
    errno.EIO,
    errno.ENODEV,
    errno.ENOSPC,
    errno.ENOTCONN,
    errno.ENXIO,
    errno.ESTALE,
    errno.ETIMEDOUT,
)
_REFUSALS = (errno.EACCES, errno.EROFS)


def check_mounted(path: Path) -> None:
    """Raise NotReady if `path` belongs on a disk that is not mounted. It need not exist."""
    real = Path(os.path.realpath(path))
    for mount_point, is_bind in _listed_mount_points():
        if real.is_relative_to(mount_point) and not _is_mounted(mount_point, is_bind):
            raise NotReady(f"{path}: no disk is mounted on {mount_point}")
    if _is_behind_broken_link(path):
        raise NotReady(f"{path}: a link on the way to it leads nowhere; is its disk mounted?")
    if _is_in_place_of_disk(real):
        raise NotReady(f"{path}: no disk is mounted there; if none is meant to be, make that path")


def may_pass(error: OSError, folder: Path) -> bool:
    """Whether a failure to write in a folder may be its disk's. An empty folder that refuses may be a mount point."""
    if error.errno in _DISK_ERRORS or _is_behind_broken_link(folder):
        return True
    return error.errno in _REFUSALS and _entries(_nearest_existing(folder)) == []


def _listed_mount_points() -> Iterator[tuple[Path, bool]]:
    """Each mount point of fstab and of systemd's mount units, and whether it only shows another folder."""
    for line in _text_of(Path(os.environ.get("LIBMOUNT_FSTAB", "/etc/fstab"))).splitlines():  # as `mount` finds it
        match line.split():
            case [device, where, *more] if not device.startswith("#") and where.startswith("/"):
                yield Path(os.path.realpath(_unescaped(where))), any(_is_bind(options) for options in more)
    for unit in _entries(_MOUNT_UNITS) or []:
        if unit.suffix == ".mount":
            keys = dict(re.findall(r"^(\w+) *= *(.*\S)", _text_of(unit), re.MULTILINE))
            if "Where" in keys:
                yield Path(os.path.realpath(keys["Where"])), _is_bind(keys.get("Options", ""))


def _is_bind(options: str) -> bool:
    return not {"bind", "rbind"}.isdisjoint(options.split(","))


def _is_mounted(mount_point: Path, is_bind: bool) -> bool:
    """A disk is known by its device, since a service's sandbox lists even an empty mount point as mounted."""
    if not is_bind:
        return os.path.ismount(mount_point)
    mounts = [line.split() for line in _text_of(Path("/proc/self/mounts")).splitlines()]
    return any(Path(_unescaped(where)) == mount_point for _, where, *_ in mounts)


def _is_in_place_of_disk(path: Path) -> bool:
    """Whether a path is missing from where disks are usually mounted, with no disk and no file above it there."""
    place = next((place for place in _USUAL_PLACES if path.is_relative_to(place)), None)
    nearest = _nearest_existing(path)
    if place is None or nearest == path:
        return False
    folders = [folder for folder in (nearest, *nearest.parents) if folder.is_relative_to(place)]
    if any(os.path.ismount(folder) for folder in folders if folder != place):
        return False
    return not any(os.path.isfile(entry) for folder in folders for entry in _entries(folder) or [])  # noqa: PTH113


def _is_behind_broken_link(path: Path) -> bool:
    return not os.path.exists(_nearest_existing(path))  # noqa: PTH110


def _nearest_existing(path: Path) -> Path:
    """The path itself or the nearest folder above it. A link counts, even if it leads nowhere."""
    path = path.absolute()
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def _entries(folder: Path) -> list[Path] | None:
    with contextlib.suppress(OSError):
        return list(folder.iterdir())
    return None


def _text_of(path: Path) -> str:
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""


def _unescaped(field: str) -> str:
    """These tables write a space as an octal escape."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
