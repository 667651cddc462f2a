"""The text formats of particular magnetometers. None has met an instrument; docs/instruments.md gives each's basis."""

import re
from dataclasses import dataclass
from typing import ClassVar

from drivers.magnetometer import LineFormat, NotAReading, Sensors

LEAST_NT, MOST_NT = 15_000.0, 125_000.0  # the Earth's field, with room for large anomalies
QTFM_COUNTS_PER_NT = 6009.342147

# `$`, a blank or the hundred-thousands digit, ddddd.ddd nT, then four-digit channels. Chained counters add their own.
_G882 = re.compile(r"\$([ 1]\d{5}\.\d{3}(?:,(?:\d{4}|[ 1]?\d{5}\.\d{3}))*) *$", re.ASCII)
_EXPLORER = re.compile(
    r"\*\d\d\.\d{3}/\d\d:\d\d:\d\d\.\d+ +F: *(\d{5,6}\.\d+) +S: *\d+ [^*]*\bQ: *(\d+)(?: [^*]*)?$", re.ASCII
)
_GSM = re.compile(
    r" *(?:\d\d-\d\d-\d{4} +)?\d{6}(?:\.\d+)? +(\d{5,6}\.\d{2,})(?: +[-+]?\d+\.\d+)?(?: +(\d\d))? *", re.ASCII
)
_QTFM_1 = re.compile(r"!(\d{8,9})(?:@(\d+)(?:\^\d+)?)? *$", re.ASCII)
_QTFM_2 = re.compile(
    r"!(\d{5,6}\.\d+)([_*])(?:[XYZ][-+]?\d+\.\d+[=?])?(?:@\d+)?(?:>\d+)?(?:s(\d+))?(?:v\d+)? *$", re.ASCII
)


@dataclass(frozen=True, kw_only=True)
class Instrument(LineFormat):
    """A total-field sensor whose lines begin with a mark, so that one cut short cannot pass for a whole one."""

    marks_line_start: ClassVar[bool] = True

    min_nt: float = LEAST_NT
    max_nt: float = MOST_NT


@dataclass(frozen=True, kw_only=True)
class G882Format(Instrument):
    """Geometrics G-882 and G-823 in their default ASCII mode. The signal level follows the field, where enabled."""

    min_quality: float | None = 50  # a cold sensor shows about 10, a working one over 1000

    @property
    def usual_line(self) -> str | None:
        is_plain = self.columns == [1] and not self.quality_column
        return r"\$([ 1]\d{5}\.\d{3})(?:,(\d{4})(?:,\d{4}){0,8})?" if is_plain else None

    def _split(self, line: str) -> Sensors:
        cells, sensors = _matched(_G882.search(line), "G-882")[1].split(","), []
        for column in self.columns:
            if len(cells) < column or "." not in cells[column - 1]:
                raise ValueError(f"column {column} holds no field value")
            signal_column = column + (self.quality_column - self.column if self.quality_column else 1)
            has_signal = 0 < signal_column <= len(cells) and "." not in cells[signal_column - 1]
            sensors.append((cells[column - 1], cells[signal_column - 1] if has_signal else None))
        return sensors


@dataclass(frozen=True, kw_only=True)
class ExplorerFormat(Instrument):
    """Marine Magnetics Explorer."""

    greeting: ClassVar[bytes] = b"1"  # start, at 4 Hz

    def _split(self, line: str) -> Sensors:
        match = _matched(_EXPLORER.search(line), "Explorer")
        return [(match[1], match[2])]


@dataclass(frozen=True, kw_only=True)
class GsmFormat(Instrument):
    """GEM GSM-19 and GSM-90. The quality figure is the code's second digit, which grades the signal."""

    marks_line_start: ClassVar[bool] = False

    min_quality: float | None = 1

    def _split(self, line: str) -> Sensors:
        match = _matched(_GSM.fullmatch(line), "GSM")
        return [(match[1], match[2] and match[2][1])]


@dataclass(frozen=True, kw_only=True)
class Qtfm1Format(Instrument):
    """QuSpin QTFM, first generation."""

    scale: float = 1 / QTFM_COUNTS_PER_NT

    @property
    def usual_line(self) -> str:
        return r"!(\d{8,9})(?:@(\d{1,9})(?:\^\d{1,9})?)?"

    def _split(self, line: str) -> Sensors:
        if line.startswith(("*", "#")):
            raise NotAReading("the sensor sends only state codes and messages; it may still be starting")
        match = _matched(_QTFM_1.search(line), "QTFM 1")
        return [(match[1], match[2])]


@dataclass(frozen=True, kw_only=True)
class Qtfm2Format(Instrument):
    """QuSpin QTFM, second generation. The quality figure is the scalar sensitivity."""

    @property
    def usual_line(self) -> str:
        vector = r"(?:[XYZ][-+]?\d{1,9}\.\d{1,9}[=?])?"
        return r"!(\d{5,6}\.\d{1,9})_" + vector + r"(?:@\d{1,9})?(?:>\d{1,12})?(?:s(\d{1,9}))?(?:v\d{1,9})?"

    def _split(self, line: str) -> Sensors:
        if "!" not in line and line.isascii() and line.isprintable():
            raise NotAReading("the sensor sends only messages; it may still be starting")
        match = _matched(_QTFM_2.search(line), "QTFM 2")
        if match[2] == "*":
            raise ValueError("the sensor marks its reading invalid; it may be in a dead zone")
        return [(match[1], match[3])]


def _matched(match: re.Match[str] | None, name: str) -> re.Match[str]:
    if not match:
        raise ValueError(f"the line is not in the {name} format; check format and baud")
    return match
