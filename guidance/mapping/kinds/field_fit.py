"""The fit of kind = "field": a model whose amplitude varies over the site, where the data show that it does."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from guidance.kriging.covariance import Covariance
from guidance.kriging.fitting.selection import FitError, check_values
from guidance.kriging.fitting.variogram import sample_variogram
from guidance.kriging.fitting.varying import GapScores, VaryingEstimate, learn_varying, stationary_scores
from guidance.kriging.model import Model, Parts
from guidance.kriging.roughness import SUPPORTS_PER_GAP, RoughnessMap, line_gap_m, roughness_samples
from guidance.kriging.supports import averaged_over_squares
from guidance.kriging.varying import LOCAL_SMOOTHNESS, VaryingField
from guidance.mapping.cross_validation import CrossValidation, HeldOutErrors
from guidance.mapping.kinds.values import ValueFit, ValueSpec
from guidance.mapping.notes import ModelNote
from guidance.mapping.rows import VALUE
from guidance.util.arrays import Floats
from guidance.util.notes import Note

_LEAST_ROWS = 100  # that can show how the roughness varies
_LEAST_GAPS_ACROSS = 2.0  # the data's extent
_MAX_NOISE = 1.0  # of the local variance: rows noisier than this say little of the roughness

_DENSE_ROWS = 1.5  # times as many rows as squares: then they are averaged
_MAX_ROWS = 150_000  # above this, the squares grow
_LEAST_ROWS_PER_GAP = 2
_NEIGHBOURHOOD_GAPS = 2.5
_MAX_LIVE_NEIGHBOURHOOD_SUPPORTS = 40

_CELLS_PER_GAP = 4
_MAX_CELLS_ACROSS = 500

_CLEARLY_WORSE = 1.15  # a ratio of held-out errors
_MISFIT_GAPS = 3
_MISFIT_RATIO = 3  # between the model's variogram and the data's


class FieldFit(ValueFit):
    """A learned model has a regional and a local part if that predicts across the gaps between lines better.

    Otherwise, and for a given model, this is the stationary fit of `ValueFit`.
    """

    def __init__(self, spec: ValueSpec, rows: Floats, model: Model, learns: bool) -> None:
        super().__init__(spec, rows, model, learns=False)
        self._scores: GapScores | None = None
        self._is_learned = learns
        if learns:
            self._learn()
        if parts := self.model.parts:
            self.kriged_rows = _thinned(rows, parts.gap_m)
            roughness = RoughnessMap.of(roughness_samples(self.kriged_rows, parts.gap_m), parts.gap_m)
            self.varying = VaryingField(parts, roughness, most_amplitude=float(np.ptp(rows[:, VALUE])))

    @cached_property
    def gap_m(self) -> float | None:
        """The usual gap between the data's lines; None if they are too few, or span no ground."""
        if self.model.parts and not self._is_learned:
            return self.model.parts.gap_m
        gap_m = line_gap_m(self.rows) if len(self.rows) >= _LEAST_ROWS else None
        if gap_m is None or math.hypot(*np.ptp(self.rows[:, :2], axis=0)) < _LEAST_GAPS_ACROSS * gap_m:
            return None
        return gap_m

    @property
    def cell_m(self) -> float:
        """Where the model is learned, this follows the spacing of the lines and not the fitted range."""
        if not self._is_learned or self.gap_m is None:
            return super().cell_m
        return max(self.gap_m / _CELLS_PER_GAP, self.spec.side_m / _MAX_CELLS_ACROSS)

    def cross_validate(self) -> CrossValidation:
        """A varying model is scored across whole gaps."""
        if self.varying and self._scores:
            return HeldOutErrors(self._scores.rmse, self._scores.coverage_90)
        return super().cross_validate()

    def warnings(self, scores: CrossValidation) -> list[str]:
        """The regional part of a varying model is meant to reach beyond the data."""
        return scores.warnings() if self.varying else super().warnings(scores)

    def doubts(self) -> list[Note]:
        """Note a learned model that loses to a spline across the gaps, or contradicts the sample variogram."""
        if not self._is_learned:
            return []
        notes = []
        scores = self._scores or self._stationary_scores()
        if scores and scores.rmse > _CLEARLY_WORSE * scores.spline_rmse:
            text = (
                f"across the gaps between lines the fitted model errs by {scores.rmse:.3g} in the readings' unit, "
                f"and a plain spline by only {scores.spline_rmse:.3g}: distrust the map there"
            )
            notes.append(Note(ModelNote.LOSES_TO_SPLINE, text))
        if misfit := self._variogram_misfit():
            notes.append(Note(ModelNote.VARIOGRAM_MISFIT, misfit))
        return notes

    def semivariances(self, lags_m: Floats, angle_rad: float | None = None) -> Floats:
        """A varying model's is the mean over the places of the rows."""
        if self.varying:
            return self.varying.semivariances(lags_m, self.kriged_rows)
        return super().semivariances(lags_m, angle_rad)

    def _learn(self) -> None:
        estimate = self._varying_estimate()
        if estimate is None or not estimate.beats_even_amplitude:
            try:
                self._learn_stationary()
            except FitError:
                if estimate is None:
                    raise
            else:
                self._scores = self._stationary_scores() if estimate else None
                if not (estimate and self._scores and self._scores.rmse > _CLEARLY_WORSE * estimate.scores.rmse):
                    return
        assert estimate
        self.model = self._model_of(estimate.parts)
        self._scores = estimate.scores

    def _varying_estimate(self) -> VaryingEstimate | None:
        """None if the survey file asks for one sill or one family, or the rows cannot show the roughness."""
        if self.spec.has_one_sill or self.spec.shape or self.gap_m is None:
            return None
        check_values(self.rows[:, VALUE], is_indicator=False)
        estimate = learn_varying(_thinned(self.rows, self.gap_m), self.gap_m, self.model.parts)
        return estimate if estimate.parts.noise < _MAX_NOISE else None

    def _stationary_scores(self) -> GapScores | None:
        return None if self.gap_m is None else stationary_scores(self.model, self.rows, self.gap_m)

    def _model_of(self, parts: Parts) -> Model:
        settings = self.spec.settings
        live_support_m = self.spec.fixed_support_m
        neighbourhood_m = _NEIGHBOURHOOD_GAPS * parts.gap_m
        if live_support_m:
            neighbourhood_m = min(neighbourhood_m, _MAX_LIVE_NEIGHBOURHOOD_SUPPORTS * live_support_m)
        return Model(
            covariance=Covariance("matern", parts.local_range_m, LOCAL_SMOOTHNESS),
            sill=parts.sill,
            nugget=parts.noise * parts.local_sill,
            support_m=settings.support_m or live_support_m or parts.gap_m / SUPPORTS_PER_GAP,
            neighbourhood_m=settings.neighbourhood_m or neighbourhood_m,
            mean=settings.mean,
            parts=parts,
        )

    def _variogram_misfit(self) -> str | None:
        """Say where the model's variogram is furthest from the data's, if most of it is far off.

        Only lags of a few gaps count. They decide the map, and one site shows little of the longer ones.
        """
        cutoff_m = min(self.variogram_cutoff_m, _MISFIT_GAPS * (self.gap_m or math.inf))
        sample = sample_variogram(self.kriged_rows, cutoff_m)
        is_used = sample.semivariance > 0
        if not is_used.any():
            return None
        lags_m, measured = sample.lag_m[is_used], sample.semivariance[is_used]
        modelled = self.semivariances(lags_m)
        misfits = np.abs(np.log(modelled / measured))
        if (misfits > math.log(_MISFIT_RATIO)).mean() < 1 / 2:
            return None
        worst = int(misfits.argmax())
        return (
            f"the fitted model does not follow the sample variogram: at {lags_m[worst]:.3g} m it gives "
            f"{_rounded(modelled[worst])} and the data {_rounded(measured[worst])}; "
            "distrust its variances away from the lines"
        )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _thinned(rows: Floats, gap_m: float) -> Floats:
    """The rows in a fixed order, and averaged over squares if they are far denser than the lines."""
    rows = rows[np.lexsort(rows.T)]
    side_m = gap_m / SUPPORTS_PER_GAP
    averaged, _ = averaged_over_squares(rows, None, side_m)
    if len(averaged) > _MAX_ROWS:
        side_m = min(side_m * len(averaged) / _MAX_ROWS, gap_m / _LEAST_ROWS_PER_GAP)
        averaged, _ = averaged_over_squares(rows, None, side_m)
    return averaged if len(rows) > _DENSE_ROWS * len(averaged) else rows
