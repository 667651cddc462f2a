"""The daemon's targets, as the display holds them."""

import math
from itertools import islice
from typing import NamedTuple

from guidance.protocol.message import Body
from guidance.targets.target import LEAST_FIT

MAX_TARGETS = 20_000
_KEYS = ("target", "pick", "lon", "lat", "status", "fit")
_FIGURES = ("position_error_m", "below_sensor_m", "depth_m", "moment_am2")


class _VersionedTarget(NamedTuple):
    version: int  # of the display's state, when the target last changed
    entry: Body


class TargetList:
    """The latest entry for each target. Every `version` is that of the display's state."""

    def __init__(self) -> None:
        self._targets: dict[int, _VersionedTarget] = {}  # the one that was heard longest ago comes first
        self._summary: Body | None = None
        self._removal_version = 0

    def update(self, message: Body, version: int) -> None:
        """Apply a `targets` message.

        The daemon repeats each standing target in turn. So if more are held than its total, a withdrawal was missed,
        and the one that was heard longest ago goes.
        """
        self._summary = {"total": message["total"], "swath_m": _finite(message["swath_m"])}
        self.add(message["targets"], version)
        self._remove(message["withdrawn"], version)
        self._keep_latest(message["total"], version)

    def add(self, entries: list[Body], version: int) -> None:
        """Keep entries of the dig list, each in place of any with its number."""
        for entry in map(_shown_entry, entries):
            held = self._targets.pop(entry["target"], None)
            self._targets[entry["target"]] = held if held and held.entry == entry else _VersionedTarget(version, entry)
        self._keep_latest(MAX_TARGETS, version)

    def clear(self, version: int) -> None:
        """Forget all that the daemon has said."""
        self._summary = None
        self._keep_latest(0, version)

    def changes(self, since: int) -> Body:
        """Return what a page at version `since` lacks. `standing` lists every number, if any target has gone."""
        return {
            "summary": self._summary,
            "changed": [entry for version, entry in self._targets.values() if version > since],
            "standing": list(self._targets) if self._removal_version > since else None,
        }

    def _keep_latest(self, count: int, version: int) -> None:
        self._remove(list(islice(self._targets, max(len(self._targets) - count, 0))), version)

    def _remove(self, numbers: list[int], version: int) -> None:
        for number in numbers:
            if self._targets.pop(number, None):
                self._removal_version = version


def _shown_entry(entry: Body) -> Body:
    """Return an entry with None for each figure that is not known. A very poor fit gives no figures."""
    has_figures = entry["fit"] >= LEAST_FIT
    figures = {key: _finite(entry[key]) if has_figures else None for key in _FIGURES}
    return {key: entry[key] for key in _KEYS} | figures | {"fit": _finite(entry["fit"])}


def _finite(value: float | None) -> float | None:
    """JSON has no infinity and no NaN."""
    return value if value is not None and math.isfinite(value) else None
