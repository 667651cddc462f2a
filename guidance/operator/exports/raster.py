"""A map as a GeoTIFF, with a named band for each of its values."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from guidance.site.frame import Frame
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, Ints
from guidance.util.errors import InputError

_BLOCK_CELLS = 256  # along a side


def write_geotiff(path: Path, frame: Frame, grid: Grid, bands: dict[str, Floats]) -> None:
    """Write one pixel for each grid cell, in the site's own projection; on a local grid, in none.

    Only blocks that hold a cell are written, so the ground between distant parcels takes neither memory nor disk.
    """
    grid_columns, grid_rows = grid.indices.T
    left_column = grid_columns.min()
    top_row = grid_rows.max()
    columns = grid_columns - left_column
    rows = top_row - grid_rows  # an image's rows count down from the north
    width = int(columns.max()) + 1
    height = int(rows.max()) + 1

    west, north = (grid.corner + grid.cell_m * np.array([left_column, top_row + 1])) / frame.metres_per_unit
    pixel_size = grid.cell_m / frame.metres_per_unit
    profile = {
        "driver": "GTiff",
        "width": width,
        "height": height,
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "compress": "deflate",
        "tiled": True,
        "blockxsize": _BLOCK_CELLS,
        "blockysize": _BLOCK_CELLS,
        "sparse_ok": True,
        "crs": frame.plane.to_wkt() if frame.is_georeferenced else None,
        "transform": rasterio.Affine(pixel_size, 0, west, 0, -pixel_size, north),
    }
    values = np.array(list(bands.values()))
    try:
        with rasterio.open(path, "w", **profile) as file:
            file.descriptions = tuple(bands)
            for window, cells in _blocks(columns, rows, width, height):
                block = np.full((len(bands), window.height, window.width), np.nan)
                block[:, rows[cells] - window.row_off, columns[cells] - window.col_off] = values[:, cells]
                file.write(block, window=window)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error})") from error


def _blocks(columns: Ints, rows: Ints, width: int, height: int) -> Iterator[tuple[Window, Ints]]:
    """Yield the window of each block that holds any cells, row by row, with the indices of those cells."""
    block_numbers = columns // _BLOCK_CELLS + rows // _BLOCK_CELLS * 2**31
    order = np.argsort(block_numbers)
    for cells in np.split(order, np.flatnonzero(np.diff(block_numbers[order])) + 1):
        left = int(columns[cells[0]]) // _BLOCK_CELLS * _BLOCK_CELLS
        top = int(rows[cells[0]]) // _BLOCK_CELLS * _BLOCK_CELLS
        yield Window(left, top, min(_BLOCK_CELLS, width - left), min(_BLOCK_CELLS, height - top)), cells
