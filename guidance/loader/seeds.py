"""Read a table of objects that were buried on purpose."""

import logging
import math
import re
from collections import Counter
from pathlib import Path

from guidance.site.frame import Frame
from guidance.site.table.columns import Spellings, Table
from guidance.site.tables import Labels, read_placed
from guidance.targets.seeds import Seed
from guidance.util.errors import InputError

_MOST_SEEDS = 5_000
_M_PER_UNIT = {
    r"(m|met(re|er)s?)?": 1.0,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
    r"ft|feet|foot|'": 0.3048,
    r'in|inch(es)?|"': 0.0254,
}
_NOT_UNIT = re.compile(r"depth|bg[sl]")  # below ground surface, or level
_WORD = re.compile(r"""[a-z]+|['"]""")

log = logging.getLogger(__name__)


def read_seeds(path: Path, frame: Frame, spellings: Spellings) -> list[Seed]:
    """The seeds in a table. One that has no name is called by its row. Raises InputError."""
    labels = Labels()
    table = read_placed(path, frame, optional=["name", "depth_m"], parsers={"name": labels}, spellings=spellings)
    if not 0 < len(table.rows) <= _MOST_SEEDS:
        raise InputError(f"{path}: should list from 1 to {_MOST_SEEDS:,} seeds")
    if frame.is_far_from(table.rows[:, :2]):
        raise InputError(f"{path}: lies far from the site; check its columns, and crs in [site]")
    m_per_unit = _depth_m_per_unit(table)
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


def _depth_m_per_unit(table: Table) -> float:
    """By the unit in brackets, in a row of units, or at the end of the title. Raises InputError if it is not known."""
    stated = table.units.get("depth_m", "")
    title = table.titles.get("depth_m", "")
    *_, unit = "", *_WORD.findall(_NOT_UNIT.sub(" ", (stated or title).lower()))
    for pattern, m_per_unit in _M_PER_UNIT.items():
        if re.fullmatch(pattern, unit):
            return m_per_unit
    if stated:
        raise InputError(f"{table.path}: the depth is in {stated!r}, which is not m, cm, mm, ft or in; convert it")
    return 1.0
