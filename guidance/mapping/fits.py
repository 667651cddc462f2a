"""A model together with the rows that it is for, whatever its kind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from guidance.kriging.fitting.variogram import Variogram, sample_variogram
from guidance.kriging.model import Model
from guidance.kriging.varying import VaryingField
from guidance.levelling.corrections import Levelling
from guidance.mapping.cross_validation import CrossValidation
from guidance.mapping.model_spec import ModelSpec
from guidance.site.grid import Grid
from guidance.util.arrays import Floats
from guidance.util.notes import Note

if TYPE_CHECKING:
    from guidance.mapping.event_counts import EventCounter
    from guidance.mapping.maps import KrigedMap

CELLS_PER_RANGE = 10


class Fit(ABC):
    """The model for a set of rows, as given or as fitted to them. `ModelSpec.fit` makes the right sort for a kind."""

    def __init__(self, spec: ModelSpec, rows: Floats, model: Model, learns: bool) -> None:
        """A subclass replaces `model` by a fitted one if it `learns`."""
        self.spec = spec
        self.rows = rows
        self.model = model
        self.kriged_rows = rows  # fewer, where they are averaged for the map
        self.varying: VaryingField | None = None  # where the model has parts
        self.levelling: Levelling | None = None  # where `rows` are as that has corrected them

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
    def shortfall(self) -> str | None:
        """Why learning has given only the priors, for a kind that never refuses its rows; None if it has given more."""
        return None

    def doubts(self) -> list[Note]:
        """Notes on a model that was fitted just now, if the rows themselves speak against it."""
        return []

    @property
    def cell_m(self) -> float:
        """The size of the cells that a map of the rows is worth."""
        return self.model.covariance.minor_range_m / CELLS_PER_RANGE

    def semivariances(self, lags_m: Floats, angle_rad: float | None = None) -> Floats:
        """The model's variogram, in one direction or in a middling one. That of a latent field has no nugget."""
        model = self.model
        covariance = model.covariance
        lags = lags_m / covariance.mean_range_m
        if angle_rad is not None:
            lags = lags_m * math.hypot(*(np.array([math.cos(angle_rad), math.sin(angle_rad)]) @ covariance.to_ranges))
        return (0.0 if self.spec.is_counted else model.nugget) + model.sill * (1 - covariance.at_lags(lags))

    def sample_variogram(self, angle_rad: float | None = None) -> Variogram:
        """The rows' own variogram, in one direction or in all."""
        return sample_variogram(self.rows, self.variogram_cutoff_m, angle_rad)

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
