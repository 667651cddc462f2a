"""A site with a map and tracks on it, for the demo, the report and the studies. Needs the `plot` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke

from guidance.site.grid import Grid
from guidance.util.arrays import Floats

_MOST_PIXELS = 2_000  # along a side


def draw_cells(axes: Axes, grid: Grid, values: Floats, **style: Any) -> AxesImage:
    """Where parcels lie far apart, several cells share a pixel."""
    first = grid.indices.min(axis=0)
    shared = int(np.ptp(grid.indices, axis=0).max()) // _MOST_PIXELS + 1
    columns, rows = ((grid.indices - first) // shared).T
    raster = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    raster[rows, columns] = values
    (west, south), side_m = grid.corner + first * grid.cell_m, shared * grid.cell_m
    extent = west, west + side_m * raster.shape[1], south, south + side_m * raster.shape[0]
    return axes.imshow(raster, origin="lower", extent=extent, **style)


def draw_site(axes: Axes, area: shapely.Geometry, lines: Sequence[Floats] = ()) -> None:
    for ring in shapely.get_rings(shapely.get_parts(area)):
        axes.plot(*ring.xy, color="black", linewidth=1.2)
    width = 1.0 if sum(map(len, lines)) < 3_000 else 0.4
    casing = [withStroke(linewidth=width + 0.8, foreground="#00000080")]
    axes.add_collection(LineCollection(lines, colors="white", linewidths=width, path_effects=casing))
    axes.set(aspect="equal", xlabel="east, m", ylabel="north, m")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.autoscale_view()
