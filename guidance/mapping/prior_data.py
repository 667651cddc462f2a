"""Earlier work on the site, as the survey file names it. Each table is read when first asked for."""

from functools import cached_property

import numpy as np
import shapely

from guidance.config.schema import SiteSection
from guidance.mapping.dataset import Dataset
from guidance.mapping.model_spec import ModelSpec
from guidance.sensing.pipeline import Measurements
from guidance.site.grid import squares_over
from guidance.site.records import Read, are_along, read_events, read_tracks, read_trials
from guidance.util.arrays import Floats, norms
from guidance.util.errors import InputError

_MOST_CENSUS_SQUARES = 500  # along a side


class PriorData:
    def __init__(self, section: SiteSection, read: Read, spec: ModelSpec, area: shapely.Geometry) -> None:
        self._section, self._read, self._spec, self._area = section, read, spec, area
        self._is_census = bool(section.events and not section.tracks)

    @cached_property
    def prior(self) -> Floats:
        """Rows of x, y, value; for risk, of x, y, positives, trials."""
        paths = self._section.prior
        if self._spec.is_counted:
            return np.vstack([np.empty((0, 4)), *(read_trials(path, self._read) for path in paths)])
        tables = [self._read(path, "value") for path in paths]
        for path, rows in zip(paths, tables, strict=True):
            if self._spec.settings.log and (rows[:, 2] <= 0).any():
                raise InputError(f"{path}: has a value of {rows[:, 2].min():g}, but log = true needs them above zero")
        return np.vstack([np.empty((0, 3)), *tables])

    @cached_property
    def events(self) -> Floats:
        return np.vstack([np.empty((0, 2)), *(read_events(path, self._read) for path in self._section.events)])

    @cached_property
    def tracks(self) -> Floats:
        return np.vstack([np.empty((0, 3)), *(read_tracks(path, self._read) for path in self._section.tracks)])

    @property
    def rows(self) -> float:
        """Roughly how many rows of evidence it makes."""
        return len(self.prior) + len(self.events) + float(self._legs_m.sum()) / self._spec.model.support_m

    @property
    def warnings(self) -> list[str]:
        found, tracks = [], self.tracks
        if len(self.prior) and not shapely.dwithin(self._area, shapely.multipoints(self._some_prior), self._far_m):
            found.append(f"the prior data is over {self._far_m:,.0f} m from the site; check its columns and crs")
        if self._is_census:
            found.append("with events but no tracks, the whole site is taken to have been searched for them")
        if strays := len(self.events) - len(self._seen_events):
            where = "the site" if self._is_census else "the swath_m of the tracks"
            found.append(f"{strays} of the {len(self.events)} events lie outside {where}, and are left out")
        if len(tracks) > 3 and tracks[:, 2].sum() == 1 and self._legs_m.max() > self._spec.side_m / 10:
            found.append("the tracks are taken as one unbroken line; if they are not, give them a line column")
        return found

    def dataset(self, measurements: Measurements | None = None, keeps_all: bool = False) -> Dataset:
        """This, and what the present survey has harvested."""
        spec, prior = self._spec, self.prior
        if self._is_census:
            side_m = max(spec.model.support_m, spec.side_m / _MOST_CENSUS_SQUARES)
            _, places, fullness = squares_over(self._area, np.array(self._area.bounds[:2]), side_m)
            prior = np.column_stack([places, 0 * fullness, fullness * side_m**2])
        dataset = Dataset(spec, prior, self.tracks, self._seen_events, keeps_all)
        dataset.resume(measurements or Measurements())
        return dataset

    @cached_property
    def _seen_events(self) -> Floats:
        if len(self.tracks):
            return self.events[are_along(self.events, self.tracks, self._spec.swath_m or 0)]
        return self.events[np.flatnonzero(shapely.dwithin(self._area, shapely.points(self.events), 1.0))]

    @property
    def _some_prior(self) -> Floats:
        return self.prior[:: len(self.prior) // 10_000 + 1, :2]

    @property
    def _far_m(self) -> float:
        return 3 * max(self._spec.side_m, self._spec.settings.range_m or 0)

    @property
    def _legs_m(self) -> Floats:
        return norms(np.diff(self.tracks[:, :2], axis=0)) * (1 - self.tracks[1:, 2])
