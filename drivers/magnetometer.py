"""Magnetometers that send a line of text for each reading: what they share, the "line" format, and their decoder.

None of these formats has a checksum, so a line must have the right shape and a plausible value to count.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from drivers import saved
from drivers.framing import MAX_LINE_BYTES, LineFramer
from drivers.magnetometer_format import COLUMN_KEYS, MAX_COMPLAINT_CHARACTERS, Decoder, MagnetometerFormat, Records

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SEPARATORS = re.compile(r"\s*[,;]\s*|\s+")
_HUGE_NT = 1e9  # refused whatever the limits are
_LEAST_BATCH_LINES = 3  # fewer are read one by one
_MOST_BATCH_COLUMNS = 20  # keeps what a batch pattern matches shorter than MAX_LINE_BYTES
_GOOD_QUALITY = 1200  # what a simulated instrument reports

SensorTexts = list[tuple[str, str | None]]  # each sensor's value and quality figure, as sent


class NotAReading(ValueError):
    """A line that is undamaged, but holds a message from the instrument. It does not count as rejected."""


class UnusableReading(ValueError):
    """A line in the right shape, and so one record, whose reading fails a check."""


@dataclass(frozen=True, kw_only=True)
class TextFormat(MagnetometerFormat):
    """A format with one line for each reading. A subclass says how to `_split` a line and how to `_join` one."""

    marks_line_start: ClassVar[bool] = False  # if so, a line that has lost its start cannot pass for a whole one

    def decoder(self) -> Decoder:
        """Return a new decoder for a stream of these lines."""
        return LineDecoder(self)

    def encode(self, readings_nt: Sequence[Sequence[float]]) -> bytes:
        """Return a line of good quality for each reading."""
        lines = (self._join([field_nt / self.scale for field_nt in sensors_nt]) for sensors_nt in readings_nt)
        return "".join(f"{line}\r\n" for line in lines).encode()

    def field_nt(self, line: str) -> float:
        """Read one line: the field, or with two sensors the first's less the second's, for each metre between them.

        Raises ValueError, with the cause in an operator's words, if the line holds no usable reading.
        """
        first_nt, *second_nt = (self._checked_nt(*sensor) for sensor in self._split(line))
        return (first_nt - second_nt[0]) / self.separation_m if second_nt else first_nt

    @property
    def batch_pattern(self) -> str | None:
        """A regular expression for the commonest lines, with groups for the value and the quality; None if it has none.

        The decoder uses it to read many lines at once, so `field_nt` must read whatever it matches the same way.
        """
        return None

    @abstractmethod
    def _split(self, line: str) -> SensorTexts:
        """Find each sensor's value and quality figure in a line. Raises ValueError if the line has another shape."""

    @abstractmethod
    def _join(self, values: list[float]) -> str:
        """Write a line of good quality, without its ending, from each sensor's value in the instrument's units."""

    @property
    def _good_quality(self) -> str:
        """A quality figure of four digits or more that passes `min_quality`."""
        return f"{max(self.min_quality or 0, _GOOD_QUALITY):04.0f}"

    def _checked_nt(self, value: str, quality: str | None) -> float:
        field_nt = _number(value) * self.scale
        if self.min_quality is not None and quality is not None and _number(quality) < self.min_quality:
            raise UnusableReading(f"signal quality {quality} is below min_quality {self.min_quality:g}")
        if not (self.min_nt <= field_nt <= self.max_nt and abs(field_nt) < _HUGE_NT):
            raise UnusableReading(f"{field_nt:g} nT is outside min_nt to max_nt")
        return field_nt


@dataclass(frozen=True, kw_only=True)
class LineFormat(TextFormat):
    """Any instrument's lines, as the survey file describes them: by columns, or by a pattern.

    Only a format that is given by columns can `encode`, as a pattern has no inverse.
    """

    takes_columns: ClassVar[bool] = True
    is_detectable: ClassVar[bool] = False

    @classmethod
    def from_keys(cls, name: str, keys: Mapping[str, Any]) -> Self:
        """Build the format from a survey file's keys, which give a quality figure and its limit together or neither."""
        built = super().from_keys(name, keys)
        has_quality = built.quality_column is not None or "(?P<quality>" in (built.pattern or "")
        if has_quality != (built.min_quality is not None):
            raise ValueError("min_quality goes with quality_column or a group named quality; give both or neither")
        return built

    @property
    def batch_pattern(self) -> str | None:
        """The pattern for one sensor's plain numbers between commas or semicolons; None for any other layout."""
        if self.pattern or self.second_column or self.separator not in (None, ",", ";"):
            return None
        if self.quality_column and self.quality_column <= self.column:  # the groups would come in the wrong order
            return None
        column_count = max(self.column, self.quality_column or 0)
        if column_count > _MOST_BATCH_COLUMNS:
            return None
        separator = self.separator or ","
        cells = [
            r"(-?\d{1,20}(?:\.\d{1,20})?)" if column in (self.column, self.quality_column) else r"[-+.:\w]{1,30}"
            for column in range(1, column_count + 1)
        ]
        later_cells = rf"(?:{separator}[-+.:,;\w]{{0,300}})?"
        empty_quality_group = "" if self.quality_column else "()"
        return separator.join(cells) + later_cells + empty_quality_group

    @classmethod
    def _check_layout_keys(cls, name: str, keys: Mapping[str, Any]) -> None:
        if "pattern" in keys and ("separator" in keys or not COLUMN_KEYS.isdisjoint(keys)):
            raise ValueError("give a pattern or columns, not both")

    def _split(self, line: str) -> SensorTexts:
        if self.pattern is not None:
            match = re.search(self.pattern, line)
            if not match:
                raise ValueError("the line does not match the pattern")
            groups = match.groupdict("")
            return [(groups[name], groups.get("quality")) for name in ("value", "second") if name in groups]
        cells = line.split(self.separator) if self.separator else _SEPARATORS.split(line.strip())
        if len(cells) < max(*self.columns, self.quality_column or 0):
            raise ValueError("the line has too few columns")
        quality = cells[self.quality_column - 1] if self.quality_column else None
        return [(cells[column - 1], quality) for column in self.columns]

    def _join(self, values: list[float]) -> str:
        cells = ["0"] * max(*self.columns, self.quality_column or 0)
        if self.quality_column:
            cells[self.quality_column - 1] = self._good_quality
        for column, value in zip(self.columns, values, strict=True):
            cells[column - 1] = f"{value:.10g}"
        return (self.separator or ",").join(cells)


class LineDecoder:
    """The `Decoder` of every text format."""

    def __init__(self, text_format: TextFormat) -> None:
        self.rejected = 0
        self.complaint: str | None = None
        self._format = text_format
        pattern = text_format.batch_pattern
        self._batch_pattern = None if pattern is None else re.compile(f"(?m)^{pattern}$".encode())
        self._framer = LineFramer()
        self._line_may_be_cut = not text_format.marks_line_start

    def feed(self, data: bytes) -> list[float]:
        """Return the usable readings of the lines that `data` completes."""
        return self.feed_records(data).usable_nt

    def feed_records(self, data: bytes) -> Records:
        """Return the records of the lines that `data` completes."""
        lines = self._framer.feed(data)
        if lines and self._line_may_be_cut:
            del lines[0]
            self._line_may_be_cut = False
        if len(lines) >= _LEAST_BATCH_LINES:
            fields_nt = self._read_batch(lines)
            if fields_nt is not None:
                self.complaint = None
                return Records(fields_nt, [])
        return self._read_each(lines)

    def restart(self) -> None:
        """Forget any unfinished line. The end of a cut line can look like a whole one, so the next may be dropped."""
        self._framer = LineFramer()
        self._line_may_be_cut = not self._format.marks_line_start

    def state(self) -> dict[str, Any]:
        """Return everything that the decoder remembers, as plain data that msgpack can store."""
        return {
            "rejected": self.rejected,
            "complaint": self.complaint,
            "pending": self._framer.pending,
            "line_may_be_cut": self._line_may_be_cut,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a saved `state`. Raises ValueError, and changes nothing, if a type or a size is wrong."""
        saved.table(state, self.state())
        rejected = saved.count(state["rejected"])
        complaint = saved.optional_text(state["complaint"], MAX_COMPLAINT_CHARACTERS)
        pending = saved.data(state["pending"], MAX_LINE_BYTES)
        line_may_be_cut = saved.flag(state["line_may_be_cut"])

        self.rejected = rejected
        self.complaint = complaint
        self._framer = LineFramer(pending)
        self._line_may_be_cut = line_may_be_cut

    def _read_each(self, lines: list[bytes]) -> Records:
        """Read lines one by one, and count and explain those that are unusable."""
        fields_nt: list[float] = []
        garbled_at = []
        for line in lines:
            try:
                if len(line) >= MAX_LINE_BYTES:
                    raise ValueError("the line is too long")
                fields_nt.append(self._format.field_nt(line.decode("ascii", "replace")))
                self.complaint = None
            except NotAReading as message:
                self.complaint = str(message)
            except ValueError as error:
                self.rejected += 1
                self.complaint = str(error)
                if isinstance(error, UnusableReading):
                    fields_nt.append(math.nan)
                else:
                    garbled_at.append(len(fields_nt))
        return Records(fields_nt, garbled_at)

    def _read_batch(self, lines: list[bytes]) -> list[float] | None:
        """The fast twin of `_read_each`. Returns None unless every line matches the batch pattern and is usable."""
        if self._batch_pattern is None:
            return None
        matches = self._batch_pattern.findall(b"\n".join(lines))
        if len(matches) < len(lines):
            return None
        values, qualities = zip(*matches, strict=True)
        scale = self._format.scale
        fields_nt = list(map(float, values)) if scale == 1 else [float(value) * scale for value in values]
        min_quality = self._format.min_quality
        if min_quality is not None and any(float(quality) < min_quality for quality in set(qualities) if quality):
            return None
        least_nt, most_nt = min(fields_nt), max(fields_nt)
        is_in_limits = self._format.min_nt <= least_nt and most_nt <= self._format.max_nt
        return fields_nt if is_in_limits and max(-least_nt, most_nt) < _HUGE_NT else None


def _number(text: str) -> float:
    """Read a decimal number. Unlike `float`, this refuses "nan", "inf" and underscores."""
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text[:20]!a} is not a number")
    return float(text)
