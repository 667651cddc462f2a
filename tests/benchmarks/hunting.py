"""Events found, and the error of the intensity map, for guidance to the highest intensity and for two other designs."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.loader.setup import SurveySetup
from guidance.mapping.rows import COUNT_ROW_WIDTH
from guidance.planning.route import Route
from sim.closed_loop import ClosedLoop
from sim.truth import FiringRange
from tests.support.surveys import UNSET, lon_lat, metres, write_survey

SWATH_M = 4.0
SMOOTHING_M = {"bomb-craters-a": 50.0, "bei": 20.0}
CRITERIA = ("max-intensity", "mean-variance")
CASES = [  # the site, the budget, and the seeds
    ("bomb-craters-a", 30_000, range(4)),
    ("clustered", 17_500, range(4)),
    ("bei", 8_000, range(2)),
]


def site_of(name, shared, seed):
    """The outline, the events, and the true intensity: for real sites, a smoothing of the whole census."""
    if name == "clustered":
        area = shapely.box(0, 0, 1500, 700)
        site = FiringRange(area, 3, 50.0, 250 * math.exp(0.5), np.random.default_rng(seed))
        return area, np.vstack([site.targets, site.clutter]), site.per_m2
    events = np.loadtxt(shared / "data" / name / "points.csv", delimiter=",", skiprows=1)
    window = np.loadtxt(shared / "data" / name / "window.csv", delimiter=",", skiprows=1)
    area = shapely.Polygon(window[:, -2:])

    def smoothed_count(cells, points):
        return np.exp(-cdist(cells, points, "sqeuclidean") / 2 / SMOOTHING_M[name] ** 2).sum(axis=1)

    def per_m2(cells):
        return (smoothed_count(cells, events) + 0.1) / (smoothed_count(cells, cells) * area.area / len(cells))

    return area, events, per_m2


def lawnmower(area, length_m, rng):
    """Evenly spaced lines from edge to edge, at a random offset, as many as come to the length with their links."""
    west, south, east, north = area.bounds
    offset = rng.random()

    def route_of(count):
        lines = []
        for number, x in enumerate(west + (np.arange(count) + offset) / count * (east - west)):
            line = area.intersection(shapely.LineString([(x, south), (x, north)]))
            if x < east and line.length:
                lines.append(np.reshape(line.bounds, (2, 2))[:: (-1) ** number])
        return Route.through(np.vstack(lines))

    routes = map(route_of, np.arange(2, 500, 0.1))
    return next(route for route in routes if route.length_m >= length_m).cut(0, length_m)


def score(setup, track, events, cells, truth):
    """Events within the swath, and the errors of the map that is made from just those, as in the paper."""
    line = shapely.LineString(track).simplify(0.05)
    seen = events[shapely.dwithin(line, shapely.points(events), SWATH_M / 2)]
    one_line = np.column_stack([line.coords, np.zeros(len(line.coords))])
    rows = setup.spec.new_dataset(np.empty((0, COUNT_ROW_WIDTH)), one_line, seen).rows()
    kriged_map = setup.spec.fit(rows, setup.model, learns=True).kriged_map(cells)
    log_mean, _ = kriged_map.latent_moments()
    log_error = np.mean((log_mean - np.log(truth)) ** 2)
    rmse_per_hectare = np.sqrt(np.mean((kriged_map.mean() - truth) ** 2)) * 1e4
    return len(seen), log_error, rmse_per_hectare


def survey(folder, shared, name, budget_m, seed):
    """The scores of each criterion on one site, and then the mean scores of four lawnmowers."""
    area, events, per_m2 = site_of(name, shared, seed)
    rng = np.random.default_rng(seed)
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "events.csv", lon_lat(events), "%.9f", ",", header="lon,lat")
    start = shapely.get_coordinates(area.buffer(-40).exterior.interpolate(rng.random(), normalized=True))[0]
    tracks = []
    for criterion in CRITERIA:
        changes = {
            "model": UNSET | {"kind": "intensity"},
            "vehicle": {"speed_mps": 2.0, "turn_radius_m": 5, "swath_m": SWATH_M},
            "conditioning": {"pick_nt": 3.0},
            "plan": {"budget_m": budget_m, "seconds": 0.5, "criterion": criterion},
            "sim": {"truth": "objects", "table": "events.csv", "seed": seed, "gps_hz": 1.5, "magnetometer_hz": 6.0},
        }
        setup = SurveySetup.load(write_survey(folder, area, start=start, **changes))
        loop = ClosedLoop(setup)
        loop.run()
        tracks.append(loop.rig.track[:, :2])
    frame = setup.site.frame
    cells = setup.grid.points
    events = frame.metres(lon_lat(events))
    truth = per_m2(metres(frame.lon_lat(cells)))
    lawnmowers = [frame.metres(lon_lat(lawnmower(area, budget_m, rng).points)) for _ in range(4)]
    guided_scores = [score(setup, track, events, cells, truth) for track in tracks]
    lawnmower_scores = [score(setup, track, events, cells, truth) for track in lawnmowers]
    return [*guided_scores, np.mean(lawnmower_scores, axis=0)]


def run(folder, shared):
    with ProcessPoolExecutor(2) as pool:
        runs = {
            (name, budget_m): [
                pool.submit(survey, folder / f"{name}{seed}", shared, name, budget_m, seed) for seed in seeds
            ]
            for name, budget_m, seeds in CASES
        }
        for (name, budget_m), futures in runs.items():
            results = np.array([future.result() for future in futures])  # seed, design, score
            events_found, _, _ = results.T
            hunted, _, mown = events_found
            ratios = ", ".join(f"{ratio:.1f}" for ratio in hunted / mown)
            print(f"{name}, {budget_m:,} m; events found against the lawnmower, by seed: {ratios}")
            for label, scores in zip((*CRITERIA, "lawnmower"), results.mean(axis=0), strict=True):
                text = "  {:14} {:5.0f} events; mean squared error of the log {:.2f}; RMSE {:.2f} for each hectare"
                print(text.format(label, *scores), flush=True)
