"""`guidance fit`: fit a model to the prior and the journalled data."""

import json
import logging
from argparse import Namespace
from typing import Any

from guidance.cli.stored import stored_fit
from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mapping.cross_validation import CrossValidation
from guidance.mapping.fits import Fit
from guidance.mapping.summaries import model_keys

_AZIMUTHS_DEG = (0, 45, 90, 135)
_DECISION_KEYS = {"target_per_m2"}  # keys of a kind that have no bearing on its model

log = logging.getLogger(__name__)


def fit(options: Namespace) -> None:
    """Print the fitted keys as a [model] section to paste, or as JSON with the variograms or the trend behind them."""
    setup = SurveySetup.load(options.survey)
    fitted, _ = stored_fit(setup, learns=True, is_stationary=True)
    keys = model_keys(setup.spec, fitted.model, setup.site)
    scores = fitted.cross_validate()
    advice = setup.spec.advice(fitted.model, line_spacing_m(setup.config, setup.site))
    warnings = [*setup_warnings(setup), *fitted.warnings(scores), *(note.text for note in advice + fitted.doubts())]
    for warning in dict.fromkeys(warnings):
        log.warning(warning)
    if options.json:
        print(json.dumps(keys | {"cross_validation": scores.as_dict()} | _diagnostics(setup, fitted)))
    else:
        _print_section(setup, fitted, keys, scores)


def _print_section(setup: SurveySetup, fitted: Fit, keys: dict[str, Any], scores: CrossValidation) -> None:
    """Print [model]: the given keys that say what is mapped, then the fitted `keys`, then comments on the fit."""
    settings = setup.config.model
    given = settings.model_dump(include={"kind", *settings.traits.keys} - _DECISION_KEYS, exclude_unset=True)
    print("[model]")
    for key, value in given.items():
        print(f"{key} = {json.dumps(value)}")
    for key, value in keys.items():
        print(f"{key} = {json.dumps(_rounded(value))}")
    print(f"# Held out from {len(fitted.rows):,} points: {scores.summary()}")
    trend = _trend(setup, fitted)
    if trend is not None:
        print("# Trend:", ", ".join(f"{name!r} {coefficient:+.3g}" for name, coefficient in trend.items()))


def _diagnostics(setup: SurveySetup, fitted: Fit) -> dict[str, Any]:
    """The trend if the model has one, and the sample variograms unless it is of a latent field."""
    diagnostics: dict[str, Any] = {}
    trend = _trend(setup, fitted)
    if trend is not None:
        diagnostics["trend"] = trend
    if not fitted.spec.is_counted:
        diagnostics["variogram"] = _variogram(fitted, None)
        diagnostics["directional_variograms"] = [
            {"azimuth_deg": azimuth_deg, **_variogram(fitted, setup.site.angle_rad(azimuth_deg))}
            for azimuth_deg in _AZIMUTHS_DEG
        ]
    return diagnostics


def _trend(setup: SurveySetup, fitted: Fit) -> dict[str, float] | None:
    coefficients = fitted.trend_coefficients
    if coefficients is None:
        return None
    names = ["intercept", *setup.config.site.covariate_columns]
    return dict(zip(names, coefficients.tolist(), strict=True))


def _variogram(fitted: Fit, angle_rad: float | None) -> dict[str, list[float]]:
    variogram = fitted.sample_variogram(angle_rad)
    return {name: column.tolist() for name, column in variogram._asdict().items()}


def _rounded(value: str | float) -> str | float:
    return value if isinstance(value, str) else float(f"{value:.5g}")
