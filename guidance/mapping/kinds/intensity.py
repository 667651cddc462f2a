"""kind = "intensity": events for each square metre, as a log-Gaussian Cox process seen along the swath."""

import math

import numpy as np
from scipy.spatial import KDTree

from guidance.mapping.counts.links import LINKS, LinkFunction
from guidance.mapping.dataset import Dataset, Row
from guidance.mapping.event_counts import EventCounter
from guidance.mapping.kinds.counted import CountFit, CountMap, CountSpec
from guidance.mapping.maps import ALL_CELLS, FlaggedCells, KrigedMap
from guidance.mapping.model_spec import SUPPORTS_PER_RANGE, ModelSpec
from guidance.mapping.rows import COUNT_AND_SIZE, COUNT_ROW_WIDTH, SIZE
from guidance.sensing.measurements import Measurements
from guidance.sensing.picks import Pick
from guidance.sensing.swath import Stretch, Vertex
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, group_sums, number_squares

_PEAK_HEADROOM = 1.5  # the map may rise to this multiple of the highest intensity found on a track
_TARGET_BACKGROUNDS = 3  # a target area is this many times as dense as the background, unless its density is given
_MAX_EVENTS_IN_ROW = 1e6


class EventDataset(Dataset):
    """A row for each stretch of track: the events found along it, and the area that it was the first to see."""

    def __init__(self, spec: ModelSpec, census: Floats, tracks: Floats, events: Floats) -> None:
        """`census` has rows that tile the whole site, where `events` come from a search of all of it."""
        super().__init__(spec)
        vertices = [Vertex(x_m, y_m, bool(begins_line)) for x_m, y_m, begins_line in tracks.tolist()]
        stretches = self._whole_track(vertices)
        if len(census):
            stretches += [Stretch(x_m, y_m, size_m2) for x_m, y_m, _, size_m2 in census.tolist()]
            rows = _census_rows(stretches, events)
        else:
            rows = self._track_rows(stretches, events)
        self._prior_rows = np.reshape(rows, (-1, COUNT_ROW_WIDTH))
        self._prior_coverage = self.coverage.copy() if self.coverage and len(tracks) else None
        self._last_pick_number = 0
        self._waiting_events = 0  # found in the stretch in progress

    def _new_rows(self, measurements: Measurements) -> list[Row]:
        stretches = self._follow(measurements.track)
        for pick in measurements.picks:
            if pick.number > self._last_pick_number:
                self._last_pick_number = pick.number
                self._waiting_events += self._is_new_event(pick)
        rows = []
        for stretch in stretches:
            rows += self._stretch_rows(stretch, self._waiting_events)
            self._waiting_events = 0
        return rows

    def _resumed_rows(self, measurements: Measurements) -> list[Row]:
        self._last_pick_number = max((pick.number for pick in measurements.picks), default=0)
        events = [(pick.x_m, pick.y_m) for pick in measurements.picks if self._is_new_event(pick)]
        return self._track_rows(self._whole_track(measurements.track), np.reshape(events, (-1, 2)))

    def _is_new_event(self, pick: Pick) -> bool:
        """False on ground that the prior tracks saw, whose events are counted already."""
        if self._prior_coverage is None:
            return True
        return not self._prior_coverage.covers(np.array([(pick.x_m, pick.y_m)]))[0]

    def _whole_track(self, track: list[Vertex]) -> list[Stretch]:
        """Follow a track to its end. Returns all its stretches, the last and unfinished one included."""
        if self._swath is None:
            return []
        return [*self._follow(track), *self._swath.flush()]

    def _track_rows(self, stretches: list[Stretch], events: Floats) -> list[Row]:
        rows = []
        for stretch, count in zip(stretches, _count_nearest(stretches, events), strict=True):
            rows += self._stretch_rows(stretch, count)
        return rows

    def _stretch_rows(self, stretch: Stretch, count: int) -> list[Row]:
        """The row of one stretch, or none if it saw nothing new.

        An event found on ground that was seen before brings a square of the swath with it, up to a whole stretch.
        """
        swath_m = self._spec.swath_m or 0
        least_m2 = min(swath_m**2 * count, swath_m * self._spec.model.support_m)
        size_m2 = max(stretch.new_area_m2, least_m2)
        return [(stretch.x_m, stretch.y_m, float(count), size_m2)] if size_m2 else []


def _census_rows(squares: list[Stretch], events: Floats) -> list[Row]:
    counts = _count_nearest(squares, events)
    return [(square.x_m, square.y_m, count, square.new_area_m2) for square, count in zip(squares, counts, strict=True)]


def _count_nearest(stretches: list[Stretch], events: Floats) -> list[int]:
    """For each stretch, the number of events to which it is the nearest."""
    if not stretches:
        return []
    _, nearest = KDTree(np.array(stretches)[:, :2]).query(events)
    counts: list[int] = np.bincount(nearest, minlength=len(stretches)).tolist()
    return counts


class IntensityFit(CountFit):
    """A Poisson regression with a spatial term."""

    def event_counter(self, kriged_map: KrigedMap, grid: Grid) -> EventCounter:
        """What counts the events, seen and unseen, on any set of the cells of `grid`."""
        return EventCounter(self.regression, self.rows, kriged_map.mean(), grid)


class IntensityMap(CountMap):
    """Events for each square metre. Ground is flagged where they are denser than the target."""

    def latent_moments(self, cells: slice = ALL_CELLS) -> tuple[Floats, Floats]:
        """The mean and the variance of the log intensity, held to little more than the highest found on a track.

        Beyond the tracks, a rising mean and a rising variance would otherwise multiply to any size.
        """
        mean, variance = super().latent_moments(cells)
        return np.minimum(mean, math.log(_PEAK_HEADROOM * self._peak_rate) - variance / 2), variance

    def flag_cells(self, grid: Grid) -> FlaggedCells:
        """Flag the cells whose intensity is above the target."""
        per_m2 = self.mean()
        target_per_m2 = self._target_per_m2(per_m2, grid)
        return FlaggedCells(per_m2 > target_per_m2, per_m2, target_per_m2)

    def decision_odds(self, grid: Grid) -> Floats:
        """The intensity over the target."""
        per_m2 = self.mean()
        return per_m2 / self._target_per_m2(per_m2, grid)

    def _target_per_m2(self, per_m2: Floats, grid: Grid) -> float:
        """As given, or else well above the background, which most of a site is taken to be."""
        if self._settings.target_per_m2:
            return self._settings.target_per_m2
        background = float(np.median(per_m2))
        site_mean = float(np.average(per_m2, 0, grid.areas_m2))
        return max(_TARGET_BACKGROUNDS * background, site_mean / 2)

    def _rows_to_load(self, fit: CountFit) -> Floats:
        """The fit's rows. If they were too many for the regression, they are summed over small squares."""
        rows = fit.rows
        if len(rows) <= len(fit.regression.rows):
            return rows
        squares = number_squares(rows[:, :2], self.model.covariance.minor_range_m / SUPPORTS_PER_RANGE)
        sizes = rows[:, [SIZE]]
        centres = group_sums(squares, rows[:, :2] * sizes) / group_sums(squares, sizes)
        return np.column_stack([centres, group_sums(squares, rows[:, COUNT_AND_SIZE])])


class IntensitySpec(CountSpec):
    """Rows of x, y, events, and the area searched for them in square metres. An event is a pick."""

    fit_class = IntensityFit
    map_class = IntensityMap
    prior_data_hint = "tracks and events"

    @property
    def link(self) -> LinkFunction:
        """The logarithm."""
        return LINKS["log"]

    def new_dataset(self, prior: Floats, tracks: Floats, events: Floats, keeps_all: bool = False) -> Dataset:
        """A dataset of events along the swath. `prior` has rows only for a census: the squares that were searched."""
        return EventDataset(self, prior, tracks, events)

    def _information(self, rate: float, support_m: float) -> float:
        support_m2 = support_m * (self.swath_m or 0)
        return rate * support_m2

    def _max_count(self, size: float) -> float:
        return _MAX_EVENTS_IN_ROW

    @property
    def _size_per_added_event(self) -> float:
        """The ground that is seen in driving a third of the way across the site."""
        swath_m = self.swath_m or self.side_m / 100
        return swath_m * self.side_m / 3
