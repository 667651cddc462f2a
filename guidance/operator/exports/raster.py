"""A map as a GeoTIFF, with a named band for each of its values."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from guidance.site.frame import Frame
from guidance.site.grid import Grid
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

_BLOCK_CELLS = 256


def write_geotiff(path: Path, frame: Frame, grid: Grid, bands: dict[str, Floats]) -> None:
    """Block by block, so the ground between distant parcels takes neither memory nor disk."""
    (first_column, _), (_, top_row) = grid.indices.min(axis=0), grid.indices.max(axis=0)
    places = np.column_stack([grid.indices[:, 0] - first_column, top_row - grid.indices[:, 1]])
    (width, height), values = (places.max(axis=0) + 1).tolist(), np.array(list(bands.values()))
    west, north = (grid.corner + grid.cell_m * np.array([first_column, top_row + 1])) / frame.metres_per_unit
    cell = grid.cell_m / frame.metres_per_unit
    layout = {"tiled": True, "blockxsize": _BLOCK_CELLS, "blockysize": _BLOCK_CELLS, "sparse_ok": True}
    geography = {"crs": frame.plane.to_wkt(), "transform": rasterio.Affine(cell, 0, west, 0, -cell, north)}
    blocks = places // _BLOCK_CELLS @ (1, 2**31)
    order = np.argsort(blocks)
    try:
        with rasterio.open(
            path,
            "w",
            "GTiff",
            width,
            height,
            len(bands),
            dtype="float64",
            nodata=np.nan,
            compress="deflate",
            **layout | geography,
        ) as file:
            file.descriptions = tuple(bands)
            for cells in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
                left, top = (places[cells[0]] // _BLOCK_CELLS * _BLOCK_CELLS).tolist()
                block = np.full((len(bands), min(_BLOCK_CELLS, height - top), min(_BLOCK_CELLS, width - left)), np.nan)
                block[:, places[cells, 1] - top, places[cells, 0] - left] = values[:, cells]
                file.write(block, window=Window(left, top, block.shape[2], block.shape[1]))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error})") from error
