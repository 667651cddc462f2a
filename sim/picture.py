"""Draw a track over a variance map. Needs the `plot` extra."""

from pathlib import Path

import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from guidance.operator.pictures import draw_cells, draw_site
from guidance.site.grid import Grid
from guidance.util.arrays import Floats


def draw_map(axes: Axes, area: shapely.Geometry, grid: Grid, variance: Floats, track: Floats) -> AxesImage:
    """Draw the grid's `variance`, in sills, under the site and the track. Returns the image, for a colour bar."""
    image = draw_cells(axes, grid, variance, vmin=0, vmax=1)
    draw_site(axes, area, [track[:, :2]])
    axes.plot(*track[0, :2], "o", color="tab:orange", markeredgecolor="black", label="start")
    axes.plot(*track[-1, :2], "s", color="tab:red", markeredgecolor="black", label="finish")
    return image


def save_picture(path: Path, area: shapely.Geometry, grid: Grid, variance: Floats, track: Floats, title: str) -> None:
    """Write what `draw_map` draws to an image file, with a title, a colour bar and a legend."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    image = draw_map(axes, area, grid, variance, track)
    figure.colorbar(image, label="kriging variance, as a fraction of the sill")
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
