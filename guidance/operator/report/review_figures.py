"""The report's figures of the track and of levelling."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from guidance.kriging.fitting.selection import NINETY_PERCENT_SIGMAS
from guidance.levelling.circumstances import SESSION_BREAK_S
from guidance.levelling.corrections import Estimate, Levelling, Verdict
from guidance.operator.report.contents import ReportContents
from guidance.operator.report.figures import BLUE, ORANGE, RED, draw_legend, site_figure

_MAX_DRAWN_CROSSINGS = 200


def track_map(contents: ReportContents) -> Figure | None:
    """Draw the track by itself, with its crossings and the ground to drive again. None if there is no track."""
    if not contents.track_lines:
        return None
    figure, axes = site_figure(contents)
    axes.add_collection(LineCollection(contents.track_lines, colors="#444444", linewidths=0.6, label="track"))
    if failed := [line.points for line in contents.review.failed_lines]:
        axes.add_collection(LineCollection(failed, colors=RED, linewidths=2.2, label="failed a check"))
    _, crossings = contents.review.crossings
    if 0 < len(crossings.points) <= _MAX_DRAWN_CROSSINGS:
        axes.plot(*crossings.points.T, "o", color=BLUE, markersize=4, label="crossing")
    draw_legend(axes)
    return figure


def levelling_curves(contents: ReportContents) -> Figure | None:
    """Draw the drift and the heading error, with their 90% intervals. None if neither was corrected."""
    levelling = contents.review.levelling
    if levelling is None or Verdict.CORRECTED not in (levelling.drift_nt.verdict, levelling.heading_nt.verdict):
        return None
    unit = contents.setup.config.unit
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    drift_axes, heading_axes = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_drift(drift_axes, levelling)
    drift_axes.set(xlabel="minutes of survey", ylabel=f"drift, {unit}", title=f"Drift: {levelling.drift_nt.verdict}")
    heading = levelling.heading_nt
    headings_deg = np.linspace(0, 360, len(heading.values), endpoint=False)
    errors = NINETY_PERCENT_SIGMAS * heading.sigmas
    heading_axes.errorbar(headings_deg, heading.values, errors, fmt="o", color=_colour(heading), capsize=3)
    heading_axes.set(xlabel="heading, degrees true", ylabel=f"error, {unit}", xlim=(-20, 340), xticks=headings_deg)
    heading_axes.set_title(f"Heading error: {heading.verdict}")
    for axes in (drift_axes, heading_axes):
        axes.axhline(0, color="grey", linewidth=0.6)
    return figure


def _draw_drift(axes: Axes, levelling: Levelling) -> None:
    """The sessions follow one another, without the breaks between them."""
    drift = levelling.drift_nt
    steps_s = np.diff(levelling.knots_s, prepend=levelling.knots_s[0])
    is_break = steps_s > SESSION_BREAK_S
    minutes = np.cumsum(np.where(is_break, 0, steps_s)) / 60
    for knots in np.split(np.arange(len(minutes)), np.flatnonzero(is_break)):
        values, widths = drift.values[knots], NINETY_PERCENT_SIGMAS * drift.sigmas[knots]
        axes.fill_between(minutes[knots], values - widths, values + widths, color=_colour(drift), alpha=0.2, lw=0)
        axes.plot(minutes[knots], values, color=_colour(drift))
    for at in minutes[is_break]:
        axes.axvline(at, color=ORANGE, linestyle="--", linewidth=0.8)


def _colour(estimate: Estimate) -> str:
    return BLUE if estimate.verdict is Verdict.CORRECTED else "grey"
