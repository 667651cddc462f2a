"""Pass each `steer` on to an autopilot, from a thread of its own, so that no link can hold the loop up."""

import contextlib
import threading
import time
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import pyproj

from drivers.autopilot import Helm, sentences
from drivers.links import Link, open_link
from drivers.ports import PORT_ERRORS, REOPEN_EVERY_S, cause_of
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.loader.setup import SurveySetup
from guidance.protocol.topics import Steer
from guidance.util.errors import needs_extra
from guidance.util.notes import Fault

_FRESH_S = 0.25  # a message that has waited longer, as while a link was being opened, is not sent
_REPEAT_S = 1.0  # between the fixes of a slow receiver
_BRAKE_S = 1.0  # for so long after its last heading, a MAVLink vehicle is told to stand still
_GEOD = pyproj.Geod(ellps="WGS84")


class _Offer(NamedTuple):
    steer: Steer
    at_s: float


class Output(ABC):
    """A link to one autopilot. It holds only the newest message, and opens the link again whenever that is lost."""

    def __init__(self, name: str, section: NmeaOutSection | MavlinkSection) -> None:
        self.name = name
        self.fault: Fault | None = None
        self._section = section
        self._offer: _Offer | None = None
        self._woken = threading.Event()
        self._is_stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        self._woken.set()
        self._thread.join(2.0)

    def is_alive(self) -> bool:
        """Whether the thread that serves the link is running."""
        return self._thread.is_alive()

    def offer(self, steer: Steer) -> None:
        """Hand over a message without waiting. A heading that comes sooner than the section's rate is dropped."""
        now_s = time.monotonic()
        if not self._is_too_soon(steer, now_s):
            self._offer = _Offer(steer, now_s)
            self._woken.set()

    @abstractmethod
    def _serve(self, link: Link, steer: Steer | None, now_s: float) -> str | None:
        """Read from the link and write to it. `steer` is None if there is no new message. Returns any problem."""

    def _is_too_soon(self, steer: Steer, now_s: float) -> bool:
        """The rate is kept by the receiver's clock, so that it holds in a simulation that runs fast."""
        last = self._offer
        if last is None or steer.heading_deg is None or last.steer.heading_deg is None:
            return False
        if steer.utc_time_of_day_s is None or last.steer.utc_time_of_day_s is None:
            return False
        every_s = 1 / self._section.hz
        since_s = steer.utc_time_of_day_s - last.steer.utc_time_of_day_s
        return 0 <= since_s < every_s - 1e-3 and now_s - last.at_s < every_s + _REPEAT_S

    def _run(self) -> None:
        section = self._section
        while not self._is_stopping:
            try:
                with contextlib.closing(open_link(section.port, section.baud, section.listen)) as link:
                    self._serve_until_stopped(link)
            except PORT_ERRORS as error:
                self._report(f"{section.port}: {cause_of(error)}")
                time.sleep(REOPEN_EVERY_S)

    def _serve_until_stopped(self, link: Link) -> None:
        served = None
        is_last = False
        while not is_last:
            self._woken.wait(_FRESH_S)
            self._woken.clear()
            is_last = self._is_stopping  # read first, so that the daemon's last message is still served
            offer = self._offer
            now_s = time.monotonic()
            steer = offer.steer if offer and offer is not served and now_s - offer.at_s < _FRESH_S else None
            self._report(self._serve(link, steer, now_s))
            served = offer

    def _report(self, problem: str | None) -> None:
        self.fault = None if problem is None else Fault(self.name, f"the autopilot is not being steered: {problem}")


class NmeaOutput(Output):
    """NMEA 0183 sentences. Without a heading it falls silent: some autopilots ignore a sentence's own "void"."""

    def __init__(self, section: NmeaOutSection) -> None:
        super().__init__("nmea_out", section)
        self._sentences = section.sentences
        self._gain_deg_per_nmi = section.apb_gain_deg_per_nmi

    def _serve(self, link: Link, steer: Steer | None, now_s: float) -> str | None:
        if "://" in self._section.port:  # a serial port may be the GPS's too, whose bytes are not ours to take
            link.read()
        helm = None if steer is None else helm_of(steer)
        if helm:
            link.write(sentences(helm, self._sentences, self._gain_deg_per_nmi))
        return None


class MavlinkOutput(Output):
    """MAVLink velocity targets. When the heading goes, the vehicle is told for a moment to stand still."""

    def __init__(self, section: MavlinkSection, speed_mps: float) -> None:
        super().__init__("mavlink", section)
        with needs_extra("mavlink", "[mavlink]"):
            from drivers.mavlink import SILENT_AFTER_S, MavlinkSession
        self._guided = MavlinkSession(section.system)
        self._speed_mps = speed_mps
        self._steered_s: float | None = None  # when the last heading was sent, until the braking after it is over
        self._complains_from_s = time.monotonic() + SILENT_AFTER_S

    def _serve(self, link: Link, steer: Steer | None, now_s: float) -> str | None:
        guided = self._guided
        guided.feed(link.read(), now_s)
        data = guided.heartbeat(now_s)
        if steer and steer.heading_deg is not None:
            data += guided.target(steer.heading_deg, self._speed_mps, now_s)
            self._steered_s = now_s
        elif steer and self._steered_s is not None:
            data += guided.target(0.0, 0.0, now_s)
            if now_s - self._steered_s >= _BRAKE_S:
                self._steered_s = None
        if data:
            link.write(data)
        return guided.problem(now_s) if now_s > self._complains_from_s else None


def helm_of(steer: Steer) -> Helm | None:
    """What the NMEA sentences need of a message; None if it has no heading."""
    if steer.heading_deg is None or steer.route_deg is None or steer.cross_track_m is None:
        return None
    if steer.lon is None or steer.lat is None or steer.speed_mps is None:
        return None
    target = steer.waypoints[0] if steer.waypoints else {"lon": steer.lon, "lat": steer.lat}
    to_deg, _, to_m = _GEOD.inv(steer.lon, steer.lat, target["lon"], target["lat"])
    return Helm(
        heading_deg=steer.heading_deg,
        route_deg=steer.route_deg,
        cross_track_m=steer.cross_track_m,
        speed_mps=steer.speed_mps,
        to_lon=target["lon"],
        to_lat=target["lat"],
        to_deg=to_deg,
        to_m=to_m,
    )


def outputs_of(setup: SurveySetup) -> list[Output]:
    """The outputs that the survey file asks for. None is opened until it is entered."""
    sections = setup.config.sections
    outputs: list[Output] = []
    if sections.nmea_out:
        outputs.append(NmeaOutput(sections.nmea_out))
    if sections.mavlink:
        outputs.append(MavlinkOutput(sections.mavlink, setup.config.vehicle.speed_mps))
    return outputs
