"""All that the display knows of the survey. Each part has a version, so a page asks only for what it lacks."""

import base64
import math
import secrets
from collections import deque
from typing import NamedTuple

from guidance.operator.display.layers import Layers, describe_layers
from guidance.operator.display.smallest import SmallestMap
from guidance.operator.display.targets import TargetList
from guidance.protocol.message import Body, Message
from guidance.protocol.trail import Trail

_MAX_PICKS = 20_000
_MAX_EVENTS = 50
_MAX_READING_SUMMARIES = 300
_TRAIL_STEP_M = 0.5
_TRAIL_GAP_S = 2.0  # after this long without a fix, the trail begins a new line
_UNNOTICED_RESTART_S = 30.0  # after so long a silence, a new run's `seq` may have passed the old one's
_NEVER_HEARD_AGE_S = 1e9  # JSON has no infinity
_ENVELOPE_KEYS = ("v", "sent_unix_s")


class PageCursor(NamedTuple):
    """How much a page already holds. The default is that of a page which has just been opened."""

    state_name: str | None = None
    version: int = 0
    trail_name: str | None = None
    trail_points: int = 0


class _Versioned(NamedTuple):
    version: int  # of the state, when the value last changed
    value: object


class _ReadingSummary(NamedTuple):
    version: int
    received_s: float
    body: Body


class DisplayState:
    """The latest messages, the picks, the targets, the trail and the maps, in the form that a page asks for them."""

    def __init__(self) -> None:
        self._version = 0
        self._steer: Body | None = None
        self._last_steer_s: float | None = None
        self._last_fix_s: float | None = None
        self._readings: deque[_ReadingSummary] = deque(maxlen=_MAX_READING_SUMMARIES)
        self._begin_survey()

    def _begin_survey(self) -> None:
        """Forget everything that belongs to one site."""
        self.name = secrets.token_hex(4)  # a page that holds a state of another name starts afresh
        self.site: Body | None = None
        self.layers = Layers()
        self.smallest = SmallestMap()
        self._targets = TargetList()
        self._grid_shape: tuple[int, float] | None = None  # the number of patches, and the size of a cell in metres
        self._parts: dict[str, _Versioned] = {}
        self._picks: dict[int, _Versioned] = {}
        self._events: deque[Body] = deque(maxlen=_MAX_EVENTS)
        self._trail = Trail(_TRAIL_STEP_M)
        self._earlier_trails = 0  # each replacement or thinning makes another trail, which a page must fetch whole

    def add(self, message: Message, now_s: float) -> None:
        """Apply a message from the bus that arrived at `now_s`."""
        body = {key: value for key, value in message.body.items() if key not in _ENVELOPE_KEYS}
        self._version += 1
        if message.topic == "steer":
            self._add_steer(body, now_s)
        elif message.topic == "readings":
            self._readings.append(_ReadingSummary(self._version, now_s, body))
        elif message.topic == "event":
            self._add_event(body)
        elif message.topic == "map":
            self._add_patch(body)
        elif message.topic == "targets":
            self._targets.update(body, self._version)
        elif message.topic == "smallest":
            self.smallest.add(body)
        else:
            body.pop("seq", None)  # so that a repeated message is no change
            self._add_part(message.topic, body)

    def add_targets(self, entries: list[Body]) -> None:
        """Keep the targets of the daemon's snapshot."""
        self._version += 1
        self._targets.add(entries, self._version)

    def replace_history(self, history: Body) -> None:
        """Replace the trail and the events with the daemon's answer to the `history` question."""
        self._version += 1
        self._earlier_trails += self._trail.thinnings + 1
        self._trail = Trail.unpacked(history["track"], history["step_m"])
        self._events = deque(history["events"], _MAX_EVENTS)
        self._set_part("events", list(self._events))

    def helm(self, now_s: float) -> Body:
        """Return the latest `steer` message, or None, with its age."""
        age_s = _NEVER_HEARD_AGE_S if self._last_steer_s is None else now_s - self._last_steer_s
        return {"steer": self._steer, "age_s": age_s}

    def changes(self, cursor: PageCursor, now_s: float) -> Body:
        """Return everything that a page at `cursor` lacks, except the steering and the map."""
        since = cursor.version if cursor.state_name == self.name else 0
        trail_name = f"{self.name} {self._earlier_trails + self._trail.thinnings}"
        first_point = cursor.trail_points if cursor.trail_name == trail_name else 0
        return {
            "name": self.name,
            "version": self._version,
            "parts": {name: part.value for name, part in self._parts.items() if part.version > since},
            "picks": [pick.value for pick in self._picks.values() if pick.version > since],
            "targets": self._targets.changes(since),
            "has_smallest": bool(self.smallest),
            "readings": [
                [now_s - received_s, body["least"], body["mean"], body["most"]]
                for version, received_s, body in self._readings
                if version > since
            ],
            "trail": {
                "name": trail_name,
                "first": first_point,
                "points": base64.b64encode(self._trail.packed(first_point)).decode(),
            },
        }

    def _add_steer(self, steer: Body, now_s: float) -> None:
        if self._may_have_restarted(steer, now_s):  # the new run may not vouch for the same ground and targets
            self._targets.clear(self._version)
            self.smallest.clear()
        self._steer = steer
        self._last_steer_s = now_s
        if steer["lat"] is not None and steer["fix_age_s"] < _TRAIL_GAP_S:
            is_after_gap = self._last_fix_s is None or now_s - self._last_fix_s > _TRAIL_GAP_S
            self._trail.add(steer["lon"], steer["lat"], 0.0 if is_after_gap else math.inf)
            self._last_fix_s = now_s

    def _may_have_restarted(self, steer: Body, now_s: float) -> bool:
        if self._steer is None or self._last_steer_s is None:
            return False
        return steer["seq"] < self._steer["seq"] or now_s - self._last_steer_s > _UNNOTICED_RESTART_S

    def _add_event(self, event: Body) -> None:
        if event["kind"] == "pick":
            row = [event["pick"], event["lon"], event["lat"], event["amplitude_nt"]]
            self._picks[event["pick"]] = _Versioned(self._version, row)
            if len(self._picks) > _MAX_PICKS:
                oldest = next(iter(self._picks))
                del self._picks[oldest]
        else:
            self._events.append({key: event[key] for key in ("kind", "source", "text", "seq")})
            self._set_part("events", list(self._events))

    def _add_patch(self, patch: Body) -> None:
        grid_shape = (patch["patches"], patch["cell_m"])
        if self._grid_shape not in (None, grid_shape):
            self.layers = Layers()
        self._grid_shape = grid_shape
        self.layers.add(patch)

    def _add_part(self, topic: str, body: Body) -> None:
        """Keep a message of a topic whose latest message is all that matters."""
        if topic == "site":
            if self.site is not None and self.site["boundary"] != body["boundary"]:
                self._begin_survey()
            self.site = body
            body = body | describe_layers(body)
        elif topic == "route":
            points = [[waypoint["lon"], waypoint["lat"]] for waypoint in body["waypoints"]]
            body = {"number": body["number"], "points": points}
        self._set_part(topic, body)

    def _set_part(self, name: str, value: object) -> None:
        if name not in self._parts or self._parts[name].value != value:
            self._parts[name] = _Versioned(self._version, value)
