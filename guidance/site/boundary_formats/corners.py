"""A table of corners."""

from pathlib import Path

import numpy as np

from guidance.site.boundary_formats.shapes import Drawing, DrawnShape
from guidance.site.tables import Labels, Spellings, read_columns
from guidance.util.errors import InputError


def read_corners(path: Path, crs: str | None, spellings: Spellings) -> Drawing:
    """In order round the outline. A `ring` column tells several outlines apart, and names them."""
    labels, choices = Labels(), [("x", "y"), ("lon", "lat")] if crs else [("lon", "lat"), ("x", "y")]
    found, rows = read_columns(path, choices, {"ring": labels}, ["ring"], spellings)
    if found[0] == "x" and crs is None:
        raise InputError(f"{path}: has x,y columns; name their system with crs in [site], or give lon,lat")
    numbers = np.nan_to_num(rows[:, 2])
    shapes = [DrawnShape(name, [rows[numbers == number, :2]]) for number, name in enumerate(labels.names or [""])]
    if any(len(shape.rings[0]) < 3 for shape in shapes):
        raise InputError(f"{path}: an outline needs three corners or more")
    return Drawing(shapes, crs if found[0] == "x" else "OGC:CRS84")
