"""Hardware in the loop: a vehicle that knows the daemon only through serial ports and the bus."""

import math
import time
from collections.abc import Generator
from contextlib import ExitStack

from drivers.links import Link
from guidance.daemon.bus import Subscriber
from guidance.loader.setup import SurveySetup
from guidance.protocol.outbox import Body, Message
from guidance.util.errors import InputError
from sim.autopilots import Autopilot
from sim.outlets import far_end
from sim.rig import Rig

GPS_HZ = 10.0
OBEY_FOR_S = 1.5  # with no newer message, the vehicle stops
_SHORTEST_STEP_S = 0.01
_ANSWER_WAIT_S = 0.25


class _Cable(ExitStack):
    """An outlet that is taken away while its sensor is unplugged."""

    def __init__(self, rig: Rig, sensor: str, daemon_port: str, bench_port: str | None, baud: int) -> None:
        super().__init__()
        listens = not (bench_port or daemon_port).startswith("udp://")
        self._rig, self._sensor, self._ends = rig, sensor, (daemon_port, bench_port, baud, f"--{sensor}-port", listens)
        self._link: Link | None = self.enter_context(far_end(*self._ends))

    def write(self, data: bytes) -> None:
        if self._rig.faults.has("unplug", self._sensor):
            self.close()
            self._link = None
        else:
            self._link = self._link or self.enter_context(far_end(*self._ends))
            self._link.write(data)


class Bench:
    def __init__(self, setup: SurveySetup, gps_port: str | None = None, magnetometer_port: str | None = None) -> None:
        self._setup, self._bench_ports = setup, (gps_port, magnetometer_port)
        self._gps = setup.config.need(setup.config.sections.gps, "[gps]")
        self._magnetometer = setup.config.need(setup.config.sections.magnetometer, "[magnetometer]")
        if self._magnetometer.pattern:
            raise InputError(
                f"{setup.config.path}: [magnetometer] pattern: cannot be simulated; describe the line by column"
            )
        self.rig = Rig(setup, self._magnetometer.line_format(), GPS_HZ)
        self.steer: Body = {"state": "waiting", "reason": "no daemon heard yet", "heading_deg": None}
        self.autopilot: Autopilot | None = None  # if there is one, it alone steers, and the bus only keeps time
        self._heard_s = -math.inf

    def run(self, speedup: float, *topics: str) -> Generator[list[Message], None, None]:
        """Drive for ever, yielding what was heard in each GPS epoch.

        Faster than real time, the vehicle waits a moment for the answer to each fix, so that a busy computer slows
        the survey down instead of steering it late.
        """
        rig, gps, magnetometer = self.rig, self._gps, self._magnetometer
        steps = max(int(rig.epoch_s / max(1 / rig.magnetometer_hz, _SHORTEST_STEP_S * speedup)), 1)
        with ExitStack() as stack:
            write_gps = stack.enter_context(_Cable(rig, "gps", gps.port, self._bench_ports[0], gps.baud)).write
            write_magnetometer = stack.enter_context(
                _Cable(rig, "magnetometer", magnetometer.port, self._bench_ports[1], magnetometer.baud)
            ).write
            bus = stack.enter_context(
                Subscriber(
                    self._setup.config.sections.bus.publish,
                    "steer",
                    *topics,
                    keys=self._setup.config.sections.bus.publish_keys,
                )
            )
            due_s = time.monotonic()
            while True:
                heard: list[Message] = []
                for _ in range(steps):
                    due_s = max(due_s + rig.epoch_s / steps / speedup, time.monotonic() - _ANSWER_WAIT_S)
                    while message := bus.receive(due_s - time.monotonic()):
                        heard.append(self._hear(message))
                    write_magnetometer(rig.advance(self._heading_deg(), rig.epoch_s / steps))
                write_gps(rig.fix())
                until_s = time.monotonic() + _ANSWER_WAIT_S
                while speedup > 1 and not self._is_answered() and (message := bus.receive(until_s - time.monotonic())):
                    heard.append(self._hear(message))
                yield heard

    def _heading_deg(self) -> float | None:
        if self.autopilot:
            return self.autopilot.heading_deg(self.rig.time_s)
        return self.steer["heading_deg"] if time.monotonic() - self._heard_s < OBEY_FOR_S else None

    def _hear(self, message: Message) -> Message:
        if message.topic == "steer":
            self.steer, self._heard_s = message.body, time.monotonic()
        return message

    def _is_answered(self) -> bool:
        answered_s = self.steer.get("utc_time_of_day_s")
        return answered_s is not None and abs(answered_s - self.rig.utc_time_of_day_s) < 1e-4
