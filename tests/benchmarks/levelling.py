"""Drone surveys of real squares in closed loop, with errors that the survey file does not declare."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import shapely

from guidance.cli.stored import stored_fit, stored_progress
from guidance.journal.writer import Journal
from guidance.kriging.fitting.selection import NINETY_PERCENT_SIGMAS
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from sim.closed_loop import ClosedLoop
from tests.support.real_ground import AXIS, REGIONS, SIDE_M, lawnmower_error_nt, random_square
from tests.support.surveys import lon_lat, write_survey

SCALE = 0.3  # so the site is 300 m wide
LINES = 12
SPEED_MPS = 8.0
BUDGET_M = (LINES + 1) * SCALE * SIDE_M
LAWNMOWER_ERROR_NT = 8.0
SIM_START_UNIX_S = 1_767_254_400


def survey(folder, shared, seed, number):
    rng = np.random.default_rng([seed, number])
    square = random_square(shared, REGIONS[number % len(REGIONS)], rng)
    nodes = np.reshape(np.meshgrid(AXIS, AXIS), (2, -1)).T
    values = square(nodes) * LAWNMOWER_ERROR_NT / lawnmower_error_nt(square, LINES, nodes[::7])[1]
    lag_s = rng.uniform(0.1, 0.5) * (-1) ** number
    headings_rad = np.arange(8) * np.pi / 4 - rng.uniform(0, 2 * np.pi)
    heading_nt = 5 * np.cos(headings_rad) + 2 * np.cos(2 * headings_rad)
    drift_nt = BaseStation.read(shared / "data/base-boulder/bou20141105vmin.min").changes_nt[rng.integers(780, 950) :][
        :480
    ]
    every_s = BUDGET_M / SPEED_MPS / len(drift_nt)  # eight hours of a real day, in one flight

    folder.mkdir()
    np.savetxt(
        folder / "truth.csv", np.column_stack([lon_lat(SCALE * nodes), values]), "%.9f", ",", header="lon,lat,value"
    )
    sim = {"seed": number, "truth": "table", "table": "truth.csv", "gps_hz": 10.0, "magnetometer_hz": 20.0}
    sim |= {"undeclared_lag_s": lag_s, "undeclared_heading_error_nt": heading_nt.tolist()}
    sim |= {"undeclared_drift_nt": drift_nt.tolist(), "undeclared_drift_every_s": every_s}
    changes = {"vehicle": {"speed_mps": SPEED_MPS, "turn_radius_m": 5}, "plan": {"budget_m": BUDGET_M, "seconds": 0.4}}
    site = shapely.box(0, 0, SCALE * SIDE_M, SCALE * SIDE_M)
    setup = SurveySetup.load(write_survey(folder, site, model=None, sim=sim, journal={"dir": "journal"}, **changes))
    with Journal(folder / "journal", setup.site, is_durable=False) as journal:
        ClosedLoop(setup, journal=journal).run()
    return judged(setup, lag_s, heading_nt, drift_nt, every_s, rng.normal(0, 20))


def judged(setup, lag_s, heading_nt, drift_nt, every_s, offset_nt):
    """The lag's relative error, and each estimate's errors in its own standard deviations."""
    measurements = stored_progress(setup).measurements
    found = stored_fit(setup, learns=True)[0].levelling

    def true_drift_nt(unix_s):
        return np.interp((unix_s - SIM_START_UNIX_S) / every_s, range(len(drift_nt)), drift_nt)

    drifts_nt = true_drift_nt(np.array([row.unix_s for row in measurements.acquisitions]))
    is_driven = np.isfinite(found.heading_nt.values)
    true_heading_nt = heading_nt - heading_nt[is_driven].mean()

    # For the offset, the last third of the same track is taken to be the next day's.
    first = 2 * len(measurements.supports) // 3
    supports = [
        row._replace(value=row.value + offset_nt * (at >= first)) for at, row in enumerate(measurements.supports)
    ]
    times = [
        row._replace(unix_s=row.unix_s + 86_400 * (at >= first)) for at, row in enumerate(measurements.acquisitions)
    ]
    two_days = replace(measurements, supports=supports, acquisitions=times)
    (offset,) = stored_fit(setup, learns=True, measurements=two_days)[0].levelling.offsets
    true_offset_nt = offset_nt + drifts_nt[first:].mean() - drifts_nt[:first].mean()
    errors = {
        "lag, s": (found.lag_s.values - lag_s, found.lag_s.sigmas),
        "heading error, nT": (
            (found.heading_nt.values - true_heading_nt)[is_driven],
            found.heading_nt.sigmas[is_driven],
        ),
        "drift, nT": (found.drift_nt.values - true_drift_nt(found.knots_s) + drifts_nt.mean(), found.drift_nt.sigmas),
        "offset, nT": (np.array([offset.value_nt - true_offset_nt]), np.array([offset.sigma_nt])),
    }
    return found.corrections.lag_s / lag_s - 1, errors


def run(folder, shared, count=18, seed=7):
    with ProcessPoolExecutor(2) as pool:
        futures = [pool.submit(survey, folder / str(number), shared, seed, number) for number in range(count)]
        lag_errors, errors = zip(*(future.result() for future in futures), strict=True)
    sizes = np.abs(lag_errors)
    print(f"the lag applied is within 20% on {np.sum(sizes < 0.2)} of {count}; median {np.median(sizes):.1%}")
    for name in errors[0]:
        differences, sigmas = map(np.concatenate, zip(*(row[name] for row in errors), strict=True))
        held = np.mean(np.abs(differences) < NINETY_PERCENT_SIGMAS * sigmas)
        print(f"{name}: RMS error {np.sqrt(np.mean(differences**2)):.3g}; 90% intervals hold {held:.0%}")
