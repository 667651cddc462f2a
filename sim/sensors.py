"""The bytes that real instruments would send."""

import numpy as np
import pynmea2

from drivers import magelement
from drivers.instruments import ExplorerFormat, G882Format, GsmFormat, Qtfm1Format, Qtfm2Format
from drivers.magnetometer import LineFormat
from drivers.nmea import MPS_PER_KNOT
from guidance.util.arrays import Floats

_LAYOUTS: dict[type[LineFormat], str] = {
    ExplorerFormat: "*26.001/08:00:00.0 F:{:.3f} S:150 D:+5.0m L0 0110ms Q:99",
    GsmFormat: "080000.0 {:.2f} 99",
    Qtfm1Format: "!{:.0f}@900",
    Qtfm2Format: "!{:.3f}_@000s150",
}


def nmea_epoch(
    utc_time_of_day_s: float,
    lon: float,
    lat: float,
    speed_mps: float = 0.0,
    course_deg: float | None = None,
    heading_deg: float | None = None,
    noise_m: float = 0.02,
    ddmmyy: str = "010126",
    mode: str = "R",
    is_leap_second: bool = False,
) -> bytes:
    """One epoch of an RTK receiver: RMC, GGA and GST, and HDT if it has a heading. `mode` N is no fix."""
    minutes, milliseconds = divmod(round(utc_time_of_day_s * 1000) % 86_400_000, 60_000)
    time = f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1000 + is_leap_second:06.3f}"
    place = (_degrees_minutes(lat, 2), "S" if lat < 0 else "N", _degrees_minutes(lon, 3), "W" if lon < 0 else "E")
    motion = (f"{speed_mps / MPS_PER_KNOT:.3f}", "" if course_deg is None else f"{course_deg:.2f}")
    sentences = [
        pynmea2.RMC("GN", "RMC", (time, "V" if mode == "N" else "A", *place, *motion, ddmmyy, "", "", mode)),
        pynmea2.GGA(
            "GN", "GGA", (time, *place, str("NAD-RF".index(mode)), "14", "0.7", "100.0", "M", "0.0", "M", "", "")
        ),
        pynmea2.GST("GN", "GST", (time, "", "", "", "", f"{noise_m:.3f}", f"{noise_m:.3f}", "")),
        *([] if heading_deg is None else [pynmea2.HDT("GN", "HDT", (f"{heading_deg:.2f}", "T"))]),
    ]
    return "".join(f"{sentence}\r\n" for sentence in sentences).encode()


class Magnetometer:
    """Readings in, and the instrument's bytes out."""

    def __init__(self, line_format: LineFormat) -> None:
        self._format, self._waiting = line_format, np.empty((0, len(line_format.columns)))

    def send(self, fields_nt: Floats) -> bytes:
        """A row holds each sensor's field. A MagElement keeps them until it has a whole packet."""
        if not isinstance(self._format, magelement.MagElementFormat):
            return b"".join(magnetometer_line(self._format, *sensors_nt) for sensors_nt in fields_nt.tolist())
        rows = np.vstack([self._waiting, fields_nt])
        rows, self._waiting = np.split(rows, [len(rows) - len(rows) % magelement.RECORDS])
        records = np.zeros(len(rows), magelement.RECORD)
        for sensor, values in zip(self._format.columns, rows.T / self._format.scale, strict=True):
            records[f"field{sensor}"] = np.round(values / magelement.NT_PER_COUNT).clip(0, 2**32 - 1)
            records["frame"] |= magelement.VALID_BITS[sensor]
        return b"".join(magelement.MARK + bytes(8) + it.tobytes() for it in records.reshape(-1, magelement.RECORDS))


def magnetometer_line(line_format: LineFormat, *fields_nt: float) -> bytes:
    """A line of good quality with each sensor's field. A format given as a pattern has no inverse."""
    values = dict(zip(line_format.columns, (field_nt / line_format.scale for field_nt in fields_nt), strict=True))
    quality = f"{max(line_format.min_quality or 0, 1200):04.0f}"
    if layout := _LAYOUTS.get(type(line_format)):
        return layout.format(values[1]).encode() + b"\r\n"
    if isinstance(line_format, G882Format):
        cells = [quality] * (max(values) + max((line_format.quality_column or 0) - line_format.column, 1))
        for column, value in ({1: values[line_format.column]} | values).items():  # a line begins with a field
            cells[column - 1] = f"{min(max(value, 0), 199_999):10.3f}"
        return f"${','.join(cells)}\r\n".encode()
    cells = ["0"] * max(*values, line_format.quality_column or 0)
    if line_format.quality_column:
        cells[line_format.quality_column - 1] = quality
    for column, value in values.items():
        cells[column - 1] = f"{value:.10g}"
    return f"{(line_format.separator or ',').join(cells)}\r\n".encode()


def _degrees_minutes(degrees: float, digits: int) -> str:
    whole, rest = divmod(round(abs(degrees) * 60 * 10**7), 60 * 10**7)
    return f"{whole:0{digits}d}{rest / 10**7:010.7f}"
