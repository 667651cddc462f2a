"""Read a table of objects that were buried on purpose."""

import logging
import math
import re
from collections import Counter
from pathlib import Path

from guidance.site.frame import Frame
from guidance.site.table.columns import Spellings
from guidance.site.tables import Labels, read_placed
from guidance.targets.seeds import Seed
from guidance.util.errors import InputError

_MOST_SEEDS = 5_000
_M_PER_UNIT = {"ft": 0.3048, "feet": 0.3048, "in": 0.0254, "inches": 0.0254, "cm": 0.01, "mm": 0.001}
_LAST_WORD = re.compile(r"([a-z]+)\W*$")

log = logging.getLogger(__name__)


def read_seeds(path: Path, frame: Frame, spellings: Spellings) -> list[Seed]:
    """The seeds in a table. One that has no name is called by its row. Raises InputError."""
    labels = Labels()
    table = read_placed(path, frame, optional=["name", "depth_m"], parsers={"name": labels}, spellings=spellings)
    if not 0 < len(table.rows) <= _MOST_SEEDS:
        raise InputError(f"{path}: should list from 1 to {_MOST_SEEDS:,} seeds")
    if frame.is_far_from(table.rows[:, :2]):
        raise InputError(f"{path}: lies far from the site; check its columns, and crs in [site]")
    unit = _LAST_WORD.search(table.titles.get("depth_m", "").lower())
    m_per_unit = _M_PER_UNIT.get(unit[1], 1.0) if unit else 1.0
    seeds = [
        Seed(
            f"seed {number}" if math.isnan(label) else labels.names[int(label)],
            x_m,
            y_m,
            None if math.isnan(depth) else abs(depth) * m_per_unit,
        )
        for number, (x_m, y_m, label, depth) in enumerate(table.rows.tolist(), 1)
    ]
    notes = table.notes + [f"has no column {name}" for name in ("name", "depth_m") if name not in table.titles]
    notes += [
        f"lists {name} more than once" for name, count in Counter(seed.name for seed in seeds).items() if count > 1
    ]
    for note in notes:
        log.warning("%s: %s", path, note)
    return seeds
