"""A model together with the rows that it is for, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from guidance.kriging.model import Model
from guidance.mapping.cross_validation import CrossValidation
from guidance.mapping.model_spec import ModelSpec
from guidance.site.grid import Grid
from guidance.util.arrays import Floats

if TYPE_CHECKING:
    from guidance.mapping.event_counts import EventCounter
    from guidance.mapping.maps import KrigedMap


class Fit(ABC):
    """The model for a set of rows, as given or as fitted to them. `ModelSpec.fit` makes the right sort for a kind."""

    def __init__(self, spec: ModelSpec, rows: Floats, model: Model, learns: bool) -> None:
        """A subclass replaces `model` by a fitted one if it `learns`."""
        self.spec = spec
        self.rows = rows
        self.model = model

    def kriged_map(self, cells: Floats, weights: Floats | None = None, is_live: bool = False) -> KrigedMap:
        """Krige the rows at `cells`. `weights` are their shares in the mean variance. A live map can be added to."""
        return self.spec.map_class(self, cells, weights, is_live)

    @abstractmethod
    def cross_validate(self) -> CrossValidation:
        """Score the model by predicting each fifth of the rows from the rest."""

    @abstractmethod
    def warnings(self, scores: CrossValidation) -> list[str]:
        """Reasons to distrust a fitted model, given the `scores` of its cross-validation."""

    @property
    @abstractmethod
    def variogram_cutoff_m(self) -> float:
        """The longest lag at which to show the model's variogram."""

    @property
    def trend_coefficients(self) -> Floats | None:
        """The intercept, then a coefficient for each covariate; None if the model has no trend."""
        return None

    def event_counter(self, kriged_map: KrigedMap, grid: Grid) -> EventCounter | None:
        """What counts the events on a piece of ground, from the map at the cells of `grid`; None without events."""
        return None
