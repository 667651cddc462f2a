"""kind = "risk": the chance of a positive, from binomial trials on a latent Gaussian field."""

import numpy as np

from guidance.mapping.counts.links import LINKS, LinkFunction
from guidance.mapping.dataset import Dataset, SupportDataset
from guidance.mapping.kinds.counted import CountMap, CountSpec
from guidance.mapping.kinds.yes_no import YesNoSpec
from guidance.mapping.maps import is_dug
from guidance.util.arrays import Floats


class RiskMap(CountMap):
    """The chance of a positive at each cell."""

    def chance(self) -> Floats:
        """The map's own value."""
        return self.mean()

    def columns(self) -> dict[str, Floats]:
        """Those of any map of counts, and the decision. The chance is the mean, and is not written twice."""
        return super().columns() | {"dig": is_dug(self.chance(), self._settings.reliability).astype(float)}


class RiskSpec(YesNoSpec, CountSpec):
    """Rows of x, y, positives, trials. A support is one trial, which is positive if it passes the threshold."""

    map_class = RiskMap

    @property
    def link(self) -> LinkFunction:
        """The one that `link` in [model] names."""
        return LINKS[self.settings.link]

    def new_dataset(self, prior: Floats, tracks: Floats, events: Floats, keeps_all: bool = False) -> Dataset:
        """A dataset of trials."""
        return SupportDataset(self, prior, self._make_rows, keeps_all)

    def _make_rows(self, places: Floats, values: Floats) -> Floats:
        positives = self.exceeds_threshold(values).astype(float)
        return np.column_stack([places, positives, np.ones(len(values))])

    def _information(self, rate: float, support_m: float) -> float:
        return rate * (1 - rate)

    def _max_count(self, size: float) -> float:
        return size

    @property
    def _size_per_added_event(self) -> float:
        return 2.0
