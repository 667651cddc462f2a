"""Tables of readings over a known field, with known errors."""

import numpy as np
import shapely

from guidance.cli import main
from guidance.cli.stored import stored_fit
from guidance.loader.setup import SurveySetup
from tests.support.surveys import lon_lat, write_survey

SQUARE = shapely.box(0, 0, 300, 300)
START_UNIX_S = 1.78e9
SPEED_MPS = 5.0


def field_nt(points):
    """Smooth, with features some tens of metres wide."""
    rng = np.random.default_rng(5)
    waves = rng.normal(0, 1 / 22, (2, 60))
    return 5e4 + 3 * np.cos(np.asarray(points) @ waves + rng.uniform(0, 7, 60)).sum(axis=1)


def lines(count, is_east_west=True, step_m=1.0):
    """Rows of x, y, heading in radians from north, and line number. Every other line runs the other way."""
    along = np.arange(0, 300, step_m)
    rows = []
    for number, across in enumerate((np.arange(count) + 0.5) * 300 / count):
        is_back = number % 2
        places = np.column_stack([along[:: 1 - 2 * is_back], np.full(len(along), across)])
        heading_rad = np.pi * (is_back + is_east_west / 2)
        rows.append(
            np.column_stack([places[:, :: 1 if is_east_west else -1], np.tile((heading_rad, number), (len(along), 1))])
        )
    return np.vstack(rows)


CROSSED = np.vstack([lines(8), lines(5, is_east_west=False) + np.array([0, 0, 0, 8])])


def times_s(track):
    """At an even speed, the ways between the lines included."""
    return START_UNIX_S + np.r_[0, np.cumsum(np.hypot(*np.diff(track[:, :2], axis=0).T))] / SPEED_MPS


def conditioned(folder, track, values, times=None, **changes):
    """A survey with no model, whose journal `guidance condition` has made from these readings."""
    folder.mkdir(exist_ok=True)
    table = np.column_stack([lon_lat(track[:, :2]), values, times_s(track) if times is None else times, track[:, 3]])
    np.savetxt(folder / "readings.csv", table, "%.9f", ",", header="lon,lat,value,time,line", comments="")
    sections = {"model": None, "vehicle": {"speed_mps": SPEED_MPS}, "journal": {"dir": "journal"}} | changes
    survey = write_survey(folder, SQUARE, **sections)
    assert main(["condition", str(survey), str(folder / "readings.csv"), "--out", str(folder / "journal")]) == 0
    return SurveySetup.load(survey)


def fit_and_error_nt(setup):
    """The fit to a survey's journal, and its map's true error, a constant apart."""
    fit, _ = stored_fit(setup, setup.config.model.is_learned)
    points = np.random.default_rng(0).uniform(20, 280, (1000, 2))
    return fit, float(np.std(fit.kriged_map(setup.site.frame.metres(lon_lat(points))).mean() - field_nt(points)))


def stripes_nt(mapped, x_m):
    """The RMS of how far each line's mean stands from the mean of its two neighbours."""
    means = np.array([mapped[x_m == x].mean() for x in np.unique(x_m)])
    return float(np.sqrt(np.mean((means[1:-1] - (means[2:] + means[:-2]) / 2) ** 2)))
