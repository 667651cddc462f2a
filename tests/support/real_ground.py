"""Squares of real magnetic grids, and the lines of a real walked survey."""

import functools

import numpy as np
import shapely
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator

from guidance.cli import main
from guidance.planning.route import Route
from tests.support.surveys import lon_lat, read_csv, write_survey, write_toml

REGIONS = ("osborne", "blanca", "mississippi")
SIDE_M = 1000.0
NODES = 121  # along a square's side, whatever its true size
AXIS = np.linspace(0, SIDE_M, NODES)


@functools.cache
def _grid(shared, region):
    x, y, values = np.loadtxt(shared / f"data/mag-{region}/grid.csv.gz", delimiter=",", skiprows=1).T
    columns, rows = (np.unique(axis, return_inverse=True)[1] for axis in (x, y))
    grid = np.full((columns.max() + 1, rows.max() + 1), np.nan)
    grid[columns, rows] = values
    return grid


def random_square(shared, region, rng):
    """The field on a random square of a region, as a function of points."""
    grid = _grid(shared, region)
    while True:
        column, row = rng.integers(np.array(grid.shape) - NODES)
        square = grid[column:, row:][:NODES, :NODES]
        if np.isfinite(square).all():
            return RegularGridInterpolator((AXIS, AXIS), square - square.mean(), bounds_error=False, fill_value=None)


def write_square(folder, truth, turn_radius_m, plan):
    """A survey of the square with no model given."""
    nodes = np.reshape(np.meshgrid(AXIS, AXIS), (2, -1)).T
    table = np.column_stack([lon_lat(nodes), truth(nodes)])
    np.savetxt(folder / "truth.csv", table, "%.9f", ",", header="lon,lat,value")
    return write_survey(
        folder,
        shapely.box(0, 0, SIDE_M, SIDE_M),
        start=(50, 50),
        model=None,
        vehicle={"speed_mps": 5.0, "turn_radius_m": turn_radius_m},
        plan=plan,
        journal={"dir": "journal"},
        sim={"truth": "table", "table": "truth.csv", "background_nt": 0, "gps_hz": 4.0},
    )


def lawnmower_error_nt(truth, lines, points):
    """The length of an edge-to-edge lawnmower, and a thin-plate spline's RMSE, averaged over the two directions."""
    ends = [[(0, y), (SIDE_M, y)][:: (-1) ** line] for line, y in enumerate((np.arange(lines) + 0.5) * SIDE_M / lines)]
    errors_nt = []
    for corners in (np.reshape(ends, (-1, 2)), np.reshape(ends, (-1, 2))[:, ::-1]):
        route = Route.through(corners)
        places = route.supports(SIDE_M / lines / 4)
        spline = RBFInterpolator(places / SIDE_M, truth(places), smoothing=1e-7)
        errors_nt.append(rms(spline(points / SIDE_M) - truth(points)))
    return route.length_m, np.sqrt(np.prod(errors_nt))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def held_out_lines(shared, folder, column, parity):
    """Map every other line of the Stage2018 survey by the commands, and predict the lines between them.

    Returns the supports, the held-out readings, each as rows of x, y, value, and the map's values at those readings.
    """
    table = read_csv(shared / "data/mag-stage2018/survey.csv.gz")
    rows = np.column_stack([table["x_m"] + 500_000, table["y_m"] + 5_000_000, table[column], table["line"]])
    is_kept = np.round(table["x_m"] / 5) % 2 == parity
    kept_x = rows[is_kept, 0]
    held = rows[(kept_x.min() < rows[:, 0]) & (rows[:, 0] < kept_x.max()) & ~is_kept, :3][::5]
    np.savetxt(folder / "readings.csv", rows[is_kept], "%.4f", ",", header="x,y,value,line")
    np.savetxt(folder / "at.csv", held[:, :2], "%.4f", ",", header="x,y")
    corners = shapely.get_coordinates(shapely.multipoints(rows[:, :2]).envelope)
    np.savetxt(folder / "site.csv", corners, "%.4f", ",", header="x,y")
    sections = {"site": {"boundary": "site.csv", "crs": "EPSG:32631"}, "journal": {"dir": "journal"}}
    survey = str(write_toml(folder / "survey.toml", sections))
    assert main(["condition", survey, str(folder / "readings.csv"), "--out", str(folder / "journal")]) == 0
    assert main(["map", survey, "--at", str(folder / "at.csv"), "--out", str(folder / "map.csv")]) == 0
    lines = np.split(rows[is_kept, :3], np.flatnonzero(np.diff(rows[is_kept, 3])) + 1)
    supports = np.array([part.mean(axis=0) for line in lines for part in np.array_split(line, len(line) // 11)])
    return supports, held, read_csv(folder / "map.csv")["mean"]


def spline_through(supports, points):
    middle = supports[:, :2].mean(axis=0)
    return RBFInterpolator(supports[:, :2] - middle, supports[:, 2], smoothing=1e-6)(points[:, :2] - middle)
