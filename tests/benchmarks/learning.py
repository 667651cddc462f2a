"""Surveys of Osborne crops with no model given, against lawnmowers of the same length."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import shapely

from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from guidance.mapping.rows import VALUE
from guidance.planning.route import Route
from guidance.site.tables import read_columns
from sim.closed_loop import ClosedLoop
from tests.support import plain
from tests.support.surveys import lon_lat, metres, write_survey

CENTRE = (140.667, -21.958)
SIDE_M = 11_000
LINES = 6
BUDGET_M = LINES * SIDE_M + (LINES - 1) * SIDE_M / LINES
AREA = shapely.box(0, 0, SIDE_M, SIDE_M)
GUESS = Model(Covariance("spherical", 3000), 1.0, 0.01, 300, 3000)
COMMON = Model(Covariance("matern", 4000, 1.5), 1.0, 0.001, 100, 3000, "unknown")


def lawnmower(count, side):
    """Square-cornered, its lines drawn in from the edges until it is as long as the budget."""
    ys = (np.arange(count) + side) / (count - 1 + 2 * side) * SIDE_M
    inset = (SIDE_M - (BUDGET_M - np.ptp(ys)) / count) / 2
    return np.array([(x, y) for line, y in enumerate(ys) for x in (inset, SIDE_M - inset)[:: (-1) ** line]])


def tuned_lawnmower():
    cells = (np.indices((33, 33)).reshape(2, -1).T + 0.5) * SIDE_M / 33

    def variance(corners):
        route = Route.through(corners)
        return plain.krige(GUESS, route.supports(300), cells)[1].mean()

    return min(itertools.starmap(lawnmower, itertools.product((7, 8, 9), (0.4, 0.5, 0.6, 0.7))), key=variance)


def crops(shared, count, seed):
    """Each crop's origin, and the real readings around it as rows of lon, lat, value."""
    path = shared / "data/mag-osborne/osborne-magnetic.csv.xz"
    rows = read_columns(path, [("lon", "lat", "total_field_anomaly_nt")])[1]
    places = metres(rows[:, :2], CENTRE)
    for corner in np.random.default_rng(seed).uniform((-16_500, -22_500), (5_500, 11_500), (count, 2)):
        is_near = (np.abs(places - corner - SIDE_M / 2) < SIDE_M / 2 + 300).all(axis=1)
        yield tuple(lon_lat(corner, CENTRE)[0].tolist()), rows[is_near][::5]


def crop_setup(folder, origin, rows):
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "truth.csv", rows, "%.5f", ",", header="lon,lat,value")
    changes = {
        "model": None,
        "vehicle": {"speed_mps": 60.0, "turn_radius_m": 200},
        "plan": {"budget_m": BUDGET_M, "seconds": 0.6},
        "sim": {"truth": "table", "table": "truth.csv", "background_nt": 0, "gps_hz": 2.0},
    }
    return SurveySetup.load(write_survey(folder, AREA, origin, (600, 600), **changes))


def errors(setup, truth, track, real):
    """RMSE and coverage with the model fitted to the track's own supports, and RMSE with one model for all."""
    route = Route.through(track)
    support_m = setup.model.support_m
    points = route.at(np.arange(int(min(route.length_m, BUDGET_M) / support_m) * 10) * support_m / 10)
    supports = np.column_stack([points, truth(points)]).reshape(-1, 10, 3).mean(axis=1)
    fit = setup.spec.fit(supports, setup.model, learns=True)
    kriged_map = fit.kriged_map(real[:, :2])
    error = kriged_map.mean() - real[:, VALUE]
    common_error = plain.krige(COMMON, supports, real)[0] - real[:, VALUE]
    coverage = np.mean(np.abs(error) < 1.6449 * np.sqrt(kriged_map.variance() + fit.model.nugget))
    return np.sqrt(np.mean(error**2)), np.sqrt(np.mean(common_error**2)), coverage


def survey(folder, origin, rows, tuned):
    setup = crop_setup(folder, origin, rows)
    frame = setup.site.frame
    loop = ClosedLoop(setup)
    loop.run()
    real = np.column_stack([frame.metres(rows), rows[:, VALUE]])
    real = real[shapely.contains_xy(setup.site.area, *real[:, :2].T)][::7]
    mown = [corners[:, axes] for corners in (lawnmower(LINES, 0.5), tuned) for axes in ([0, 1], [1, 0])]
    tracks = [loop.rig.track[:, :2], *(frame.metres(lon_lat(corners, origin)) for corners in mown)]
    return [errors(setup, loop.rig.truth, track, real) for track in tracks]


def run(folder, shared, count=60, seed=0):
    tuned = tuned_lawnmower()
    with ProcessPoolExecutor(2) as pool:
        futures = [
            pool.submit(survey, folder / str(number), origin, rows, tuned)
            for number, (origin, rows) in enumerate(crops(shared, count, seed))
        ]
        results = np.array([future.result() for future in futures])
    own_rmse, common_rmse, coverage = np.moveaxis(results, 2, 0)  # each by crop and track; track 0 is the guided one
    for name, rmse in (("each track's own fitted model", own_rmse), ("one model for all", common_rmse)):
        logs = np.log(rmse)
        print(f"{name}: RMSE {np.exp(logs[:, 0].mean()):.1f} nT, over {count} crops")
        for label, tracks in (("edge-to-edge", slice(1, 3)), ("tuned", slice(3, 5))):
            ratios = logs[:, 0] - logs[:, tracks].mean(axis=1)
            print(
                f"  {np.exp(ratios.mean()):.3f} +- {ratios.std() / count**0.5:.3f} of the {label} lawnmower's", end=""
            )
            print(f"; lower on {np.sum(ratios < 0)}")
    guided_coverage = coverage[:, 0]
    low, high = np.quantile(guided_coverage, (0.1, 0.9))
    print(f"90% intervals cover {guided_coverage.mean():.1%}; four crops in five are within {low:.0%} to {high:.0%}")
