"""Simulated autopilots, which know nothing but what one of the daemon's steering outputs tells them.

Each is written from its original's source code. None has been compared with real firmware.
"""

import math
import random
from abc import ABC, abstractmethod
from typing import NamedTuple

import pynmea2

from drivers.links import Link

_OWN_GAIN_DEG_PER_NMI = 300.0  # pypilot's, which it adds to APB's heading
_MOST_CROSS_TRACK_NMI = 0.15
_APB_GATE_S = 0.5  # pypilot drops an APB that comes sooner after the last that it took
_ARRIVAL_JITTER_S = 0.003
_SOURCE_LOST_S = 8.0
_CREW_STOPS_AFTER_S = 1.5  # of silence; pypilot itself would hold its heading
_MOST_PENDING_BYTES = 100  # of an unfinished sentence; the longest whole one has 82


class Drive(NamedTuple):
    """What an autopilot makes its vehicle do. At a speed of zero, the vehicle turns on the spot."""

    heading_deg: float  # true
    speed_mps: float = math.inf  # the vehicle's own speed is the most


class Autopilot(ABC):
    """The far end of a steering output."""

    def __init__(self, link: Link) -> None:
        self._link = link

    @abstractmethod
    def drive(self, time_s: float) -> Drive | None:
        """Serve the link at a time on the simulation's clock, and return how to drive now; None to stand still."""


class NmeaAutopilot(Autopilot):
    """An autopilot that steers by APB, as pypilot does, or by HSC where there is no APB."""

    def __init__(self, link: Link, has_gps: bool = True) -> None:
        """Without a GPS of its own, it steers only while it is sent RMC."""
        super().__init__(link)
        self._has_gps = has_gps
        self._pending = b""
        self._heading_deg = 0.0
        self._heard_s = -math.inf
        self._apb_taken_s: float | None = None
        self._rmc_heard_s = -math.inf
        self._random = random.Random(0)

    def drive(self, time_s: float) -> Drive | None:
        """Read the link, and return the latest heading that was taken, unless the link has fallen silent."""
        *lines, self._pending = (self._pending[-_MOST_PENDING_BYTES:] + self._link.read()).split(b"\n")
        for line in lines:
            try:
                sentence = pynmea2.parse(line.decode("ascii", "replace"), check=True)
            except pynmea2.ParseError:
                continue
            self._hear(sentence, time_s)
        can_navigate = self._has_gps or time_s - self._rmc_heard_s <= _SOURCE_LOST_S
        return Drive(self._heading_deg) if can_navigate and time_s - self._heard_s < _CREW_STOPS_AFTER_S else None

    def _hear(self, sentence: pynmea2.NMEASentence, time_s: float) -> None:
        if isinstance(sentence, pynmea2.RMC) and sentence.status == "A":
            self._rmc_heard_s = time_s
        elif isinstance(sentence, pynmea2.APB):
            self._heard_s = time_s
            self._hear_apb(sentence, time_s + self._random.uniform(0, _ARRIVAL_JITTER_S))
        elif isinstance(sentence, pynmea2.HSC) and self._apb_taken_s is None:
            self._heard_s = time_s
            self._heading_deg = float(sentence.heading_true)

    def _hear_apb(self, apb: pynmea2.APB, arrived_s: float) -> None:
        if self._apb_taken_s is not None and arrived_s - self._apb_taken_s < _APB_GATE_S:
            return
        self._apb_taken_s = arrived_s
        error_nmi = min(float(apb.cross_track_err_mag), _MOST_CROSS_TRACK_NMI)
        right_nmi = error_nmi if apb.dir_steer == "L" else -error_nmi
        self._heading_deg = (float(apb.heading_to_dest) - _OWN_GAIN_DEG_PER_NMI * right_nmi) % 360
