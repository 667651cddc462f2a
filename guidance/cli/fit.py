"""`guidance fit`."""

import json
import logging
from argparse import Namespace
from typing import Any

from guidance.cli.stored import stored_data
from guidance.field.learning.fitting import cross_validate
from guidance.field.learning.variogram import default_cutoff_m, sample_variogram
from guidance.job import Job

_AZIMUTHS_DEG = (0, 45, 90, 135)

log = logging.getLogger(__name__)


def fit(options: Namespace) -> None:
    """Print the fitted keys as a [model] section to paste, or as JSON with the evidence for them."""
    job = Job(options.survey)
    data, frame = stored_data(job), job.site.frame
    cutoff_m = job.learn(data)
    model, covariance = job.model, job.model.covariance
    keys: dict[str, Any] = {"covariance": covariance.family, "range_m": covariance.range_m}
    if covariance.smoothness is not None:
        keys["smoothness"] = covariance.smoothness
    if covariance.minor_ratio < 1:
        centre = job.site.area.centroid
        azimuth_deg = frame.heading_deg(centre.x, centre.y, covariance.major_angle_rad) % 180
        keys |= {"minor_range_m": covariance.minor_range_m, "azimuth_deg": azimuth_deg}
    keys |= {"sill": model.sill, "nugget": model.nugget}

    calibration = cross_validate(model, data)
    if covariance.range_m > 3 * default_cutoff_m(data):
        log.warning("the variogram does not level off within the data: the range and sill are poorly known")
    if not 0.8 <= calibration.coverage_90 <= 0.97:
        log.warning(
            "90%% intervals cover %.0f%% of held-out values: distrust the variances", 100 * calibration.coverage_90
        )
    if not options.json:
        print("[model]", *(f"{key} = {_toml(value)}" for key, value in keys.items()), sep="\n")
        print(f"# Held out from {len(data):,} points: RMS error {calibration.rmse:.4g}", end="")
        print(f", and {calibration.coverage_90:.0%} within their 90% intervals")
        return

    def bins(angle_rad: float | None) -> dict[str, list[float]]:
        return {name: it.tolist() for name, it in sample_variogram(data, cutoff_m, angle_rad)._asdict().items()}

    directional = [{"azimuth_deg": it, **bins(job.site.angle_rad(it))} for it in _AZIMUTHS_DEG]
    evidence = {
        "cross_validation": calibration._asdict(),
        "variogram": bins(None),
        "directional_variograms": directional,
    }
    print(json.dumps(keys | evidence))


def _toml(value: str | float) -> str:
    return json.dumps(value if isinstance(value, str) else float(f"{value:.5g}"))
