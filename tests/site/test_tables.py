import gzip
import re

import numpy as np
import openpyxl
import pytest

from guidance.site import tables
from guidance.site.frame import Frame
from guidance.site.table import source
from guidance.site.table.numbers import Numbers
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
        "title\n" * 50 + CLEAN,
        "id,lon,lat,value\n1,10.001,50.002,1234.5\n2,10.0025,50.001,-2\nAverage,10.00175,50.0015,616.25\n",
        CLEAN.replace("value\n", "value\ndeg,deg,nT\n") + "lon,lat,value\n",
        CLEAN.replace("1234.5", '"1,234.5"').replace("-2", "\u22122 nT"),
        "lon;lat;value\n10,001;50,002;1.234,5\n10,0025;50,001;-2\n",
        "lon;lat;value\n10,001;50,002;1\u00a0234,5\n10,0025;50,001;-2\n",
        "lon;lat;value\n10°00'03.6\"E;50°0'7.2\"N;1234.5\nE10 00.15;50:00:03.6;-2\n",
        "lat,ns,lon,ew,value\n5000.12,N,01000.06,E,1234.5\n5000.06,N,01000.15,E,-2\n",
        "# lon lat alt (m) value [nT] sats\n10.001 50.002 7 1234.5 9\n10.0025\t50.001 7 -2 9\n",
        "lon lat time value\n10.001 50.002 2026-05-14 10:00:00 1234.5\n10.0025 50.001 2026-05-14 10:00:01 -2\n",
        "/ XYZ\n/ LON LAT MAG\n/=== === ===\nLine 10\n10.001 50.002 1234.5\n//Flight 2\nTie 5\n10.0025 50.001 -2\n",
        "lon,lat,value,note\n10.001,50.002,1234.5\n10.0025,50.001,-2\n",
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
        (CLEAN + "10,50,48O12\n", "line 4: value is '48O12'"),
        (CLEAN + "10°61'E,50,1\n", "line 4: lon is"),
        (CLEAN + "10.001N,50,1\n", "line 4: lon is"),
        ("lon,lat,value\n10,50,\n10,50,*\n", "no row that can be used"),
        ("lon lat sensor height value sats\n10.001 50.002 2 48000 9\n", "has 5 cells, but the header has 6 names"),
        ("id,lon,lat,value,sats\n10.001,50.002,48000,9\n", "has 4 cells, but the header has 5 names"),
        ("lon;lat;value\n10,0011;50,0021;49.895\n", "point could mark decimals or thousands"),
        ("title\n" * 51 + CLEAN, "51 lines above its header, and the limit is 50"),
        (b"\xd0\xcf\x11\xe0\0\0", "old or locked Excel workbook"),
        (b"PK\x03\x04\0\0", "no .xlsx workbook"),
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
        "1;2;inf",
        "1.234;2;3.456",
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
    monkeypatch.setattr(Numbers, "at_once", lambda self, cells: None)
    assert at_once == outcome()


def rows_with(odd, values):
    rows = [f"{10 + 1e-5 * row:.5f},{50 + 1e-5 * (row % 3):.5f},{value}" for row, value in enumerate(values)]
    return "\n".join(["lon,lat,value", rows[0], odd, *rows[1:]])


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        *((f"10,50,{cell}", "no value") for cell in ("", "NaN", "*", "#N/A", "NULL", "-")),
        *(
            (f"10,50,{cell}", "a dummy")
            for cell in (-9999, -9999.99, -99999, 99999.9, -999.25, -1e32, 1.70141e38, 0, -99)
        ),
        ("-9999,-9999,48000", "a dummy"),
        *((row, "no position") for row in ("0,0,48000", ",,48000", "#DIV/0!,50,48000", "End of line")),
    ],
)
def test_a_row_with_missing_data_is_left_out_and_counted(tmp_path, caplog, odd, cause):
    assert read(tmp_path, rows_with(odd, range(48000, 48010)))[:, 2].tolist() == list(range(48000, 48010))
    assert re.search(f"left out 1 of 11 rows, for {cause}.*: line 3$", caplog.messages[0])


def test_values_that_only_look_like_dummies_are_kept(tmp_path, caplog):
    assert len(read(tmp_path, rows_with("10,50,-999", range(-1500, 1500, 100)))) == 31
    (tmp_path / "grid.csv").write_text(
        "x,y,value\n" + "".join(f"{x},{y},0\n" for x in (0, 999, 1998) for y in range(9))
    )
    assert len(tables.read_columns(tmp_path / "grid.csv", [("x", "y", "value")])[1]) == 27
    assert not caplog.messages


@pytest.mark.parametrize(("odd", "named"), [("10,50,4800.1", "value, such as 4800.1"), ("1,50,48000", "the position")])
def test_a_stray_is_kept_and_named(tmp_path, caplog, odd, named):
    assert len(read(tmp_path, rows_with(odd, range(48000, 48010)))) == 11
    assert re.search(f"{named} .*far from all the rest on line 3", caplog.messages[0])


def test_a_cell_lost_between_blanks_shifts_no_column(tmp_path, caplog):
    text = "lon lat alt value sats\n10 50 7 48000 9\n10 50   48001 9\n10 50 7 48002 9\n"
    assert read(tmp_path, text)[:, 2].tolist() == [48000, 48002]
    assert "line 3" in caplog.text


def test_another_unit_and_a_guessed_column_are_named(tmp_path, caplog):
    read(tmp_path, CLEAN.replace("value", "TMI (µT)"))
    assert "TMI (µT) is taken as the value" in caplog.text
    assert "is in µT, and is not converted" in caplog.text


def test_a_workbook_is_read_from_its_first_sheet_that_has_the_columns(tmp_path, caplog):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the survey"])
    sheet = workbook.create_sheet("Day 1")
    for row in (["lon", "lat", "note", "value"], [10.001, 50.002, 'a "b"\nc', 1234.5], [10.0025, 50.001, None, -2]):
        sheet.append(row)
    workbook.save(tmp_path / "t.xlsx")
    assert np.array_equal(read_points(tmp_path / "t.xlsx", FRAME, "value"), read(tmp_path, CLEAN))
    assert "only the sheet 'Day 1'" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_of_many_pieces_and_batches_is_read_whole(tmp_path, encoding):
    text = "lon,lat,value,note\r\n" + "".join(f"10.001,50.002,{row}.5,é€\r\n" for row in range(60_000))
    assert np.array_equal(read(tmp_path, text.encode(encoding))[:, 2], np.arange(60_000) + 0.5)


@pytest.mark.parametrize(
    ("limit", "said"), [("MAX_LINES", "more than 1,100,000 lines"), ("MAX_BYTES", "over the limit")]
)
def test_a_table_past_a_limit_is_refused_before_a_row_is_parsed(tmp_path, monkeypatch, limit, said):
    monkeypatch.setattr(source, limit, 1_100_000)
    with pytest.raises(InputError, match=said):
        read(tmp_path, gzip.compress(b"lon,lat,value\n10,50,x\n" + b"10,50,1\n" * 1_200_000, 1), "t.csv.gz")
