"""`guidance fit`."""

import json
import logging
from argparse import Namespace
from typing import Any

from guidance.cli.stored import stored_fit
from guidance.kriging.fitting.selection import MIN_POINTS
from guidance.kriging.fitting.variogram import default_cutoff_m, sample_variogram
from guidance.loader.model import line_spacing_m
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mapping.fits import Fit, advice
from guidance.mapping.summaries import model_keys

_AZIMUTHS_DEG = (0, 45, 90, 135)

log = logging.getLogger(__name__)


def fit(options: Namespace) -> None:
    """Print the fitted keys as a [model] section to paste, or as JSON with the evidence for them."""
    setup = SurveySetup.load(options.survey)
    found, _ = stored_fit(setup, learns=True)
    keys, checks = model_keys(setup.spec, found.model, setup.site), found.cross_validation()
    for warning in dict.fromkeys(
        [
            *setup_warnings(setup),
            *_doubts(found, checks),
            *(note.text for note in advice(setup.spec, found.model, line_spacing_m(setup.config, setup.site))),
        ]
    ):
        log.warning(warning)
    if options.json:
        print(json.dumps(keys | {"cross_validation": checks} | _evidence(setup, found)))
        return
    kept = setup.config.model.model_dump(include={"kind", "log", "threshold", "link"}, exclude_unset=True)
    print("[model]", *(f"{key} = {json.dumps(value)}" for key, value in kept.items()), sep="\n")
    print(*(f"{key} = {json.dumps(_rounded(value))}" for key, value in keys.items()), sep="\n")
    if "rmse" in checks:
        outcome = "RMS error {rmse:.4g}, and {coverage_90:.0%} within their 90% intervals"
    else:
        outcome = "deviance {deviance:.4g}, against {constant_rate_deviance:.4g} for a constant rate"
    print(f"# Held out from {len(found.rows):,} points: {outcome.format(**checks)}")
    if found.regression:
        print("# Trend:", ", ".join(f"{name!r} {it:+.3g}" for name, it in _evidence(setup, found)["trend"].items()))


def _doubts(found: Fit, checks: dict[str, float]) -> list[str]:
    doubts = []
    if found.regression:
        counts, sizes = found.rows[:, 2:].sum(axis=0)
        if len(found.rows) < MIN_POINTS or min(counts, sizes - counts) < 5:
            return ["the data is too little, or too much alike, to show a model: these values come from the priors"]
    elif found.model.covariance.range_m > 3 * default_cutoff_m(found.rows):
        doubts.append("the variogram does not level off within the data: the range and sill are poorly known")
    if not 0.8 <= checks.get("coverage_90", 0.9) <= 0.97:
        doubts.append(f"90% intervals cover {checks['coverage_90']:.0%} of held-out values: distrust the variances")
    if checks.get("deviance", 0) > checks.get("constant_rate_deviance", 0):
        doubts.append("the map predicts held-out data no better than a constant rate does")
    return doubts


def _evidence(setup: SurveySetup, found: Fit) -> dict[str, Any]:
    if found.regression:
        names = ["intercept", *(setup.config.sections.site.covariate_columns if setup.config.sections.site else [])]
        return {"trend": dict(zip(names, found.regression.coefficients.tolist(), strict=True))}

    def bins(angle_rad: float | None) -> dict[str, list[float]]:
        variogram = sample_variogram(found.rows, found.cutoff_m or default_cutoff_m(found.rows), angle_rad)
        return {name: it.tolist() for name, it in variogram._asdict().items()}

    directional = [{"azimuth_deg": it, **bins(setup.site.angle_rad(it))} for it in _AZIMUTHS_DEG]
    return {"variogram": bins(None), "directional_variograms": directional}


def _rounded(value: str | float) -> str | float:
    return value if isinstance(value, str) else float(f"{value:.5g}")
