"""Steering as MAVLink velocity targets, for a vehicle that its operator has armed and put in guided mode.

Only heartbeats, targets and requests for messages are ever sent: nothing here can arm a vehicle or change its mode.
Targets are velocities, not places, because ArduPilot stops by itself 3 s after the last velocity but drives on to a
place.
"""

import math

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.mavlink_position import STREAMS_HZ, MavlinkPosition
from drivers.mavlink_vehicle import Address, MavlinkVehicle

_HEARTBEAT_EVERY_S = 1.0
_ASK_EVERY_S = 1.0  # while a message that is needed does not come
_REMIND_EVERY_S = 10.0  # a ground station may have set other rates meanwhile
_LANDED_STATE_HZ = 4.0
_OUR_COMPONENT = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
_SURFACE_MASK = 3559  # all of a target is ignored but its level velocity
_SURFACE_STOP_MASK = 1511  # and but its rate of turn. Without that, a rover takes a velocity of zero as "face north"
_AIR_MASK = 3527  # all of a target is ignored but its velocity
_ZERO_FIELDS = dict.fromkeys(("lat_int", "lon_int", "alt", "vz", "afx", "afy", "afz", "yaw", "yaw_rate"), 0)


class MavlinkSession:
    """Our side of the exchange with one autopilot. It takes and returns bytes, and does no I/O."""

    def __init__(self, system: int | None, wants_position: bool = False) -> None:
        """With no `system`, the vehicle is the first that is heard, unless another is heard before it is steered."""
        self._protocol = mavlink.MAVLink(None, system or 1, _OUR_COMPONENT)
        self._protocol.robust_parsing = True
        self._vehicle = MavlinkVehicle(system)
        self._position = MavlinkPosition() if wants_position else None
        self._heartbeat_sent_s = -math.inf
        self._asked_s = -math.inf

    def feed(self, data: bytes, now_s: float) -> bytes:
        """Take in bytes from the link. If the position is wanted, return what they tell of it, as NMEA sentences."""
        vehicle = self._vehicle
        sentences = b""
        for message in self._protocol.parse_buffer(data) or []:
            if vehicle.hear(message, now_s) and self._position and not vehicle.absence(now_s):
                sentences += self._position.hear(message, now_s)
        if vehicle.address:
            self._protocol.srcSystem = vehicle.address.system  # we are a component of the same vehicle
        return sentences

    def problem(self, now_s: float) -> str | None:
        """Say why no target can be sent; None if one can."""
        return self._vehicle.problem(now_s)

    def position_problem(self, now_s: float) -> str | None:
        """Say why there is no position; None if there is one, or none is wanted."""
        if self._position is None:
            return None
        return self._vehicle.absence(now_s) or self._position.problem(now_s)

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

    def requests(self, now_s: float) -> bytes:
        """Return the requests for the messages that are needed, if it is time to ask; otherwise nothing."""
        vehicle = self._vehicle
        if vehicle.address is None or now_s - self._asked_s < _ASK_EVERY_S or vehicle.absence(now_s):
            return b""
        if now_s - self._asked_s < _REMIND_EVERY_S and not self._lacks_messages(now_s):
            return b""
        self._asked_s = now_s
        streams_hz = dict(STREAMS_HZ) if self._position else {}
        if vehicle.is_copter or vehicle.may_ignore_us:  # any request will do to find out whether we are heard
            streams_hz[mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE] = _LANDED_STATE_HZ
        return b"".join(self._request(vehicle.address, number, hz) for number, hz in streams_hz.items())

    def target(self, heading_deg: float, speed_mps: float, now_s: float) -> bytes:
        """Return a target for a level velocity on a true heading; nothing while there is a `problem`."""
        heading_rad = math.radians(heading_deg)
        mask = _AIR_MASK if self._vehicle.is_copter else _SURFACE_MASK
        return self._velocity(speed_mps * math.cos(heading_rad), speed_mps * math.sin(heading_rad), mask, now_s)

    def stop(self, now_s: float) -> bytes:
        """Return a target to stand still without turning; nothing while there is a `problem`."""
        return self._velocity(0.0, 0.0, _AIR_MASK if self._vehicle.is_copter else _SURFACE_STOP_MASK, now_s)

    def _lacks_messages(self, now_s: float) -> bool:
        if self._position and self._position.lacks_messages(now_s):
            return True
        return self._vehicle.may_ignore_us or self._vehicle.lacks_landed_state(now_s)

    def _request(self, address: Address, message_number: int, hz: float) -> bytes:
        confirmation = 0
        parameters = message_number, 1e6 / hz, 0, 0, 0, 0, 0  # the interval is in microseconds
        command = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        return self._packed(self._protocol.command_long_encode(*address, command, confirmation, *parameters))

    def _velocity(self, north_mps: float, east_mps: float, mask: int, now_s: float) -> bytes:
        address = self._vehicle.address
        if address is None or self.problem(now_s):
            return b""
        self._vehicle.choose()
        message = self._protocol.set_position_target_global_int_encode(
            time_boot_ms=round(1000 * now_s) % 2**32,
            target_system=address.system,
            target_component=address.component,
            coordinate_frame=mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
            type_mask=mask,
            vx=north_mps,
            vy=east_mps,
            **_ZERO_FIELDS,
        )
        return self._packed(message)

    def _packed(self, message: mavlink.MAVLink_message) -> bytes:
        """Serialise a message, and advance the sequence number as pymavlink's own `send` would."""
        data = bytes(message.pack(self._protocol))
        self._protocol.seq = (self._protocol.seq + 1) % 256
        return data
