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
from guidance.mapping.focus import risk_chances
from guidance.mapping.kinds.counted import CountMap, CountSpec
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

# Flagg and others, on their site of 1,500 by 700. Lengths here go as the side of the site.
_THEIR_SIDE_M, _THEIR_RANGE_M, _THEIR_CLUSTER_M, _THEIR_EVENTS = math.sqrt(1500 * 700), 200.0, 50.0, 250.0
_CALLED_POSITIVE = 0.4  # Miguel and others
_DESIGN_SCORES = ("length_m", "turns", "largest_void_m", "mean_variance")

Scores = dict[str, Any]


def run_case(setting: Setting, case: Case) -> list[Scores]:
    """A row for each truth. Sums in another order would send a search another way, so there is one BLAS thread."""
    with threadpool_limits(1):
        trial = _Trial(setting, case)
        kinds: dict[str, Callable[[str], Scores]] = {"field": trial.field, "risk": trial.risk}
        return [{"truth": it} | case._asdict() | kinds.get(it, trial.intensity)(it) for it in setting.truths]


class _Trial:
    def __init__(self, setting: Setting, case: Case) -> None:
        self._setting, self._case, self._spec, self._area = setting, case, setting.spec, setting.problem.area
        self._cells, self._scorer = setting.grid.points, Scorer(setting.problem, setting.grid)
        self._route = None if case.scheme in POINT_SCHEMES else self._path()
        self._scores = self._scorer.of_routes([self._route]) if self._route else {}

    def field(self, truth: str) -> Scores:
        model = self._spec.model
        level, true = self._spec.settings.given_mean or 0.0, random_field(self._area, model, self._rng(truth))
        places = self._places()
        values = level + true(places) + self._rng("noise", self._case).normal(0, math.sqrt(model.nugget), len(places))
        kriged_map = self._fit(np.column_stack([places, values])).kriged_map(self._cells)
        errors = kriged_map.mean() - level - true(self._cells)
        return self._design() | {
            "rmse": math.sqrt(self._mean(errors**2)),
            "coverage_90": self._mean(errors**2 < 1.645**2 * kriged_map.variance()),
        }

    def intensity(self, truth: str) -> Scores:
        rng, scale = self._rng(truth), self._spec.side_m / _THEIR_SIDE_M
        sigma, clusters = (2.0, 0) if truth == "lgcp" else (1.0, int(rng.poisson(3)))
        clutter = _THEIR_EVENTS * math.exp(sigma**2 / 2)
        shape = Model(Covariance("matern", scale * _THEIR_RANGE_M, 1.0), sigma**2, 0, 1, 1)
        site = FiringRange(self._area, clusters, scale * _THEIR_CLUSTER_M, clutter, rng, shape, scale**-2)
        track, events = self._route.points if self._route else self._cells, np.vstack([site.targets, site.clutter])
        line = shapely.LineString(track)
        shapely.prepare(line)
        seen = events[shapely.dwithin(line, shapely.points(events), (self._spec.swath_m or 0) / 2)]
        dataset = self._spec.new_dataset(np.empty((0, 4)), np.column_stack([track, np.zeros(len(track))]), seen)
        mean, variance = self._counted(dataset.rows()).latent_moments()
        return self._design() | {
            "events": len(seen),
            "apv": self._mean(variance),
            "mspe": self._mean((mean - np.log(site.per_m2(self._cells))) ** 2),
        }

    def risk(self, truth: str) -> Scores:
        """A first phase by chance, the design, and two errors: the paper's own, and that against the truth."""
        study, spec, rng = self._setting.study, cast(CountSpec, self._spec), self._rng(truth)
        hidden = random_field(self._area, spec.model, rng)
        level = spec.link.latent(study.mean_risk, spec.model.sill)

        def chance(places: Floats) -> Floats:
            return spec.link.rate(level + hidden(places))

        def rows(places: Floats, is_positive: Bools) -> Floats:
            return np.column_stack([places, is_positive, np.ones(len(places))])

        places = self._plot(rng).anywhere(study.first_points)
        first = self._fit(rows(places, rng.random(len(places)) < chance(places)))
        chances = (
            risk_chances(self._case.scheme, first.kriged_map(self._cells)) if "risk" in self._case.scheme else None
        )
        places = self._places(first.rows[:, :2], chances)
        expected = first.kriged_map(places).mean()
        second = rows(places, self._rng("noise", self._case).random(len(places)) < chance(places))
        again = self._fit(rows(places, expected > _CALLED_POSITIVE)).kriged_map(places).mean()
        errors = self._counted(np.vstack([first.rows, second])).mean() - chance(self._cells)
        found = {
            "positives": float(second[:, 2].mean()),
            "paper_rmse": float(np.sqrt(np.mean((again - expected) ** 2))),
        }
        return self._design() | found | {"rmse": math.sqrt(self._mean(errors**2))}

    def _path(self) -> Route:
        setting, case = self._setting, self._case
        seed = int(self._rng("design", case).integers(2**31))
        design = (
            None
            if case.scheme == "planner"
            else Design(case.scheme, setting.start, case.size, None, setting.angle_rad, seed)
        )
        request = PlanRequest(setting.start, case.size, 0.0, seed=seed)
        return (
            Planner(replace(setting.problem, design=design))
            .plan(request, Deadline.counted(setting.study.search_steps))
            .route
        )

    def _places(self, earlier: Floats | None = None, chances: Floats | None = None) -> Floats:
        if self._route:
            return self._route.supports(self._spec.model.support_m)
        plot = replace(self._plot(self._rng("design", self._case)), focus=chances)
        places = optimised.POINT_SCHEMES[self._case.scheme](
            plot if earlier is None else replace(plot, earlier=earlier), int(self._case.size)
        )
        self._scores = self._scorer.of_points(places)
        return places

    def _plot(self, rng: np.random.Generator) -> Plot:
        setting = self._setting
        return Plot(
            ConstraintChecker(setting.problem).allowed,
            setting.grid,
            self._spec.model,
            np.empty((0, 2)),
            rng,
            setting.angle_rad or 0.0,
            False,
        )

    def _fit(self, rows: Floats) -> Fit:
        """Where no model can be learned from so little, the first guess stands, as it does on a vehicle."""
        try:
            return self._spec.fit(rows, self._spec.model, self._spec.settings.is_learned)
        except ValueError:
            return self._spec.fit(rows, self._spec.model, False)

    def _counted(self, rows: Floats) -> CountMap:
        return cast(CountMap, self._fit(rows).kriged_map(self._cells))

    def _design(self) -> Scores:
        return {name: self._scores[name] for name in _DESIGN_SCORES if name in self._scores}

    def _mean(self, values: Floats | Bools) -> float:
        return float(self._setting.grid.weights @ values)

    def _rng(self, purpose: str, case: Case | None = None) -> np.random.Generator:
        own = f"{purpose} {case.scheme} {case.size:g}" if case else purpose
        return np.random.default_rng([self._setting.study.seed, self._case.repeat, zlib.crc32(own.encode())])
