"""Surveys of real squares that stop at `target_error_nt`: their true error, and a lawnmower's distance to match it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from guidance.cli.stored import stored_fit
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from sim.closed_loop import ClosedLoop
from tests.support.real_ground import REGIONS, SIDE_M, lawnmower_error_nt, random_square, rms, write_square
from tests.support.surveys import lon_lat

TARGET_LINES = (7, 10, 14)  # each target is the error of a lawnmower with so many lines, in turn
LAWNMOWER_LINES = (3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 29)


def survey(folder, shared, seed, number):
    rng = np.random.default_rng([seed, number])
    truth = random_square(shared, REGIONS[number % len(REGIONS)], rng)
    lines = TARGET_LINES[number // len(REGIONS) % len(TARGET_LINES)]
    points = rng.uniform(0, SIDE_M, (3000, 2))
    lengths_m, errors_nt = np.transpose([lawnmower_error_nt(truth, count, points) for count in LAWNMOWER_LINES])
    target_nt = float(errors_nt[LAWNMOWER_LINES.index(lines)])

    folder.mkdir()
    plan = {"budget_m": None, "target_error_nt": target_nt, "seconds": 0.6}
    setup = SurveySetup.load(write_square(folder, truth, SIDE_M / lines / 9, plan))
    with Journal(folder / "journal", setup.site, is_durable=False) as journal:
        loop = ClosedLoop(setup, journal=journal)
        loop.run()
    fit, _ = stored_fit(setup, learns=True)
    error_nt = rms(fit.kriged_map(setup.site.frame.metres(lon_lat(points))).mean() - truth(points))

    # The lawnmower is given its luck: the shortest that is at least as good. Beyond the table, the last length stands.
    lawnmower_m = np.exp(np.interp(-np.log(error_nt), -np.log(np.minimum.accumulate(errors_nt)), np.log(lengths_m)))
    return error_nt / target_nt, loop.rig.vehicle.distance_m / lawnmower_m, "expected error" in loop.steer.reason


def run(folder, shared, count=21, seed=7):
    with ProcessPoolExecutor(2) as pool:
        futures = [pool.submit(survey, folder / str(number), shared, seed, number) for number in range(count)]
        errors, distances, is_at_target = np.transpose([future.result() for future in futures])
    print(f"{is_at_target.sum():.0f} of {count} surveys end at their target")
    print(
        f"true error over the target: at most 1.3 on {np.sum(errors <= 1.3)}; median {np.median(errors):.2f},", end=""
    )
    print(f" least {errors.min():.2f}, greatest {errors.max():.2f}")
    spread = np.log(distances).std() / np.sqrt(count)
    print(
        f"distance over a lawnmower's with that true error: {np.exp(np.log(distances).mean()):.2f} +- {spread:.2f};",
        end="",
    )
    print(f" shorter on {np.sum(distances < 1)}")
