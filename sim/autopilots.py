"""Autopilots that know nothing but what one of the daemon's steering outputs tells them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pynmea2

from drivers.links import Link
from guidance.loader.setup import SurveySetup
from guidance.util.errors import needs_extra
from sim.outlets import far_end

_OWN_GAIN_DEG_PER_NMI = 300.0  # pypilot's, which it adds to APB's heading


class Autopilot:
    """It stops when it has been told nothing for a while, by the simulation's clock."""

    patience_s = 1.5

    def __init__(self, link: Link) -> None:
        self._link, self._heading_deg, self._told_s = link, math.nan, -math.inf

    def heading_deg(self, time_s: float) -> float | None:
        for heading_deg in self._orders(self._link.read()):
            self._heading_deg, self._told_s = heading_deg, time_s
        return self._heading_deg if time_s - self._told_s < self.patience_s and self._heading_deg >= 0 else None

    def _orders(self, data: bytes) -> Iterator[float]:
        """The headings in what has arrived. NaN is an order to stand still."""
        raise NotImplementedError


class NmeaAutopilot(Autopilot):
    """It steers by APB, as pypilot does, or by HSC where there is no APB."""

    _rest, _has_apb = b"", False

    def _orders(self, data: bytes) -> Iterator[float]:
        *lines, self._rest = (self._rest[-100:] + data).split(b"\n")
        for line in lines:
            try:
                sentence = pynmea2.parse(line.decode("ascii", "replace"), check=True)
            except pynmea2.ParseError:
                continue
            if isinstance(sentence, pynmea2.APB):
                right_nmi = float(sentence.data[2]) * (1 if sentence.data[3] == "L" else -1)
                self._has_apb = True
                yield (float(sentence.data[12]) - _OWN_GAIN_DEG_PER_NMI * right_nmi) % 360
            elif isinstance(sentence, pynmea2.HSC) and not self._has_apb:
                yield float(sentence.data[0])


class MavlinkAutopilot(Autopilot):
    """A rover that is armed and in guided mode, and takes velocity targets as ArduPilot does."""

    patience_s = 3.0

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        with needs_extra("mavlink", "--autopilot mavlink"):
            from pymavlink.dialects.v20 import common
        self._protocol, self._beaten_s = common.MAVLink(link, 1, 1), -math.inf
        self._protocol.robust_parsing = True
        mode = common.MAV_MODE_FLAG_SAFETY_ARMED | common.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        self._beat = common.MAV_TYPE_GROUND_ROVER, common.MAV_AUTOPILOT_ARDUPILOTMEGA, mode, 15, common.MAV_STATE_ACTIVE

    def _orders(self, data: bytes) -> Iterator[float]:
        if time.monotonic() - self._beaten_s > 0.5:
            self._beaten_s = time.monotonic()
            self._protocol.heartbeat_send(*self._beat)
        for it in self._protocol.parse_buffer(data) or []:
            if it.get_type() == "SET_POSITION_TARGET_GLOBAL_INT" and it.target_system == 1 and not it.type_mask & 0x18:
                yield math.degrees(math.atan2(it.vy, it.vx)) % 360 if it.vx or it.vy else math.nan


@contextmanager
def autopilot(setup: SurveySetup, kind: str, bench_port: str | None) -> Iterator[Autopilot]:
    """At the far end of the survey file's [nmea_out] or [mavlink]."""
    is_nmea = kind == "nmea"
    section = setup.config.sections.nmea_out if is_nmea else setup.config.sections.mavlink
    section = setup.config.need(section, "[nmea_out]" if is_nmea else "[mavlink]")
    with far_end(section.port, bench_port, section.baud, "--autopilot-port", not section.listen) as link:
        yield (NmeaAutopilot if is_nmea else MavlinkAutopilot)(link)
