"""Find the autopilot among all that speaks on a MAVLink link, and tell whether its vehicle may be steered."""

import math
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

SILENT_AFTER_S = 3.5  # with no heartbeat from the autopilot
_LANDED_STATE_FRESH_S = 2.5

_SURFACE_TYPES = {mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_TYPE_SURFACE_BOAT}
_COPTER_TYPES = {
    mavlink.MAV_TYPE_HELICOPTER,
    mavlink.MAV_TYPE_COAXIAL,
    mavlink.MAV_TYPE_TRICOPTER,
    mavlink.MAV_TYPE_QUADROTOR,
    mavlink.MAV_TYPE_HEXAROTOR,
    mavlink.MAV_TYPE_OCTOROTOR,
    mavlink.MAV_TYPE_DECAROTOR,
    mavlink.MAV_TYPE_DODECAROTOR,
}
_VTOL_TYPES = range(19, 26)  # their names differ between versions of pymavlink
_WINGED_TYPES = {mavlink.MAV_TYPE_FIXED_WING, *_VTOL_TYPES}
_VEHICLE_TYPES = _SURFACE_TYPES | _COPTER_TYPES | _WINGED_TYPES | {mavlink.MAV_TYPE_SUBMARINE, mavlink.MAV_TYPE_AIRSHIP}

_NOT_FLYING = {
    mavlink.MAV_LANDED_STATE_ON_GROUND: "the copter is on the ground",
    mavlink.MAV_LANDED_STATE_TAKEOFF: "the copter has not finished its take-off",
    mavlink.MAV_LANDED_STATE_LANDING: "the copter is landing",
}


class Address(NamedTuple):
    """Who sent a message."""

    system: int
    component: int


class _Landed(NamedTuple):
    state: int = mavlink.MAV_LANDED_STATE_UNDEFINED
    at_s: float = -math.inf


class MavlinkVehicle:
    """What one autopilot has last said of its vehicle."""

    def __init__(self, system: int | None) -> None:
        """With no `system`, it is the first vehicle that is heard."""
        self.address: Address | None = None
        self._system = system
        self._heartbeat: Any = None
        self._heard_s = -math.inf
        self._landed = _Landed()
        self._has_answered = False
        self._is_chosen = system is not None
        self._other_system = 0
        self._other_heard_s = -math.inf

    @property
    def is_copter(self) -> bool:
        """Whether it is a helicopter or a multirotor."""
        return self._heartbeat is not None and self._heartbeat.type in _COPTER_TYPES

    @property
    def may_ignore_us(self) -> bool:
        """Whether it signs its messages and has not answered ours. With a key, ArduPilot takes unsigned only by USB."""
        if self._heartbeat is None or self._has_answered:
            return False
        return bool(self._heartbeat.get_header().incompat_flags & mavlink.MAVLINK_IFLAG_SIGNED)

    def hear(self, message: Any, now_s: float) -> bool:
        """Take in any message from the link, and return whether this autopilot sent it."""
        kind = message.get_type()
        sender = Address(message.get_srcSystem(), message.get_srcComponent())
        if kind == "HEARTBEAT" and _is_from_vehicle(message):
            self._hear_heartbeat(message, sender, now_s)
        if sender != self.address:
            return False
        if kind == "EXTENDED_SYS_STATE":
            self._landed = _Landed(message.landed_state, now_s)
        elif kind == "COMMAND_ACK" and message.target_component in (0, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER):
            self._has_answered = True
        return True

    def choose(self) -> None:
        """Keep to this vehicle from now on, whichever others are heard."""
        self._is_chosen = True

    def absence(self, now_s: float) -> str | None:
        """Say why there is no one autopilot to talk to; None if there is."""
        if self.address is None or now_s - self._heard_s > SILENT_AFTER_S:
            return "no heartbeat from the autopilot" + (f" of system {self._system}" if self._system else "")
        if not self._is_chosen and now_s - self._other_heard_s <= SILENT_AFTER_S:
            return f"systems {self.address.system} and {self._other_system} are both heard; give system in [mavlink]"
        return None

    def lacks_landed_state(self, now_s: float) -> bool:
        """Whether it is a copter, and has not said lately whether it is flying."""
        return self.is_copter and now_s - self._landed.at_s > _LANDED_STATE_FRESH_S

    def problem(self, now_s: float) -> str | None:
        """Say why the vehicle is not to be sent a target; None if it is."""
        return self.absence(now_s) or self._unsupported() or self._unready(now_s)

    def _hear_heartbeat(self, heartbeat: Any, sender: Address, now_s: float) -> None:
        if self._system not in (None, sender.system):
            return
        if self.address and sender.system != self.address.system:
            self._other_system = sender.system
            self._other_heard_s = now_s
            return
        if self.address is None or sender.component == mavlink.MAV_COMP_ID_AUTOPILOT1:
            self.address = sender
        if sender != self.address:
            return
        if now_s - self._heard_s > SILENT_AFTER_S:  # it may have restarted
            self._has_answered = False
        if not _is_armed(heartbeat):  # what it said in one flight must not pass for the next
            self._landed = self._landed._replace(state=mavlink.MAV_LANDED_STATE_ON_GROUND)
        self._heartbeat = heartbeat
        self._heard_s = now_s

    def _unsupported(self) -> str | None:
        heartbeat = self._heartbeat
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            return "PX4 and its offboard mode are not supported, only ArduPilot"
        if heartbeat.autopilot != mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA:
            return f"only ArduPilot is supported, and this is {_name('MAV_AUTOPILOT', heartbeat.autopilot)}"
        if heartbeat.type in _WINGED_TYPES:
            return "a fixed-wing aircraft takes no velocity targets"
        if heartbeat.type not in _SURFACE_TYPES | _COPTER_TYPES:
            return f"only rovers, boats and copters are supported, and this is {_name('MAV_TYPE', heartbeat.type)}"
        if self.may_ignore_us:
            return "it signs its messages and does not answer unsigned ones; connect by its USB port, or end signing"
        return None

    def _unready(self, now_s: float) -> str | None:
        heartbeat = self._heartbeat
        if not _is_armed(heartbeat):
            return "the vehicle is not armed"
        guided_mode = mavlink.COPTER_MODE_GUIDED if self.is_copter else mavlink.ROVER_MODE_GUIDED
        if heartbeat.custom_mode != guided_mode:
            mode = _name("COPTER_MODE" if self.is_copter else "ROVER_MODE", heartbeat.custom_mode)
            return f"the vehicle is in mode {mode}, not in guided mode"
        return self._not_flying(now_s) if self.is_copter else None

    def _not_flying(self, now_s: float) -> str | None:
        """A target would end a take-off at whatever height it had reached, and no heartbeat tells of one."""
        state = mavlink.MAV_LANDED_STATE_UNDEFINED if self.lacks_landed_state(now_s) else self._landed.state
        if state == mavlink.MAV_LANDED_STATE_IN_AIR:
            return None
        return _NOT_FLYING.get(state, "the copter does not say, by EXTENDED_SYS_STATE, whether its take-off is over")


def _is_from_vehicle(heartbeat: Any) -> bool:
    """Whether it is a vehicle's autopilot that beats, and not a ground station, a gimbal, a tracker or the like."""
    if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_INVALID:
        return False
    return heartbeat.type in _VEHICLE_TYPES and heartbeat.get_srcComponent() != mavlink.MAV_COMP_ID_GIMBAL


def _is_armed(heartbeat: Any) -> bool:
    return bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)


def _name(enum: str, number: int) -> str:
    """Return MAVLink's name for a number, without its prefix; the number itself if there is none."""
    entry = mavlink.enums[enum].get(number)
    return str(entry.name.removeprefix(f"{enum}_") if entry else number)
