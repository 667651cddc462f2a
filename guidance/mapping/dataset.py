"""Measurements in the model's terms: the rows that it is fitted to and that a map is kriged from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from guidance.levelling.circumstances import PRIOR, WIDTH, Circumstance, CircumstanceLog, Circumstances
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import VALUE
from guidance.sensing.measurements import Measurements, SharedSupport
from guidance.sensing.supports import MinSpacingFilter, Support
from guidance.sensing.swath import Coverage, Stretch, Swath, Vertex
from guidance.util.arrays import Floats

Row = tuple[float, ...]  # see `guidance.mapping.rows`


class Dataset(ABC):
    """The rows of one survey, prior data first. `ModelSpec.new_dataset` makes the right sort for a kind of model.

    A dataset grows with the ground covered, not with time: driving a line again adds only what is newly found.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.resumed: list[Row] = []  # this vehicle's own rows, from earlier runs
        self._spec = spec
        self._swath = Swath(spec.swath_m, spec.model.support_m) if spec.swath_m else None
        self._prior_rows: Floats = np.empty((0, spec.row_width))
        self._survey_rows: list[Row] = []
        self._log = CircumstanceLog(spec.north_rad) if spec.is_levelled else None
        self._circumstances: list[Circumstance] = []  # of the survey's rows, if there is a log

    def __len__(self) -> int:
        return len(self._prior_rows) + len(self._survey_rows)

    @property
    def coverage(self) -> Coverage | None:
        """The ground that the swath has seen; None if the vehicle has no swath."""
        return self._swath.coverage if self._swath else None

    def rows(self, first: int = 0) -> Floats:
        """A copy of the rows, from number `first` on."""
        survey_rows = self._survey_rows[max(first - len(self._prior_rows), 0) :]
        return np.vstack([self._prior_rows[first:], np.reshape(survey_rows, (-1, self._spec.row_width))])

    def circumstances(self, first: int = 0) -> Circumstances | None:
        """Those of the rows from number `first` on; None if the survey is not levelled."""
        if self._log is None:
            return None
        prior_count = len(self._prior_rows)
        prior = [self._log.of_source(PRIOR)] * (prior_count - first) if first < prior_count else []
        rows = np.reshape(prior + self._circumstances[max(first - prior_count, 0) :], (-1, WIDTH))
        return Circumstances(rows.astype(float), list(self._log.sources))

    def add(self, measurements: Measurements) -> list[Row]:
        """Add what this vehicle has just measured. Returns the new rows."""
        rows = self._new_rows(measurements)
        self._survey_rows += rows
        return rows

    def add_shared(self, shared: list[SharedSupport]) -> list[Row]:
        """Add the peers' rows that have this model's meaning, and return them.

        None is left out for being near one of our own, so that every vehicle arrives at the same map.
        """
        width = self._spec.row_width
        shared = [row for row in shared if row.meaning == self._spec.meaning]
        rows: list[Row] = [(row.x_m, row.y_m, row.value, row.size)[:width] for row in shared]
        self._survey_rows += rows
        if self._log:
            self._circumstances += [self._log.of_source(f"vehicle {row.vehicle}") for row in shared]
        return rows

    def resume(self, measurements: Measurements) -> None:
        """Add all that earlier runs of this survey measured, and all that peers told them."""
        self.resumed = self._resumed_rows(measurements)
        self._survey_rows += self.resumed
        self.add_shared(measurements.shared)

    @abstractmethod
    def _new_rows(self, measurements: Measurements) -> list[Row]:
        """The rows that measurements make, as they arrive."""

    def _resumed_rows(self, measurements: Measurements) -> list[Row]:
        """The rows that a whole journal's measurements make."""
        return self._new_rows(measurements)

    def _follow(self, track: Iterable[Vertex]) -> list[Stretch]:
        """Extend the coverage along a track. Returns the stretches that this completes."""
        if self._swath is None:
            return []
        return [stretch for vertex in track for stretch in self._swath.follow(vertex)]


class SupportDataset(Dataset):
    """A row for each support, and for each of an operator's observations if the kind takes those."""

    def __init__(
        self, spec: ModelSpec, prior_rows: Floats, make_rows: Callable[[Floats, Floats], Floats], keeps_all: bool
    ) -> None:
        """`make_rows` turns the places of supports, and their values as they were read, into rows."""
        super().__init__(spec)
        self._prior_rows = prior_rows
        self._make_rows = make_rows
        self._keeps_all = keeps_all
        self._any_spacing = MinSpacingFilter(spec.model.support_m)
        self._positive_spacing = MinSpacingFilter(spec.model.support_m)

    def _new_rows(self, measurements: Measurements) -> list[Row]:
        self._follow(measurements.track)
        supports = np.reshape(measurements.supports, (-1, len(Support._fields)))
        candidates = self._make_rows(supports[:, :2], supports[:, VALUE]).tolist()
        given = measurements.given  # like prior data, they are all kept
        kept = [index for index, row in enumerate(candidates) if index < given or self._admits(tuple(row))]
        rows = [tuple(candidates[index]) for index in kept]
        if self._log and kept:
            numbers = measurements.acquisition_numbers()
            for number in (numbers[index] for index in kept):
                self._circumstances.append(
                    self._log.of_support(None if number is None else measurements.acquisitions[number])
                )
        if self._spec.settings.traits.takes_observations:
            for x_m, y_m, is_positive in measurements.observations:
                one_trial = (x_m, y_m, float(is_positive), 1.0)
                rows.append(one_trial[: self._spec.row_width])
        return rows

    def _admits(self, row: Row) -> bool:
        """Whether a row is far enough from those before it. A positive is never left out for being near a negative."""
        if self._keeps_all:
            return True
        x_m, y_m = row[:2]
        is_new = self._any_spacing.admits(x_m, y_m)
        is_new_positive = self._spec.is_positive(row[VALUE]) and self._positive_spacing.admits(x_m, y_m)
        return is_new or is_new_positive
