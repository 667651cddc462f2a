"""Data from before this survey, as [site] names it."""

from functools import cached_property

import numpy as np
import shapely

from guidance.config.schema import SiteSection
from guidance.mapping.dataset import Dataset
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import BEGINS_LINE, TRACK_ROW_WIDTH
from guidance.sensing.measurements import Measurements
from guidance.site.grid import squares_over
from guidance.site.records import Read, are_in_swath, read_events, read_tracks
from guidance.util.arrays import Floats, norms

_MAX_CENSUS_SQUARES = 500  # along a side
_CENSUS_MARGIN_M = 1.0  # an event this near the site is in it
_FAR_SIDES = 3  # of the site, or ranges if those are longer: data so far off is probably misplaced
_MAX_CHECKED_PLACES = 10_000
_LONG_LEGS_ACROSS = 10  # the site: a longer leg is probably the jump from one line to the next


class PriorData:
    """The tables of prior values, events and tracks. Each is read when first used, and raises InputError if wrong.

    Events that come without tracks are a census: the whole site is taken to have been searched for them.
    """

    def __init__(self, section: SiteSection, read: Read, spec: ModelSpec, area: shapely.Geometry) -> None:
        self._section = section
        self._read = read
        self._spec = spec
        self._area = area
        self._is_census = bool(section.events and not section.tracks)

    @cached_property
    def rows(self) -> Floats:
        """The tables that `prior` names: rows of x, y, value or, for a kind that counts, of x, y, positives, trials."""
        return self._spec.read_prior(self._section.prior, self._read)

    @cached_property
    def events(self) -> Floats:
        """Rows of x, y."""
        tables = [read_events(path, self._read) for path in self._section.events]
        return np.vstack([np.empty((0, 2)), *tables])

    @cached_property
    def tracks(self) -> Floats:
        """Rows of x, y and whether a line begins there."""
        tables = [read_tracks(path, self._read) for path in self._section.tracks]
        return np.vstack([np.empty((0, TRACK_ROW_WIDTH)), *tables])

    @property
    def row_count(self) -> float:
        """Roughly how many rows the prior data adds to a dataset."""
        return len(self.rows) + len(self.events) + float(self._legs_m.sum()) / self._spec.model.support_m

    @property
    def warnings(self) -> list[str]:
        """What the tables say, but the user probably does not mean."""
        tracks = self.tracks
        warnings = []
        far_m = _FAR_SIDES * max(self._spec.side_m, self._spec.settings.range_m or 0)
        if len(self.rows) and not self._has_prior_within(far_m):
            warnings.append(f"the prior data is over {far_m:,.0f} m from the site; check its columns and crs")
        if self._is_census:
            warnings.append("with events but no tracks, the whole site is taken to have been searched for them")
        strays = len(self.events) - len(self._seen_events)
        if strays:
            where = "the site" if self._is_census else "the swath_m of the tracks"
            warnings.append(f"{strays} of the {len(self.events)} events lie outside {where}, and are left out")
        is_one_line = len(tracks) > 3 and tracks[:, BEGINS_LINE].sum() == 1
        if is_one_line and self._legs_m.max() > self._spec.side_m / _LONG_LEGS_ACROSS:
            warnings.append("the tracks are taken as one unbroken line; if they are not, give them a line column")
        return warnings

    def dataset(self, measurements: Measurements | None = None, keeps_all: bool = False) -> Dataset:
        """A dataset of the prior data, and of the `measurements` that this survey has made so far."""
        prior = self._census_squares() if self._is_census else self.rows
        dataset = self._spec.new_dataset(prior, self.tracks, self._seen_events, keeps_all)
        dataset.resume(measurements or Measurements())
        return dataset

    def _census_squares(self) -> Floats:
        """Rows of x, y, a count of zero, and the area of each of the squares that tile the site."""
        side_m = max(self._spec.model.support_m, self._spec.side_m / _MAX_CENSUS_SQUARES)
        _, places, share_inside = squares_over(self._area, np.array(self._area.bounds[:2]), side_m)
        return np.column_stack([places, np.zeros(len(places)), share_inside * side_m**2])

    @cached_property
    def _seen_events(self) -> Floats:
        """The events on the ground that was searched: along the tracks, or else in the site."""
        if len(self.tracks):
            return self.events[are_in_swath(self.events, self.tracks, self._spec.swath_m or 0)]
        is_in_site = shapely.dwithin(self._area, shapely.points(self.events), _CENSUS_MARGIN_M)
        return self.events[np.flatnonzero(is_in_site)]

    def _has_prior_within(self, distance_m: float) -> bool:
        stride = len(self.rows) // _MAX_CHECKED_PLACES + 1
        return bool(shapely.dwithin(self._area, shapely.multipoints(self.rows[::stride, :2]), distance_m))

    @property
    def _legs_m(self) -> Floats:
        """The distance from each point of the tracks to the next; zero where that begins a new line."""
        return norms(np.diff(self.tracks[:, :2], axis=0)) * (1 - self.tracks[1:, BEGINS_LINE])
