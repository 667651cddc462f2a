"""The interface that every magnetometer format has, text or binary.

To add a format, subclass `MagnetometerFormat` (or `drivers.instruments.Instrument`, for one that sends text) and give
it a row in `drivers.formats.FORMATS`. Reading a survey file imports every format, so keep their imports light.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from drivers.framing import MAX_LINE_BYTES

# The Earth's total field, widened to allow for large anomalies.
LEAST_NT = 15_000.0
MOST_NT = 125_000.0

COLUMN_KEYS = frozenset({"column", "second_column", "quality_column"})
MOST_COLUMNS = MAX_LINE_BYTES  # no line has room for more
MAX_COMPLAINT_CHARACTERS = 2048  # a complaint may quote most of a line


class Records(NamedTuple):
    """What an instrument measured in a stretch of its stream, with a slot for each record, usable or not."""

    fields_nt: list[float]  # NaN for a record that was rejected, or is known to be lost
    garbled_at: list[int]  # where damage may hide any number of records, or none: the index of the record after each

    @property
    def usable_nt(self) -> list[float]:
        """The readings, without the empty slots."""
        if not math.isnan(sum(self.fields_nt)):
            return self.fields_nt
        return [field_nt for field_nt in self.fields_nt if not math.isnan(field_nt)]


class Decoder(Protocol):
    """Turns one magnetometer's bytes into readings, however the bytes are cut up. No input makes it raise."""

    rejected: int  # readings that were damaged or unusable, so far
    complaint: str | None  # why the latest line or record gave no reading; None if it gave one

    def feed(self, data: bytes) -> list[float]:
        """Return the usable readings that `data` completes, in nT, or in nT/m from a gradiometer."""

    def feed_records(self, data: bytes) -> Records:
        """As `feed`, for a caller that times the readings and so needs to know what is missing between them."""

    def restart(self) -> None:
        """Forget any unfinished line or packet. Call this when bytes may have been lost."""

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from the `state` of a decoder of the same format.

        Raises ValueError, and changes nothing, if a type or a size is wrong.
        """


@dataclass(frozen=True, kw_only=True)
class MagnetometerFormat(ABC):
    """How an instrument sends its readings, and which of them are usable.

    The class attributes describe the instrument. The fields are the keys of the survey file's [magnetometer] section,
    and a subclass may change their defaults. Journals store the fields by name, so every format keeps all of them.
    """

    greeting: ClassVar[bytes] = b""  # written when the port opens, to start the instrument
    takes_columns: ClassVar[bool] = False  # whether a survey file may give the `COLUMN_KEYS`
    is_detectable: ClassVar[bool] = True  # whether its bytes are distinctive enough for `guidance detect` to try it
    simulated_hz: ClassVar[float] = 10  # readings a second, unless [sim] gives a rate
    readings_per_packet: ClassVar[int] = 1
    packet_bytes: ClassVar[int | None] = None  # None if the size varies, as a line's does

    column: int = 1  # of the field value; columns count from 1
    second_column: int | None = None  # of a second sensor, which makes the instrument a gradiometer
    separation_m: float = 1.0  # between the two sensors
    quality_column: int | None = None
    separator: str | None = None  # None: commas, semicolons or blanks
    pattern: str | None = None  # instead of columns: groups named `value` and, optionally, `quality` and `second`
    scale: float = 1.0  # nT per unit sent
    min_quality: float | None = None
    min_nt: float = -math.inf
    max_nt: float = math.inf

    @abstractmethod
    def decoder(self) -> Decoder:
        """Return a new decoder for a stream in this format."""

    @abstractmethod
    def encode(self, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """Return the bytes that a healthy instrument would send, for the simulator.

        Each reading holds one field for each of `columns`. Their number is a multiple of `readings_per_packet`.
        """

    def encode_from(self, first_number: int, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """As `encode`, after `first_number` earlier readings. A format that numbers its records does so here."""
        return self.encode(readings_nt)

    @classmethod
    def from_keys(cls, name: str, keys: Mapping[str, Any]) -> Self:
        """Build the format from the keys that a survey file gives beside `format = name`.

        Raises ValueError, in an operator's words, if the format does not take a key or two keys conflict.
        """
        cls._check_layout_keys(name, keys)
        built = cls(**keys)
        if max(*built.columns, built.quality_column or 0) > MOST_COLUMNS:
            raise ValueError(f"a line has at most {MOST_COLUMNS} columns")
        if built.second_column == built.column:
            raise ValueError("second_column should differ from column")
        if "separation_m" in keys and not built.is_gradiometer:
            raise ValueError("separation_m needs second_column, or a group named second")
        if built.scale == 0:
            raise ValueError("scale should not be zero")
        return built

    @property
    def columns(self) -> list[int]:
        """The column of each sensor's field: one column, or two for a gradiometer."""
        return [self.column, self.second_column] if self.second_column else [self.column]

    @property
    def is_gradiometer(self) -> bool:
        """Whether a reading is the difference between two sensors' fields, divided by `separation_m`."""
        return self.second_column is not None or "(?P<second>" in (self.pattern or "")

    @classmethod
    def _check_layout_keys(cls, name: str, keys: Mapping[str, Any]) -> None:
        """Raise ValueError if `keys` say where the values are in a way that this format does not allow."""
        if "pattern" in keys or "separator" in keys:
            raise ValueError('pattern and separator need format = "line"')
        if not cls.takes_columns and not COLUMN_KEYS.isdisjoint(keys):
            raise ValueError(f'format = "{name}" has a fixed layout, and takes no columns')
