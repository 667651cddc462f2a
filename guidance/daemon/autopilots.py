"""Pass each `steer` on to an autopilot, from a thread of its own, so that no link can hold the loop up."""

import contextlib
import math
import threading
import time
from typing import Self

import pyproj

from drivers.autopilot import Helm, sentences
from drivers.links import Link, open_link
from drivers.ports import PORT_ERRORS, REOPEN_EVERY_S, cause_of
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.loader.setup import SurveySetup
from guidance.protocol.outbox import Body
from guidance.util.errors import needs_extra

_FRESH_S = 0.25  # a message that has waited longer, as while a link was being opened, is not sent
_REPEAT_S = 1.0  # between the fixes of a slow receiver
_BRAKE_S = 1.0  # for so long after its last heading, a MAVLink vehicle is told to stand still
_GEOD = pyproj.Geod(ellps="WGS84")


class Output:
    """It holds only the newest message."""

    def __init__(self, name: str, section: NmeaOutSection | MavlinkSection) -> None:
        self.name, self.problem, self._section = name, "", section
        self._offered: tuple[float, Body] | None = None
        self._said_utc_s = -math.inf
        self._woken, self._is_stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        self._woken.set()
        self._thread.join(2.0)

    def offer(self, steer: Body) -> None:
        """The rate is kept by the receiver's clock, so that it holds in a simulation that runs fast."""
        is_guiding, every_s, now_s = steer["heading_deg"] is not None, 1 / self._section.hz, time.monotonic()
        is_early = is_guiding and 0 <= steer["utc_time_of_day_s"] - self._said_utc_s < every_s - 1e-3
        if is_early and self._offered and now_s - self._offered[0] < every_s + _REPEAT_S:
            return
        self._said_utc_s = steer["utc_time_of_day_s"] if is_guiding else -math.inf
        self._offered = now_s, steer
        self._woken.set()

    def _serve(self, link: Link, steer: Body | None, now_s: float) -> str:
        """Say what is to be said, with a fresh message if there is one. Returns any problem."""
        raise NotImplementedError

    def _run(self) -> None:
        section = self._section
        while not self._is_stopping:
            try:
                with contextlib.closing(open_link(section.port, section.baud, section.listen)) as link:
                    self._follow(link)
            except PORT_ERRORS as error:
                self.problem = f"the autopilot is not being steered: {section.port}: {cause_of(error)}"
                time.sleep(REOPEN_EVERY_S)

    def _follow(self, link: Link) -> None:
        served, is_last = None, False
        while not is_last:
            self._woken.wait(_FRESH_S)
            self._woken.clear()
            is_last, offered, now_s = self._is_stopping, self._offered, time.monotonic()
            steer = offered[1] if offered and offered is not served and now_s - offered[0] < _FRESH_S else None
            self.problem, served = self._serve(link, steer, now_s), offered


class NmeaOutput(Output):
    """It falls silent without a heading: some autopilots ignore a sentence's own word that it is void."""

    def __init__(self, section: NmeaOutSection) -> None:
        super().__init__("nmea_out", section)
        self._names, self._gain = section.sentences, section.apb_gain_deg_per_nmi

    def _serve(self, link: Link, steer: Body | None, now_s: float) -> str:
        if "://" in self._section.port:  # a serial port may be the GPS's too, whose bytes are not ours to take
            link.read()
        if steer and steer["heading_deg"] is not None:
            link.write(sentences(helm_of(steer), self._names, self._gain))
        return ""


class MavlinkOutput(Output):
    def __init__(self, section: MavlinkSection, speed_mps: float) -> None:
        super().__init__("mavlink", section)
        with needs_extra("mavlink", "[mavlink]"):
            from drivers.mavlink import SILENT_AFTER_S, Guided
        self._guided, self._speed_mps, self._steered_s = Guided(section.system), speed_mps, -math.inf
        self._complains_from_s = time.monotonic() + SILENT_AFTER_S

    def _serve(self, link: Link, steer: Body | None, now_s: float) -> str:
        guided = self._guided
        guided.hear(link.read(), now_s)
        data = guided.heartbeat(now_s)
        if steer and steer["heading_deg"] is not None:
            self._steered_s, data = now_s, data + guided.target(steer["heading_deg"], self._speed_mps, now_s)
        elif steer and self._steered_s > -math.inf:
            data += guided.target(0.0, 0.0, now_s)
            self._steered_s = self._steered_s if now_s - self._steered_s < _BRAKE_S else -math.inf
        if data:
            link.write(data)
        problem = guided.problem(now_s) if now_s > self._complains_from_s else ""
        return problem and f"the autopilot is not being steered: {problem}"


def helm_of(steer: Body) -> Helm:
    to = next(iter(steer["waypoints"]), steer)
    to_deg, _, to_m = _GEOD.inv(steer["lon"], steer["lat"], to["lon"], to["lat"])
    course = steer["heading_deg"], steer["route_deg"], steer["cross_track_m"], steer["speed_mps"]
    return Helm(*course, to["lon"], to["lat"], to_deg, to_m)


def outputs_of(setup: SurveySetup) -> list[Output]:
    nmea, mavlink = setup.config.sections.nmea_out, setup.config.sections.mavlink
    outputs: list[Output] = [NmeaOutput(nmea)] if nmea else []
    return outputs + ([MavlinkOutput(mavlink, setup.config.vehicle.speed_mps)] if mavlink else [])
