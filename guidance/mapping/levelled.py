"""Fit the model and level the rows in turn, since each needs the other."""

import numpy as np

from guidance.kriging.model import Model
from guidance.levelling.circumstances import Circumstances
from guidance.levelling.corrections import Levelling
from guidance.levelling.estimation import can_level, estimate_errors
from guidance.mapping.fits import Fit
from guidance.mapping.model_spec import ModelSpec
from guidance.mapping.rows import VALUE
from guidance.util.arrays import Floats

_MOST_ROUNDS = 5
_SETTLED_SHARES = np.array(
    [0.1, 0.1, 0.2]
)  # of the corrections to x, y and the value: a round that changes less is last


def levelled_fit(spec: ModelSpec, rows: Floats, circumstances: Circumstances | None, model: Model, learns: bool) -> Fit:
    """As `ModelSpec.fit`, but to the rows as levelled, if there are circumstances to level them by.

    Errors make the first fit too rough, and its estimates too cautious. Rows that show no error cost no second fit.
    """
    fit = spec.fit(rows, model, learns)
    if circumstances is None or not can_level(circumstances.rows) or not np.ptp(rows[:, VALUE]):
        return fit
    last: Levelling | None = None
    for _ in range(_MOST_ROUNDS):
        lag_s = last.corrections.lag_s if last else 0.0
        levelling = estimate_errors(fit.model, fit.varying, rows, *circumstances, first_lag_s=lag_s)
        levelled = levelling.corrections.apply(rows, circumstances.rows)
        is_settled = _has_settled(rows, fit.rows, levelled)
        if not np.array_equal(levelled, fit.rows):
            fit = spec.fit(levelled, fit.model, learns)
        last = levelling
        if is_settled:
            break
    fit.levelling = last
    return fit


def _has_settled(measured: Floats, before: Floats, after: Floats) -> bool:
    """Whether x, y and the value have each changed by little in a round, beside their whole correction."""
    changes, corrections = (np.linalg.norm(after - other, axis=0) for other in (before, measured))
    return bool((changes <= _SETTLED_SHARES * corrections).all())
