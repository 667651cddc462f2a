"""Steering as NMEA 0183 sentences for an autopilot or a plotter."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import pynmea2

from drivers.nmea import MPS_PER_KNOT

METRES_PER_NMI = 1852.0
Sentence = Literal["APB", "XTE", "RMB", "HSC"]
SENTENCES: dict[Sentence, int] = {"APB": 62, "XTE": 30, "RMB": 82, "HSC": 22}  # and the most bytes that each takes

_MOST_CROSS_TRACK_NMI = 9.99
_MOST_RANGE_NMI = 99.9
_TALKER = "GP"
_WAYPOINT = "NEXT"  # it never changes, as many autopilots ask for a key press at each new one


class Helm(NamedTuple):
    """What to steer now, and the next waypoint (`to_`). Directions are clockwise from true north."""

    heading_deg: float  # already corrected for the cross-track error
    route_deg: float
    cross_track_m: float  # positive right of the route
    speed_mps: float
    to_lon: float
    to_lat: float
    to_deg: float
    to_m: float


def sentences(helm: Helm, names: Iterable[Sentence], apb_gain_deg_per_nmi: float) -> bytes:
    """Write the named sentences, each once.

    APB's heading is offset, so that an autopilot that adds `apb_gain_deg_per_nmi` of its own for the cross-track error
    arrives at `helm.heading_deg`.
    """
    right_nmi = helm.cross_track_m / METRES_PER_NMI
    right_nmi = round(max(min(right_nmi, _MOST_CROSS_TRACK_NMI), -_MOST_CROSS_TRACK_NMI), 5)
    side_to_steer = "L" if right_nmi > 0 else "R"
    cross_track = f"{abs(right_nmi):.5f}", side_to_steer
    bearing = _direction(helm.to_deg)
    bearings = _direction(helm.route_deg), "T", _WAYPOINT, bearing, "T"
    waypoint = *_coordinate(helm.to_lat, 2, "N", "S"), *_coordinate(helm.to_lon, 3, "E", "W")
    range_nmi = f"{min(helm.to_m / METRES_PER_NMI, _MOST_RANGE_NMI):.4f}"
    knots = f"{helm.speed_mps / MPS_PER_KNOT:.1f}"
    heading_before_gain = _direction(helm.heading_deg + apb_gain_deg_per_nmi * right_nmi)
    fields = {
        "APB": ("A", "A", *cross_track, "N", "V", "V", *bearings, heading_before_gain, "T", "A"),
        "XTE": ("A", "A", *cross_track, "N", "A"),
        "RMB": ("A", *cross_track, "", _WAYPOINT, *waypoint, range_nmi, bearing, knots, "V", "A"),
        "HSC": (_direction(helm.heading_deg), "T", "", "M"),
    }
    chosen = (getattr(pynmea2, name)(_TALKER, name, fields[name]) for name in dict.fromkeys(names))
    return "".join(sentence.render(newline=True) for sentence in chosen).encode()


def _direction(direction_deg: float) -> str:
    """Write a direction from 0.0 to 359.9."""
    return f"{round(direction_deg, 1) % 360:.1f}"


def _coordinate(angle_deg: float, degree_digits: int, positive: str, negative: str) -> tuple[str, str]:
    """Write a latitude or a longitude as degrees and minutes, and its hemisphere's letter."""
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{degree_digits}.0f}{minutes:08.5f}", negative if angle_deg < 0 else positive
