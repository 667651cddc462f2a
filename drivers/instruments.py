"""The text formats of particular magnetometers. None has met an instrument; docs/instruments.md gives their sources."""

import re
from dataclasses import dataclass
from typing import ClassVar

from drivers.magnetometer import NotAReading, SensorTexts, TextFormat, UnusableReading
from drivers.magnetometer_format import LEAST_NT, MOST_NT

QTFM_COUNTS_PER_NT = 6009.342147
_G882_MOST_VALUE = 199_999  # that its digits can hold

# `$`, a blank or the hundred-thousands digit, ddddd.ddd nT, then four-digit channels. Chained counters add their own.
_G882 = re.compile(r"\$(?P<cells>[ 1]\d{5}\.\d{3}(?:,(?:\d{4}|[ 1]?\d{5}\.\d{3}))*) *$", re.ASCII)
_EXPLORER = re.compile(
    r"\*\d\d\.\d{3}/\d\d:\d\d:\d\d\.\d+ +F: *(?P<value>\d{5,6}\.\d+) +S: *\d+ [^*]*\bQ: *(?P<quality>\d+)(?: [^*]*)?$",
    re.ASCII,
)
# An optional date and the time, whose hours an old unit counts on past 23; the field; an optional gradient, but only
# after a time; and an optional quality code of two digits, which may be padded to three.
_GSM = re.compile(
    r" *(?P<time>(?:\d\d-\d\d-\d{4} +)?\d{6,7}(?:\.\d+)? +)?(?P<value>\d{5,6}\.\d{2,})"
    r"(?(time)(?: +[-+]?\d+\.\d+)?)(?: +\d?\d(?P<quality>\d))? *",
    re.ASCII,
)
_QTFM_1 = re.compile(r"!(?P<value>\d{8,9})(?:@(?P<quality>\d+)(?:\^\d+)?)? *$", re.ASCII)
_QTFM_2 = re.compile(
    r"!(?P<value>\d{5,6}\.\d+)(?P<validity>[_*])(?:[XYZ][-+]?\d+\.\d+[=?])?"
    r"(?:@\d+)?(?:>\d+)?(?:s(?P<quality>\d+))?(?:v\d+)? *$",
    re.ASCII,
)


@dataclass(frozen=True, kw_only=True)
class Instrument(TextFormat):
    """The defaults for a maker's text format: a total-field sensor whose lines begin with a mark."""

    marks_line_start: ClassVar[bool] = True

    min_nt: float = LEAST_NT
    max_nt: float = MOST_NT


@dataclass(frozen=True, kw_only=True)
class G882Format(Instrument):
    """Geometrics G-882 and G-823 in their default ASCII mode. The signal level follows the field, where enabled."""

    takes_columns: ClassVar[bool] = True

    min_quality: float | None = 50  # a cold sensor shows about 10, a working one over 1000

    @property
    def batch_pattern(self) -> str | None:
        """The pattern for a single counter with its signal level in the usual place; None for any other layout."""
        if self.columns != [1] or self.quality_column:
            return None
        return r"\$([ 1]\d{5}\.\d{3})(?:,(\d{4})(?:,\d{4}){0,8})?"

    @property
    def _signal_offset(self) -> int:
        """How many columns after each counter's field its signal level is."""
        return self.quality_column - self.column if self.quality_column else 1

    def _split(self, line: str) -> SensorTexts:
        cells = _matched(_G882.search(line), "G-882")["cells"].split(",")
        sensors = []
        for column in self.columns:
            if len(cells) < column or "." not in cells[column - 1]:
                raise ValueError(f"column {column} holds no field value")
            signal_column = column + self._signal_offset
            has_signal = 0 < signal_column <= len(cells) and "." not in cells[signal_column - 1]
            sensors.append((cells[column - 1], cells[signal_column - 1] if has_signal else None))
        return sensors

    def _join(self, values: list[float]) -> str:
        cells = [self._good_quality] * (max(self.columns) + max(self._signal_offset, 1))
        by_column = {1: values[0]}  # a line begins with a field, whichever columns are read
        by_column.update(zip(self.columns, values, strict=True))
        for column, value in by_column.items():
            cells[column - 1] = f"{min(max(value, 0), _G882_MOST_VALUE):10.3f}"
        return "$" + ",".join(cells)


@dataclass(frozen=True, kw_only=True)
class ExplorerFormat(Instrument):
    """Marine Magnetics Explorer. The warning letters that may follow the quality figure do not reject a reading."""

    greeting: ClassVar[bytes] = b"1"  # start, at 4 Hz

    min_quality: float | None = 1

    def _split(self, line: str) -> SensorTexts:
        match = _matched(_EXPLORER.search(line), "Explorer")
        return [(match["value"], match["quality"])]

    def _join(self, values: list[float]) -> str:
        return f"*26.001/08:00:00.0 F:{values[0]:.3f} S:150 D:+5.0m L0 0110ms Q:99"


@dataclass(frozen=True, kw_only=True)
class GsmFormat(Instrument):
    """GEM GSM-19 and GSM-90. The quality figure is the code's last digit, which grades the signal."""

    marks_line_start: ClassVar[bool] = False

    min_quality: float | None = 1

    def _split(self, line: str) -> SensorTexts:
        match = _matched(_GSM.fullmatch(line), "GSM")
        return [(match["value"], match["quality"])]

    def _join(self, values: list[float]) -> str:
        return f"080000.0 {values[0]:.2f} 99"


@dataclass(frozen=True, kw_only=True)
class Qtfm1Format(Instrument):
    """QuSpin QTFM, first generation. It sends counts, and the quality figure is its signal level."""

    scale: float = 1 / QTFM_COUNTS_PER_NT

    @property
    def batch_pattern(self) -> str:
        """The pattern for a line with nothing before or after it."""
        return r"!(\d{8,9})(?:@(\d{1,9})(?:\^\d{1,9})?)?"

    def _split(self, line: str) -> SensorTexts:
        if line.startswith(("*", "#")):
            raise NotAReading("the sensor sends only state codes and messages; it may still be starting")
        match = _matched(_QTFM_1.search(line), "QTFM 1")
        return [(match["value"], match["quality"])]

    def _join(self, values: list[float]) -> str:
        return f"!{values[0]:.0f}@900"


@dataclass(frozen=True, kw_only=True)
class Qtfm2Format(Instrument):
    """QuSpin QTFM, second generation. The quality figure is the scalar sensitivity."""

    @property
    def batch_pattern(self) -> str:
        """The pattern for a line that is marked valid, with nothing before or after it."""
        vector = r"(?:[XYZ][-+]?\d{1,9}\.\d{1,9}[=?])?"
        return r"!(\d{5,6}\.\d{1,9})_" + vector + r"(?:@\d{1,9})?(?:>\d{1,12})?(?:s(\d{1,9}))?(?:v\d{1,9})?"

    def _split(self, line: str) -> SensorTexts:
        if "!" not in line and line.isascii() and line.isprintable():
            raise NotAReading("the sensor sends only messages; it may still be starting")
        match = _matched(_QTFM_2.search(line), "QTFM 2")
        if match["validity"] == "*":
            raise UnusableReading("the sensor marks its reading invalid; it may be in a dead zone")
        return [(match["value"], match["quality"])]

    def _join(self, values: list[float]) -> str:
        return f"!{values[0]:.3f}_@000s150"


def _matched(match: re.Match[str] | None, instrument: str) -> re.Match[str]:
    """Return the match, or raise ValueError if there is none."""
    if not match:
        raise ValueError(f"the line is not in the {instrument} format; check format and baud")
    return match
