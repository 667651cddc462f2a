"""Draw a site with a map and tracks on it, for the demo, the report and the studies. Needs the `plot` extra."""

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

_MAX_PIXELS = 2_000  # along a side
_THIN_LINES_FROM_POINTS = 3_000  # so that a dense track does not hide the map


def draw_cells(axes: Axes, grid: Grid, values: Floats, **style: Any) -> AxesImage:
    """Draw one value for each grid cell as an image. Where parcels lie far apart, several cells share a pixel."""
    first_cell = grid.indices.min(axis=0)
    cells_per_pixel = int(np.ptp(grid.indices, axis=0).max()) // _MAX_PIXELS + 1
    columns, rows = ((grid.indices - first_cell) // cells_per_pixel).T
    raster = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    raster[rows, columns] = values

    west, south = grid.corner + first_cell * grid.cell_m
    pixel_m = cells_per_pixel * grid.cell_m
    height, width = raster.shape
    extent = (west, west + pixel_m * width, south, south + pixel_m * height)
    return axes.imshow(raster, origin="lower", extent=extent, **style)


def draw_site(axes: Axes, area: shapely.Geometry, lines: Sequence[Floats] = ()) -> None:
    """Draw the site's outline in black and the lines of track in white, on equal axes in metres."""
    for ring in shapely.get_rings(shapely.get_parts(area)):
        axes.plot(*ring.xy, color="black", linewidth=1.2)
    width = 1.0 if sum(map(len, lines)) < _THIN_LINES_FROM_POINTS else 0.4
    casing = [withStroke(linewidth=width + 0.8, foreground="#00000080")]
    axes.add_collection(LineCollection(lines, colors="white", linewidths=width, path_effects=casing))
    axes.set(aspect="equal", xlabel="east, m", ylabel="north, m")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.autoscale_view()
