"""Simulated autopilots, which know nothing but what one of the daemon's steering outputs tells them."""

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
_MOST_PENDING_BYTES = 100  # of an unfinished sentence; the longest whole one has 82
_SYSTEM = 1  # the simulated rover's MAVLink address
_COMPONENT = 1
_ROVER_GUIDED_MODE = 15  # ArduPilot's number
_IGNORE_LEVEL_VELOCITY = 0x18  # in a target's type mask
_HEARTBEAT_EVERY_S = 0.5  # of real time


class Autopilot:
    """Holds the latest heading that it was sent, and stops once that is `timeout_s` old by the simulation's clock."""

    timeout_s = 1.5

    def __init__(self, link: Link) -> None:
        self._link = link
        self._heading_deg: float | None = None
        self._commanded_s = -math.inf

    def heading_deg(self, time_s: float) -> float | None:
        """Read the link, and return the true heading to drive on now; None to stand still."""
        for heading_deg in self._commands(self._link.read()):
            self._heading_deg = heading_deg
            self._commanded_s = time_s
        if self._heading_deg is None or time_s - self._commanded_s >= self.timeout_s:
            return None
        return self._heading_deg if self._heading_deg >= 0 else None

    def _commands(self, data: bytes) -> Iterator[float | None]:
        """Yield the headings in what has arrived. None is a command to stand still."""
        raise NotImplementedError


class NmeaAutopilot(Autopilot):
    """An autopilot that steers by APB, as pypilot does, or by HSC where there is no APB."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._pending = b""
        self._has_apb = False

    def _commands(self, data: bytes) -> Iterator[float | None]:
        *lines, self._pending = (self._pending[-_MOST_PENDING_BYTES:] + data).split(b"\n")
        for line in lines:
            try:
                sentence = pynmea2.parse(line.decode("ascii", "replace"), check=True)
            except pynmea2.ParseError:
                continue
            if isinstance(sentence, pynmea2.APB):
                right_nmi = float(sentence.cross_track_err_mag) * (1 if sentence.dir_steer == "L" else -1)
                self._has_apb = True
                yield (float(sentence.heading_to_dest) - _OWN_GAIN_DEG_PER_NMI * right_nmi) % 360
            elif isinstance(sentence, pynmea2.HSC) and not self._has_apb:
                yield float(sentence.heading_true)


class MavlinkAutopilot(Autopilot):
    """A rover that is armed and in guided mode, and takes velocity targets as ArduPilot does."""

    timeout_s = 3.0

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        with needs_extra("mavlink", "--autopilot mavlink"):
            from pymavlink.dialects.v20 import common
        self._protocol = common.MAVLink(link, _SYSTEM, _COMPONENT)
        self._protocol.robust_parsing = True
        self._heartbeat_sent_s = -math.inf
        self._heartbeat = {
            "type": common.MAV_TYPE_GROUND_ROVER,
            "autopilot": common.MAV_AUTOPILOT_ARDUPILOTMEGA,
            "base_mode": common.MAV_MODE_FLAG_SAFETY_ARMED | common.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED,
            "custom_mode": _ROVER_GUIDED_MODE,
            "system_status": common.MAV_STATE_ACTIVE,
        }

    def _commands(self, data: bytes) -> Iterator[float | None]:
        if time.monotonic() - self._heartbeat_sent_s > _HEARTBEAT_EVERY_S:
            self._heartbeat_sent_s = time.monotonic()
            self._protocol.heartbeat_send(**self._heartbeat)
        for message in self._protocol.parse_buffer(data) or []:
            is_our_target = message.get_type() == "SET_POSITION_TARGET_GLOBAL_INT" and message.target_system == _SYSTEM
            if is_our_target and not message.type_mask & _IGNORE_LEVEL_VELOCITY:
                north_mps, east_mps = message.vx, message.vy
                yield math.degrees(math.atan2(east_mps, north_mps)) % 360 if north_mps or east_mps else None


@contextmanager
def autopilot(setup: SurveySetup, kind: str, bench_port: str | None) -> Iterator[Autopilot]:
    """Connect an autopilot to the far end of the survey file's [nmea_out] if `kind` is "nmea", else its [mavlink]."""
    is_nmea = kind == "nmea"
    section = setup.config.sections.nmea_out if is_nmea else setup.config.sections.mavlink
    section = setup.config.need(section, "[nmea_out]" if is_nmea else "[mavlink]")
    with far_end(section.port, bench_port, section.baud, "--autopilot-port", not section.listen) as link:
        yield NmeaAutopilot(link) if is_nmea else MavlinkAutopilot(link)
