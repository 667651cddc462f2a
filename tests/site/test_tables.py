import gzip

import numpy as np
import pytest

from guidance.site import tables
from guidance.site.frame import Frame
from guidance.site.tables import read_points
from guidance.util.errors import InputError

FRAME = Frame(10, 50)
CLEAN = "lon,lat,value\n10.001,50.002,1234.5\n10.0025,50.001,-2\n"


def read(tmp_path, data, name="table.csv"):
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return read_points(tmp_path / name, FRAME, "value")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "Site survey, 2 June\n\n" + CLEAN.replace("\n", "\n,,\n# a remark\n"),
        'note,"Latitude (°)", LON ,Value [nT]\n"a, é",50.002,10.001,1234.5\n,50.001,10.0025,-2'.encode("cp1252"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    expected = np.column_stack([FRAME.metres(np.array([[10.001, 50.002], [10.0025, 50.001]])), [1234.5, -2]])
    assert read(tmp_path, data) == pytest.approx(expected)


def test_a_compressed_table_is_unpacked(tmp_path):
    assert np.array_equal(read(tmp_path, gzip.compress(CLEAN.encode()), "t.csv.gz"), read(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "needs a header row"),
        ("lon,lat,zinc\n10,50,1\n", "lon,lat,value.*begins 'lon,lat,zinc'"),
        ("lon,lat,value,value\n10,50,1,2\n", "two columns could be value"),
        (CLEAN + "10,50,\n", "line 4: value is ''"),
        (CLEAN + "10,50,nan\n", "line 4: value is 'nan'"),
        (CLEAN + "#DIV/0!,50,1\n", "line 4: lon is '#DIV/0!'"),
        (CLEAN + "10,50,1,5\n", "line 4: has more cells"),
        ("lon;lat;value\n10.001;50.002;49,895\n", "decimals or thousands"),
        ("x,y,value\n1,2,3\n", "name their system with crs"),
        ("lon,lat,value\n-33,151,3\n", "swapped"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    "odd",
    [
        "1;2;3;a",
        "",
        "  ",
        ";;;",
        "1,5;2;3",
        "1;2",
        "1;nan;3",
        "1;2;3;a;b",
        "# 1;2;3",
        '1;2;"3"',
        "1_0;2;3",
        " 1; 2;3e2",
    ],
)
def test_a_long_table_is_read_at_once_just_as_it_is_row_by_row(tmp_path, monkeypatch, odd):
    rows = [f"{a};{b};{c};x" for a, b, c in np.random.default_rng(0).normal(size=(1200, 3))]
    (tmp_path / "t.csv").write_text("\n".join(["lat;lon;value;note", *rows[:600], odd, *rows[600:]]))

    def outcome():
        try:
            return tables.read_columns(tmp_path / "t.csv", [("lon", "lat", "value")])[1].tolist()
        except InputError as error:
            return str(error)

    at_once = outcome()
    monkeypatch.setattr(tables, "_MIN_FAST_PATH_LINES", 10**9)
    assert at_once == outcome()
