"""The bytes that real instruments would send."""

import pynmea2

from drivers.magnetometer_format import MagnetometerFormat
from drivers.nmea import MPS_PER_KNOT
from guidance.util.arrays import Floats

_DAY_MS = 86_400_000
_GGA_QUALITIES = {"N": "0", "A": "1", "D": "2", "R": "4", "F": "5", "E": "6"}  # by RMC's mode letter
_TICKS_PER_MINUTE = 10**7  # of arc: positions are sent to seven decimals of a minute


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
    talker: str = "GN",
) -> bytes:
    """Return one epoch of an RTK receiver: RMC, GGA and GST, and HDT if it has a heading.

    `mode` is RMC's letter: R for RTK fixed, F for RTK float, D for differential, A for autonomous, E for dead
    reckoning, N for no fix.
    """
    minutes, milliseconds = divmod(round(utc_time_of_day_s * 1000) % _DAY_MS, 60_000)
    time = f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1000 + is_leap_second:06.3f}"
    place = (_degrees_minutes(lat, 2), "S" if lat < 0 else "N", _degrees_minutes(lon, 3), "W" if lon < 0 else "E")
    knots = f"{speed_mps / MPS_PER_KNOT:.3f}"
    course = "" if course_deg is None else f"{course_deg:.2f}"
    status = "V" if mode == "N" else "A"
    sigma = f"{noise_m:.3f}"
    sentences = [
        pynmea2.RMC(talker, "RMC", (time, status, *place, knots, course, ddmmyy, "", "", mode)),
        pynmea2.GGA(talker, "GGA", (time, *place, _GGA_QUALITIES[mode], "14", "0.7", "100.0", "M", "0.0", "M", "", "")),
        pynmea2.GST(talker, "GST", (time, "", "", "", "", sigma, sigma, "")),
    ]
    if heading_deg is not None:
        sentences.append(pynmea2.HDT(talker, "HDT", (f"{heading_deg:.2f}", "T")))
    return "".join(f"{sentence}\r\n" for sentence in sentences).encode()


def depth_sentence(distance_m: float) -> bytes:
    """Return an altimeter's or an echo sounder's DBT, for the distance from it down to the ground."""
    return f"{pynmea2.DBT('SD', 'DBT', ('', 'f', f'{distance_m:.2f}', 'M', '', 'F'))}\r\n".encode()


class Magnetometer:
    """A simulated instrument, which holds readings back until it has a whole packet of them."""

    def __init__(self, magnetometer_format: MagnetometerFormat) -> None:
        self._format = magnetometer_format
        self._waiting_nt: list[list[float]] = []
        self._sent = 0  # readings

    def send(self, fields_nt: Floats) -> bytes:
        """Add readings, of shape (readings, sensors), and return the lines or packets that they complete."""
        readings_nt = self._waiting_nt + fields_nt.tolist()
        ready = len(readings_nt) - len(readings_nt) % self._format.readings_per_packet
        self._waiting_nt = readings_nt[ready:]
        self._sent += ready
        return self._format.encode_from(self._sent - ready, readings_nt[:ready])


def magnetometer_line(text_format: MagnetometerFormat, *fields_nt: float) -> bytes:
    """Return one line of good quality, with each sensor's field."""
    return text_format.encode([fields_nt])


def _degrees_minutes(angle_deg: float, degree_digits: int) -> str:
    """Write an angle's size as NMEA does: whole degrees, then minutes."""
    degrees, ticks = divmod(round(abs(angle_deg) * 60 * _TICKS_PER_MINUTE), 60 * _TICKS_PER_MINUTE)
    return f"{degrees:0{degree_digits}d}{ticks / _TICKS_PER_MINUTE:010.7f}"
