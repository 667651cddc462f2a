"""Events found, and the error of the intensity map, for guidance to the highest intensity and for two other designs."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.loader.setup import SurveySetup
from guidance.planning.route import Route
from sim.closed_loop import ClosedLoop
from sim.truth import FiringRange
from tests.support.surveys import UNSET, lon_lat, metres, write_survey

SWATH_M = 4.0
SMOOTHING_M = {"bomb-craters-a": 50.0, "bei": 20.0}
CASES = [  # the site, the budget, and the seeds
    ("bomb-craters-a", 30_000, range(4)),
    ("clustered", 17_500, range(4)),
    ("bei", 8_000, range(2)),
]


def site_of(name, shared, seed):
    """The outline, the events, and the true intensity: for real sites, a kernel estimate from the whole census."""
    if name == "clustered":
        area = shapely.box(0, 0, 1500, 700)
        site = FiringRange(area, 3, 50.0, 250 * math.exp(0.5), np.random.default_rng(seed))
        return area, np.vstack([site.targets, site.clutter]), site.per_m2
    events, window = (
        np.loadtxt(shared / "data" / name / f"{it}.csv", delimiter=",", skiprows=1) for it in ("points", "window")
    )
    area, sigma_m = shapely.Polygon(window[:, -2:]), SMOOTHING_M[name]

    def per_m2(cells):
        near, inside = (np.exp(-cdist(cells, it, "sqeuclidean") / 2 / sigma_m**2).sum(axis=1) for it in (events, cells))
        return (near + 0.1) / (inside * area.area / len(cells))

    return area, events, per_m2


def lawnmower(area, length_m, rng):
    """Evenly spaced lines from edge to edge, at a random offset, as many as come to the length with their links."""
    (west, south, east, north), offset = area.bounds, rng.random()

    def route(count):
        lines = []
        for at, x in enumerate(west + (np.arange(count) + offset) / count * (east - west)):
            if (x < east) and (line := area.intersection(shapely.LineString([(x, south), (x, north)]))).length:
                lines.append(np.reshape(line.bounds, (2, 2))[:: (-1) ** at])
        return Route.through(np.vstack(lines))

    return next(it for count in np.arange(2, 500, 0.1) if (it := route(count)).length_m >= length_m).cut(0, length_m)


def score(setup, track, events, cells, truth):
    """Events within the swath, and the error of the map that is made from just those, as in the paper."""
    line = shapely.LineString(track).simplify(0.05)
    seen, track = events[shapely.dwithin(line, shapely.points(events), SWATH_M / 2)], np.array(line.coords)
    rows = setup.spec.new_dataset(np.empty((0, 4)), np.column_stack([track, np.zeros(len(track))]), seen).rows()
    kriged_map = setup.spec.fit(rows, setup.model, learns=True).kriged_map(cells)
    log_error = np.mean((kriged_map.latent_moments()[0] - np.log(truth)) ** 2)
    return len(seen), log_error, np.sqrt(np.mean((kriged_map.mean() - truth) ** 2)) * 1e4


def survey(folder, shared, name, budget_m, seed):
    (area, events, per_m2), rng = site_of(name, shared, seed), np.random.default_rng(seed)
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "events.csv", lon_lat(events), "%.9f", ",", header="lon,lat")
    start = shapely.get_coordinates(area.buffer(-40).exterior.interpolate(rng.random(), normalized=True))[0]
    tracks = []
    for criterion in ("max-intensity", "mean-variance"):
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
    frame, cells = setup.site.frame, setup.grid.points
    events, truth = frame.metres(lon_lat(events)), per_m2(metres(frame.lon_lat(cells)))
    mown = [frame.metres(lon_lat(lawnmower(area, budget_m, rng).points)) for _ in range(4)]
    scores = [score(setup, track, events, cells, truth) for track in [*tracks, *mown]]
    return [*scores[:2], np.mean(scores[2:], axis=0)]


def run(folder, shared):
    with ProcessPoolExecutor(2) as pool:
        runs = {
            (name, budget_m): [pool.submit(survey, folder / f"{name}{it}", shared, name, budget_m, it) for it in seeds]
            for name, budget_m, seeds in CASES
        }
        for (name, budget_m), results in runs.items():
            results = np.array([it.result() for it in results])
            ratios = ", ".join(f"{it:.1f}" for it in results[:, 0, 0] / results[:, 2, 0])
            print(f"{name}, {budget_m:,} m; events found against the lawnmower, by seed: {ratios}")
            for label, figures in zip(
                ("max-intensity", "mean-variance", "lawnmower"), results.mean(axis=0), strict=True
            ):
                text = "  {:14} {:5.0f} events; mean squared error of the log {:.2f}; RMSE {:.2f} for each hectare"
                print(text.format(label, *figures), flush=True)
