"""Steering as MAVLink velocity targets, for a vehicle that its operator has put in guided mode.

Only heartbeats and targets are ever sent: nothing here can arm a vehicle or change its mode. Targets are velocities,
not places, because ArduPilot stops by itself 3 s after the last velocity but drives on to a place.
"""

import math

from pymavlink.dialects.v20 import common as mavlink

SILENT_AFTER_S = 3.5  # with no heartbeat from the autopilot
_HEARTBEAT_EVERY_S = 1.0
_OUR_COMPONENT = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
_SURFACE_MASK = 3559  # all of a target is ignored but its level velocity
_AIR_MASK = 3527  # all of a target is ignored but its velocity
_IGNORED_FIELDS = dict.fromkeys(("lat_int", "lon_int", "alt", "afx", "afy", "afz", "yaw", "yaw_rate"), 0)
_SURFACE_TYPES = (mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_TYPE_SURFACE_BOAT)


class MavlinkSession:
    """Our side of the exchange with one autopilot. It takes and returns bytes, and does no I/O."""

    def __init__(self, system: int | None) -> None:
        """With no `system`, the first autopilot that is heard is the one steered."""
        self._protocol = mavlink.MAVLink(None, system or 1, _OUR_COMPONENT)
        self._protocol.robust_parsing = True
        self._system = system
        self._component = 0
        self._vehicle_type = 0
        self._heartbeat_heard_s = -math.inf
        self._heartbeat_sent_s = -math.inf

    def feed(self, data: bytes, now_s: float) -> None:
        """Take in bytes from the link. The autopilot's heartbeats give its address and the type of its vehicle."""
        for message in self._protocol.parse_buffer(data) or []:
            if _is_autopilot_heartbeat(message) and self._system in (None, message.get_srcSystem()):
                self._system = message.get_srcSystem()
                self._protocol.srcSystem = self._system  # we are a component of the same vehicle
                self._component = message.get_srcComponent()
                self._vehicle_type = message.type
                self._heartbeat_heard_s = now_s

    def problem(self, now_s: float) -> str | None:
        """Say why no target can be sent; None if one can."""
        if now_s - self._heartbeat_heard_s > SILENT_AFTER_S:
            return "no heartbeat from the autopilot"
        if self._vehicle_type == mavlink.MAV_TYPE_FIXED_WING:
            return "a fixed-wing aircraft takes no velocity targets"
        return None

    def heartbeat(self, now_s: float) -> bytes:
        """Return our heartbeat once a second, by which the other end learns our address; otherwise nothing."""
        if now_s - self._heartbeat_sent_s < _HEARTBEAT_EVERY_S:
            return b""
        self._heartbeat_sent_s = now_s
        message = self._protocol.heartbeat_encode(
            type=mavlink.MAV_TYPE_ONBOARD_CONTROLLER,
            autopilot=mavlink.MAV_AUTOPILOT_INVALID,
            base_mode=0,
            custom_mode=0,
            system_status=mavlink.MAV_STATE_ACTIVE,
        )
        return self._packed(message)

    def target(self, heading_deg: float, speed_mps: float, now_s: float) -> bytes:
        """Return a target for a level velocity on a true heading; nothing while there is a `problem`."""
        if self.problem(now_s):
            return b""
        heading_rad = math.radians(heading_deg)
        message = self._protocol.set_position_target_global_int_encode(
            time_boot_ms=round(1000 * now_s) % 2**32,
            target_system=self._system,
            target_component=self._component,
            coordinate_frame=mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
            type_mask=_SURFACE_MASK if self._vehicle_type in _SURFACE_TYPES else _AIR_MASK,
            vx=speed_mps * math.cos(heading_rad),  # north
            vy=speed_mps * math.sin(heading_rad),  # east
            vz=0,
            **_IGNORED_FIELDS,
        )
        return self._packed(message)

    def _packed(self, message: mavlink.MAVLink_message) -> bytes:
        """Serialise a message, and advance the sequence number as pymavlink's own `send` would."""
        data = bytes(message.pack(self._protocol))
        self._protocol.seq = (self._protocol.seq + 1) % 256
        return data


def _is_autopilot_heartbeat(message: mavlink.MAVLink_message) -> bool:
    """Whether a message is an autopilot's heartbeat, and not a ground station's or another component's."""
    if message.get_type() != "HEARTBEAT":
        return False
    return bool(message.autopilot != mavlink.MAV_AUTOPILOT_INVALID and message.type != mavlink.MAV_TYPE_GCS)
