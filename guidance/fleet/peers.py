"""The other vehicles as this one knows them: what they have measured, where they will go, and which are at work."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from guidance.fleet.support_log import SupportLog
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row
from guidance.planning.plan import Plan
from guidance.planning.request import FleetStatus, PlanRequest
from guidance.planning.route import Route
from guidance.protocol.share import ROUTE_POINTS, PeerState, Receipt, ShareMessage, SupportRow
from guidance.protocol.topics import Event, EventKind, FleetUpdate, PeerStatus, Steer
from guidance.sensing.measurements import SharedSupport
from guidance.site.boundary import MAX_APPROACH_M
from guidance.util.arrays import Bools, Floats
from guidance.util.notes import Fault

FLEET = "fleet"  # the source of faults and events about peers
LINK_LOST_S = 5.0
_SUPPORTS_AT_A_TIME = 6  # into the map on one tick, so that catching up never delays a heading
_MOST_WAITING = 2_000


class OwnStatus(NamedTuple):
    """What this vehicle tells its peers about itself. The last three fields describe its current route, if any."""

    state: str
    steer: Steer  # the latest, for the position and the course
    plan: Plan | None = None
    route_number: int = 0
    progress_m: float = 0.0


class FleetChange(NamedTuple):
    """The vehicles that share the site have changed, so this one's route must be planned again."""

    may_stand_by: bool
    events: list[Event]


@dataclass
class _Peer:
    latest: ShareMessage | None = None
    heard_s: float | None = None
    worked_s: float | None = None  # when it was last known to be at work; None if it has said that it has stopped
    rows: int = 0  # of its log, taken so far
    route_number: int = 0
    route: Route | None = None
    maps_something_else: bool = False

    @property
    def state(self) -> str | None:
        return self.latest.state if self.latest else None

    @property
    def route_ahead(self) -> Route | None:
        if self.latest is None or self.route is None or not self.latest.route_number == self.route_number > 0:
            return None
        return self.route.cut(self.latest.progress_m)

    def is_lost(self, now_s: float) -> bool:
        is_recent = any(at_s is not None and now_s - at_s <= LINK_LOST_S for at_s in (self.heard_s, self.worked_s))
        return not is_recent and self.state != PeerState.DONE


class Peers:
    """Keeps this vehicle's view of the fleet. It changes nothing outside itself."""

    def __init__(self, setup: SurveySetup, own_rows: Iterable[Row], shared: Iterable[SharedSupport]) -> None:
        """`own_rows` and `shared` are what this vehicle measured, and was told of, in earlier runs."""
        config = setup.config
        self._setup = setup
        self._frame = setup.site.frame
        self._name = str(config.vehicle.name)
        self._names = [entry.name for entry in config.sections.fleet]
        self._peers = {name: _Peer() for name in self._names if name != self._name}
        self._terms = f"{setup.spec.meaning} {config.conditioning.support_value} {config.conditioning.background_m:g}"
        self._run = 0.0
        self._log = SupportLog(self._frame)
        self._waiting: deque[SharedSupport] = deque()
        self._absent: set[str] = set()
        self._finishes_alone = False  # every share is done, and this vehicle answers for what is still lacking
        self.add_own(own_rows)
        for support in shared:
            if support.meaning == setup.spec.meaning:
                self._enter(support)

    def start(self, now_s: float, unix_s: float) -> None:
        """Begin a run. Until a peer has had its time to be heard, it is taken to be at work."""
        self._run = unix_s
        for peer in self._peers.values():
            peer.worked_s = now_s

    def add_own(self, rows: Iterable[Row]) -> None:
        """Enter rows of the dataset that this vehicle has measured, to be passed on."""
        for x_m, y_m, value, *size in rows:
            self._enter(SharedSupport(x_m, y_m, value, size[0] if size else 0.0, self._name, self._setup.spec.meaning))

    def add_share(self, share: ShareMessage, now_s: float) -> None:
        """Take in a peer's message: its state, its route, and any supports that are new here."""
        peer = self._peers.get(share.name)
        if peer is None:
            return
        peer.maps_something_else = share.terms != self._terms
        if peer.maps_something_else:
            return
        if peer.latest is None or peer.latest.run != share.run:
            peer.rows = peer.route_number = 0
        peer.latest = share
        peer.heard_s = now_s
        if share.state in (PeerState.GUIDING, PeerState.STANDBY):
            peer.worked_s = now_s
        elif share.state in (PeerState.DONE, PeerState.HOME):
            peer.worked_s = None
        if share.route and share.route_number != peer.route_number:
            points = self._frame.metres(np.array(share.route))
            peer.route_number = share.route_number
            peer.route = Route.through(points) if self._are_near(points).all() else None
        for first, rows in share.batches:
            if first <= peer.rows < first + len(rows) and len(self._waiting) < _MOST_WAITING:
                self._add_rows(rows[peer.rows - first :])
                peer.rows = first + len(rows)

    def take_supports(self, is_last: bool) -> list[SharedSupport]:
        """The next few of the peers' supports, for the map and the journal; all of them if the run is ending."""
        count = len(self._waiting) if is_last else min(len(self._waiting), _SUPPORTS_AT_A_TIME)
        return [self._waiting.popleft() for _ in range(count)]

    def review(self, now_s: float, is_standing_by: bool) -> FleetChange | None:
        """Work out who is at work. If every share is done short of the target, the first of them finishes alone."""
        dropout_s = self._setup.config.plan.dropout_s
        absent = {
            name for name, peer in self._peers.items() if peer.worked_s is None or now_s - peer.worked_s > dropout_s
        }
        if absent != self._absent:
            finishes_alone = False
        elif is_standing_by and not self._waiting:
            finishes_alone = self._leads_idle_fleet()
        else:
            finishes_alone = self._finishes_alone
        if absent == self._absent and finishes_alone == self._finishes_alone:
            return None
        events = [_attendance_event(name, name in absent) for name in sorted(absent ^ self._absent)]
        self._absent = absent
        self._finishes_alone = finishes_alone
        return FleetChange(not finishes_alone, events)

    def fault(self, now_s: float) -> Fault | None:
        """A peer whose map is in other terms, or else those that are no longer heard."""
        for name, peer in self._peers.items():
            if peer.maps_something_else:
                return Fault(FLEET, f"{name} maps something else; compare the survey files")
        lost = [name for name, peer in self._peers.items() if peer.is_lost(now_s)]
        return Fault(FLEET, f"nothing is heard from {', '.join(lost)}") if lost else None

    def complete_request(self, request: PlanRequest) -> PlanRequest:
        """Count the routes of the peers at work as driven, and have the ground of the others shared out."""
        if self._finishes_alone:
            return request
        routes = [peer.route_ahead for name, peer in self._peers.items() if name not in self._absent]
        planned = [route.supports(self._setup.model.support_m) for route in routes if route]
        absent = {self._names.index(name): self._log.places_of(name) for name in sorted(self._absent)}
        fleet = FleetStatus(self._names.index(self._name), absent)
        return replace(request, earlier_supports=np.vstack([request.earlier_supports, *planned]), fleet=fleet)

    def share_message(self, own: OwnStatus, now_s: float) -> ShareMessage:
        """The message for the peers. It holds what each listener says that it lacks."""
        receipts = self._receipts(now_s)
        route = []
        if own.plan and any(receipt.route_number != own.route_number for receipt in receipts):
            along_m = np.r_[0, own.plan.waypoints_m]
            route = self._frame.lon_lat(own.plan.route.at(along_m[:: len(along_m) // ROUTE_POINTS + 1])).tolist()
        firsts = sorted({receipt.rows for receipt in receipts if receipt.rows < len(self._log)})
        steer = own.steer
        return ShareMessage.model_construct(
            name=self._name,
            run=self._run,
            terms=self._terms,
            state=own.state,
            at=None if steer.lon is None or steer.lat is None else (steer.lon, steer.lat),
            course_deg=steer.course_deg,
            route_number=own.route_number,
            progress_m=own.progress_m,
            route=route,
            batches=[self._log.batch(first) for first in firsts],
            has={
                name: Receipt(peer.latest.run, peer.rows, peer.route_number)
                for name, peer in self._peers.items()
                if peer.latest
            },
        )

    def fleet_update(self, now_s: float) -> FleetUpdate:
        """The message for a display."""
        return FleetUpdate(self._name, [self._status(name, peer, now_s) for name, peer in self._peers.items()])

    def _leads_idle_fleet(self) -> bool:
        """Whether this is the first vehicle at work, and all the others at work stand by."""
        first, *others = (name for name in self._names if name not in self._absent)
        return first == self._name and all(self._peers[name].state == PeerState.STANDBY for name in others)

    def _receipts(self, now_s: float) -> list[Receipt]:
        """What each peer that is still heard holds of this run."""
        receipts = []
        for peer in self._peers.values():
            if peer.latest and peer.heard_s is not None and now_s - peer.heard_s < LINK_LOST_S:
                receipt = peer.latest.has.get(self._name)
                receipts.append(receipt if receipt and receipt.run == self._run else Receipt(self._run, 0, 0))
        return receipts

    def _status(self, name: str, peer: _Peer, now_s: float) -> PeerStatus:
        latest = peer.latest
        route = None if name in self._absent else peer.route_ahead
        lon, lat = latest.at if latest and latest.at else (None, None)
        return {
            "name": name,
            "state": peer.state,
            "at_work": name not in self._absent,
            "age_s": None if peer.heard_s is None else now_s - peer.heard_s,
            "lon": lon,
            "lat": lat,
            "course_deg": latest.course_deg if latest else None,
            "route": self._frame.lon_lat(route.points).tolist() if route else [],
        }

    def _add_rows(self, rows: list[SupportRow]) -> None:
        spec = self._setup.spec
        points = self._frame.metres(np.array([(row.lon, row.lat) for row in rows]))
        for row, (x_m, y_m), is_near in zip(rows, points.tolist(), self._are_near(points), strict=True):
            support = SharedSupport(x_m, y_m, row.value, row.size, row.vehicle, spec.meaning)
            if is_near and spec.is_plausible(row.value, row.size) and self._enter(support):
                self._waiting.append(support)

    def _enter(self, support: SharedSupport) -> bool:
        return self._log.add(support, self._setup.spec.is_positive(support.value))

    def _are_near(self, points: Floats) -> Bools:
        low, high = np.reshape(self._setup.site.area.bounds, (2, 2))
        is_near: Bools = ((points > low - MAX_APPROACH_M) & (points < high + MAX_APPROACH_M)).all(axis=1)
        return is_near


def _attendance_event(name: str, is_absent: bool) -> Event:
    text = "is not at work; what it has left is shared out" if is_absent else "is at work again"
    return Event(EventKind.FLEET, FLEET, f"{name} {text}")
