"""The report's figures. No text of the user's goes into one."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import ScalarFormatter

from guidance.kriging.covariance import Covariance
from guidance.loader.targets import reading_of
from guidance.operator.captions import value_caption
from guidance.operator.pictures import draw_cells, draw_site
from guidance.operator.report.contents import BaselineComparison, ReportContents
from guidance.operator.report.labels import draw_numbers
from guidance.operator.report.target_marks import draw_targets
from guidance.targets.target import points_of
from guidance.util.arrays import Floats

_MAX_NUMBERED_MARKS = 50
_MAX_NUMBERED_PICKS = 40  # the strongest
_SMALL_DOTS_FROM_PICKS = 300
_MOST_LEGEND_COLUMNS = 5
_COLOUR_QUANTILES = (0.005, 0.995)  # so that a few extreme cells do not use up the colour scale
_MOST_COLOUR_RANGE = 1000
BLUE = "#0b5cad"
ORANGE = "#c25400"
RED = "#e0003c"


class _Direction(NamedTuple):
    """One curve of the variogram."""

    label_suffix: str
    angle_rad: float | None  # None for all directions together
    colour: str


def as_data_url(figure: Figure) -> str:
    """Return a figure as a PNG that can be embedded in the page."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130, bbox_inches="tight")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def value_map(contents: ReportContents) -> Figure:
    """Draw the kriged mean, with the targets or else the picks, and the operator's marks."""
    _, kriged_map = contents.picture
    mean = kriged_map.mean()
    if contents.setup.config.model.is_in_reading_units and contents.setup.config.conditioning.support_value == "mean":
        figure, axes = _anomaly_map(contents, mean)
    else:
        low, high = np.quantile(mean, _COLOUR_QUANTILES)
        figure, axes = _site_map(contents, mean, _mean_label(contents), vmin=low, vmax=high, cmap="cividis")
    if contents.search:
        draw_targets(axes, contents.search.findings.targets)
    else:
        _draw_picks(axes, contents)
    for number, mark in enumerate(contents.marks[:_MAX_NUMBERED_MARKS], 1):
        point = contents.overrides.point(mark)
        axes.plot(*point, "wD", mec="black", ms=5, label="mark" if number == 1 else "")
        _draw_number(axes, point, number, offset_points=(9, 7))
    draw_legend(axes)
    if search := contents.search:
        draw_numbers(axes, points_of(search.findings.targets), [target.number for target in search.listed])
    return figure


def _draw_picks(axes: Axes, contents: ReportContents) -> None:
    picks = contents.progress.measurements.picks
    if picks:
        x_m = [pick.x_m for pick in picks]
        y_m = [pick.y_m for pick in picks]
        size = 16 if len(picks) < _SMALL_DOTS_FROM_PICKS else 4
        axes.scatter(x_m, y_m, size, "#ff7a00", edgecolors="black", linewidths=0.4, zorder=3, label="pick")
    for pick in sorted(picks, key=lambda pick: -abs(pick.amplitude_nt))[:_MAX_NUMBERED_PICKS]:
        axes.annotate(
            str(pick.number),
            (pick.x_m, pick.y_m),
            (3, 3),
            textcoords="offset points",
            size=7,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )


def _mean_label(contents: ReportContents) -> str:
    config = contents.setup.config
    return value_caption(config.model.traits, config.model.log, config.unit, reading_of(config))


def variance_map(contents: ReportContents) -> Figure:
    """Draw the expected error, or else the kriging variance, with the largest voids."""
    _, kriged_map = contents.picture
    if contents.error_nt is None and not contents.fit.varying:
        shares = kriged_map.kriging.variance() / kriged_map.kriging.model.sill
        figure, axes = _site_map(contents, shares, "kriging variance, share of the sill", vmin=0, vmax=1)
    else:
        errors = np.sqrt(kriged_map.variance())
        unit = "of the logarithm" if contents.error_nt is None else contents.setup.config.unit
        top = np.quantile(errors, _COLOUR_QUANTILES[1])
        figure, axes = _site_map(contents, errors, f"expected error, {unit}", norm=PowerNorm(0.5, 0, top))
    axes.set_autoscale_on(False)
    for number, void in enumerate(contents.voids, 1):
        centre = (void.x_m, void.y_m)
        axes.add_patch(Circle(centre, void.radius_m, fill=False, color=RED, linewidth=1.4))
        _draw_number(axes, centre, number)
    return figure


def flagged_map(contents: ReportContents) -> Figure | None:
    """Draw the flagged areas on the chance or the intensity that flags them. None if the model flags nothing."""
    if contents.flags is None:
        return None
    _, kriged_map = contents.picture
    chance = kriged_map.chance()
    if chance is None:
        figure, axes = _site_map(contents, kriged_map.mean(), _mean_label(contents), vmin=0, cmap="magma")
    else:
        figure, axes = _site_map(contents, chance, "chance", vmin=0, vmax=1, cmap="magma")
    for area in contents.flags.areas:
        for ring in shapely.get_rings(shapely.get_parts(area.outline)):
            axes.plot(*ring.xy, color="#00d5ff", linewidth=1.3)
    for number, area in enumerate(contents.numbered_areas, 1):
        _draw_number(axes, area.outline.representative_point().coords[0], number)
    return figure


def variogram(contents: ReportContents) -> Figure | None:
    """Draw the model's variogram and the data's. None if the data spans no distance.

    For counts only the model's is drawn, because the latent field that it describes is never measured.
    """
    fit = contents.fit
    covariance = fit.model.covariance
    cutoff_m = fit.variogram_cutoff_m
    if not cutoff_m:
        return None

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    lags_m = np.linspace(cutoff_m / 1000, cutoff_m, 200)
    for direction in _directions(covariance):
        semivariance = fit.semivariances(lags_m, direction.angle_rad)
        axes.plot(lags_m, semivariance, color=direction.colour, label=f"model{direction.label_suffix}")
        if fit.spec.is_counted:
            continue
        bins = fit.sample_variogram(direction.angle_rad)
        if len(bins.pairs):
            sizes = 10 + 50 * bins.pairs / bins.pairs.max()
            axes.scatter(bins.lag_m, bins.semivariance, sizes, direction.colour, label=f"data{direction.label_suffix}")
    axes.set(xlabel="distance apart, m", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)
    return figure


def _directions(covariance: Covariance) -> list[_Direction]:
    if covariance.minor_ratio < 1:
        return [
            _Direction(", major axis", covariance.major_angle_rad, BLUE),
            _Direction(", minor axis", covariance.major_angle_rad + np.pi / 2, ORANGE),
        ]
    return [_Direction("", None, BLUE)]


def baseline_curves(contents: ReportContents) -> Figure | None:
    """Draw the mean variance and the cost against distance, beside a lawnmower's. None if there is no comparison."""
    if contents.comparison is None:
        return None
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    variance_axes, cost_axes = figure.subplots(1, 2)
    _draw_variances(variance_axes, contents.comparison, contents.problem.stopping.target_variance)
    if contents.fit.varying:  # a tiny share of the sill is left
        variance_axes.set_ylim(bottom=min(*contents.comparison.lawnmower_variances, contents.mean_variance) / 2)
        variance_axes.set_yscale("log")
    _draw_costs(cost_axes, contents, contents.comparison.equivalent_length_m)
    return figure


def _draw_variances(axes: Axes, comparison: BaselineComparison, target_variance: float | None) -> None:
    survey = comparison.survey
    lawnmower = comparison.nearest_lawnmower
    axes.plot(survey.along_m, survey.mean_variance, color=BLUE, linewidth=2, label="this survey")
    axes.plot(lawnmower.along_m, lawnmower.mean_variance, color=ORANGE, label="a lawnmower as long")
    axes.plot(
        comparison.lawnmower_lengths_m,
        comparison.lawnmower_variances,
        "o:",
        color=ORANGE,
        markersize=4,
        label="finished lawnmowers",
    )
    if target_variance:
        axes.axhline(target_variance, color="grey", linestyle="--", label="target")
    axes.set(xlabel="distance, m", ylabel="mean variance, share of the sill", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)


def _draw_costs(axes: Axes, contents: ReportContents, equivalent_length_m: float | None) -> None:
    """Draw each route's cost, or its hours if driving has no price."""
    cost_per_m = contents.problem.stopping.cost_per_m
    cost_label = "cost"
    if not cost_per_m:
        cost_per_m = 1 / 3600 / contents.problem.speed_mps
        cost_label = "hours of driving"

    def draw(length_m: float, colour: str, label: str) -> None:
        axes.plot([0, length_m], [0, cost_per_m * length_m], "o-", markevery=[1], color=colour, label=label)

    # The two lines coincide, so the shorter is drawn last, on top.
    driven_m = contents.progress.distance_m
    if equivalent_length_m and equivalent_length_m > driven_m:
        draw(equivalent_length_m, ORANGE, "a lawnmower as good")
    draw(driven_m, BLUE, "this survey")
    if equivalent_length_m and equivalent_length_m <= driven_m:
        draw(equivalent_length_m, ORANGE, "a lawnmower as good")
    axes.set(xlabel="distance, m", ylabel=cost_label, xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False)


def site_figure(contents: ReportContents) -> tuple[Figure, Axes]:
    """Begin a figure of the site's shape, with its boundary as the survey file gives it, and the keep-outs."""
    site = contents.setup.site.area
    west, south, east, north = site.bounds
    height_inches = np.clip(7.2 * (north - south) / (east - west), 2, 8) + 0.8
    figure = Figure(figsize=(9, height_inches), layout="compressed")
    axes = figure.subplots()
    _draw_keep_outs(axes, contents.problem.keep_outs.intersection(site.envelope))
    draw_site(axes, site)
    return figure, axes


def _site_map(contents: ReportContents, values: Floats, label: str, **style: Any) -> tuple[Figure, Axes]:
    """Begin a figure of the site with a value in each cell of its picture, and a colour bar. No track hides it."""
    figure, axes = site_figure(contents)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    grid, _ = contents.picture
    colour_bar = figure.colorbar(draw_cells(axes, grid, values, **style), label=label)
    colour_bar.formatter = ScalarFormatter(useOffset=False)
    axes.set(**limits)
    draw_legend(axes)
    return figure, axes


def _anomaly_map(contents: ReportContents, field: Floats) -> tuple[Figure, Axes]:
    """Highs are red and lows blue, about the median. The scale is linear near that and then logarithmic.

    So a weak anomaly shows beside a strong one, and neither is cut off.
    """
    level = float(f"{np.median(field):.1f}")
    anomaly = field - level
    greatest = max(float(np.abs(anomaly).max()), 1e-6)
    linear_width = max(float(np.median(np.abs(anomaly))), greatest / _MOST_COLOUR_RANGE)
    norm = AsinhNorm(linear_width, -greatest, greatest)
    label = f"{_mean_label(contents)}, less the median of {level:,.1f}"
    figure, axes = _site_map(contents, anomaly, label, norm=norm, cmap="RdBu_r")
    ticks = sorted({float(f"{tick:.1g}") for tick in norm.inverse(np.linspace(0.04, 0.96, 9)).round(9)})
    ticks = [tick for tick in ticks if abs(tick) <= greatest]
    figure.axes[1].set_yticks(ticks, [f"{tick + 0:g}" for tick in ticks])
    figure.axes[1].minorticks_off()
    return figure, axes


def _draw_keep_outs(axes: Axes, keep_outs: shapely.Geometry) -> None:
    polygons = [part for part in shapely.get_parts(keep_outs) if part.area]
    if not polygons:
        return
    rings = shapely.get_rings(shapely.orient_polygons(polygons))  # a hole must run against its outline to stay empty
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    axes.add_patch(PathPatch(path, facecolor="none", edgecolor=RED, hatch="//", linewidth=1, label="keep-out"))


def draw_legend(axes: Axes) -> None:
    """Put a legend above a map, in place of any that it has, if anything on it has a label."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        columns = min(len(handles), _MOST_LEGEND_COLUMNS)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False)


def _draw_number(
    axes: Axes, point: tuple[float, float], number: int, offset_points: tuple[float, float] = (0, 0)
) -> None:
    """Label a point with the number of its row in the report's table."""
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.5}
    axes.annotate(
        str(number), point, offset_points, textcoords="offset points", ha="center", va="center", bbox=box, size=9
    )
