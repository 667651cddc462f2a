"""The report's pictures. No text of the user's goes into one."""

import base64
import io
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from guidance.kriging.fitting.variogram import default_cutoff_m, sample_variogram
from guidance.operator.pictures import draw_cells, draw_site
from guidance.operator.report.contents import Comparison, ReportContents
from guidance.util.arrays import Floats

_SURVEY, _LAWNMOWER, _ACCENT = "#0b5cad", "#c25400", "#e0003c"


def embedded(figure: Figure) -> str:
    figure.savefig(file := io.BytesIO(), format="png", dpi=130, bbox_inches="tight")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def value_map(account: ReportContents) -> Figure:
    setup, mean = account.setup, account.kriged_map.mean()
    field = f"{'log of field' if setup.config.model.log else 'field'}, {setup.config.unit}"
    label = {"field": field, "intensity": "events per m²"}.get(setup.config.model.kind, "probability")
    low, high = np.quantile(mean, (0.005, 0.995))
    figure, axes = _map(account, mean, label, vmin=low, vmax=high, cmap="cividis")
    if picks := account.progress.measurements.picks:
        size = 16 if len(picks) < 300 else 4
        x_m, y_m = np.array(picks)[:, :2].T
        axes.scatter(x_m, y_m, size, "#ff7a00", edgecolors="black", linewidths=0.4, zorder=3, label="pick")
    for number, mark in enumerate(account.marks[:50], 1):
        axes.plot(
            *(place := account.overrides.point(mark)), "wD", mec="black", ms=5, label="mark" if number == 1 else ""
        )
        _number(axes, place, number, (9, 7))
    if picks or account.marks:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return figure


def variance_map(account: ReportContents) -> Figure:
    figure, axes = _map(account, account.variance, "kriging variance, share of the sill", vmin=0, vmax=1)
    axes.set_autoscale_on(False)
    for number, void in enumerate(account.voids, 1):
        axes.add_patch(Circle(void[:2], void.radius_m, fill=False, color=_ACCENT, linewidth=1.4))
        _number(axes, void[:2], number, (0, 0))
    return figure


def chance_map(account: ReportContents) -> Figure | None:
    if account.flags is None:
        return None
    chance = account.kriged_map.chance()
    values, label = (account.kriged_map.mean(), "events per m²") if chance is None else (chance, "chance")
    figure, axes = _map(account, values, label, vmin=0, vmax=None if chance is None else 1, cmap="magma")
    for number, area in enumerate(account.flags.areas, 1):
        for ring in shapely.get_rings(shapely.get_parts(area.outline)):
            axes.plot(*ring.xy, color="#00d5ff", linewidth=1.3)
        if number <= 20 and area.outline.area:
            _number(axes, area.outline.representative_point().coords[0], number, (0, 0))
    return figure


def variogram(account: ReportContents) -> Figure | None:
    """Of counts, only the model's is shown: the hidden field that it describes is never measured."""
    fit, (figure, axes) = account.fit, _plot()
    model, covariance = fit.model, fit.model.covariance
    cutoff_m = 1.5 * covariance.range_m if fit.regression else fit.cutoff_m or default_cutoff_m(fit.rows)
    if not cutoff_m:
        return None
    lags_m, nugget = np.linspace(cutoff_m / 1000, cutoff_m, 200), 0 if fit.regression else model.nugget
    ways: dict[str, Any] = {"model": (None, covariance.range_m, _SURVEY)}
    if covariance.minor_ratio < 1:
        across = covariance.major_angle_rad + np.pi / 2, covariance.minor_range_m, _LAWNMOWER
        along = covariance.major_angle_rad, covariance.range_m, _SURVEY
        ways = {"model, major axis": along, "model, minor axis": across}
    for label, (angle_rad, range_m, colour) in ways.items():
        axes.plot(lags_m, nugget + model.sill * (1 - covariance.at_lags(lags_m / range_m)), color=colour, label=label)
        if not fit.regression and len((bins := sample_variogram(fit.rows, cutoff_m, angle_rad)).pairs):
            sizes = 10 + 50 * bins.pairs / bins.pairs.max()
            axes.scatter(bins.lag_m, bins.semivariance, sizes, colour, label=label.replace("model", "data"))
    axes.set(xlabel="distance apart, m", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)
    return figure


def progress(account: ReportContents, comparison: Comparison) -> Figure:
    problem, figure = account.problem, Figure(figsize=(10, 3.8), layout="constrained")
    variances, costs = figure.subplots(1, 2)
    per_m, name = problem.stopping.cost_per_m, "cost"
    per_m, name = (per_m, name) if per_m else (1 / 3600 / problem.speed_mps, "hours of driving")
    survey, mower, finished = comparison.survey, comparison.lawnmower, comparison.finished
    variances.plot(survey.along_m, survey.mean_variance, color=_SURVEY, linewidth=2, label="this survey")
    variances.plot(mower.along_m, mower.mean_variance, color=_LAWNMOWER, label="a lawnmower as long")
    variances.plot(*finished.T, "o:", color=_LAWNMOWER, markersize=4, label="finished lawnmowers")
    if target := problem.stopping.target_variance:
        variances.axhline(target, color="grey", linestyle="--", label="target")
    variances.set(xlabel="distance, m", ylabel="mean variance, share of the sill", xlim=(0, None), ylim=(0, None))
    ends = [
        ("this survey", account.progress.distance_m, _SURVEY),
        ("a lawnmower as good", comparison.equal_m, _LAWNMOWER),
    ]
    for label, length_m, colour in sorted((it for it in ends if it[1]), key=lambda it: -(it[1] or 0)):
        costs.plot([0, length_m], [0, per_m * (length_m or 0)], "o-", markevery=[1], color=colour, label=label)
    costs.set(xlabel="distance, m", ylabel=name, xlim=(0, None), ylim=(0, None))
    for axes in (variances, costs):
        axes.legend(frameon=False)
    return figure


def _plot() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    return figure, figure.subplots()


def _map(account: ReportContents, values: Floats, label: str, **style: Any) -> tuple[Figure, Axes]:
    west, south, east, north = account.problem.area.bounds
    figure = Figure(figsize=(9, np.clip(7.2 * (north - south) / (east - west), 2, 8) + 0.8), layout="compressed")
    axes = figure.subplots()
    bar = figure.colorbar(draw_cells(axes, account.grid, values, **style), label=label)
    bar.ax.ticklabel_format(useOffset=False)
    draw_site(axes, account.problem.area, account.lines)
    return figure, axes


def _number(axes: Axes, place: tuple[float, float], number: int, offset: tuple[float, float]) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5}
    axes.annotate(str(number), place, offset, textcoords="offset points", ha="center", va="center", bbox=box, size=9)
