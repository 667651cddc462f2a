"""The way of a reading: cleaned, placed, corrected, and reduced to supports, picks and the track that saw them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from guidance.config.defaults import ANOMALY_BACKGROUND_M
from guidance.config.schema import ConditioningSection
from guidance.sensing.conditioning.background import Background
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.conditioning.mount import HeadingError, Mount
from guidance.sensing.conditioning.spikes import Despiker
from guidance.sensing.georeferencing import Georeferencer, PlacedReading, as_placed, as_rows
from guidance.sensing.picks import PeakFinder, Pick, Picks
from guidance.sensing.supports import Support, SupportReducer
from guidance.sensing.swath import Vertex
from guidance.util.arrays import Floats, norms


class Observation(NamedTuple):
    """A person's yes or no."""

    x_m: float
    y_m: float
    is_positive: bool


class SharedSupport(NamedTuple):
    """A row of evidence that a vehicle of the fleet has passed on."""

    x_m: float
    y_m: float
    value: float  # or a count
    size: float  # of a count
    vehicle: str  # that measured it
    meaning: str  # as a `ModelSpec` has it


@dataclass
class Measurements:
    """What has been measured. A pick that was made stronger comes again, under the same number."""

    supports: list[Support] = field(default_factory=list)
    picks: list[Pick] = field(default_factory=list)
    track: list[Vertex] = field(default_factory=list)
    observations: list[Observation] = field(default_factory=list)
    shared: list[SharedSupport] = field(default_factory=list)
    readings: list[PlacedReading] = field(default_factory=list)  # only from a chain that `keeps_readings`

    def __bool__(self) -> bool:
        return bool(self.supports or self.picks or self.track or self.observations or self.shared)

    def lines(self, support_m: float) -> list[Floats]:
        """The unbroken stretches that were measured along. Without a swath there is no track, and supports stand in."""
        if self.track:
            rows = np.array(self.track)
            return np.split(rows[:, :2], np.flatnonzero(rows[1:, 2]) + 1)
        points = np.reshape(self.supports, (-1, 4))[:, :2]
        return np.split(points, np.flatnonzero(norms(np.diff(points, axis=0)) > 2 * support_m) + 1) * bool(len(points))


class ReadingPipeline:
    def __init__(
        self,
        settings: ConditioningSection,
        support_m: float,
        north_rad: float,
        swath_m: float | None = None,
        base_station: BaseStation | None = None,
        picks: Iterable[Pick] = (),
    ) -> None:
        """`settings` has its defaults filled in. Without `swath_m` no track is kept. `picks` are from earlier runs."""
        self.base_station, self.is_base_station_missed = base_station, False
        self.keeps_readings = False
        self.despiker = Despiker(settings.spike_nt or math.inf)
        self._settings, self._swath_m = settings, swath_m
        self._mount = Mount(settings.forward_m, settings.starboard_m, settings.layback_m)
        self._heading_error = HeadingError(settings.heading_error_nt, north_rad)
        self.needs_direction = bool(
            settings.forward_m or settings.starboard_m or settings.layback_m or settings.heading_error_nt
        )
        self._georeferencer = Georeferencer(settings.lag_s)
        self._reducer = SupportReducer(support_m, settings.support_value == "maximum")
        window_m = settings.background_m or ANOMALY_BACKGROUND_M
        self._background = Background(window_m) if settings.background_m or settings.pick_nt else None
        self._peaks = PeakFinder(settings.pick_nt or math.inf)
        self.picks = Picks(settings.pick_merge_m, window_m / 4, picks)
        self._vertex: PlacedReading | None = None
        self._latest: PlacedReading | None = None

    def add_fix(self, at_s: float, x_m: float, y_m: float, angle_rad: float, unix_s: float, follows_gap: bool) -> None:
        """The antenna's place, and the direction that the vehicle points in."""
        place, angle_rad = self._mount.place(complex(x_m, y_m), angle_rad)
        error_nt = self._heading_error(angle_rad)
        if self.base_station:
            change_nt, is_covered = self.base_station.change_nt(unix_s)
            error_nt, self.is_base_station_missed = error_nt + change_nt, not is_covered
        self._georeferencer.add_fix(at_s, place.real, place.imag, follows_gap, error_nt, unix_s)

    def add_readings(self, times_s: Floats, values: Sequence[float], follows_gap: bool) -> None:
        """`follows_gap` is said of the first."""
        readings = np.zeros((len(values), 3))
        readings[:, 0], readings[:, 1], readings[0, 2] = times_s, values, follows_gap
        self._georeferencer.add_readings(self.despiker.feed(readings))

    def take(self, is_last: bool = False, is_wanted: bool = True) -> Measurements:
        """What has been completed since the last call, and with `is_last` what is in progress too.

        Readings that are not wanted, such as those on the way to the site, leave no trace.
        """
        measurements = Measurements()
        if is_last:
            self._georeferencer.add_readings(self.despiker.flush())
        placed = self._georeferencer.take()
        if not is_wanted or not (len(placed) or is_last):
            return measurements
        measurements.readings = as_placed(placed) if self.keeps_readings else []
        residuals: list[PlacedReading] = []
        if self._background:
            residuals = [*self._background.add(placed), *(self._background.flush() if is_last else [])]
        measurements.supports = self._reducer.add(as_rows(residuals) if self._settings.background_m else placed)
        measurements.supports += self._reducer.flush() if is_last else []
        if self._settings.pick_nt:
            peaks = [*map(self._peaks.add, residuals), self._peaks.flush() if is_last else None]
            measurements.picks = [pick for peak in peaks if peak and (pick := self.picks.add(peak))]
        if self._swath_m:
            seen = residuals if self._background else as_placed(placed)
            measurements.track = self._vertices(seen, self._swath_m / 2, is_last)
        return measurements

    def _vertices(self, readings: list[PlacedReading], step_m: float, is_last: bool) -> list[Vertex]:
        """A vertex for each `step_m`, and at both ends of each line."""
        vertices = []
        for reading in [*readings, None] if is_last else readings:
            is_break = reading is None or reading.follows_gap
            if is_break and self._latest and self._latest is not self._vertex:
                vertices.append(Vertex(self._latest.x_m, self._latest.y_m, False))
            if reading and (is_break or not self._vertex or math.dist(reading[:2], self._vertex[:2]) >= step_m):
                vertices.append(Vertex(reading.x_m, reading.y_m, is_break or not self._vertex))
                self._vertex = reading
            self._latest = reading
        return vertices
