"""How data is to become a map: the kind of model, what is given of it, and what is left to be learned."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from guidance.config.schema import ModelSection
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model, default_neighbourhood_m
from guidance.mapping.counts.links import LINKS, LinkFunction
from guidance.util.arrays import Floats

LIVE_MARGIN_SUPPORTS = 40  # where the range is learned live: a longer one must not make the tiles unaffordable
_USUAL_SILLS = {"field": 1.0, "exceedance": 0.1, "intensity": 1.7, "risk": 1.7}


@dataclass(frozen=True, eq=False)
class ModelSpec:
    settings: ModelSection
    side_m: float  # of a square as large as the site
    shape: Covariance | None = None  # as the survey file gives it
    fixed_support_m: float | None = None  # readings are reduced as they come, so a live survey cannot change it
    swath_m: float | None = None
    covariates: Floats | None = None  # rows of x, y and each covariate
    keeps_design: bool = False  # counts: plan and stop by the first guess, whatever is learned

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def is_counted(self) -> bool:
        return self.kind in ("intensity", "risk")

    @property
    def meaning(self) -> str:
        """What the value of a row of evidence is. Rows that differ in this cannot go into one map."""
        if self.kind in ("exceedance", "risk"):
            return self.kind + (f">{self.settings.threshold:g}" if self.settings.threshold is not None else "")
        return "log" if self.settings.log else self.kind

    @property
    def has_flags(self) -> bool:
        return self.kind != "field" or self.settings.threshold is not None

    @property
    def link(self) -> LinkFunction:
        return LINKS["log" if self.kind == "intensity" else self.settings.link]

    @property
    def given_rate(self) -> float | None:
        return self.settings.mean if isinstance(self.settings.mean, int | float) else None

    @property
    def short_range_m(self) -> float:
        """What a learned range is unlikely to be below. On the site of Flagg and others, this gives their 100."""
        return self.settings.range_m / 2 if self.settings.range_m else self.side_m / 10

    @cached_property
    def model(self) -> Model:
        """As given, with a guess for what is not."""
        settings = self.settings
        shape = self.shape or Covariance("matern", 1.0, 1.0 if self.is_counted else 1.5)
        guess_m = self.side_m / 4 if self.is_counted else min(40 * (self.fixed_support_m or math.inf), self.side_m)
        range_m = settings.range_m or guess_m
        sill = settings.sill if "sill" in settings.model_fields_set else _USUAL_SILLS[self.kind]
        return self.model_of(replace(shape, range_m=range_m), sill, settings.nugget)

    def model_of(self, covariance: Covariance, sill: float, nugget: float | None, rows: Floats | None = None) -> Model:
        settings, margin_m = self.settings, default_neighbourhood_m(covariance)
        support_m = settings.support_m or self.fixed_support_m or min(covariance.minor_range_m, self.side_m) / 10
        if self.fixed_support_m:
            margin_m = min(margin_m, LIVE_MARGIN_SUPPORTS * support_m)
        mean = 0.0 if self.is_counted else settings.mean
        if self.is_counted:
            nugget = 1 / self._information(support_m, covariance, rows)
        elif nugget is None:
            nugget = sill / (100 if self.kind == "field" else 2)
        return Model(covariance, sill, nugget, support_m, settings.neighbourhood_m or margin_m, mean)

    def pooled_rate(self, rows: Floats, added: float = 0.5) -> float:
        """All counts over all sizes, with events added so that it is never zero."""
        counts, sizes = rows[:, 2:].sum(axis=0)
        added_size = 2.0 if self.kind == "risk" else (self.swath_m or self.side_m / 100) * self.side_m / 3
        return float((counts + added) / (sizes + added * added_size))

    def terms(self, points: Floats) -> Floats:
        """A one, and each covariate of the nearest row in standard deviations from its mean."""
        ones = np.ones((len(points), 1))
        if self.covariates is None:
            return ones
        tree, standard = self._covariates
        return np.hstack([ones, standard[tree.query(points[:, :2])[1]]])

    @cached_property
    def _covariates(self) -> tuple[KDTree, Floats]:
        table = np.asarray(self.covariates)
        return KDTree(table[:, :2]), (table[:, 2:] - table[:, 2:].mean(axis=0)) / table[:, 2:].std(axis=0)

    def _information(self, support_m: float, covariance: Covariance, rows: Floats | None) -> float:
        """What one more support is expected to tell of the hidden field: the inverse of its noise variance.

        It is never taken to be less than one event would tell for each range driven. Otherwise no amount of driving
        would bring the variance down on a site that has no events.
        """
        rate = self.given_rate or (self.pooled_rate(rows) if rows is not None and len(rows) else 0.0)
        expected = rate * (support_m * (self.swath_m or 0) if self.kind == "intensity" else 1 - rate)
        return max(expected, min(support_m / covariance.mean_range_m, 0.25))


def live_support_m(settings: ModelSection, side_m: float, spacing_m: float | None, swath_m: float | None) -> float:
    """For a model that will be learned: short enough for any range that lines `spacing_m` apart could make use of."""
    if settings.range_m:
        return min(settings.minor_range_m or settings.range_m, side_m) / 10
    if settings.kind in ("intensity", "risk"):
        return max(side_m / 60, swath_m or 0)
    return min(max(spacing_m / 8, side_m / 1000), side_m / 60) if spacing_m else side_m / 100
