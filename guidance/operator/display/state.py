"""All that is known of the survey. Each part has a version, so a page asks only for what it lacks."""

import base64
import math
import secrets
from collections import deque
from typing import Any

from guidance.operator.display.layers import Layers
from guidance.protocol.outbox import Body, Message
from guidance.protocol.trail import Trail

MOST_PICKS, MOST_EVENTS, MOST_READINGS = 20_000, 50, 300
_LOST_TRACK_S = 2.0


class DisplayState:
    def __init__(self) -> None:
        self._steer: Body | None = None
        self._steer_s = self._fix_s = -math.inf
        self._readings: deque[tuple[int, float, Body]] = deque(maxlen=MOST_READINGS)
        self._version = 0
        self._begin()

    def _begin(self) -> None:
        self.name = secrets.token_hex(4)  # a page that holds another picture starts afresh
        self.layers, self.site = Layers(), dict[str, Any]()
        self._parts: dict[str, tuple[int, Any]] = {}
        self._picks: dict[int, tuple[int, list[float]]] = {}
        self._events: deque[Body] = deque(maxlen=MOST_EVENTS)
        self._trail, self._trails = Trail(0.5), 0
        self._grid: object = None

    def take(self, message: Message, now_s: float) -> None:
        topic, body = message.topic, {key: it for key, it in message.body.items() if key not in ("v", "sent_unix_s")}
        self._version += 1
        if topic == "steer":
            self._take_steer(body, now_s)
        elif topic == "readings":
            self._readings.append((self._version, now_s, body))
        elif topic == "event":
            self._take_event(body)
        elif topic == "map":
            grid = body["patches"], body["cell_m"]
            self.layers, self._grid = self.layers if self._grid in (None, grid) else Layers(), grid
            self.layers.take(body)
        else:
            body.pop("seq", None)
            if topic == "site":
                if self.site and self.site["boundary"] != body["boundary"]:
                    self._begin()
                self.site = body
            if topic == "route":
                body = {"number": body["number"], "points": [[it["lon"], it["lat"]] for it in body["waypoints"]]}
            self._set(topic, body)

    def take_history(self, history: Body) -> None:
        self._version += 1
        self._trails += self._trail.thinnings + 1
        self._trail = Trail.unpacked(history["track"], history["step_m"])
        self._events = deque(history["events"], MOST_EVENTS)
        self._set("events", list(self._events))

    def helm(self, now_s: float) -> Body:
        return {"steer": self._steer, "age_s": min(now_s - self._steer_s, 1e9)}

    def changes(self, name: str, since: int, trail_name: str, trail_points: int, now_s: float) -> Body:
        """For a page that holds the picture `name` up to a version, and so many points of a track."""
        since = since if name == self.name else 0
        own_trail = f"{self.name} {self._trails + self._trail.thinnings}"
        first = trail_points if trail_name == own_trail else 0
        return {
            "name": self.name,
            "version": self._version,
            "parts": {topic: body for topic, (version, body) in self._parts.items() if version > since},
            "picks": [pick for version, pick in self._picks.values() if version > since],
            "readings": [
                [now_s - at_s, it["least"], it["mean"], it["most"]]
                for version, at_s, it in self._readings
                if version > since
            ],
            "trail": {
                "name": own_trail,
                "first": first,
                "points": base64.b64encode(self._trail.packed(first)).decode(),
            },
        }

    def _set(self, name: str, value: object) -> None:
        if self._parts.get(name, (0, None))[1] != value:
            self._parts[name] = self._version, value

    def _take_steer(self, body: Body, now_s: float) -> None:
        self._steer, self._steer_s = body, now_s
        if body["lat"] is not None and body["fix_age_s"] < _LOST_TRACK_S:
            self._trail.add(body["lon"], body["lat"], 0.0 if now_s - self._fix_s > _LOST_TRACK_S else math.inf)
            self._fix_s = now_s

    def _take_event(self, body: Body) -> None:
        if body["kind"] != "pick":
            self._events.append({key: body[key] for key in ("kind", "source", "text", "seq")})
            self._set("events", list(self._events))
            return
        self._picks[body["pick"]] = self._version, [body["pick"], body["lon"], body["lat"], body["amplitude_nt"]]
        if len(self._picks) > MOST_PICKS:
            del self._picks[next(iter(self._picks))]
