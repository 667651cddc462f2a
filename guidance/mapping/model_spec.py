"""The interface to a kind of model. All that differs among the kinds is behind it, or in the table of kinds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.spatial import KDTree

from guidance.config.kinds import ANOMALY_NT
from guidance.config.schema import ModelSection
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.mapping.notes import ModelNote
from guidance.site.records import Read
from guidance.util.arrays import Bools, Floats
from guidance.util.notes import Note

if TYPE_CHECKING:
    from guidance.mapping.dataset import Dataset
    from guidance.mapping.fits import Fit
    from guidance.mapping.maps import KrigedMap

SUPPORTS_PER_RANGE = 10
_MAX_LIVE_NEIGHBOURHOOD_SUPPORTS = 40  # a long range that is learned live must not make the tiles unaffordable
_MAX_USEFUL_SPACING_RANGES = 2


@dataclass(frozen=True, eq=False)
class ModelSpec(ABC):
    """How one survey's data become a map: the kind of model, what is given of it, and what is left to be learned.

    Each kind is a subclass, in `guidance.mapping.kinds`. It makes the three objects that the data pass through:
    a `Dataset` of rows, a `Fit` of the model to those rows, and from that a `KrigedMap`.
    """

    settings: ModelSection
    side_m: float  # of a square as large as the site
    shape: Covariance | None = None  # as the survey file gives it
    fixed_support_m: float | None = None  # readings are reduced as they come, so a live survey cannot change it
    swath_m: float | None = None
    covariates: Floats | None = None  # rows of x, y and each covariate
    has_stopping_rule: bool = False  # something other than the budget can end the survey
    has_one_sill: bool = False  # a learned model must be stationary: a rule goes by its sill, or it is to be printed
    is_levelled: bool = False
    north_rad: float = 0.0  # the direction of true north in the site's frame

    fit_class: ClassVar[type[Fit]]
    map_class: ClassVar[type[KrigedMap]]
    row_width: ClassVar[int]  # see `guidance.mapping.rows`
    is_counted: ClassVar[bool]  # the rows are counts, and the model is of a latent field that is never measured
    refit_growth: ClassVar[float]  # the model is fitted again once the dataset has grown by this factor
    prior_data_hint: ClassVar[str] = "a table with prior"  # what to name in [site], for a user who has no data
    spacing_remedy: ClassVar[str] = "raise budget_m, or survey less ground"  # for lines too far apart for the range
    fit_remedy: ClassVar[str | None] = None  # for data that show no model

    @property
    def kind(self) -> str:
        """The name of the kind, as in the survey file."""
        return self.settings.kind

    @property
    def has_flags(self) -> bool:
        """Whether the map flags ground to be dug or swept."""
        return self.settings.has_flags

    # From measurements to rows

    @property
    def meaning(self) -> str:
        """What the value of a row is. Rows that differ in this cannot go into one map.

        Journals keep it and peers compare it, so the text for given settings must never change.
        """
        return self.kind

    @abstractmethod
    def read_prior(self, paths: Sequence[Path], read: Read) -> Floats:
        """Read the tables that `prior` in [site] names, in the user's terms. Raises InputError if one is wrong."""

    @abstractmethod
    def new_dataset(self, prior: Floats, tracks: Floats, events: Floats, keeps_all: bool = False) -> Dataset:
        """A dataset that begins with the prior data.

        `prior` is as `read_prior` gives it. `tracks` are rows of x, y and whether a line begins there, and `events`
        the points that were seen from them. A finished survey `keeps_all` its supports, however close they are.
        """

    @abstractmethod
    def observed_values(self, rows: Floats) -> Floats:
        """What each row alone says that the map's value is."""

    def is_plausible(self, value: float, size: float) -> bool:
        """Whether a peer could have measured a row with this value or count, and this size."""
        return True

    def is_positive(self, value: float) -> bool:
        """Whether a row with this value is a positive, which is never left out for being near a negative."""
        return False

    def exceeds_threshold(self, values: Floats) -> Bools:
        """Whether each support's value passes `threshold`, or is an anomaly where there is no threshold."""
        threshold = self.settings.threshold
        return values > (ANOMALY_NT if threshold is None else threshold)

    def trend_terms(self, points: Floats) -> Floats:
        """The terms of a trend at each point: a one, then the nearest row's covariates, standardised."""
        ones = np.ones((len(points), 1))
        if self.covariates is None:
            return ones
        tree, standardised = self._standardised_covariates
        _, nearest = tree.query(points[:, :2])
        return np.hstack([ones, standardised[nearest]])

    # From rows to a model

    @cached_property
    def model(self) -> Model:
        """The model as given, with a first guess for whatever is not."""
        return self._first_model()

    def fit(self, rows: Floats, model: Model, learns: bool) -> Fit:
        """Take `model` as it stands for these rows or, if it `learns`, fit a new one.

        Raises ValueError if the rows cannot show a model.
        """
        return self.fit_class(self, rows, model, learns)

    def live_support_m(self, spacing_m: float | None) -> float:
        """The support for a model that will be learned live, along lines `spacing_m` apart."""
        settings = self.settings
        if settings.range_m:
            return min(settings.minor_range_m or settings.range_m, self.side_m) / SUPPORTS_PER_RANGE
        return self._support_without_range_m(spacing_m)

    def for_finished_survey(self) -> Self:
        """The specification by which to map data that is all there."""
        return self

    # What the planner and the user are told

    @property
    def keeps_design(self) -> bool:
        """Whether routes and stopping rules go by the first guess at the model, whatever is learned."""
        return False

    @property
    def needs_opening(self) -> bool:
        """Whether the model must be learned from an opening stage before a good route can be planned."""
        return self.settings.is_learned

    def advice(self, model: Model, spacing_m: float | None) -> list[Note]:
        """Why a model is of little use to lines `spacing_m` apart, if it is, and what would help."""
        range_m = model.covariance.range_m
        if model.parts and model.parts.regional_sill > model.parts.local_sill:
            range_m = model.parts.regional_range_m
        if spacing_m and spacing_m > _MAX_USEFUL_SPACING_RANGES * range_m:
            text = (
                f"the budget puts lines {spacing_m:,.0f} m apart, but the range is {range_m:.3g} m: "
                f"most of the site will stay unknown on any route; {self.spacing_remedy}"
            )
            return [Note(ModelNote.LINES_TOO_FAR_APART, text)]
        return []

    def misfits(self, model: Model, rows: Floats) -> list[Note]:
        """Notes on keys of [model] that the rows show to be in other terms than their own."""
        return []

    # For subclasses

    @abstractmethod
    def _first_model(self) -> Model:
        """Build `model`."""

    @abstractmethod
    def _support_without_range_m(self, spacing_m: float | None) -> float:
        """`live_support_m`, where the survey file gives no guess at the range."""

    def _first_covariance(self, smoothness: float, range_m: float) -> Covariance:
        """The given covariance. What is not given is that of a Matern one with this smoothness and range."""
        shape = self.shape or Covariance("matern", 1.0, smoothness)
        return replace(shape, range_m=self.settings.range_m or range_m)

    @property
    def _first_sill(self) -> float:
        settings = self.settings
        return settings.sill if "sill" in settings.model_fields_set else settings.traits.default_sill

    def _support_m(self, covariance: Covariance) -> float:
        given_m = self.settings.support_m or self.fixed_support_m
        return given_m or min(covariance.minor_range_m, self.side_m) / SUPPORTS_PER_RANGE

    def _neighbourhood_m(self, covariance: Covariance) -> float:
        if self.settings.neighbourhood_m:
            return self.settings.neighbourhood_m
        neighbourhood_m = default_neighbourhood_m(covariance)
        if self.fixed_support_m:
            return min(neighbourhood_m, _MAX_LIVE_NEIGHBOURHOOD_SUPPORTS * self._support_m(covariance))
        return neighbourhood_m

    @cached_property
    def _standardised_covariates(self) -> tuple[KDTree, Floats]:
        places, values = np.hsplit(np.asarray(self.covariates), [2])
        return KDTree(places), (values - values.mean(axis=0)) / values.std(axis=0)
