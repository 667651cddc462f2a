"""Damaged files are read or refused, and damaged sensor bytes never put a rejected reading into the map."""

import contextlib

import numpy as np
import pytest

from drivers.instruments import G882Format
from drivers.ports import Chunk
from guidance.loader.setup import SurveySetup
from guidance.mission.survey import Survey
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.site.boundary import Site
from guidance.site.tables import read_columns, unix_s
from guidance.util.errors import InputError
from sim.sensors import nmea_epoch
from tests.support.surveys import lon_lat, metres, write_survey

DAMAGED_COPIES = 100
MAX_LINES = 80  # a longer file is cut, at the end of a line so that it can still be read


def damaged(data, rng, count):
    """Bytes changed, and a stretch cut out."""
    data = np.frombuffer(data, np.uint8).copy()
    is_text = rng.random() < 0.7
    data[rng.integers(len(data), size=count)] = rng.choice(list(b'09-e,;.\n" *') if is_text else range(256), count)
    start = rng.integers(len(data))
    return np.delete(data, slice(start, start + rng.choice([0, 0, 1, 40]))).tobytes()


def table(path):
    return read_columns(path, [("lon", "lat", "value", "time")], {"time": unix_s})[1]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("mag-exports/geometrics-magarrow.csv", table),
        ("mag-exports/marine-magnetics-bob.txt", table),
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


def test_only_whole_good_records_reach_the_map(tmp_path):
    """Cold readings are 60,000 nT, so one that slipped through would show. The despiker is off."""
    setup, rng = SurveySetup.load(write_survey(tmp_path, conditioning={"spike_nt": 0})), np.random.default_rng(0)
    survey = Survey(setup, G882Format())
    for tick in range(1500):
        at_s, fix = tick / 10, nmea_epoch(tick / 10, *lon_lat((20 + tick / 5, 40))[0])
        bad = [b"$ 60000.000,0010\r\n", b"$ 60000.0\r\n", b"$199999.000,1200\r\n", rng.bytes(30) + b"\r\n"]
        survey.receive(Chunk("magnetometer", at_s, bad[rng.integers(4)] + b"$ 50000.000,1200\r\n"), at_s)
        survey.receive(Chunk("gps", at_s, damaged(fix, rng, 1) if rng.random() < 0.5 else fix), at_s)
        survey.tick(at_s)
    rows = survey.mission.dataset.rows()
    assert len(rows) >= 18
    assert min(survey.sensors.rejected.values()) > 100
    assert rows[:, 2] == pytest.approx(50_000)
    assert metres(setup.site.frame.lon_lat(rows))[:, 1] == pytest.approx(40, abs=0.01)
