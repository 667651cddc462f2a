"""Steering as NMEA 0183 sentences for an autopilot or a plotter."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import pynmea2

from drivers.nmea import MPS_PER_KNOT

METRES_PER_NMI = 1852.0
Sentence = Literal["APB", "XTE", "RMB", "HSC"]
SENTENCES: dict[Sentence, int] = {"APB": 62, "XTE": 30, "RMB": 82, "HSC": 22}  # and the most bytes that each takes

_TALKER = "GP"
_WAYPOINT = "NEXT"  # it never changes, as many autopilots ask for a key press at each new one


class Helm(NamedTuple):
    """Where to go now. Directions are clockwise from true north."""

    heading_deg: float  # already corrected for the cross-track error
    route_deg: float
    cross_track_m: float  # positive right of the route
    speed_mps: float
    to_lon: float
    to_lat: float
    to_deg: float
    to_m: float


def sentences(helm: Helm, names: Iterable[Sentence], apb_gain_deg_per_nmi: float) -> bytes:
    """An autopilot that adds `apb_gain_deg_per_nmi` of its own to APB's heading arrives at `helm.heading_deg`."""
    right_nmi = round(max(min(helm.cross_track_m / METRES_PER_NMI, 9.99), -9.99), 5)
    error = f"{abs(right_nmi):.5f}", "L" if right_nmi > 0 else "R"
    bearings = _degrees(helm.route_deg), "T", _WAYPOINT, _degrees(helm.to_deg), "T"
    place = *_minutes(helm.to_lat, 2, "NS"), *_minutes(helm.to_lon, 3, "EW")
    closing = (
        f"{min(helm.to_m / METRES_PER_NMI, 99.9):.4f}",
        _degrees(helm.to_deg),
        f"{helm.speed_mps / MPS_PER_KNOT:.1f}",
    )
    before_gain = _degrees(helm.heading_deg + apb_gain_deg_per_nmi * right_nmi)
    fields = {
        "APB": ("A", "A", *error, "N", "V", "V", *bearings, before_gain, "T", "A"),
        "XTE": ("A", "A", *error, "N", "A"),
        "RMB": ("A", *error, "", _WAYPOINT, *place, *closing, "V", "A"),
        "HSC": (_degrees(helm.heading_deg), "T", "", "M"),
    }
    made = (getattr(pynmea2, name)(_TALKER, name, fields[name]) for name in dict.fromkeys(names))
    return "".join(sentence.render(newline=True) for sentence in made).encode()


def _degrees(direction_deg: float) -> str:
    return f"{round(direction_deg, 1) % 360:.1f}"


def _minutes(angle_deg: float, digits: int, sides: str) -> tuple[str, str]:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{digits}.0f}{minutes:08.5f}", sides[angle_deg < 0]
