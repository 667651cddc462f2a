"""The highest-ranked fits, drawn over the readings that they were fitted to."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from guidance.operator.report.contents import ObjectSearch
from guidance.operator.report.figures import BLUE, ORANGE
from guidance.targets.conditions import Conditions
from guidance.targets.dipole import Dipole
from guidance.targets.findings import Findings
from guidance.targets.pass_shifts import pass_shifts_m
from guidance.targets.target import LEAST_FIT, Target
from guidance.targets.window import FELT_WITHIN_RADII, NEIGHBOUR_RADII, RADIUS_SLANTS, SPARE_RADIUS_M, ProfileIndex
from guidance.util.arrays import Floats, norms

_COLUMNS = 3
_MOST_FITS = 6
_LEAST_STATED_SHIFT_M = 0.1
_PASS_COLOURS = (BLUE, ORANGE, "#007a2f")  # the nearest first


class Pass(NamedTuple):
    """The readings on one pass by a target, less the background and the anomalies of other targets."""

    away_m: float  # from the target to the nearest of them, in plan
    shift_m: float  # from where the pass was recorded to where it fits best
    along_m: Floats  # from the nearest reading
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
        draw_passes(axes, passes)
        axes.set_title(f"Target {target.number}: {target.status.value}, fit {fit_text(target)}", size=10)
        axes.set(xlabel="along the pass, m", ylabel=unit)
    return figure


def draw_passes(axes: Axes, passes: list[Pass]) -> None:
    """Draw the readings of `nearest_passes` as dots, and the dipole's as lines."""
    for one, colour in zip(passes, _PASS_COLOURS, strict=False):
        label = f"{one.away_m:.1f} m away"
        if one.shift_m >= _LEAST_STATED_SHIFT_M:
            label += f",\nshifted {one.shift_m:.1f} m"
        axes.plot(one.along_m, one.measured_nt, ".", color=colour, markersize=4)
        axes.plot(one.along_m, one.modelled_nt, color=colour, linewidth=1, label=label)
    axes.legend(frameon=False, fontsize=7.5, handlelength=1)


def nearest_passes(findings: Findings, index: ProfileIndex, target: Target) -> list[Pass]:
    """The passes nearest to a target, shifted as its fit shifts them. The nearest is first.

    There are none if too few readings are near. If no dipole fits the target, its modelled readings are zero.
    """
    conditions = findings.conditions
    radius_m = min(RADIUS_SLANTS * target.slant_m + SPARE_RADIUS_M, conditions.window_m / 2)
    neighbours, further = _other_dipoles(findings, target, radius_m)
    window = index.window(target.point, radius_m, further)
    if window is None:
        return []
    own = [target.dipole] if target.fit >= LEAST_FIT else []
    shifts_m = pass_shifts_m(conditions, window, own + neighbours) if own else np.zeros((window.passes[-1] + 1, 2))
    points = window.shifted_points(shifts_m)
    modelled_nt = _anomaly_nt(conditions, own, points)
    unexplained_nt = window.values - modelled_nt - _anomaly_nt(conditions, neighbours, points)
    measured_nt = modelled_nt + window.without_background(unexplained_nt)
    passes = []
    for number, shift_m in enumerate(norms(shifts_m).tolist()):
        rows = window.passes == number
        places = points[rows, :2]
        away_m = float(norms(places - target.point).min())
        passes.append(Pass(away_m, shift_m, _along_m(places, target), measured_nt[rows], modelled_nt[rows]))
    return sorted(passes, key=lambda one: one.away_m)[: len(_PASS_COLOURS)]


def _other_dipoles(findings: Findings, target: Target, radius_m: float) -> tuple[list[Dipole], list[Dipole]]:
    """Those that a fit takes together with a target, and those further off that it takes out of the readings first."""
    neighbours, further = [], []
    for other in findings.targets:
        if other.number == target.number or other.fit < LEAST_FIT:
            continue
        apart_m = math.dist(other.point, target.point)
        if apart_m < NEIGHBOUR_RADII * radius_m:
            neighbours.append(other.dipole)
        elif apart_m < FELT_WITHIN_RADII * radius_m:
            further.append(other.dipole)
    return neighbours, further


def _anomaly_nt(conditions: Conditions, dipoles: list[Dipole], points: Floats) -> Floats:
    return sum((conditions.sensor.anomaly(points, *dipole) for dipole in dipoles), np.zeros(len(points)))


def _along_m(places: Floats, target: Target) -> Floats:
    """Distances along a pass from its place nearest to a target. Passes to and fro are measured the same way round."""
    along_m = np.append(0.0, np.cumsum(norms(np.diff(places, axis=0))))
    along_m -= along_m[norms(places - target.point).argmin()]
    is_reversed = (places[-1] - places[0]) @ (np.cos(target.track_rad), np.sin(target.track_rad)) < 0
    return -along_m if is_reversed else along_m
