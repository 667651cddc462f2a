"""Steering as NMEA 0183 sentences for an autopilot or a plotter."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from drivers.fix_sentences import FixReport, direction, place, rmc, sentence
from drivers.nmea import MPS_PER_KNOT

METRES_PER_NMI = 1852.0
Sentence = Literal["APB", "XTE", "RMB", "HSC", "RMC"]
SENTENCES: dict[Sentence, int] = {"APB": 62, "XTE": 30, "RMB": 82, "HSC": 22}  # and the most bytes that each takes
ALL_SENTENCES: dict[Sentence, int] = SENTENCES | {"RMC": 79}  # that one does not steer, and is sent only if asked for

_MOST_CROSS_TRACK_NMI = 9.99
_MOST_CORRECTED_NMI = 0.15  # pypilot takes any larger cross-track error as this
_MOST_RANGE_NMI = 99.9
_WAYPOINT = "NEXT"  # it never changes, as many autopilots ask for a key press at each new one
_WAYPOINT_DECIMALS = 5  # of a minute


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
    fix: FixReport | None = None  # where the vehicle is; without it there is no RMC


def sentences(helm: Helm, names: Iterable[Sentence], apb_gain_deg_per_nmi: float) -> bytes:
    """Write the named sentences, each once."""
    cross_track = _cross_track(_right_nmi(helm, _MOST_CROSS_TRACK_NMI))
    bearing = direction(helm.to_deg)
    waypoint = place(helm.to_lat, helm.to_lon, _WAYPOINT_DECIMALS)
    range_nmi = f"{min(helm.to_m / METRES_PER_NMI, _MOST_RANGE_NMI):.4f}"
    knots = f"{helm.speed_mps / MPS_PER_KNOT:.1f}"
    written = {
        "APB": _apb(helm, apb_gain_deg_per_nmi),
        "XTE": sentence("XTE", "A", "A", *cross_track, "N", "A"),
        "RMB": sentence("RMB", "A", *cross_track, "", _WAYPOINT, *waypoint, range_nmi, bearing, knots, "V", "A"),
        "HSC": sentence("HSC", direction(helm.heading_deg), "T", "", "M"),
        "RMC": rmc(helm.fix) if helm.fix else b"",
    }
    return b"".join(written[name] for name in dict.fromkeys(names))


def _apb(helm: Helm, gain_deg_per_nmi: float) -> bytes:
    """Offset the heading, so that an autopilot that adds its gain for the cross-track error arrives at the helm's.

    The error is then given as no more than pypilot takes, so the sum is right whether or not an autopilot limits it.
    """
    right_nmi = _right_nmi(helm, _MOST_CORRECTED_NMI if gain_deg_per_nmi else _MOST_CROSS_TRACK_NMI)
    bearings = direction(helm.route_deg), "T", _WAYPOINT, direction(helm.to_deg), "T"
    heading_before_gain = direction(helm.heading_deg + gain_deg_per_nmi * right_nmi)
    return sentence("APB", "A", "A", *_cross_track(right_nmi), "N", "V", "V", *bearings, heading_before_gain, "T", "A")


def _right_nmi(helm: Helm, most_nmi: float) -> float:
    return round(max(min(helm.cross_track_m / METRES_PER_NMI, most_nmi), -most_nmi), 5)


def _cross_track(right_nmi: float) -> tuple[str, str]:
    """Write the error's size, and the side to steer to."""
    return f"{abs(right_nmi):.5f}", "L" if right_nmi > 0 else "R"
