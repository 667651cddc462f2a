"""The stripes in the north of a real walked survey, and the anomalies in its south, with and without levelling."""

import numpy as np

from guidance.cli import main
from tests.support.readings import stripes_nt
from tests.support.surveys import read_csv, write_toml


def run(folder, shared):
    case = shared / "cases/heading-stripes"
    points = np.mgrid[0:101:5, -100:100:0.5].reshape(2, -1).T
    np.savetxt(folder / "at.csv", points, delimiter=",", header="x,y")
    is_north, is_south = points[:, 1] > 30, points[:, 1] < 0
    for level in (False, True):
        sections = {"site": {"boundary": str(case / "site.csv"), "crs": "EPSG:32631"}, "conditioning": {"level": level}}
        survey = write_toml(folder / "survey.toml", sections | {"journal": {"dir": str(level)}})
        for arguments in (
            ["condition", survey, case / "survey.csv.gz", "--column", "sensor1_nt", "--out", folder / str(level)],
            ["map", survey, "--at", folder / "at.csv", "--out", folder / "map.csv"],
        ):
            assert main(list(map(str, arguments))) == 0
        mapped = read_csv(folder / "map.csv")["mean"]
        print(
            f"level = {level}: stripes of {stripes_nt(mapped[is_north], points[is_north, 0]):.1f} nT; the south spans "
            f"{np.ptp(mapped[is_south]):.0f} nT, with a standard deviation of {mapped[is_south].std():.1f}"
        )
