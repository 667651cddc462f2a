"""A track drawn over a variance map. Needs the `plot` extra."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from guidance.arrays import Floats
from guidance.site.grid import Grid


def draw_map(axes: Axes, area: shapely.Geometry, grid: Grid, variance: Floats, track: Floats) -> AxesImage:
    """`variance` is that of the grid's cells, as a fraction of the sill."""
    columns, rows = grid.indices.T - grid.indices.min(axis=0)[:, None]
    raster = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    raster[rows, columns] = variance
    (west, south), (east, north) = grid.points.min(axis=0) - grid.cell_m / 2, grid.points.max(axis=0) + grid.cell_m / 2
    image = axes.imshow(raster, origin="lower", extent=(west, east, south, north), vmin=0, vmax=1, cmap="viridis")
    for ring in shapely.get_rings(shapely.get_parts(area)):
        axes.plot(*ring.xy, color="black", linewidth=1.5)
    axes.plot(track[:, 0], track[:, 1], color="white", linewidth=1.2)
    axes.plot(*track[0, :2], "o", color="tab:orange", markeredgecolor="black", label="start")
    axes.plot(*track[-1, :2], "s", color="tab:red", markeredgecolor="black", label="finish")
    axes.use_sticky_edges = False
    axes.margins(0.03)
    return image


def save_picture(path: Path, area: shapely.Geometry, grid: Grid, variance: Floats, track: Floats, title: str) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(draw_map(axes, area, grid, variance, track), label="kriging variance, as a fraction of the sill")
    axes.set(title=title, xlabel="east, m", ylabel="north, m")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
