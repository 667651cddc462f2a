"""Hardware in the loop: a vehicle that knows the daemon only through serial ports and the bus."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack

from drivers.links import Link
from guidance.config.devices import GpsSection, MagnetometerSection
from guidance.loader.setup import SurveySetup
from guidance.protocol.bus import Subscriber
from guidance.protocol.message import Message
from guidance.protocol.topics import GuidanceState, Steer
from guidance.util.errors import InputError
from sim.autopilots import Autopilot, Drive
from sim.outlets import far_end
from sim.rig import Rig

GPS_HZ = 10.0
OBEY_FOR_S = 1.5  # with no newer message, the vehicle stops
_SHORTEST_STEP_S = 0.01
_ANSWER_WAIT_S = 0.25
_FULL_SPEED = 0.999  # as a share of the vehicle's: a target's speed is rounded


class _Cable(ExitStack):
    """The far end of a sensor's port. It is taken away while the sensor is unplugged."""

    def __init__(self, rig: Rig, sensor: str, section: GpsSection | MagnetometerSection, own_port: str | None) -> None:
        super().__init__()
        self._rig = rig
        self._sensor = sensor
        self._section = section
        self._own_port = own_port
        self._link: Link | None = self._plug_in()

    def write(self, data: bytes) -> None:
        if self._rig.faults.has("unplug", self._sensor):
            self.close()
            self._link = None
        else:
            self._link = self._link or self._plug_in()
            self._link.write(data)

    def _plug_in(self) -> Link:
        section = self._section
        listens = not (self._own_port or section.port).startswith("udp://")
        return self.enter_context(
            far_end(section.port, self._own_port, section.baud, f"--{self._sensor}-port", listens)
        )


class Bench:
    """Writes a rig's sensor bytes to the daemon's ports, and steers the rig by what the daemon publishes."""

    def __init__(self, setup: SurveySetup, gps_port: str | None = None, magnetometer_port: str | None = None) -> None:
        """The ports are the bench's own ends of real cables, if there are any."""
        config = setup.config
        self._bus = config.sections.bus
        self._frame = setup.site.frame
        self._speed_mps = config.vehicle.speed_mps
        self._gps = config.need(config.sections.gps, "[gps]")
        self._magnetometer = config.need(config.sections.magnetometer, "[magnetometer]")
        self._gps_port = gps_port
        self._magnetometer_port = magnetometer_port
        if self._magnetometer.pattern:
            raise InputError(f"{config.path}: [magnetometer] pattern: cannot be simulated; describe the line by column")
        self.rig = Rig(setup, self._magnetometer.magnetometer_format(), GPS_HZ)
        self.steer = Steer(GuidanceState.WAITING, "no daemon heard yet")  # the latest
        self.autopilot: Autopilot | None = None  # if there is one, it alone steers, and the bus only keeps time
        self.send_position: Callable[[bytes, float], None] | None = None  # an autopilot's, in place of the GPS's port
        self._heard_s = -math.inf

    def run(self, speedup: float, *topics: str) -> Generator[list[Message], None, None]:
        """Drive for ever, yielding what was heard in each GPS epoch.

        Faster than real time, the vehicle waits a moment for the answer to each fix, so that a busy computer slows
        the survey down instead of steering it late.
        """
        rig = self.rig
        steps = max(int(rig.epoch_s / max(1 / rig.magnetometer_hz, _SHORTEST_STEP_S * speedup)), 1)
        with ExitStack() as stack:
            send_position = self.send_position or self._plug_in_gps(stack)
            magnetometer = stack.enter_context(_Cable(rig, "magnetometer", self._magnetometer, self._magnetometer_port))
            bus = stack.enter_context(Subscriber(self._bus.publish, Steer.topic, *topics, keys=self._bus.publish_keys))
            due_s = time.monotonic()
            while True:
                heard: list[Message] = []
                for _ in range(steps):
                    due_s = max(due_s + rig.epoch_s / steps / speedup, time.monotonic() - _ANSWER_WAIT_S)
                    while message := bus.receive(due_s - time.monotonic()):
                        heard.append(self._hear(message))
                    magnetometer.write(self._advance(self._drive(), rig.epoch_s / steps))
                send_position(rig.fix(), rig.time_s)
                until_s = time.monotonic() + _ANSWER_WAIT_S
                while speedup > 1 and not self._is_answered() and (message := bus.receive(until_s - time.monotonic())):
                    heard.append(self._hear(message))
                yield heard

    def _plug_in_gps(self, stack: ExitStack) -> Callable[[bytes, float], None]:
        cable = stack.enter_context(_Cable(self.rig, "gps", self._gps, self._gps_port))
        return lambda sentences, _: cable.write(sentences)

    def _drive(self) -> Drive | None:
        if self.autopilot:
            return self.autopilot.drive(self.rig.time_s)
        heading_deg = self.steer.heading_deg
        return Drive(heading_deg) if heading_deg is not None and time.monotonic() - self._heard_s < OBEY_FOR_S else None

    def _advance(self, drive: Drive | None, step_s: float) -> bytes:
        """Move the rig, and return its readings. It has one speed, so to go slower it stands for part of the step."""
        rig = self.rig
        if drive is None:
            return rig.advance(None, step_s)
        if not drive.speed_mps:
            self._turn_on_the_spot(drive.heading_deg)
            return rig.advance(None, step_s)
        share = drive.speed_mps / self._speed_mps
        if share > _FULL_SPEED:
            return rig.advance(drive.heading_deg, step_s)
        readings = rig.advance(None, (1 - share) * step_s) + rig.advance(drive.heading_deg, share * step_s)
        east_mps, north_mps = rig.vehicle.velocity_mps
        rig.vehicle.velocity_mps = share * east_mps, share * north_mps
        return readings

    def _turn_on_the_spot(self, heading_deg: float) -> None:
        vehicle = self.rig.vehicle
        lon, lat = self._frame.lon_lat(vehicle.pose.point[None])[0].tolist()
        vehicle.pose = vehicle.pose._replace(angle_rad=self._frame.angle_rad(lon, lat, heading_deg))

    def _hear(self, message: Message) -> Message:
        if message.topic == Steer.topic:
            self.steer = Steer.from_body(message.body)
            self._heard_s = time.monotonic()
        return message

    def _is_answered(self) -> bool:
        answered_s = self.steer.utc_time_of_day_s
        return answered_s is not None and abs(answered_s - self.rig.utc_time_of_day_s) < 1e-4
