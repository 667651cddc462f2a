"""The other vehicles as this one knows them: what they have measured, where they will go, and which are at work."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from guidance.fleet.sample_log import SharedSampleLog
from guidance.loader.setup import SurveySetup
from guidance.mapping.dataset import Row as DataRow
from guidance.mission.mission import Mission
from guidance.planning.request import FleetStatus, PlanRequest
from guidance.planning.route import Route
from guidance.protocol.outbox import Body, Outbox
from guidance.protocol.share import ROUTE_POINTS, Row, ShareMessage
from guidance.sensing.pipeline import SharedSupport
from guidance.site.boundary import MAX_APPROACH_M
from guidance.util.arrays import Bools, Floats

LINK_LOST_S = 5.0
_ROWS_AT_A_TIME = 6  # into the map on one tick, so that catching up never delays a heading
_MOST_WAITING = 2_000


@dataclass
class _Peer:
    latest: ShareMessage | None = None
    heard_s: float = -math.inf
    worked_s: float = -math.inf  # when it was last known to be at work
    rows: int = 0  # of its ledger, taken so far
    route_number: int = 0
    route: Route | None = None
    problem: str = ""

    @property
    def ahead(self) -> Route | None:
        is_current = self.latest and self.latest.route_number == self.route_number > 0
        return self.route.cut(self.latest.progress_m) if is_current and self.route and self.latest else None


class Peers:
    def __init__(self, setup: SurveySetup, mission: Mission, earlier: Iterable[SharedSupport], outbox: Outbox) -> None:
        self._setup, self._mission, self._route_manager, self._outbox = setup, mission, mission.route_manager, outbox
        self._frame = setup.site.frame
        self._name = str(setup.config.vehicle.name)
        self._names = [it.name for it in setup.config.sections.fleet]
        self._peers = {name: _Peer() for name in self._names if name != self._name}
        self._terms = (
            f"{setup.spec.meaning} {setup.config.conditioning.support_value} {setup.config.conditioning.background_m:g}"
        )
        self._sample_log, self._waiting = SharedSampleLog(self._frame), deque[SharedSupport]()
        self._run, self._absent, self._is_alone = 0.0, set[str](), False
        self._route_manager.may_stand_by = True
        self._enter_own(mission.dataset.resumed)
        for row in earlier:
            if row.meaning == setup.spec.meaning:
                self._admits(row)

    def start(self, now_s: float, unix_s: float) -> None:
        """Until a vehicle has had its time to be heard, it is taken to be at work."""
        self._run = unix_s
        for peer in self._peers.values():
            peer.worked_s = now_s

    def hear(self, share: ShareMessage, now_s: float) -> None:
        if (peer := self._peers.get(share.name)) is None:
            return
        if share.terms != self._terms:
            peer.problem = f"{share.name} maps something else; compare the survey files"
            return
        peer.problem = ""
        if peer.latest is None or peer.latest.run != share.run:
            peer.rows = peer.route_number = 0
        peer.latest, peer.heard_s = share, now_s
        if share.state in ("guiding", "standby"):
            peer.worked_s = now_s
        elif share.state in ("done", "home"):
            peer.worked_s = -math.inf
        if share.route and share.route_number != peer.route_number:
            points = self._frame.metres(np.array(share.route))
            peer.route_number = share.route_number
            peer.route = Route.through(points) if self._are_near(points).all() else None
        for first, rows in share.batches:
            if first <= peer.rows < first + len(rows) and len(self._waiting) < _MOST_WAITING:
                self._take(rows[peer.rows - first :])
                peer.rows = first + len(rows)

    def take(self, is_last: bool) -> list[SharedSupport]:
        """The next of the others' rows, for the map and the journal."""
        return [
            self._waiting.popleft()
            for _ in range(min(len(self._waiting), _MOST_WAITING * 2 if is_last else _ROWS_AT_A_TIME))
        ]

    def tick(self, own: list[DataRow], now_s: float) -> None:
        self._enter_own(own)
        self._review(now_s)
        steer = self._outbox.latest.get("steer")
        if steer and self._outbox.is_due("share", now_s):
            self._outbox.put("share", now_s, self._share(steer, now_s))
        if self._outbox.is_due("fleet", now_s):
            vehicles = [self._shown(name, peer, now_s) for name, peer in self._peers.items()]
            self._outbox.put("fleet", now_s, {"name": self._name, "vehicles": vehicles})

    def problem(self, now_s: float) -> str:
        lost = [
            name
            for name, it in self._peers.items()
            if now_s - max(it.heard_s, it.worked_s) > LINK_LOST_S and not (it.latest and it.latest.state == "done")
        ]
        problems = [it.problem for it in self._peers.values() if it.problem]
        return next(iter(problems), f"nothing is heard from {', '.join(lost)}" if lost else "")

    def briefed(self, request: PlanRequest) -> PlanRequest:
        """With the routes of those at work counted as driven, and the ground of those that are not to be shared out."""
        if self._is_alone or self._mission.overrides.home:
            return request
        routes = [route for name, it in self._peers.items() if name not in self._absent and (route := it.ahead)]
        planned = [route.supports(self._setup.model.support_m) for route in routes]
        absent = {self._names.index(name): self._sample_log.places_of(name) for name in sorted(self._absent)}
        crew = FleetStatus(self._names.index(self._name), absent)
        return replace(request, earlier=np.vstack([request.earlier, *planned]), crew=crew)

    def _review(self, now_s: float) -> None:
        """If every share is done and the whole is still short of the target, the first vehicle at work finishes it."""
        absent = {name for name, it in self._peers.items() if now_s - it.worked_s > self._setup.config.plan.dropout_s}
        for name in sorted(absent ^ self._absent) if not self._route_manager.verdict else ():
            text = "is not at work; what it has left is shared out" if name in absent else "is at work again"
            self._outbox.event("fleet", "fleet", f"{name} {text}", now_s)
        is_alone = self._is_alone and absent == self._absent
        if self._route_manager.is_standing_by and absent == self._absent and not self._waiting:
            present = [name for name in self._names if name not in absent]
            states = [(latest := self._peers[name].latest) and latest.state for name in present if name != self._name]
            is_alone = present[0] == self._name and set(states) <= {"standby"}
        if (absent, is_alone) != (self._absent, self._is_alone):
            self._absent, self._is_alone, self._route_manager.may_stand_by = absent, is_alone, not is_alone
            self._route_manager.review()

    def _share(self, steer: Body, now_s: float) -> Body:
        """Each listener is sent what it says that it lacks."""
        route_manager, follower = (
            self._route_manager,
            None if self._route_manager.verdict else self._route_manager.follower,
        )
        said = [
            it.latest.has.get(self._name)
            for it in self._peers.values()
            if it.latest and now_s - it.heard_s < LINK_LOST_S
        ]
        held = [it[1:] if it and it[0] == self._run else (0, 0) for it in said]
        route = []
        if follower and route_manager.plan and any(number != route_manager.routes for _, number in held):
            along_m = np.r_[0, route_manager.plan.waypoints_m]
            route = self._frame.lon_lat(follower.route.at(along_m[:: len(along_m) // ROUTE_POINTS + 1])).tolist()
        state = "standby" if route_manager.is_standing_by and steer["state"] == "waiting" else steer["state"]
        state = "home" if self._mission.overrides.home and not route_manager.verdict else state
        return {
            "name": self._name,
            "run": self._run,
            "terms": self._terms,
            "state": state,
            "at": None if steer["lat"] is None else [steer["lon"], steer["lat"]],
            "course_deg": steer["course_deg"],
            "route_number": route_manager.routes if follower else 0,
            "progress_m": follower.progress_m if follower else 0.0,
            "route": route,
            "batches": [
                (first, self._sample_log.batch(first))
                for first in sorted({it[0] for it in held})
                if first < len(self._sample_log)
            ],
            "has": {name: (it.latest.run, it.rows, it.route_number) for name, it in self._peers.items() if it.latest},
        }

    def _shown(self, name: str, peer: _Peer, now_s: float) -> Body:
        latest, ahead = peer.latest, None if name in self._absent else peer.ahead
        lon, lat = (latest and latest.at) or (None, None)
        return {
            "name": name,
            "state": latest and latest.state,
            "at_work": name not in self._absent,
            "age_s": latest and now_s - peer.heard_s,
            "lon": lon,
            "lat": lat,
            "course_deg": latest and latest.course_deg,
            "route": self._frame.lon_lat(ahead.points).tolist() if ahead else [],
        }

    def _take(self, rows: list[Row]) -> None:
        points, spec = self._frame.metres(np.array([row[:2] for row in rows])), self._setup.spec
        for (x_m, y_m), is_near, (_, _, value, size, vehicle) in zip(
            points.tolist(), self._are_near(points), rows, strict=True
        ):
            is_sound = not spec.is_counted or (size > 0 and 0 <= value <= (size if spec.kind == "risk" else 1e6))
            if (
                is_near
                and is_sound
                and self._admits(row := SharedSupport(x_m, y_m, value, size, vehicle, spec.meaning))
            ):
                self._waiting.append(row)

    def _enter_own(self, rows: Iterable[DataRow]) -> None:
        for x_m, y_m, value, *size in rows:
            self._admits(SharedSupport(x_m, y_m, value, size[0] if size else 0.0, self._name, self._setup.spec.meaning))

    def _admits(self, row: SharedSupport) -> bool:
        return self._sample_log.admits(row, self._setup.config.model.kind in ("exceedance", "risk") and row.value > 0)

    def _are_near(self, points: Floats) -> Bools:
        west, south, east, north = self._setup.site.area.bounds
        is_near: Bools = (
            (points > np.array([west, south]) - MAX_APPROACH_M) & (points < np.array([east, north]) + MAX_APPROACH_M)
        ).all(axis=1)
        return is_near
