"""`guidance watch`: a live terminal view of the bus."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from guidance.protocol.bus import Subscriber
from guidance.protocol.message import Body, Message

_STALE_S = 1.5  # after this long without a `steer` message, no heading is shown
_LINE_PERIOD_S = 1.0
_PANEL_PERIOD_S = 0.2
_SHOWN_EVENTS = 6
_TURNING_WITHIN_M = 0.5
_MIN_SPEED_MPS = 0.2  # a slower vehicle is given no time to its turn
_STAGE_TEXTS = {
    "opening": "taking a first look",
    "cover": "covering the site",
    "sweep": "sweeping",
    "revisit": "making extra passes beside poorly fixed targets",
    "home": "going home",
}
_TOPICS = ("steer", "status", "site", "model", "areas", "targets", "event")
_STATE_COLOURS = {"guiding": "green", "waiting": "yellow", "hold": "red", "done": "cyan", "no data": "red"}


class Headline(NamedTuple):
    """The daemon's state, or "no data" if it is silent, and the reason for it."""

    state: str
    reason: str


class TerminalView:
    """The latest message of each topic, as rows of text. A heading is shown only while messages keep coming."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._latest: dict[str, Body] = {}
        self._last_steer_s: float | None = None
        self.events: deque[str] = deque(maxlen=_SHOWN_EVENTS)

    def add(self, message: Message, now_s: float) -> None:
        """Keep a message that arrived at `now_s`."""
        earlier = self._latest.get(message.topic, {})
        if message.topic == "steer" and message.body.get("seq", 0) < earlier.get("seq", 0):
            self._latest.pop("targets", None)  # the daemon has restarted, and may now fit none
        self._latest[message.topic] = message.body
        if message.topic == "steer":
            self._last_steer_s = now_s
        elif message.topic == "event":
            self.events.append(f"{time.strftime('%H:%M:%S')} {message.body['kind']}: {message.body['text']}")

    def headline(self, now_s: float) -> Headline:
        """Return the state and its reason, as they stand at `now_s`."""
        steer = self._latest.get("steer", {})
        if self._last_steer_s is not None and now_s - self._last_steer_s <= _STALE_S:
            return Headline(steer["state"], steer["reason"])
        silence = f"nothing heard from {self._address}"
        if last_reason := steer.get("reason"):
            return Headline("no data", f"{silence} since: {last_reason}")
        return Headline("no data", f"{silence}; is the daemon running, and does it need keys?")

    def rows(self, now_s: float) -> dict[str, str]:
        """Return the text of each row under the headline, by its label."""
        rows = {}
        steer = self._latest.get("steer", {})
        if self.headline(now_s).state == "guiding":
            rows["steer"] = _bearing_text(steer["heading_deg"])
            side = "right" if steer["cross_track_m"] > 0 else "left"
            rows["off track"] = f"{abs(steer['cross_track_m']):.1f} m {side} of the route"
            if turn := steer.get("turn"):
                rows["turn"] = _turn_text(turn, steer["speed_mps"])
        if steer.get("lat") is not None:
            rows["position"] = f"{steer['lat']:.6f}, {steer['lon']:.6f}"
        if status := self._latest.get("status"):
            if status["state"] != "done":
                rows["stage"] = _STAGE_TEXTS.get(status["stage"]) or status["stage"]
            rows |= _error_row(status, self._latest.get("site", {}).get("unit", "nT"))
            rows |= _progress_rows(status)
            rows |= self._data_rows(status)
        return rows

    def _data_rows(self, status: Body) -> dict[str, str]:
        rows = {}
        model = self._latest.get("model")
        if model and model["fitted_to"]:
            rows["model"] = f"{model['covariance']}, range {model['range_m']:,.0f} m"
        if areas := self._latest.get("areas"):
            rows["flagged"] = f"{areas['flagged_m2']:,.0f} m2 in {areas['areas']} areas"
            rows["flagged"] += _format_if_known(", {:.0%} swept", areas.get("swept"))
        if status.get("picks"):
            rows["picks"] = f"{status['picks']:,}"
        if targets := self._latest.get("targets"):
            rows["targets"] = f"{targets['total']:,}"
            if targets["swath_m"] is not None:
                rows["swath"] = f"{targets['swath_m']:.1f} m as measured"
        rows["data"] = (
            f"{status['fixes']:,} fixes, {status['readings']:,} readings, {status['supports']:,} supports, "
            f"{sum(status['rejected'].values()):,} rejected"
        )
        return rows


def _bearing_text(heading_deg: float) -> str:
    return f"{round(heading_deg) % 360:03d} deg true"


def _turn_text(turn: Body, speed_mps: float) -> str:
    """The countdown to a turn, and the heading after it. An older daemon does not send that."""
    distance_m = turn["distance_m"]
    text = f"{'right' if turn['angle_deg'] > 0 else 'left'} {abs(turn['angle_deg']):.0f} deg"
    if distance_m < _TURNING_WITHIN_M:
        text += " now"
    else:
        text += f" in {distance_m:,.0f} m"
        if speed_mps >= _MIN_SPEED_MPS:
            text += f", {math.ceil(distance_m / speed_mps):,} s"
    return f"{text}; next {_bearing_text(turn['heading_deg'])}" if "heading_deg" in turn else text


def _error_row(status: Body, unit: str) -> dict[str, str]:
    """An older daemon sends none of these keys."""
    error_nt, target_nt = status.get("error_nt"), status.get("target_error_nt")
    if error_nt is None and target_nt is None:
        return {}
    text = "not known until the model is fitted" if error_nt is None else f"{error_nt:,.3g} {unit} expected"
    text += _format_if_known(", heading for {:,.3g}", status.get("predicted_error_nt"))
    return {"error": text + _format_if_known(", target {:,.3g}", target_nt)}


def _progress_rows(status: Body) -> dict[str, str]:
    variance = f"{status['mean_variance']:.3f} of the sill"
    variance += _format_if_known(", heading for {:.3f}", status["predicted_mean_variance"])
    variance += _format_if_known(", target {:.3f}", status["target_variance"])
    driven = f"{status['distance_m']:,.0f} m" + _format_if_known(" of {:,.0f} m", status["budget_m"])
    rows = {"variance": variance, "driven": driven}
    if status["remaining_m"]:
        rows["to go"] = f"{status['remaining_m']:,.0f} m, {status['remaining_s'] / 60:,.0f} min"
        if status["remaining_cost"]:
            rows["to go"] += f", cost {status['remaining_cost']:,.0f}"
    if offer := status.get("stop_offer"):
        rows["could stop"] = offer["text"]
    return rows


def _format_if_known(template: str, value: float | None) -> str:
    return "" if value is None else template.format(value)


def watch(address: str, keys: Path | None) -> None:
    """Show the bus until interrupted: as a panel on a terminal that has `rich`, or else as a line a second."""
    try:
        from rich.live import Live
        from rich.panel import Panel
        from rich.table import Table
        from rich.text import Text
    except ImportError:
        print("for a live panel, install survey-guidance[watch]", file=sys.stderr)
        return _follow(address, keys, _LINE_PERIOD_S, _print_line)
    if not sys.stdout.isatty():
        return _follow(address, keys, _LINE_PERIOD_S, _print_line)

    def draw_panel(view: TerminalView, now_s: float) -> None:
        state, reason = view.headline(now_s)
        table = Table.grid(padding=(0, 2))
        table.add_row(Text(f" {state.upper()} ", f"bold reverse {_STATE_COLOURS.get(state, 'red')}"), Text(reason))
        for label, text in view.rows(now_s).items():
            table.add_row(label, Text(text, "bold" if label in ("steer", "turn") else ""))
        table.add_row("events" if view.events else "", Text("\n".join(view.events), "dim"))
        live.update(Panel(table, title=Text(address), subtitle="Ctrl-C to leave"), refresh=True)

    with Live(auto_refresh=False) as live:
        return _follow(address, keys, _PANEL_PERIOD_S, draw_panel)


def _follow(address: str, keys: Path | None, period_s: float, show: Callable[[TerminalView, float], None]) -> None:
    """Receive messages for ever, and call `show` with the view and the time once in each period."""
    view = TerminalView(address)
    with Subscriber(address, *_TOPICS, keys=keys) as subscriber:
        while True:
            show_at_s = time.monotonic() + period_s
            while (left_s := show_at_s - time.monotonic()) > 0:
                if message := subscriber.receive(left_s):
                    view.add(message, time.monotonic())
            show(view, time.monotonic())


def _print_line(view: TerminalView, now_s: float) -> None:
    while view.events:
        print(view.events.popleft())
    headline = ": ".join(filter(None, view.headline(now_s)))
    rows = [f"{label} {text}" for label, text in view.rows(now_s).items()]
    print(" | ".join([headline, *rows]), flush=True)
