"""The readings in flight at one moment, so that after a crash only the steps since then need be taken again."""

import functools
import hashlib
import io
import pickle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import drivers
import guidance.sensing
from guidance.journal.blocks import read_frames
from guidance.journal.digest import settings_digest
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.sensor_input import SensorInput

FILE_NAME = "checkpoint.bin"

_PLAIN = {
    "builtins": ("complex", "set"),
    "collections": ("deque", "defaultdict"),
    "numpy": ("dtype",),
    "numpy._core.multiarray": ("scalar",),
}
_DECODERS = ("drivers.framing", "drivers.instruments", "drivers.magelement", "drivers.magnetometer", "drivers.nmea")


class Checkpoint(NamedTuple):
    distance_m: float
    rows: dict[str, int]  # in each table by then
    offset: int = 0  # in the records, of the first step after it
    made_by: str = ""  # only the same code with the same settings can take `sensors` up
    sensors: bytes = b""

    @classmethod
    def read(cls, folder: Path, rows: dict[str, int]) -> "Checkpoint | None":
        """None unless there is one, and the tables, which have `rows`, are those that it was made for."""
        for content in read_frames(folder / FILE_NAME):
            checkpoint = cls(*content[: len(cls._fields)])
            if all(rows.get(name, 0) >= count for name, count in checkpoint.rows.items()):
                return checkpoint
        return None


def made_by(setup: SurveySetup) -> str:
    return f"{_code_digest()} {settings_digest(setup)}"


def packed(sensors: SensorInput, setup: SurveySetup) -> bytes:
    """What the job can give again is left out."""

    class Packer(pickle.Pickler):
        def persistent_id(self, it: object) -> object:
            if isinstance(it, np.ndarray):
                return it.shape[1], it.tobytes()
            if isinstance(it, BaseStation):
                return "station"
            return "frame" if it is frame else "conditioning" if it is conditioning else None

    frame, conditioning, file = setup.site.frame, setup.config.conditioning, io.BytesIO()
    Packer(file).dump(sensors)
    return file.getvalue()


def unpacked(checkpoint: Checkpoint, setup: SurveySetup) -> SensorInput | None:
    """A journal may come from anywhere, so nothing but the sensing's own classes is ever made from it."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: Any) -> object:
            if isinstance(name, tuple):  # rows of doubles: numpy's own pickles can hold any object
                return np.frombuffer(name[1]).reshape(-1, name[0]).copy()
            return {"station": setup.inputs.read_base_station, "frame": lambda: setup.site.frame}.get(
                name, lambda: setup.config.conditioning
            )()

        def find_class(self, module: str, name: str) -> Any:
            if name in _PLAIN.get(module, ()):
                return super().find_class(module, name)
            if "." not in name and (module.startswith("guidance.sensing.") or module in _DECODERS):
                found = super().find_class(module, name)
                if isinstance(found, type) and found.__module__ == module:
                    return found
            raise pickle.UnpicklingError(f"{module}.{name}")

    if checkpoint.made_by != made_by(setup):
        return None
    try:
        sensors = Unpacker(io.BytesIO(checkpoint.sensors)).load()
    except (pickle.UnpicklingError, EOFError, AttributeError, ImportError):
        return None
    return sensors if isinstance(sensors, SensorInput) else None


@functools.cache
def _code_digest() -> str:
    folders = (Path(package.__file__ or "").parent for package in (drivers, guidance.sensing))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]
