"""Pass each `steer` on to an autopilot, from a thread of its own, so that no link can hold the loop up."""

import contextlib
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import pyproj

from drivers.autopilot import Helm, sentences
from drivers.fix_sentences import FixReport
from drivers.links import Link, open_link
from drivers.ports import PORT_ERRORS, REOPEN_EVERY_S, Chunk, PortChange, cause_of
from guidance.config.devices import MavlinkSection, NmeaOutSection
from guidance.daemon.speed_watch import SpeedWatch
from guidance.loader.setup import SurveySetup
from guidance.protocol.topics import Steer
from guidance.sensing.sensor_input import GPS
from guidance.util.errors import needs_extra
from guidance.util.notes import Fault

_FRESH_S = 0.25  # a message that has waited longer, as while a link was being opened, is not sent
_STALE_FIX_S = 3.0  # a heading from an older fix is not sent, whatever its message says
_REPEAT_S = 1.0  # between the fixes of a slow receiver
_STALLED_S = 1.0  # with no heading from the loop, a MAVLink vehicle is stopped
_BRAKE_S = 1.0  # for so long after its last heading, a MAVLink vehicle is told to stand still
_BRAKE_EVERY_S = 0.1
_POSITION_POLL_S = 0.005  # a position is timed by when it is read
_REOPEN_AFTER_S = 5.0  # of silence from a MAVLink autopilot: an end that loses power closes nothing
_DAY_S = 86_400
_GEOD = pyproj.Geod(ellps="WGS84")

Deliver = Callable[[Chunk | PortChange], None]


class _Offer(NamedTuple):
    steer: Steer
    at_s: float


class Output(ABC):
    """A link to one autopilot. It holds only the newest message, and opens the link again whenever that is lost."""

    def __init__(self, name: str, section: NmeaOutSection | MavlinkSection, poll_s: float = _FRESH_S) -> None:
        """The link is served at each message, and after `poll_s` without one."""
        self.name = name
        self.fault: Fault | None = None
        self._section = section
        self._poll_s = poll_s
        self._offer: _Offer | None = None
        self._taken: _Offer | None = None
        self._heading_offered_s = -math.inf  # unless the latest message had a heading
        self._woken = threading.Event()
        self._is_stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._heading_offered_s = -math.inf
        self._is_stopping = True
        self._woken.set()
        self._thread.join(2.0)

    def is_alive(self) -> bool:
        """Whether the thread that serves the link is running."""
        return self._thread.is_alive()

    def offer(self, steer: Steer) -> None:
        """Hand over a message without waiting. A heading that comes sooner than the section's rate is dropped."""
        now_s = time.monotonic()
        if steer.heading_deg is None or (steer.fix_age_s or 0.0) > _STALE_FIX_S:
            self._offer = None
            self._heading_offered_s = -math.inf
            self._woken.set()
            return
        self._heading_offered_s = now_s
        if not self._is_too_soon(steer, now_s):
            self._offer = _Offer(steer, now_s)
            self._woken.set()

    @abstractmethod
    def _serve(self, link: Link) -> None:
        """Read from the link, write to it, and set `fault`."""

    def _lose_link(self, problem: str) -> None:
        """Tell that the link is lost, or cannot be opened."""
        self._report(problem)

    def _is_link_silent(self) -> bool:
        """Whether the link should be opened again, though it has not failed."""
        return False

    def _take_steer(self) -> Steer | None:
        """Return the newest message with a heading, once, if it is still fresh. Call it just before writing."""
        offer = self._offer
        if offer is None or offer is self._taken:
            return None
        self._taken = offer
        return offer.steer if time.monotonic() - offer.at_s < _FRESH_S else None

    def _is_too_soon(self, steer: Steer, now_s: float) -> bool:
        """The rate is kept by the receiver's clock, so that it holds in a simulation that runs fast."""
        last = self._offer
        if last is None or steer.utc_time_of_day_s is None or last.steer.utc_time_of_day_s is None:
            return False
        every_s = 1 / self._section.hz
        since_s = steer.utc_time_of_day_s - last.steer.utc_time_of_day_s
        return 0 <= since_s < every_s - 1e-3 and now_s - last.at_s < every_s + _REPEAT_S

    def _run(self) -> None:
        section = self._section
        while not self._is_stopping:
            try:
                with contextlib.closing(open_link(section.port, section.baud, section.listen)) as link:
                    self._serve_while_open(link)
            except PORT_ERRORS as error:
                self._lose_link(f"{section.port}: {cause_of(error)}")
                time.sleep(REOPEN_EVERY_S)

    def _serve_while_open(self, link: Link) -> None:
        while True:
            self._woken.wait(self._poll_s)
            self._woken.clear()
            is_last = self._is_stopping  # read first, so that a vehicle is still told to stop
            self._serve(link)
            if is_last or self._is_link_silent():
                return

    def _report(self, problem: str | None) -> None:
        self.fault = None if problem is None else Fault(self.name, f"the autopilot is not being steered: {problem}")


class NmeaOutput(Output):
    """NMEA 0183 sentences. Without a heading it falls silent: some autopilots ignore a sentence's own "void"."""

    def __init__(self, section: NmeaOutSection) -> None:
        super().__init__("nmea_out", section)
        self._sentences = section.sentences
        self._gain_deg_per_nmi = section.apb_gain_deg_per_nmi

    def _serve(self, link: Link) -> None:
        if "://" in self._section.port:  # a serial port may be the GPS's too, whose bytes are not ours to take
            link.read()
        steer = self._take_steer()
        helm = None if steer is None else helm_of(steer)
        if helm:
            link.write(sentences(helm, self._sentences, self._gain_deg_per_nmi))
        self._report(None)


class MavlinkOutput(Output):
    """MAVLink velocity targets. When the heading goes, the vehicle is told for a moment to stand still.

    If it `wants_position`, it also stands in for the GPS's reader, from when `deliver_positions` is called.
    """

    def __init__(self, section: MavlinkSection, speed_mps: float, wants_position: bool = False) -> None:
        super().__init__("mavlink", section, _POSITION_POLL_S if wants_position else _BRAKE_EVERY_S)
        with needs_extra("mavlink", "[mavlink]"):
            from drivers.mavlink import MavlinkSession
            from drivers.mavlink_vehicle import SILENT_AFTER_S
        self._session = MavlinkSession(section.system, wants_position)
        self._speed_mps = speed_mps
        self._speed_watch = SpeedWatch(speed_mps)
        self._is_driven = False  # whether the last target had a heading
        self._brakes_until_s = -math.inf
        self._braked_s = -math.inf
        self._complains_from_s = time.monotonic() + SILENT_AFTER_S
        self._reopens_at_s = time.monotonic() + _REOPEN_AFTER_S
        self._deliver: Deliver | None = None
        self._last_change: PortChange | None = None

    def deliver_positions(self, deliver: Deliver) -> None:
        """From now on, hand `deliver` the autopilot's position, as a reader of the GPS's port would."""
        self._deliver = deliver

    def _serve(self, link: Link) -> None:
        session = self._session
        self._read(link)
        now_s = time.monotonic()
        data = self._target(now_s) + session.heartbeat(now_s) + session.requests(now_s)
        if data:
            link.write(data)
        problem = session.problem(now_s)
        if problem is None:
            self.fault = self._speed_fault()
        else:
            self._speed_watch.interrupt()
            self._report(problem if now_s > self._complains_from_s else None)

    def _lose_link(self, problem: str) -> None:
        super()._lose_link(problem)
        self._speed_watch.interrupt()
        self._reopens_at_s = time.monotonic() + _REOPEN_AFTER_S
        self._report_position(problem)

    def _is_link_silent(self) -> bool:
        now_s = time.monotonic()
        if self._section.listen or now_s < self._reopens_at_s:
            return False
        self._reopens_at_s = now_s + _REOPEN_AFTER_S
        return True

    def _read(self, link: Link) -> None:
        data = link.read()
        now_s = time.monotonic()
        if data:
            self._reopens_at_s = now_s + _REOPEN_AFTER_S
        position = self._session.feed(data, now_s)
        self._report_position(self._session.position_problem(now_s))
        if position and self._deliver:
            self._deliver(Chunk(GPS, now_s, position))

    def _report_position(self, problem: str | None) -> None:
        """Deliver why there is no position, or that there is one, unless that is the same as last time."""
        problem = problem and f"the autopilot's position: {problem}"
        if self._deliver and (self._last_change is None or problem != self._last_change.problem):
            self._last_change = PortChange(GPS, time.monotonic(), problem)
            self._deliver(self._last_change)

    def _target(self, now_s: float) -> bytes:
        """Return the target that is due, if any: a new heading, or a stop once there are no more."""
        steer = self._take_steer()
        if steer and steer.heading_deg is not None and not self._is_stopping:
            target = self._session.target(steer.heading_deg, self._speed_mps, now_s)
            if target:
                self._is_driven = True
                self._brakes_until_s = -math.inf
                self._speed_watch.add(steer)
            return target
        if self._is_driven and now_s - self._heading_offered_s > _STALLED_S:
            self._is_driven = False
            self._brakes_until_s = now_s + _BRAKE_S
            self._braked_s = -math.inf
            self._speed_watch.interrupt()
        if now_s > self._brakes_until_s or now_s - self._braked_s < _BRAKE_EVERY_S:
            return b""
        self._braked_s = now_s
        return self._session.stop(now_s)

    def _speed_fault(self) -> Fault | None:
        short_mps = self._speed_watch.short_mps
        if short_mps is None:
            return None
        text = f"the vehicle makes {short_mps:.1f} m/s, and speed_mps is {self._speed_mps:g}"
        return Fault(self.name, f"{text}; the autopilot may limit it, as a rover does to its WP_SPEED")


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
        fix=FixReport(_unix_s(steer), steer.lat, steer.lon, steer.speed_mps, steer.course_deg),
    )


def _unix_s(steer: Steer) -> float:
    """The fix's time of day, on the nearest day by the computer's clock."""
    now_unix_s = time.time()
    if steer.utc_time_of_day_s is None:
        return now_unix_s
    return now_unix_s + math.remainder(steer.utc_time_of_day_s - now_unix_s, _DAY_S)


def outputs_of(setup: SurveySetup) -> list[Output]:
    """The outputs that the survey file asks for. None is opened until it is entered."""
    sections = setup.config.sections
    outputs: list[Output] = []
    if sections.nmea_out:
        outputs.append(NmeaOutput(sections.nmea_out))
    if sections.mavlink:
        wants_position = sections.gps is not None and sections.gps.is_from_autopilot
        outputs.append(MavlinkOutput(sections.mavlink, setup.config.vehicle.speed_mps, wants_position))
    return outputs


def deliver_positions(outputs: Iterable[Output], deliver: Deliver) -> None:
    """Start the autopilot's positions, in place of a reader, where `is_from_autopilot` holds for [gps]."""
    for output in outputs:
        if isinstance(output, MavlinkOutput):
            output.deliver_positions(deliver)
