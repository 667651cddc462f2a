"""What levelling has found, as plain data for messages and as sentences for people."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from guidance.levelling.corrections import Estimate, Levelling, Verdict
from guidance.levelling.crossings import Crossings
from guidance.util.arrays import Floats

_COMPASS_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_NOT_SHOWN = "the track cannot show it, so it is left alone"


class Finding(NamedTuple):
    """One kind of error, and what was found of it."""

    subject: str
    verdict: Verdict
    text: str
    size: float  # in the unit of its estimate

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}"


def findings(levelling: Levelling, unit: str) -> Iterator[Finding]:
    """Heading error, drift, lag and each offset. A figure after +- is one standard deviation."""
    heading, drift, lag = levelling.heading_nt, levelling.drift_nt, levelling.lag_s
    driven = [row for row in zip(_COMPASS_POINTS, heading.values, strict=True) if np.isfinite(row[1])]
    errors = ", ".join(f"{point} {value:+.1f}" for point, value in driven)
    text = f"{errors} {unit}, each +- {np.nanmax(heading.sigmas):.2g}"
    yield _finding("heading error", heading.verdict, text, float(np.nanmax(np.abs(heading.values))))

    if change_nt := levelling.heading_change_nt:
        yield _finding("change in heading error", Verdict.CORRECTED, f"up to {change_nt:.1f} {unit}", change_nt)

    span = float(np.ptp(drift.values))
    text = f"{span:.1f} {unit} from least to greatest, +- {_rms(drift.sigmas):.2g} at any time"
    yield _finding("drift", drift.verdict, text, span)

    text = f"{lag.values[0]:+.3f} +- {lag.sigmas[0]:.2g} s, on top of lag_s"
    yield _finding("lag", lag.verdict, text, abs(float(lag.values[0])))

    for name, verdict, value_nt, sigma_nt in levelling.offsets:
        yield _finding(f"offset of {name}", verdict, f"{value_nt:+.1f} +- {sigma_nt:.2g} {unit}", abs(value_nt))


def levelling_keys(levelling: Levelling, before: Crossings, after: Crossings) -> dict[str, Any]:
    """The estimates, and the crossings before and after levelling, as the `model` message and `--json` give them."""
    lag = levelling.lag_s
    return {
        "heading_error": _estimate_keys(levelling.heading_nt) | {"change_nt": levelling.heading_change_nt},
        "drift": _estimate_keys(levelling.drift_nt) | {"times_s": levelling.knots_s.tolist()},
        "lag": {"verdict": lag.verdict.value, "value_s": float(lag.values[0]), "sigma_s": float(lag.sigmas[0])},
        "offsets": [offset._asdict() | {"verdict": offset.verdict.value} for offset in levelling.offsets],
        "uncertainty_nt": levelling.uncertainty_nt,
        "crossings": len(after.points),
        "crossing_before_nt": before.median_size if len(before.points) else None,
        "crossing_after_nt": after.median_size if len(after.points) else None,
    }


def _finding(subject: str, verdict: Verdict, figures: str, size: float) -> Finding:
    texts = {
        Verdict.CORRECTED: f"{figures}; corrected",
        Verdict.NONE_FOUND: f"none found ({figures})",
        Verdict.NOT_SHOWN: _NOT_SHOWN,
    }
    return Finding(subject, verdict, texts[verdict], size)


def _estimate_keys(estimate: Estimate) -> dict[str, Any]:
    def listed(values: Floats) -> list[float | None]:
        return [None if np.isnan(value) else value for value in values.tolist()]

    return {
        "verdict": estimate.verdict.value,
        "values_nt": listed(estimate.values),
        "sigmas_nt": listed(estimate.sigmas),
    }


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
