"""Measurements in the model's terms: rows of x, y, value, or of x, y, count, size."""

import numpy as np
from scipy.spatial import KDTree

from guidance.config.defaults import ANOMALY_NT
from guidance.mapping.model_spec import ModelSpec
from guidance.sensing.pipeline import Measurements, SharedSupport
from guidance.sensing.supports import MinSpacingFilter
from guidance.sensing.swath import Coverage, Stretch, Swath, Vertex
from guidance.util.arrays import Floats

LEAST_LOGGED = 0.01

Row = tuple[float, ...]


class Dataset:
    """It grows with the ground covered, not with time: driving a line again adds only what is found anew."""

    def __init__(self, spec: ModelSpec, prior: Floats, tracks: Floats, events: Floats, keeps_all: bool = False) -> None:
        """`prior` is as the user's tables have it. `tracks` are rows of x, y and whether a line begins there.

        A finished survey `keeps_all` its supports, however close.
        """
        self._spec, support_m = spec, spec.model.support_m
        self._spacing_filters = None if keeps_all else (MinSpacingFilter(support_m), MinSpacingFilter(support_m))
        self._swath = Swath(spec.swath_m, support_m) if spec.swath_m else None
        self._unplaced = self._last_pick = 0
        self._rows: list[Row] = []  # those after the earlier data
        self.resumed: list[Row] = []  # our own, from earlier runs
        if spec.kind == "intensity":
            self._earlier = np.reshape(self._tally(_vertices(tracks), events, prior), (-1, 4))
        else:
            self._earlier = prior if spec.is_counted else self._in_model_terms(prior)
        self._seen_before = self._swath.coverage.copy() if self._swath and len(tracks) else None

    def __len__(self) -> int:
        return len(self._earlier) + len(self._rows)

    @property
    def coverage(self) -> Coverage | None:
        return self._swath.coverage if self._swath else None

    def rows(self, first: int = 0) -> Floats:
        later = self._rows[max(first - len(self._earlier), 0) :]
        width = 4 if self._spec.is_counted else 3
        return np.vstack([self._earlier[first:].reshape(-1, width), np.reshape(later, (-1, width))])

    def resume(self, measurements: Measurements) -> None:
        """Take in all that earlier runs measured, and were told of."""
        if self._spec.kind == "intensity":
            self._last_pick = max((pick.number for pick in measurements.picks), default=0)
            events = np.reshape([pick[:2] for pick in measurements.picks if self._is_news(*pick[:2])], (-1, 2))
            self.resumed = self._tally(measurements.track, events, np.empty((0, 4)))
            self._rows += self.resumed
        else:
            self.resumed = self.add(measurements)
        self.add_shared(measurements.shared)

    def add_shared(self, shared: list[SharedSupport]) -> list[Row]:
        """Other vehicles' rows are all taken, however near our own, so that every vehicle arrives at the same map."""
        width, meaning = 4 if self._spec.is_counted else 3, self._spec.meaning
        rows: list[Row] = [(it.x_m, it.y_m, it.value, it.size)[:width] for it in shared if it.meaning == meaning]
        self._rows += rows
        return rows

    def add(self, measurements: Measurements) -> list[Row]:
        """Returns the rows of our own that are new."""
        stretches = [it for vertex in measurements.track for it in self._swath.follow(vertex)] if self._swath else []
        if self._spec.kind == "intensity":
            for pick in measurements.picks:
                self._unplaced += pick.number > self._last_pick and self._is_news(*pick[:2])
                self._last_pick = max(self._last_pick, pick.number)
            rows = []
            for stretch in stretches:  # a pick is counted in the stretch in progress
                rows += self._counted(stretch, self._unplaced)
                self._unplaced = 0
        else:
            measured = self._in_model_terms(np.reshape(measurements.supports, (-1, 4)))
            rows = list(filter(self._admits, map(tuple, measured.tolist())))
        if self._spec.kind in ("exceedance", "risk"):
            size = (1.0,) if self._spec.is_counted else ()
            rows += [(it.x_m, it.y_m, float(it.is_positive), *size) for it in measurements.observations]
        self._rows += rows
        return rows

    def _in_model_terms(self, measured: Floats) -> Floats:
        """From rows that begin with x, y and a value as it was read."""
        settings, values = self._spec.settings, measured[:, 2]
        if settings.kind != "field":
            values = (values > (ANOMALY_NT if settings.threshold is None else settings.threshold)).astype(float)
        elif settings.log:
            values = np.log(np.maximum(values, LEAST_LOGGED))
        trials = [np.ones(len(values))] if settings.kind == "risk" else []
        return np.column_stack([measured[:, :2], values, *trials])

    def _admits(self, row: Row) -> bool:
        """A positive is never left out for being near a negative."""
        if self._spacing_filters is None:
            return True
        anywhere, among_positives = self._spacing_filters
        is_new = anywhere.admits(row[0], row[1])
        return (self._spec.kind != "field" and row[2] > 0 and among_positives.admits(row[0], row[1])) or is_new

    def _is_news(self, x_m: float, y_m: float) -> bool:
        return not (self._seen_before and self._seen_before.covers(np.array([(x_m, y_m)]))[0])

    def _counted(self, stretch: Stretch, events: int) -> list[Row]:
        least_m2 = (self._spec.swath_m or 0) ** 2 * events  # for an event found on ground that was seen before
        size_m2 = max(stretch.fresh_m2, min(least_m2, (self._spec.swath_m or 0) * self._spec.model.support_m))
        return [(stretch.x_m, stretch.y_m, float(events), size_m2)] if size_m2 else []

    def _tally(self, track: list[Vertex], events: Floats, census: Floats) -> list[Row]:
        """Each event goes to the nearest stretch of track, or the nearest row of a `census` of the whole site."""
        swath = self._swath
        stretches = [*(it for vertex in track for it in swath.follow(vertex)), *swath.flush()] if swath else []
        stretches += [Stretch(x_m, y_m, size_m2) for x_m, y_m, _, size_m2 in census.tolist()]
        if not stretches:
            return []
        places = np.array(stretches)[:, :2]
        counts = np.bincount(KDTree(places).query(events)[1], minlength=len(places)).tolist()
        if len(census):
            return [(*stretch[:2], count, stretch.fresh_m2) for stretch, count in zip(stretches, counts, strict=True)]
        return [row for stretch, count in zip(stretches, counts, strict=True) for row in self._counted(stretch, count)]


def _vertices(tracks: Floats) -> list[Vertex]:
    return [Vertex(x_m, y_m, bool(begins)) for x_m, y_m, begins in tracks.tolist()]
