"""Magnetometer text lines to field values in nT.

None of these formats has a checksum, so a line must have the right shape and a plausible value to count.
"""

import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from drivers import saved
from drivers.framing import MAX_LINE_BYTES, LineFramer

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SEPARATORS = re.compile(r"\s*[,;]\s*|\s+")
_MANY_LINES = 3
_HUGE_NT = 1e9
MAX_COMPLAINT_CHARACTERS = 2 * MAX_LINE_BYTES  # a complaint may quote a cell of the line

Sensors = list[tuple[str, str | None]]  # each one's value and quality figure, as sent


class NotAReading(ValueError):
    """A line that is in order, but is a message."""


class Decoder(Protocol):
    rejected: int
    complaint: str | None

    def restart(self) -> None: ...

    def feed(self, data: bytes) -> list[float]: ...

    def state(self) -> dict[str, Any]:
        """Everything that the decoder remembers, as plain data that msgpack can store."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from the `state` of a decoder of the same format.

        Raises ValueError, and changes nothing, if a type or a size is wrong.
        """


@dataclass(frozen=True, kw_only=True)
class LineFormat:
    """Where a line holds its value and its quality figure, and which of them are usable. Columns count from 1."""

    marks_line_start: ClassVar[bool] = False
    greeting: ClassVar[bytes] = b""  # sent when the port opens

    column: int = 1
    second_column: int | None = None  # of a second sensor, which makes the instrument a gradiometer
    separation_m: float = 1.0  # between the two
    quality_column: int | None = None
    separator: str | None = None  # None: commas, semicolons or blanks
    pattern: str | None = None  # instead of columns: groups named `value` and, optionally, `quality` and `second`
    scale: float = 1.0  # nT per unit sent
    min_quality: float | None = None
    min_nt: float = -math.inf
    max_nt: float = math.inf

    def decoder(self) -> Decoder:
        return MagnetometerDecoder(self)

    def field_nt(self, line: str) -> float:
        """The field, or with two sensors the first's less the second's, for each metre between them.

        Raises ValueError, with the cause in an operator's words, if the line holds no usable reading.
        """
        first_nt, *second_nt = (self._checked_nt(*sensor) for sensor in self._split(line))
        return (first_nt - second_nt[0]) / self.separation_m if second_nt else first_nt

    @property
    def columns(self) -> list[int]:
        return [self.column, self.second_column] if self.second_column else [self.column]

    @property
    def usual_line(self) -> str | None:
        """A pattern for the commonest lines, with groups for the value and the quality; None if there is none.

        It is a short cut that takes many lines at once, so `field_nt` must read whatever it matches the same way.
        """
        if type(self) is not LineFormat or self.pattern or self.second_column or self.separator not in (None, *",;"):
            return None
        if self.quality_column and self.quality_column <= self.column:
            return None
        count, comma = max(self.column, self.quality_column or 0), self.separator or ","
        kept = {self.column, self.quality_column}
        cells = (r"(-?\d{1,20}(?:\.\d{1,20})?)" if at in kept else r"[-+.:\w]{1,30}" for at in range(1, count + 1))
        line = comma.join(cells) + rf"(?:{comma}[-+.:,;\w]{{0,300}})?" + ("" if self.quality_column else "()")
        return line if count <= 20 else None

    def _checked_nt(self, value: str, quality: str | None) -> float:
        field_nt = _number(value) * self.scale
        if self.min_quality is not None and quality is not None and _number(quality) < self.min_quality:
            raise ValueError(f"signal quality {quality} is below min_quality {self.min_quality:g}")
        if not (self.min_nt <= field_nt <= self.max_nt and abs(field_nt) < _HUGE_NT):
            raise ValueError(f"{field_nt:g} nT is outside min_nt to max_nt")
        return field_nt

    def _split(self, line: str) -> Sensors:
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


class MagnetometerDecoder:
    """Turns a magnetometer's bytes into field values. No input makes it raise."""

    def __init__(self, line_format: LineFormat) -> None:
        self.rejected = 0
        self.complaint: str | None = None  # why the latest line was rejected; None if it was not
        self._format = line_format
        self._usual = line_format.usual_line and f"(?m)^{line_format.usual_line}$".encode()
        self.restart()

    def restart(self) -> None:
        """Call when bytes may have been lost. The end of a cut line can look like a whole one, so it is dropped."""
        self._framer = LineFramer()
        self._line_may_be_cut = not self._format.marks_line_start

    def feed(self, data: bytes) -> list[float]:
        """The usable readings that `data` completes, in nT."""
        lines = self._framer.feed(data)
        if lines and self._line_may_be_cut:
            lines, self._line_may_be_cut = lines[1:], False
        if len(lines) >= _MANY_LINES and (fields_nt := self._all_usable(lines)):
            self.complaint = None
            return fields_nt
        fields_nt = []
        for line in lines:
            try:
                if len(line) >= MAX_LINE_BYTES:
                    raise ValueError("the line is too long")
                fields_nt.append(self._format.field_nt(line.decode("ascii", "replace")))
                self.complaint = None
            except ValueError as error:
                self.rejected += not isinstance(error, NotAReading)
                self.complaint = str(error)
        return fields_nt

    def state(self) -> dict[str, Any]:
        """Everything that the decoder remembers, as plain data that msgpack can store."""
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

    def _all_usable(self, lines: list[bytes]) -> list[float] | None:
        """The lines' readings, if every one of them is usual and passes."""
        if not self._usual or len(found := re.findall(self._usual, b"\n".join(lines))) < len(lines):
            return None
        form, (values, qualities) = self._format, zip(*found, strict=True)
        fields_nt = list(map(float, values)) if form.scale == 1 else [float(it) * form.scale for it in values]
        if form.min_quality is not None and any(float(it) < form.min_quality for it in set(qualities) if it):
            return None
        least_nt, most_nt = min(fields_nt), max(fields_nt)
        is_plausible = form.min_nt <= least_nt and most_nt <= form.max_nt and max(-least_nt, most_nt) < _HUGE_NT
        return fields_nt if is_plausible else None


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text[:20]!a} is not a number")
    return float(text)
