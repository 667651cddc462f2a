"""One case: lay the design out, measure each simulated site by it, map that, and compare the map with the truth."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from guidance.config.schemes import POINT_SCHEMES
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.mapping.fits import Fit
from guidance.mapping.focus import RISK_SCHEMES, draw_weights
from guidance.mapping.kinds.counted import CountMap, CountSpec
from guidance.mapping.rows import COUNT_ROW_WIDTH
from guidance.planning.deadline import Deadline
from guidance.planning.designs import optimised
from guidance.planning.designs.points import Plot
from guidance.planning.designs.scores import Scorer
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.planner import Planner
from guidance.planning.problem import Design
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.util.arrays import Bools, Floats
from sim.study.settings import Case, Setting
from sim.truth import FiringRange, random_field

# The simulations of Flagg and others, on their site of 1,500 by 700. Lengths here go as the side of the site.
_FLAGG_SIDE_M = math.sqrt(1500 * 700)
_FLAGG_RANGE_M = 200.0
_FLAGG_CLUSTER_M = 50.0
_FLAGG_EVENTS = 250.0
_FLAGG_MEAN_CLUSTERS = 3

_MIGUEL_POSITIVE_RISK = 0.4  # above which Miguel and others call a place positive
_NINETY_PERCENT_SIGMAS = 1.645
_DESIGN_SCORES = ("length_m", "turns", "largest_void_m", "mean_variance")

Scores = dict[str, Any]


def run_case(setting: Setting, case: Case) -> list[Scores]:
    """Try one design. Returns a row of scores for each truth.

    Sums in another order would send a search another way, so there is one BLAS thread.
    """
    with threadpool_limits(1):
        trial = _Trial(setting, case)
        return [{"truth": truth} | case._asdict() | _TRIAL_OF_TRUTH[truth](trial, truth) for truth in setting.truths]


class _Trial:
    """One case's design, with a method to score it on each truth. A truth's name seeds its random draws."""

    def __init__(self, setting: Setting, case: Case) -> None:
        self._setting = setting
        self._case = case
        self._spec = setting.spec
        self._area = setting.problem.area
        self._cells = setting.grid.points
        self._scorer = Scorer(setting.problem, setting.grid)
        self._route = None if case.scheme in POINT_SCHEMES else self._plan_route()
        self._all_design_scores = self._scorer.of_routes([self._route]) if self._route else {}

    def on_field(self, truth: str) -> Scores:
        """Score the design on a Gaussian field that has the survey's own model."""
        model = self._spec.model
        level = self._spec.settings.given_mean or 0.0
        field = random_field(self._area, model, self._truth_rng(truth))
        places = self._design_places()
        noise = self._case_rng("noise").normal(0, math.sqrt(model.nugget), len(places))
        values = level + field(places) + noise
        kriged_map = self._fit(np.column_stack([places, values])).kriged_map(self._cells)
        errors = kriged_map.mean() - level - field(self._cells)
        return self._design_scores() | {
            "rmse": math.sqrt(self._site_mean(errors**2)),
            "coverage_90": self._site_mean(errors**2 < _NINETY_PERCENT_SIGMAS**2 * kriged_map.variance()),
        }

    def on_cox_process(self, truth: str) -> Scores:
        """Score the design on the log-Gaussian Cox process of Flagg and others."""
        return self._on_events(self._truth_rng(truth), log_sigma=2.0, clusters=0)

    def on_clusters(self, truth: str) -> Scores:
        """Score the design on their clustered site: a milder process, with a few dense clusters added."""
        rng = self._truth_rng(truth)
        return self._on_events(rng, log_sigma=1.0, clusters=int(rng.poisson(_FLAGG_MEAN_CLUSTERS)))

    def on_risk(self, truth: str) -> Scores:
        """Score the design as a second phase, after a first at random places, as Miguel and others do.

        `paper_rmse` is their error: the first map is made into positives and negatives, refitted to those, and
        compared with itself. `rmse` is that of the map from both phases, against the truth.
        """
        study = self._setting.study
        spec = cast(CountSpec, self._spec)
        rng = self._truth_rng(truth)
        latent = random_field(self._area, spec.model, rng)
        level = spec.link.latent(study.mean_risk, spec.model.sill)

        def true_risk(places: Floats) -> Floats:
            return spec.link.rate(level + latent(places))

        first_places = self._plot(rng).uniform_points(study.first_points)
        first_fit = self._fit(_yes_no_rows(first_places, rng.random(len(first_places)) < true_risk(first_places)))
        weights = None
        if self._case.scheme in RISK_SCHEMES:
            weights = draw_weights(self._case.scheme, first_fit.kriged_map(self._cells))

        places = self._design_places(first_places, weights)
        is_positive = self._case_rng("noise").random(len(places)) < true_risk(places)
        predicted = first_fit.kriged_map(places).mean()
        refitted = self._fit(_yes_no_rows(places, predicted > _MIGUEL_POSITIVE_RISK)).kriged_map(places).mean()
        both_phases = np.vstack([first_fit.rows, _yes_no_rows(places, is_positive)])
        errors = self._fit(both_phases).kriged_map(self._cells).mean() - true_risk(self._cells)
        return self._design_scores() | {
            "positives": float(is_positive.mean()),
            "paper_rmse": float(np.sqrt(np.mean((refitted - predicted) ** 2))),
            "rmse": math.sqrt(self._site_mean(errors**2)),
        }

    def _on_events(self, rng: np.random.Generator, log_sigma: float, clusters: int) -> Scores:
        """The average prediction variance and the mean squared prediction error of the log intensity."""
        scale = self._spec.side_m / _FLAGG_SIDE_M
        clutter = _FLAGG_EVENTS * math.exp(log_sigma**2 / 2)
        log_model = Model(Covariance("matern", scale * _FLAGG_RANGE_M, 1.0), log_sigma**2, 0, 1, 1)
        site = FiringRange(self._area, clusters, scale * _FLAGG_CLUSTER_M, clutter, rng, log_model, scale**-2)
        events = np.vstack([site.targets, site.clutter])

        track = self._route.points if self._route else self._cells
        line = shapely.LineString(track)
        shapely.prepare(line)
        seen = events[shapely.dwithin(line, shapely.points(events), (self._spec.swath_m or 0) / 2)]
        one_line = np.column_stack([track, np.zeros(len(track))])
        dataset = self._spec.new_dataset(np.empty((0, COUNT_ROW_WIDTH)), one_line, seen)
        kriged_map = cast(CountMap, self._fit(dataset.rows()).kriged_map(self._cells))
        log_mean, log_variance = kriged_map.latent_moments()
        return self._design_scores() | {
            "events": len(seen),
            "apv": self._site_mean(log_variance),
            "mspe": self._site_mean((log_mean - np.log(site.per_m2(self._cells))) ** 2),
        }

    def _plan_route(self) -> Route:
        setting = self._setting
        scheme, budget_m, _ = self._case
        seed = int(self._case_rng("design").integers(2**31))
        design = None
        if scheme != "planner":
            design = Design(scheme, setting.start, budget_m, None, setting.angle_rad, seed)
        planner = Planner(replace(setting.problem, design=design))
        request = PlanRequest(setting.start, budget_m, 0.0, seed=seed)
        return planner.plan(request, Deadline.counted(setting.study.search_steps)).route

    def _design_places(self, first_places: Floats | None = None, weights: Floats | None = None) -> Floats:
        """The route's supports, or the points of a point design, which is laid out and scored now."""
        if self._route:
            return self._route.supports(self._spec.model.support_m)
        plot = replace(self._plot(self._case_rng("design")), focus=weights)
        if first_places is not None:
            plot = replace(plot, prior=first_places)
        places = optimised.POINT_SCHEMES[self._case.scheme](plot, int(self._case.size))
        self._all_design_scores = self._scorer.of_points(places)
        return places

    def _plot(self, rng: np.random.Generator) -> Plot:
        setting = self._setting
        allowed = ConstraintChecker(setting.problem).allowed
        angle_rad = setting.angle_rad or 0.0
        return Plot(allowed, setting.grid, self._spec.model, np.empty((0, 2)), rng, angle_rad, is_centred=False)

    def _fit(self, rows: Floats) -> Fit:
        """Fit the rows. Where no model can be learned from so little, the first guess stands, as on a vehicle."""
        spec = self._spec
        try:
            return spec.fit(rows, spec.model, learns=spec.settings.is_learned)
        except ValueError:  # a FitError, or numpy's LinAlgError
            return spec.fit(rows, spec.model, learns=False)

    def _design_scores(self) -> Scores:
        return {name: self._all_design_scores[name] for name in _DESIGN_SCORES if name in self._all_design_scores}

    def _site_mean(self, cell_values: Floats | Bools) -> float:
        return float(self._setting.grid.weights @ cell_values)

    def _truth_rng(self, name: str) -> np.random.Generator:
        """Draws that are the same for every case of this repeat."""
        return np.random.default_rng([self._setting.study.seed, self._case.repeat, zlib.crc32(name.encode())])

    def _case_rng(self, purpose: str) -> np.random.Generator:
        """Draws that are this case's own."""
        return self._truth_rng(f"{purpose} {self._case.scheme} {self._case.size:g}")


_TRIAL_OF_TRUTH: dict[str, Callable[[_Trial, str], Scores]] = {
    "field": _Trial.on_field,
    "lgcp": _Trial.on_cox_process,
    "clustered": _Trial.on_clusters,
    "risk": _Trial.on_risk,
}


def _yes_no_rows(places: Floats, is_positive: Bools) -> Floats:
    """Rows of x, y, positives, trials, with one trial at each place."""
    return np.column_stack([places, is_positive, np.ones(len(places))])
