"""A closed-loop survey of real aeromagnetic data, through ptys, the daemon and ZeroMQ."""

import subprocess
import sys

import numpy as np
import shapely

from guidance.site.tables import read_columns
from sim.demo import free_address, running_daemon
from tests.support.surveys import metres, read_csv, write_survey

ORIGIN = (140.62, -22.05)


def survey_a_crop(shared, folder, side_m, budget_m, speedup):
    """Returns the site, the true track, and the real and the mapped values at real readings in the site."""
    _, rows = read_columns(
        shared / "data/mag-osborne/osborne-magnetic.csv.xz", [("lon", "lat", "total_field_anomaly_nt")]
    )
    rows = rows[(np.abs(rows[:, :2] - ORIGIN) < 0.15).all(axis=1)]
    area, places = shapely.box(0, 0, side_m, side_m), metres(rows[:, :2], ORIGIN)
    real = rows[shapely.contains_xy(area, *places.T)][::5]
    np.savetxt(
        folder / "truth.csv",
        rows[shapely.contains_xy(area.buffer(500), *places.T)],
        "%.5f",
        ",",
        header="lon,lat,value",
    )
    np.savetxt(folder / "at.csv", real[:, :2], "%.5f", ",", header="lon,lat")
    survey = write_survey(
        folder,
        area,
        ORIGIN,
        (400, 400),
        model={"covariance": "matern", "smoothness": 1.5, "range_m": 3000, "sill": 1e4, "nugget": 25},
        vehicle={"speed_mps": 60.0, "turn_radius_m": 200},
        plan={"budget_m": budget_m, "seconds": 1.0},
        gps={"port": "gps.pty"},
        magnetometer={"port": "magnetometer.pty"},
        bus={"publish": free_address()},
        journal={"dir": "journal"},
        sim={"truth": "table", "table": "truth.csv", "drift_mps": 5.0, "gps_noise_m": 1.0},
    )
    with running_daemon(survey, folder / "daemon.log"):
        vehicle = ["-m", "sim", "vehicle", survey, "--speedup", str(speedup), "--track", folder / "track.csv"]
        subprocess.run([sys.executable, *vehicle], check=True, timeout=600)
    krige = ["-m", "guidance", "map", survey, "--at", folder / "at.csv", "--out", folder / "map.csv"]
    subprocess.run([sys.executable, *krige], check=True)
    track = read_csv(folder / "track.csv")
    line = shapely.LineString(metres(np.column_stack([track["lon"], track["lat"]]), ORIGIN))
    return area, line, real[:, 2], read_csv(folder / "map.csv")["mean"] - 50_000
