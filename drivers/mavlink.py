"""Steering as MAVLink velocity targets, for a vehicle that its operator has put in guided mode.

Only heartbeats and targets are ever sent: nothing here can arm a vehicle or change its mode. Targets are velocities,
not places, because ArduPilot stops by itself 3 s after the last velocity but drives on to a place.
"""

import math

from pymavlink.dialects.v20 import common as mavlink

SILENT_AFTER_S = 3.5
_OUR_COMPONENT = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
_SURFACE_MASK, _AIR_MASK = 3559, 3527  # all but the level velocity is ignored; in the air, all but the velocity
_SURFACE_TYPES = (mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_TYPE_SURFACE_BOAT)


class Guided:
    def __init__(self, system: int | None) -> None:
        """With no `system`, the first autopilot that is heard is the one steered."""
        self._protocol = mavlink.MAVLink(None, system or 1, _OUR_COMPONENT)
        self._protocol.robust_parsing = True
        self._system, self._component, self._type = system, 0, 0
        self._heard_s = self._beaten_s = -math.inf

    def hear(self, data: bytes, now_s: float) -> None:
        for message in self._protocol.parse_buffer(data) or []:
            is_autopilot = message.get_type() == "HEARTBEAT" and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID
            if (
                is_autopilot
                and message.type != mavlink.MAV_TYPE_GCS
                and self._system in (None, message.get_srcSystem())
            ):
                self._system = self._protocol.srcSystem = message.get_srcSystem()
                self._component, self._type, self._heard_s = message.get_srcComponent(), message.type, now_s

    def problem(self, now_s: float) -> str:
        """Why no target can be sent, if none can."""
        if now_s - self._heard_s > SILENT_AFTER_S:
            return "no heartbeat from the autopilot"
        return "a fixed-wing aircraft takes no velocity targets" if self._type == mavlink.MAV_TYPE_FIXED_WING else ""

    def heartbeat(self, now_s: float) -> bytes:
        """One a second, by which the other end learns where we are; otherwise nothing."""
        if now_s - self._beaten_s < 1:
            return b""
        self._beaten_s, kind = now_s, mavlink.MAV_TYPE_ONBOARD_CONTROLLER
        return self._packed(
            self._protocol.heartbeat_encode(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE)
        )

    def target(self, heading_deg: float, speed_mps: float, now_s: float) -> bytes:
        if self.problem(now_s):
            return b""
        north_mps, east_mps = (speed_mps * part(math.radians(heading_deg)) for part in (math.cos, math.sin))
        mask = _SURFACE_MASK if self._type in _SURFACE_TYPES else _AIR_MASK
        head = round(1000 * now_s) % 2**32, self._system, self._component, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT
        encode = self._protocol.set_position_target_global_int_encode
        return self._packed(encode(*head, mask, 0, 0, 0, north_mps, east_mps, 0, 0, 0, 0, 0, 0))

    def _packed(self, message: mavlink.MAVLink_message) -> bytes:
        data = bytes(message.pack(self._protocol))
        self._protocol.seq = (self._protocol.seq + 1) % 256
        return data
