"""Draw simulated surveys: a track over its variance, or two maps beside the truth. Needs the `plot` extra."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from guidance.operator.pictures import draw_cells, draw_site
from guidance.site.grid import Grid
from guidance.util.arrays import Floats
from sim.comparison import SurveyedMap

_DPI = 90
# Steps of colour show the contours, as on a geophysical map.
_FIELD_COLOURS = colormaps["RdYlBu_r"].resampled(16)
_ERROR_COLOURS = colormaps["Purples"].resampled(10)
_CAPTION = """\
Both surveys have the same vehicle,
sensors and kriging. The lawnmower is
the best of many directions and spacings.

This is one random field. On average over
such fields, kriging expects an error of
{guided_nt:.1f} nT from the guided survey, and
{lawnmower_nt:.1f} nT from the lawnmower."""


def draw_map(axes: Axes, area: shapely.Geometry, grid: Grid, variance: Floats, track: Floats) -> AxesImage:
    """Draw the grid's `variance`, in sills, under the site and the track. Returns the image, for a colour bar."""
    image = draw_cells(axes, grid, variance, vmin=0, vmax=1)
    draw_site(axes, area, [track[:, :2]])
    axes.plot(*track[0, :2], "o", color="tab:orange", markeredgecolor="black", label="start")
    axes.plot(*track[-1, :2], "s", color="tab:red", markeredgecolor="black", label="finish")
    return image


def save_comparison(
    path: Path, area: shapely.Geometry, grid: Grid, true_nt: Floats, guided: SurveyedMap, lawnmower: SurveyedMap
) -> None:
    """Write a picture of the true field and two maps of it, side by side, with each map's error below it."""
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    (true_axes, *map_axes), (text_axes, *error_axes) = figure.subplots(2, 3)
    field_style = {"cmap": _FIELD_COLOURS, "vmin": true_nt.min(), "vmax": true_nt.max()}
    most_error_nt = max(np.abs(it.anomaly_nt - true_nt).max() for it in (guided, lawnmower))
    error_style = {"cmap": _ERROR_COLOURS, "vmin": 0, "vmax": most_error_nt}

    field_image = _draw_panel(true_axes, area, grid, true_nt, None, field_style)
    true_axes.set_title(f"True field\nstandard deviation {true_nt.std():.1f} nT")
    named = {"Guided survey": guided, "Lawnmower": lawnmower}
    for (name, survey), above, below in zip(named.items(), map_axes, error_axes, strict=True):
        _draw_panel(above, area, grid, survey.anomaly_nt, survey.track, field_style)
        above.set_title(f"{name}, {survey.length_m:,.0f} m\nRMS error {survey.rmse_nt:.1f} nT")
        error_image = _draw_panel(below, area, grid, np.abs(survey.anomaly_nt - true_nt), survey.track, error_style)
        below.set_title("Its difference from the true field")
    for axes in (*map_axes, *error_axes):
        axes.set(ylabel="", yticklabels=[])
    figure.colorbar(field_image, ax=map_axes, label="anomaly, nT", shrink=0.85)
    figure.colorbar(error_image, ax=error_axes, label="error, nT", shrink=0.85)

    text_axes.set_axis_off()
    caption = _CAPTION.format(guided_nt=guided.expected_nt, lawnmower_nt=lawnmower.expected_nt)
    text_axes.text(0, 0.5, caption, verticalalignment="center", fontsize=11, linespacing=1.4)
    figure.savefig(path, dpi=_DPI)


def _draw_panel(
    axes: Axes, area: shapely.Geometry, grid: Grid, values: Floats, track: Floats | None, style: dict[str, Any]
) -> AxesImage:
    image = draw_cells(axes, grid, values, interpolation="nearest", **style)
    draw_site(axes, area)
    if track is not None:
        axes.plot(*track.T, color="black", linewidth=0.9)
    return image
