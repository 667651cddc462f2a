"""A simulated ArduPilot rover and copter, written from its source code. No real firmware has been run against them."""

import math
import time
from abc import abstractmethod
from typing import Any, ClassVar

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.links import Link
from sim.ardupilot_estimator import Estimator
from sim.autopilots import Autopilot, Drive

_SYSTEM = 1
_COMPONENT = mavlink.MAV_COMP_ID_AUTOPILOT1
_HEARTBEAT_EVERY_S = 0.5  # of real time
_TIMEOUT_S = 3.0  # after the last target, the vehicle stops
_CLIMB_MPS = 2.5

# In a target's type mask.
_IGNORE_POSITION = 0x007
_IGNORE_VELOCITY = 0x038
_IGNORE_LEVEL_VELOCITY = 0x018
_IGNORE_ACCELERATION = 0x1C0
_IGNORE_YAW = 0x400
_IGNORE_YAW_RATE = 0x800


class ArduPilot(Autopilot):
    """What the vehicles have in common. Each begins armed and in guided mode: set `is_armed` and `mode` as a pilot."""

    vehicle_type: ClassVar[int]
    guided_mode: ClassVar[int]

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.is_armed = True
        self.mode = self.guided_mode
        self._protocol = mavlink.MAVLink(link, _SYSTEM, _COMPONENT)
        self._protocol.robust_parsing = True
        self._estimator = Estimator(self._protocol)
        self._streams: set[int] = set()  # only the messages that were asked for are sent, whatever the rate asked
        self._heartbeat_sent_s = -math.inf
        self._target: Drive | None = None
        self._target_s = -math.inf

    def drive(self, time_s: float) -> Drive | None:
        """Serve the link, and return the latest target that was taken, until that times out."""
        if self.mode != self.guided_mode:
            self._target = None
        for message in self._protocol.parse_buffer(self._link.read()) or []:
            if _is_for_us(message):
                self._hear(message, time_s)
        if time.monotonic() - self._heartbeat_sent_s > _HEARTBEAT_EVERY_S:
            self._heartbeat_sent_s = time.monotonic()
            self._send_state()
        return self._target if self._can_move() and time_s - self._target_s <= _TIMEOUT_S else None

    def send_position(self, sentences: bytes, time_s: float) -> None:
        """Take an epoch of the vehicle's receiver, and send whichever messages about it have been asked for."""
        for message in self._estimator.messages(sentences, time_s):
            if message.id in self._streams:
                self._protocol.send(message)

    @abstractmethod
    def _take_velocity(self, target: Any) -> Drive | None:
        """Act on a target for a velocity, and return how to drive by it."""

    def _can_move(self) -> bool:
        return self.is_armed

    def _landed_state(self) -> int:
        return int(mavlink.MAV_LANDED_STATE_UNDEFINED)

    def _hear(self, message: Any, time_s: float) -> None:
        kind = message.get_type()
        if kind == "COMMAND_LONG" and message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._streams.add(round(message.param1))
            self._protocol.command_ack_send(message.command, mavlink.MAV_RESULT_ACCEPTED)
        elif kind == "SET_POSITION_TARGET_GLOBAL_INT" and self.mode == self.guided_mode and _is_velocity(message):
            self._target = self._take_velocity(message)
            self._target_s = time_s

    def _send_state(self) -> None:
        armed = mavlink.MAV_MODE_FLAG_SAFETY_ARMED if self.is_armed else 0
        self._protocol.heartbeat_send(
            type=self.vehicle_type,
            autopilot=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA,
            base_mode=mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | armed,
            custom_mode=self.mode,
            system_status=mavlink.MAV_STATE_ACTIVE,
        )
        if mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE in self._streams:
            self._protocol.extended_sys_state_send(mavlink.MAV_VTOL_STATE_UNDEFINED, self._landed_state())


class Rover(ArduPilot):
    """A skid-steered rover. It turns to the direction of a velocity, which for a velocity of zero is north."""

    vehicle_type = mavlink.MAV_TYPE_GROUND_ROVER
    guided_mode = mavlink.ROVER_MODE_GUIDED

    def __init__(self, link: Link, wp_speed_mps: float = math.inf) -> None:
        """It goes no faster than `wp_speed_mps`, whatever it is sent."""
        super().__init__(link)
        self._wp_speed_mps = wp_speed_mps

    def _take_velocity(self, target: Any) -> Drive | None:
        if not target.type_mask & _IGNORE_YAW_RATE:
            return None  # it keeps no heading, and only a stop is simulated
        velocity = _level_velocity(target)
        return velocity._replace(speed_mps=min(velocity.speed_mps, self._wp_speed_mps))


class Copter(ArduPilot):
    """A quadcopter that begins on the ground. A target ends a take-off, at whatever height it has reached."""

    vehicle_type = mavlink.MAV_TYPE_QUADROTOR
    guided_mode = mavlink.COPTER_MODE_GUIDED

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.height_m = 0.0
        self._climbs_to_m: float | None = None
        self._time_s: float | None = None

    def take_off(self, height_m: float) -> None:
        """Begin to climb, as a ground station would command."""
        self._climbs_to_m = height_m

    def drive(self, time_s: float) -> Drive | None:
        """Climb during a take-off, and otherwise fly by the targets."""
        step_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        if self._climbs_to_m is not None and self.is_armed:
            self.height_m = min(self.height_m + _CLIMB_MPS * step_s, self._climbs_to_m)
            if self.height_m == self._climbs_to_m:
                self._climbs_to_m = None
        return super().drive(time_s)

    def _take_velocity(self, target: Any) -> Drive | None:
        if target.type_mask & _IGNORE_VELOCITY:
            return self._target
        self._climbs_to_m = None
        velocity = _level_velocity(target)
        return velocity if velocity.speed_mps else None

    def _can_move(self) -> bool:
        return self.is_armed and self.height_m > 0

    def _landed_state(self) -> int:
        if not self.height_m:
            return int(mavlink.MAV_LANDED_STATE_ON_GROUND)
        return int(mavlink.MAV_LANDED_STATE_IN_AIR if self._climbs_to_m is None else mavlink.MAV_LANDED_STATE_TAKEOFF)


def _is_for_us(message: Any) -> bool:
    """Zero addresses everyone."""
    system = getattr(message, "target_system", 0)
    component = getattr(message, "target_component", 0)
    return system in (0, _SYSTEM) and component in (0, _COMPONENT)


def _is_velocity(target: Any) -> bool:
    """Whether a target is of the one kind that is simulated: a velocity, with no place, acceleration or heading."""
    ignores_the_rest = all(target.type_mask & group for group in (_IGNORE_POSITION, _IGNORE_ACCELERATION, _IGNORE_YAW))
    return ignores_the_rest and not target.type_mask & _IGNORE_LEVEL_VELOCITY


def _level_velocity(target: Any) -> Drive:
    return Drive(math.degrees(math.atan2(target.vy, target.vx)) % 360, math.hypot(target.vx, target.vy))
