"""Damaged files are read or refused."""

import contextlib

import numpy as np
import pytest

from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.site.boundary import Site
from guidance.site.tables import read_columns
from guidance.util.errors import InputError
from tests.support.damage import damaged

DAMAGED_COPIES = 100
MAX_LINES = 80  # a longer file is cut, at the end of a line so that it can still be read


def table(path):
    return read_columns(path, [("lon", "lat", "value", "time")])[1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("mag-exports/geometrics-magarrow.csv", table),
        ("mag-exports/marine-magnetics-bob.txt", table),
        ("mag-exports/marine-magnetics-sealink.txt", table),
        ("../cases/gem-base-file/base.txt", lambda path: BaseStation.read(path).times_unix_s),
        ("mag-exports/sensys-magdrone-r3.csv", table),
        ("mag-exports/bou20141104vmin.min", lambda path: BaseStation.read(path).times_unix_s),
        ("sites/TentsmuirUnproj.shp", lambda path: Site.read(path).area.area),
        ("sites/TentsmuirUnproj.dbf", lambda path: Site.read(path.with_suffix(".shp")).area.area),
        ("sites/TentsmuirUnproj.prj", lambda path: Site.read(path.with_suffix(".shp")).area.area),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_gives_numbers_or_a_message(shared, tmp_path, name, read):
    source = shared / "data" / name
    for part in source.parent.glob(f"{source.stem}.*"):
        (tmp_path / part.name).write_bytes(part.read_bytes())
    path = tmp_path / source.name
    undamaged = b"".join(source.read_bytes().splitlines(keepends=True)[:MAX_LINES])
    path.write_bytes(undamaged)
    assert np.size(read(path))

    rng = np.random.default_rng(0)
    accepted = 0
    for _ in range(DAMAGED_COPIES):
        path.write_bytes(damaged(undamaged, rng, 2))
        with contextlib.suppress(InputError):
            assert np.isfinite(read(path)).all()
            accepted += 1
    assert 0 < accepted < DAMAGED_COPIES
