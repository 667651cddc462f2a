"""A live terminal view of the bus."""

import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from guidance.daemon.bus import Subscriber
from guidance.protocol.outbox import Body, Message

STALE_S = 1.5
_COLOURS = {"guiding": "green", "waiting": "yellow", "hold": "red", "done": "cyan", "no data": "red"}


class View:
    """The latest of each topic, as rows of text. A heading is shown only while messages keep coming."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._latest: dict[str, Body] = {}
        self._steer_s = -STALE_S
        self.events: deque[str] = deque(maxlen=6)

    def take(self, message: Message, now_s: float) -> None:
        self._latest[message.topic] = message.body
        if message.topic == "steer":
            self._steer_s = now_s
        elif message.topic == "event":
            self.events.append(f"{time.strftime('%H:%M:%S')} {message.body['kind']}: {message.body['text']}")

    def state(self, now_s: float) -> tuple[str, str]:
        if "steer" not in self._latest or now_s - self._steer_s > STALE_S:
            last = self._latest.get("steer", {}).get("reason")
            return "no data", f"nothing heard from {self._address}" + (
                f" since: {last}" if last else "; is the daemon running, and does it need keys?"
            )
        return self._latest["steer"]["state"], self._latest["steer"]["reason"]

    def rows(self, now_s: float) -> dict[str, str]:
        rows, steer, status = {}, self._latest.get("steer", {}), self._latest.get("status")
        if self.state(now_s)[0] == "guiding":
            rows["steer"] = f"{round(steer['heading_deg']) % 360:03d} deg true"
            side = "right" if steer["cross_track_m"] > 0 else "left"
            rows["off track"] = f"{abs(steer['cross_track_m']):.1f} m {side} of the route"
        if steer.get("lat") is not None:
            rows["position"] = f"{steer['lat']:.6f}, {steer['lon']:.6f}"
        if status:
            rows["variance"] = f"{status['mean_variance']:.3f} of the sill"
            rows["variance"] += _optional(", heading for {:.3f}", status["predicted_mean_variance"])
            rows["variance"] += _optional(", target {:.3f}", status["target_variance"])
            rows["driven"] = f"{status['distance_m']:,.0f} m" + _optional(" of {:,.0f} m", status["budget_m"])
            if status["remaining_m"]:
                rows["to go"] = f"{status['remaining_m']:,.0f} m, {status['remaining_s'] / 60:,.0f} min"
                rows["to go"] += _optional(", cost {:,.0f}", status["remaining_cost"] or None)
            if (model := self._latest.get("model")) and model["fitted_to"]:
                rows["model"] = f"{model['covariance']}, range {model['range_m']:,.0f} m; {status['stage']} stage"
            if areas := self._latest.get("areas"):
                rows["flagged"] = f"{areas['flagged_m2']:,.0f} m2 in {areas['areas']} areas"
                rows["flagged"] += _optional(", {:.0%} swept", areas.get("swept"))
            if status.get("picks"):
                rows["picks"] = f"{status['picks']:,}"
            rows["data"] = (
                f"{status['fixes']:,} fixes, {status['readings']:,} readings, {status['supports']:,} supports, "
                f"{sum(status['rejected'].values()):,} rejected"
            )
        return rows


def watch(address: str, keys: Path | None) -> None:
    """Until interrupted: a panel on a terminal that has `rich`, else a line a second."""
    view = View(address)
    try:
        from rich.live import Live
        from rich.panel import Panel
        from rich.table import Table
        from rich.text import Text
    except ImportError:
        print("for a live panel, install survey-guidance[watch]", file=sys.stderr)
        return _follow(address, keys, view, 1.0, _print_line)
    if not sys.stdout.isatty():
        return _follow(address, keys, view, 1.0, _print_line)

    def draw(view: View, now_s: float) -> None:
        (state, reason), table = view.state(now_s), Table.grid(padding=(0, 2))
        table.add_row(Text(f" {state.upper()} ", f"bold reverse {_COLOURS.get(state, 'red')}"), Text(reason))
        for name, text in view.rows(now_s).items():
            table.add_row(name, Text(text, "bold" if name == "steer" else ""))
        table.add_row("events" if view.events else "", Text("\n".join(view.events), "dim"))
        live.update(Panel(table, title=Text(address), subtitle="Ctrl-C to leave"), refresh=True)

    with Live(auto_refresh=False) as live:
        return _follow(address, keys, view, 0.2, draw)


def _follow(address: str, keys: Path | None, view: View, every_s: float, show: Callable[[View, float], None]) -> None:
    with Subscriber(address, "steer", "status", "model", "areas", "event", keys=keys) as subscriber:
        while True:
            until_s = time.monotonic() + every_s
            while (left_s := until_s - time.monotonic()) > 0:
                if message := subscriber.receive(left_s):
                    view.take(message, time.monotonic())
            show(view, time.monotonic())


def _print_line(view: View, now_s: float) -> None:
    while view.events:
        print(view.events.popleft())
    rows = [f"{name} {text}" for name, text in view.rows(now_s).items()]
    print(" | ".join([": ".join(filter(None, view.state(now_s))), *rows]), flush=True)


def _optional(form: str, value: float | None) -> str:
    return "" if value is None else form.format(value)
