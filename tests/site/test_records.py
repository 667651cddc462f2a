"""Tables with rules of their own."""

import numpy as np

from guidance.site.frame import Frame
from guidance.site.records import read_lines
from guidance.site.tables import read_points


def test_a_route_s_rows_are_gathered_by_vehicle_and_line(tmp_path):
    rows = ["a,1,10,50", "b,1,10,50.001", "a,1,10.001,50", "b,1,10.002,50.001", "a,2,10,50.002", "a,2,10.003,50.002"]
    (tmp_path / "route.csv").write_text("\n".join(["vehicle,line,lon,lat", *rows]))
    lines = read_lines(tmp_path / "route.csv", lambda path, **options: read_points(path, Frame(10, 50), **options))
    assert [round(np.ptp(line[:, 0])) for line in lines] == [72, 215, 143]
