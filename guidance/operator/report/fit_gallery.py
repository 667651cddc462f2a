"""The highest-ranked fits, drawn over the readings that they were fitted to."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from guidance.operator.report.contents import ObjectSearch
from guidance.operator.report.figures import BLUE, ORANGE
from guidance.targets.findings import Findings
from guidance.targets.target import LEAST_FIT, Target
from guidance.targets.window import FELT_WITHIN_RADII, RADIUS_SLANTS, SPARE_RADIUS_M, ProfileIndex
from guidance.util.arrays import Floats, norms

_COLUMNS = 3
_MOST_FITS = 6
_PASS_COLOURS = (BLUE, ORANGE, "#007a2f")  # the nearest first


class Pass(NamedTuple):
    """The readings on one pass by a target, less the background and the anomalies of other targets."""

    away_m: float  # from the target to the nearest of them, in plan
    along_m: Floats  # from that one
    measured_nt: Floats
    modelled_nt: Floats


def fit_text(target: Target) -> str:
    """A target's fit, rounded down so that it agrees with its status."""
    return f"{math.floor(100 * target.fit) / 100:.2f}"


def fit_gallery(search: ObjectSearch, unit: str) -> Figure | None:
    """Draw the measured and the modelled readings of the first targets. None if no dipole fits any."""
    findings = search.findings
    index = ProfileIndex(search.profile, findings.conditions)
    fitted = [target for target in findings.targets if target.fit >= LEAST_FIT][:_MOST_FITS]
    shown = [(target, passes) for target in fitted if (passes := nearest_passes(findings, index, target))]
    if not shown:
        return None
    columns, rows = min(len(shown), _COLUMNS), -(-len(shown) // _COLUMNS)
    figure = Figure(figsize=(3.2 * columns, 2.9 * rows), layout=ConstrainedLayoutEngine(hspace=0.08))
    for number, (target, passes) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, number)
        for one, colour in zip(passes, _PASS_COLOURS, strict=False):
            axes.plot(one.along_m, one.measured_nt, ".", color=colour, markersize=4)
            axes.plot(one.along_m, one.modelled_nt, color=colour, linewidth=1, label=f"{one.away_m:.1f} m away")
        axes.set_title(f"Target {target.number}: {target.status.value}, fit {fit_text(target)}", size=10)
        axes.set(xlabel="along the pass, m", ylabel=unit)
        axes.legend(frameon=False, fontsize=7.5, handlelength=1)
    return figure


def nearest_passes(findings: Findings, index: ProfileIndex, target: Target) -> list[Pass]:
    """The passes nearest to a target, the nearest first; none if too few readings are near."""
    conditions = findings.conditions
    radius_m = min(RADIUS_SLANTS * target.slant_m + SPARE_RADIUS_M, conditions.window_m / 2)
    others = [
        other.dipole
        for other in findings.targets
        if other.number != target.number
        and other.fit >= LEAST_FIT
        and np.hypot(*(other.point - target.point)) < FELT_WITHIN_RADII * radius_m
    ]
    window = index.window(target.point, radius_m, others)
    if window is None:
        return []
    modelled_nt = conditions.sensor.anomaly(window.points, *target.dipole)
    measured_nt = modelled_nt + window.without_background(window.values - modelled_nt)
    passes = []
    for number in np.unique(window.passes):
        rows = window.passes == number
        places = window.points[rows, :2]
        along_m = np.append(0.0, np.cumsum(norms(np.diff(places, axis=0))))
        away_m = norms(places - target.point)
        along_m -= along_m[away_m.argmin()]
        if (places[-1] - places[0]) @ (np.cos(target.track_rad), np.sin(target.track_rad)) < 0:
            along_m = -along_m  # so that passes to and fro are drawn the same way round
        passes.append(Pass(float(away_m.min()), along_m, measured_nt[rows], modelled_nt[rows]))
    return sorted(passes, key=lambda one: one.away_m)[: len(_PASS_COLOURS)]
