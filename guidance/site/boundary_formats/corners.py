"""A boundary given as a table of corners."""

from pathlib import Path

import numpy as np

from guidance.site.boundary_formats.shapes import MIN_CORNERS, Drawing, DrawnShape
from guidance.site.setting_names import LOCAL_GRID_HINT, SettingNames
from guidance.site.table.columns import Spellings
from guidance.site.tables import Labels, position_choices, read_columns
from guidance.util.errors import InputError


def read_corners(path: Path, crs: str | None, spellings: Spellings, setting_names: SettingNames) -> Drawing:
    """Read corners listed in order round the outline, as `lon,lat` or as `x,y` in `crs`.

    A `ring` column tells several outlines apart, and names them.
    """
    labels = Labels()
    found, rows = read_columns(path, position_choices(crs is not None), {"ring": labels}, ["ring"], spellings)
    is_in_crs = found[0] == "x"
    if is_in_crs and crs is None:
        raise InputError(
            f"{path}: has x,y columns; name their system with {setting_names.crs}, or give lon,lat; {LOCAL_GRID_HINT}"
        )
    _, _, ring_numbers = np.nan_to_num(rows).T
    names = labels.names or [""]
    shapes = [DrawnShape(name, [rows[ring_numbers == number, :2]]) for number, name in enumerate(names)]
    if any(len(shape.rings[0]) < MIN_CORNERS for shape in shapes):
        raise InputError(f"{path}: an outline needs three corners or more")
    return Drawing(shapes, crs if is_in_crs else "OGC:CRS84")
