"""The bytes that an autopilot, or anything else on a MAVLink link, would send."""

from pymavlink.dialects.v20 import ardupilotmega as mavlink

ROVER, COPTER = mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_TYPE_QUADROTOR


class Speaker:
    def __init__(self, system=1, component=1, signs=False):
        self.protocol = mavlink.MAVLink(None, system, component)
        if signs:
            self.protocol.signing.secret_key = bytes(range(32))
            self.protocol.signing.sign_outgoing = True

    def say(self, name, *fields, **named):
        return bytes(getattr(self.protocol, f"{name}_encode")(*fields, **named).pack(self.protocol))

    def heartbeat(self, kind=ROVER, armed=True, mode=None, firmware=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA):
        guided = 4 if kind == COPTER else 15
        return self.say("heartbeat", kind, firmware, 129 if armed else 1, guided if mode is None else mode, 4)

    def landed(self, state):
        return self.say("extended_sys_state", 0, state)

    def receiver(self, fix_type=6, error_mm=30):
        return self.say("gps_raw_int", 0, fix_type, 0, 0, 0, 0, 0, 0, 0, 12, h_acc=error_mm)

    def estimator(self, flags):
        return self.say("ekf_status_report", flags, 0, 0, 0, 0, 0)

    def position(self, boot_ms, lat=-33.1234567, lon=-179.7654321, north_cmps=-300, east_cmps=-400, heading_cdeg=4512):
        place = round(lat * 1e7), round(lon * 1e7), 0, 0
        return self.say("global_position_int", boot_ms, *place, north_cmps, east_cmps, 0, heading_cdeg)


def decoded(data):
    return mavlink.MAVLink(None).parse_buffer(data) or []
