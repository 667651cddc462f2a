"""The base of the kinds whose rows are x, y, value, and whose values are kriged as those of a Gaussian field."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.selection import cross_validate, learn
from guidance.kriging.fitting.variogram import default_cutoff_m
from guidance.kriging.model import Model
from guidance.mapping.cross_validation import CrossValidation, HeldOutErrors
from guidance.mapping.dataset import Dataset, SupportDataset
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import VALUE, VALUE_ROW_WIDTH
from guidance.site.records import Read
from guidance.util.arrays import Floats

_FIRST_SMOOTHNESS = 1.5
_FIRST_RANGE_SUPPORTS = 40
_MAX_KNOWN_RANGE_CUTOFFS = 3  # a longer range than this is an extrapolation of the variogram


class ValueFit(Fit):
    """A covariance model for values, chosen by the variogram or the likelihood."""

    spec: "ValueSpec"

    def __init__(self, spec: "ValueSpec", rows: Floats, model: Model, learns: bool) -> None:
        super().__init__(spec, rows, model, learns)
        self._cutoff_m: float | None = None  # of the variogram that shows a learned model best
        if learns:
            self._learn_stationary()

    def cross_validate(self) -> CrossValidation:
        """The error of held-out values, and how often their intervals hold them."""
        return HeldOutErrors(*cross_validate(self.model, self.rows))

    def warnings(self, scores: CrossValidation) -> list[str]:
        """Warn of a range far longer than the data, and of poor scores."""
        warnings = []
        if self.model.covariance.range_m > _MAX_KNOWN_RANGE_CUTOFFS * default_cutoff_m(self.rows):
            warnings.append("the variogram does not level off within the data: the range and sill are poorly known")
        return warnings + scores.warnings()

    @property
    def variogram_cutoff_m(self) -> float:
        """The cutoff that the model was fitted with, or else the default for the rows."""
        return self._cutoff_m or default_cutoff_m(self.rows)

    def _learn_stationary(self) -> None:
        spec = self.spec
        estimate, self._cutoff_m = learn(self.rows, spec.shape, is_indicator=spec.is_indicator)
        self.model = spec.model_of(estimate.covariance, estimate.sill, estimate.nugget)


class ValueSpec(ModelSpec):
    """A kind that has a row for each support. As it stands, it maps the supports' values unchanged."""

    fit_class: ClassVar[type[Fit]] = ValueFit
    map_class: ClassVar[type[KrigedMap]] = KrigedMap
    row_width = VALUE_ROW_WIDTH
    is_counted = False
    refit_growth = 1.4
    is_indicator: ClassVar[bool] = False  # the values are 0 or 1, so only a rough covariance can fit them
    sill_per_nugget: ClassVar[float] = 100  # where no nugget is given

    def transform(self, values: Floats) -> Floats:
        """The values to krige, from those of supports or of prior data as they were read."""
        return values

    def read_prior(self, paths: Sequence[Path], read: Read) -> Floats:
        """Rows of x, y, value."""
        tables = [read(path, "value") for path in paths]
        for path, table in zip(paths, tables, strict=True):
            self._check_prior(path, table[:, VALUE])
        return np.vstack([np.empty((0, VALUE_ROW_WIDTH)), *tables])

    def new_dataset(self, prior: Floats, tracks: Floats, events: Floats, keeps_all: bool = False) -> Dataset:
        """A dataset of transformed values."""
        prior_rows = self._make_rows(prior[:, :2], prior[:, VALUE])
        return SupportDataset(self, prior_rows, self._make_rows, keeps_all)

    def observed_values(self, rows: Floats) -> Floats:
        """The rows' values."""
        return rows[:, VALUE]

    def model_of(self, covariance: Covariance, sill: float, nugget: float | None) -> Model:
        """Complete a model with the given or the default support, neighbourhood and mean."""
        if nugget is None:
            nugget = sill / self.sill_per_nugget
        support_m = self._support_m(covariance)
        return Model(covariance, sill, nugget, support_m, self._neighbourhood_m(covariance), self.settings.mean)

    def for_finished_survey(self) -> Self:
        """Free the support: only a live survey must fix its supports and tiles before it knows the range."""
        return replace(self, fixed_support_m=None)

    def _check_prior(self, path: Path, values: Floats) -> None:
        """Raise InputError if a table of prior data has values that `transform` cannot take."""

    def _make_rows(self, places: Floats, values: Floats) -> Floats:
        return np.column_stack([places, self.transform(values)])

    def _first_model(self) -> Model:
        range_m = min(_FIRST_RANGE_SUPPORTS * (self.fixed_support_m or math.inf), self.side_m)
        covariance = self._first_covariance(_FIRST_SMOOTHNESS, range_m)
        return self.model_of(covariance, self._first_sill, self.settings.nugget)

    def _support_without_range_m(self, spacing_m: float | None) -> float:
        """Short enough for any range that lines `spacing_m` apart could make use of: 60 to 1,000 to the site's side."""
        if not spacing_m:
            return self.side_m / 100
        return min(max(spacing_m / 8, self.side_m / 1000), self.side_m / 60)
