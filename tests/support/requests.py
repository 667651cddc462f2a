"""Random surveys on the desk: a site, a survey file and some data, and the commands that a user might run on them."""

import contextlib
import io
import json
import math
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from guidance import cli
from guidance.config.schemes import PATH_SCHEMES, POINT_SCHEMES
from sim import cli as sim_cli
from tests.support.surveys import lon_lat, metres, read_csv, write_toml

SHAPES = ("box", "concave", "star", "holes", "parcels", "thin", "tiny")
KINDS = ("field", "risk", "field", "exceedance", "field", "risk", "intensity", "field")
_ORIGINS = ((10.0, 50.0), (-106.5, 35.0), (147.0, -42.0), (20.0, 78.0))
_MAX_REHEARSAL_M = 120
_TOLERANCE_M = 0.02  # coordinates are rounded when they are written


class Answer(NamedTuple):
    name: str  # of the command, or of a design's scheme
    status: int
    error: str


def random_site(rng, shape):
    """The ground in metres, about the origin."""
    side_m = rng.uniform(2, 12) if shape == "tiny" else math.exp(rng.uniform(math.log(40), math.log(1500)))
    area = shapely.box(0, 0, 1, rng.uniform(0.005, 0.06) if shape == "thin" else rng.uniform(0.5, 1))
    if shape == "concave":  # a U, or an L
        arm = rng.uniform(0.08, 0.35)
        area -= shapely.box(arm, arm, rng.choice([1 - arm, 2]), 2)
    elif shape == "star":
        corners = rng.integers(5, 14)
        turns = (np.arange(corners) + rng.uniform(0, 0.8, corners)) / corners
        ring = rng.uniform(0.1, 0.7, corners) * np.exp(2j * np.pi * turns)
        area = shapely.Polygon(np.column_stack([ring.real, ring.imag]))
    elif shape == "holes":
        for x in rng.choice([0.2, 0.5, 0.8], rng.integers(1, 4), replace=False):
            area -= shapely.Point(x, rng.uniform(0.2, 0.3)).buffer(rng.uniform(0.02, 0.14), quad_segs=2)
    elif shape == "parcels":
        corners = np.arange(rng.integers(2, 5))[:, None] * (0.55, 0) + rng.uniform(0, (0.02, 1.5), (1, 2))
        corners[:, 1] = rng.uniform(0, 1.5, len(corners))
        area = shapely.MultiPolygon([shapely.box(*low, *(low + rng.uniform(0.05, 0.5, 2))) for low in corners])
    area = affinity.rotate(area, rng.choice([0, rng.uniform(0, 180)]))
    centre = shapely.get_coordinates(area.centroid)
    return shapely.transform(area, lambda points: (points - centre) * side_m)


class Desk:
    """One random survey in a folder. Each method that is named for a command runs it, and checks what it gives."""

    def __init__(self, folder, seed):
        self.folder = Path(folder)
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.answers = []
        self.area = random_site(self.rng, SHAPES[seed % len(SHAPES)])
        self.side_m = math.sqrt(self.area.area)
        self.kind = KINDS[seed % len(KINDS)]
        self.origin = None if self.chance(0.4) else self.one_of(*_ORIGINS)  # None is a local grid
        self.boundary = self.folder / "site.geojson"
        self.boundary.write_text(shapely.to_geojson(shapely.transform(self.area, self.positions)))
        self.sections = {
            "site": self._site(),
            "model": self._model(),
            "vehicle": self._vehicle(),
            "plan": self._plan(),
            "conditioning": {"pick_nt": self.one_of(None, 8)},
        }
        self.survey = write_toml(self.folder / "survey.toml", self.sections)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sides(self, least, most):
        """A length between two multiples of the site's side, uniform in its logarithm."""
        return float(f"{self.side_m * math.exp(self.rng.uniform(math.log(least), math.log(most))):.3g}")

    def sometimes(self, probability, *arguments):
        return list(arguments) if self.chance(probability) else []

    def positions(self, points):
        return lon_lat(points, self.origin) if self.origin and len(points) else points

    def places(self, count):
        """Random points on the site."""
        low, high = np.reshape(self.area.bounds, (2, 2))
        points = np.empty((0, 2))
        while len(points) < count:
            drawn = self.rng.uniform(low, high, (1000, 2))
            points = np.vstack([points, drawn[shapely.contains_xy(self.area, *drawn.T)]])
        return points[:count]

    def field_nt(self, points):
        x, y = points.T / self.side_m
        return 10 * np.sin(7 * x + 2 * y) + 8 * np.cos(9 * y) + self.rng.normal(0, 0.5, len(points))

    def write_table(self, name, points, **columns):
        header = ",".join(["lon,lat" if self.origin else "x,y", *columns])
        rows = np.column_stack([self.positions(points), *columns.values()])
        np.savetxt(self.folder / name, rows, "%.13g", ",", header=header, comments="")
        return name

    def read_points(self, path):
        table = read_csv(path)
        if self.origin:
            return metres(np.column_stack([table["lon"], table["lat"]]), self.origin)
        return np.column_stack([table["x"], table["y"]])

    def _site(self):
        site = {"boundary": self.boundary.name, "crs": None if self.origin else "local"}
        if self.chance(0.3):
            site["margin_m"] = self.sides(0.005, 0.2)
        points = self.places(self.one_of(0, 0, 1, 2, 8, 35, 80, 80))
        if len(points) and self.chance(0.25):  # along one line, at a few places only, or beside the site
            points = self.one_of(points * (1, 0), points[np.arange(len(points)) % 3], points + 3 * self.side_m)
        values = self.field_nt(points) if self.chance(0.9) else np.zeros(len(points))
        if len(points) and self.kind == "intensity":
            site["events"] = [self.write_table("events.csv", points)]
            if self.chance(0.5):
                site["tracks"] = [self.write_table("tracks.csv", points[: self.one_of(2, 10)])]
        elif len(points) and self.kind == "risk":
            trials = np.full(len(points), 10)
            positives = self.rng.binomial(trials, 1 / (1 + np.exp(1 - values / 6)))
            site["prior"] = [self.write_table("prior.csv", points, positives=positives, trials=trials)]
        elif len(points):
            site["prior"] = [self.write_table("prior.csv", points, value=values)]
        if self.chance(0.15):
            site["weights"] = self.write_table("weights.csv", self.places(4), weight=np.array([0, 0, 1, 5]))
        if self.chance(0.15):
            places = self.places(self.one_of(2, 30))
            site["covariates"] = self.write_table("covariates.csv", places, height=self.field_nt(places))
            site["covariate_columns"] = ["height"]
        return site

    def _model(self):
        model = {"kind": self.kind}
        if self.kind == "exceedance" or (self.kind == "field" and self.chance(0.3)):
            model["threshold"] = self.one_of(5, 5, 100)
        if self.chance(0.1):
            model["support_m"] = self.sides(0.03, 2)
        if self.chance(0.4):
            return model
        family = self.one_of("spherical", "exponential", "gaussian", "matern")
        model |= {"covariance": family, "range_m": self.sides(0.25, 4)}
        if family == "matern":
            model["smoothness"] = self.one_of(0.5, 1.5, 2.5)
        if self.kind == "field":
            model |= {"sill": 80, "nugget": self.one_of(None, 0, 0.3, 20), "mean": self.one_of(None, 0, "unknown")}
        if self.chance(0.2):
            model |= {"minor_range_m": model["range_m"] / 2, "azimuth_deg": int(self.rng.integers(180))}
        return model

    def _vehicle(self):
        radius_m = self.one_of(None, 0, self.sides(0.005, 0.05), self.sides(0.005, 0.05), self.sides(0.05, 0.5))
        vehicle = {"turn_radius_m": radius_m, "swath_m": self.sides(0.02, 0.1)}
        for key in ("start", "end"):
            if self.chance(0.3):
                point = self.places(1) if self.chance(0.7) else self.rng.normal(0, self.side_m, (1, 2))
                vehicle[key] = self.positions(point)[0].tolist()
        if self.chance(0.3):
            vehicle["heading_deg"] = int(self.rng.integers(360))
        if self.chance(0.1):
            vehicle["drift_mps"] = 0.5
        return vehicle

    def _plan(self):
        budget_m = self.one_of(self.sides(0.01, 1), self.sides(1, 4), self.sides(1, 4), self.sides(4, 20))
        plan = {"budget_m": budget_m, "seconds": 0.05, "style": self.one_of("meander", "straight")}
        plan["criterion"] = self.one_of(None, None, "d-optimal", "max-variance")
        if self.chance(0.2):
            plan |= {"target_variance": self.one_of(0.2, 0.5, 0.95), "budget_m": self.one_of(None, budget_m)}
        elif self.chance(0.25):
            plan |= self.one_of({"determinant_ratio": 0.5}, {"min_gain_per_cost": 1e-3, "cost_per_m": 1})
        if self.chance(0.3):
            plan |= self._by_the_data()
        if self.chance(0.2):
            plan["seeds"] = [self.one_of(*PATH_SCHEMES)]
        elif self.chance(0.15) and not {"determinant_ratio", "min_gain_per_cost"} & set(plan):
            plan["scheme"] = self.one_of(*PATH_SCHEMES)
        return plan

    def _by_the_data(self):
        """Keys of [plan] that make the route depend on the values measured."""
        choices = [{"focus": ["variation"], "criterion": None}]
        if self.kind == "field":
            choices.append({"target_error_nt": self.one_of(3, 50), "target_variance": None})
        else:
            choices += [{"focus": ["threshold"], "criterion": None}, {"sweep": True, "target_variance": 0.6}]
        if self.kind in ("risk", "intensity"):
            choices.append({"criterion": f"max-{self.kind}"})
        return self.one_of(*choices)

    def ask(self, *arguments, name=None, main=cli.main):
        """Run a command. Returns what it printed, parsed if that is JSON, or None if the request was refused."""
        words = [str(argument) for argument in arguments]
        out, error = io.StringIO(), io.StringIO()
        print(f"seed {self.seed}: {shlex.join(words)}")  # pytest shows it with a failure
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
            status = main(words)
        self.answers.append(Answer(name or words[0], status, error.getvalue()))
        assert status in (0, 2)
        if status:
            assert error.getvalue().strip(), "a refusal gives its cause"
            return None
        return json.loads(out.getvalue(), parse_constant=_not_finite) if "--json" in words else out.getvalue()

    def init(self):
        path = self.folder / "first.toml"
        if self.ask("init", self.boundary, "--out", path, *([] if self.origin else ["--crs", "local"])):
            self.ask("check", path, "--json")

    def check(self):
        if summary := self.ask("check", self.survey, "--json"):
            assert math.isclose(summary["area_m2"], self.area.area, rel_tol=0.01, abs_tol=1)
            assert summary["parcels"] == len(shapely.get_parts(self.area))

    def plan(self):
        path = self.folder / "route.csv"
        if forecast := self.ask("plan", self.survey, "--out", path, "--json"):
            self._check_route(path, forecast)

    def plan_for_two(self):
        visit = self.sometimes(0.5, "--visit", self.folder / self.write_table("visit.csv", self.places(6)))
        path = self.folder / self.one_of("fleet.csv", "fleet.geojson", "fleet.gpx", "fleet.plan")
        if self.ask("plan", self.survey, "--vehicles", 2, *visit, "--out", path, "--json"):
            assert path.stat().st_size

    def design(self, scheme):
        path = self.folder / f"{scheme}.csv"
        count = self.one_of(1, 2, 7, 20)
        options = self.sometimes(0.5, "--seed", self.rng.integers(100))
        options += self.sometimes(0.3, "--azimuth-deg", self.rng.integers(180))
        options += self.sometimes(0.3, "--target-m", self.sides(0.02, 1))
        if scheme in POINT_SCHEMES:
            options += ["--points", count]
        else:
            options += self.sometimes(0.25, "--spacing-m", self.sides(0.08, 3))
        scores = self.ask("design", self.survey, "--scheme", scheme, "--out", path, "--json", *options, name=scheme)
        if scores is None:
            return
        _check_scores(scores)
        if scheme in POINT_SCHEMES:
            points = self.read_points(path)
            assert len(points) == scores["points"] == count
            margin_m = self.sections["site"].get("margin_m", 0)
            assert shapely.intersects_xy(self.area.buffer(_TOLERANCE_M - 0.98 * margin_m), *points.T).all()
        else:
            self._check_route(path, scores)
            assert scores["in_keep_outs_m"] == 0
            assert scores["length_m"] > scores["outside_m"], "some of a design is on the site"

    def _check_route(self, path, printed):
        """A route is as long as is printed, within its budget, out of the keep-outs, and on the site if it can be."""
        points = self.read_points(path)
        length_m = np.hypot(*np.diff(points, axis=0).T).sum()
        assert math.isclose(length_m, printed["length_m"], rel_tol=0.01, abs_tol=_TOLERANCE_M)
        assert printed["length_m"] <= (self.sections["plan"]["budget_m"] or math.inf) * 1.001
        assert 0 <= printed["mean_variance"] < math.inf
        if len(points) < 2:
            return
        line = shapely.LineString(points)
        outlines = shapely.MultiPolygon([shapely.Polygon(parcel.exterior) for parcel in shapely.get_parts(self.area)])
        assert not line.intersects((outlines - self.area).buffer(-_TOLERANCE_M))
        vehicle = self.sections["vehicle"]
        may_start_outside = "journal" in self.sections or {"start", "end", "heading_deg"} & set(vehicle)
        if len(outlines.geoms) == 1 and not may_start_outside:
            assert self.area.buffer(_TOLERANCE_M).covers(line)

    def _any_track(self, name):
        """A route that an earlier command wrote, or else a few random legs."""
        written = [path for stem in ("route", *PATH_SCHEMES) if (path := self.folder / f"{stem}.csv").exists()]
        if written and self.chance(0.7):
            return self.one_of(*written)
        return self.folder / self.write_table(name, self.places(self.one_of(1, 2, 6)))

    def score(self):
        options = self.sometimes(0.3, "--points") + self.sometimes(0.5, "--target-m", self.sides(0.02, 1))
        if scores := self.ask("score", self.survey, self._any_track("track.csv"), "--json", *options):
            _check_scores(scores)

    def compare(self):
        if scores := self.ask("compare", self.survey, self._any_track("a.csv"), self._any_track("b.csv"), "--json"):
            assert min(scores["mean_variance"]) >= 0 and scores["worth_per_sample"] > 0

    def spacing(self):
        half_axes_m = [self.sides(0.02, 1) for _ in range(self.one_of(1, 2))]
        options = ["--chance", self.one_of(0.001, 0.5, 0.95, 1), "--swath-m", self.one_of(0, 2, 50)]
        if len(half_axes_m) == 2:
            options += self.sometimes(0.5, "--target-deg", self.one_of(0, 30, 90))
        if result := self.ask("spacing", "--target-m", *half_axes_m, *options, "--json"):
            assert result["spacing_m"] >= 1.99 * min(half_axes_m)

    def transect(self):
        family = self.one_of("spherical", "exponential", "gaussian", "matern")
        count = self.one_of(3, 4, 6)
        options = ["--covariance", family, "--range", self.one_of(0.01, 0.9, 3, 10, 1000), "--points", count]
        options += ["--smoothness", self.one_of(0.1, 1.5, 10)] if family == "matern" else []
        options += ["--method", self.one_of("annealing", "powell", "both"), *self.sometimes(0.5, "--constant-angle")]
        if result := self.ask("transect", *options, "--json"):
            assert 0 < result["determinant"] <= 1 + 1e-9
            assert np.allclose(np.hypot(*np.diff(result["points"], axis=0).T), np.ones(count - 1))

    def condition(self):
        """Condition the readings of a few lines, or of a few steps, and make the result the survey's journal."""
        west, south, east, north = self.area.bounds
        lines = np.linspace(south, north, self.one_of(1, 2, 6, 6) + 2)[1:-1]
        along = np.linspace(west, east, 120)
        points = np.array([(x, y) for number, y in enumerate(lines) for x in along[:: (-1) ** number]])
        if self.chance(0.8):
            points = points[shapely.contains_xy(self.area, *points.T)]
        points = points[: self.one_of(1, 3, 30, None, None, None)]
        columns = {"value": self.field_nt(points)}
        if self.chance(0.6):
            columns["time"] = 1.7e9 + np.arange(len(points)) / 2
        readings = self.folder / self.write_table("readings.csv", points, **columns)
        if counts := self.ask("condition", self.survey, readings, "--out", self.folder / "conditioned", "--json"):
            assert counts["supports"] >= 0
            self._use_journal("conditioned")

    def rehearse(self):
        """Record a short run, for `replay`, and make it the survey's journal."""
        self.sections["plan"]["budget_m"] = min(self.sides(0.3, 3), _MAX_REHEARSAL_M)
        write_toml(self.survey, self.sections)
        if self.ask("drive", self.survey, "--journal", self.folder / "driven", "--json", main=sim_cli.main):
            self._use_journal("driven")

    def _use_journal(self, name):
        self.sections["journal"] = {"dir": name}
        write_toml(self.survey, self.sections)

    def map(self):
        path = self.folder / self.one_of("map.csv", "map.csv", "map.tif")
        options = self.sometimes(0.8, "--cell-m", self.sides(0.05, 2)) + self.sometimes(0.15, "--finite-domain")
        options += self.sometimes(0.2, "--areas", self.folder / self.one_of("areas.geojson", "areas.csv"))
        if self.ask("map", self.survey, "--out", path, *options) is not None and path.suffix == ".csv":
            table = read_csv(path)
            assert len(table) and np.isfinite(table["mean"]).all()
            assert np.isfinite(table["variance"]).all() and (table["variance"] >= 0).all()

    def fit(self):
        if keys := self.ask("fit", self.survey, "--json"):
            assert keys["range_m"] > 0 and keys["sill"] > 0

    def export(self):
        what = self.one_of("picks", "marks", "track", "supports", "failed")
        path = self.folder / f"exported.{self.one_of('csv', 'csv', 'geojson', 'gpx', 'kml')}"
        if self.ask("export", self.survey, what, "--out", path) is not None:
            assert path.exists()

    def report(self):
        path = self.folder / "report.html"
        if self.ask("report", self.survey, "--out", path):
            assert "</html>" in path.read_text()

    def replay(self):
        if result := self.ask("replay", self.survey, "--json", *self.sometimes(0.3, "--reprocess")):
            assert not result.get("states_differing")


def _not_finite(constant):
    raise AssertionError(f"{constant} is not JSON")


def _check_scores(scores):
    assert 0 <= scores["mean_variance"] <= scores["max_variance"] * (1 + 1e-9)
    assert scores["crossing_chance"] is None or 0 <= scores["crossing_chance"] <= 1 + 1e-9
