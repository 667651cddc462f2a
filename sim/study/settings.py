"""The study file, and the cases that it makes."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from guidance.config.schema import PlanSection
from guidance.config.schemes import POINT_SCHEMES, PathScheme, PointScheme
from guidance.config.validation import read_toml, validate
from guidance.config.values import Fraction, Length, OneOrMore, RelativePath, Section
from guidance.journal.digest import settings_digest
from guidance.loader.model import build_grid
from guidance.loader.setup import SurveySetup
from guidance.mapping.model_spec import ModelSpec
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose
from guidance.site.grid import Grid
from guidance.util.errors import InputError

_KINDS = {"field": "field", "lgcp": "intensity", "clustered": "intensity", "risk": "risk"}
_CELLS = 3_000


class Study(Section):
    survey: RelativePath
    schemes: Annotated[list[Literal[PathScheme, PointScheme, "planner"]], OneOrMore, Field(min_length=1)]
    truths: Annotated[list[Literal["field", "lgcp", "clustered", "risk"]], OneOrMore] = Field(default_factory=list)
    budgets_m: list[Length] = Field(default_factory=list)
    points: list[Annotated[int, Field(ge=1, le=100_000)]] = Field(default_factory=list)
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 5
    seed: Annotated[int, Field(ge=0)] = 0
    search_steps: Annotated[int, Field(ge=0, le=10**6)] = 1_000
    first_points: Annotated[int, Field(ge=10, le=100_000)] = 200
    mean_risk: Fraction = 0.25

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for scheme in self.schemes:
            if not self.sizes(scheme):
                sizes = "points = [50, 100]" if scheme in POINT_SCHEMES else "budgets_m = [2000, 4000]"
                raise ValueError(f"{scheme} needs its sizes, such as {sizes}")
        return self

    def sizes(self, scheme: str) -> list[float]:
        return sorted({*self.points} if scheme in POINT_SCHEMES else {*self.budgets_m})

    @property
    def cases(self) -> list["Case"]:
        return [
            Case(scheme, size, repeat)
            for repeat, scheme in itertools.product(range(self.repeats), dict.fromkeys(self.schemes))
            for size in self.sizes(scheme)
        ]


class Case(NamedTuple):
    """One design, which is tried on each truth. Every scheme meets the same sites in one repeat."""

    scheme: str
    size: float  # metres, or points
    repeat: int


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a case needs, so that a worker needs no files."""

    study: Study
    truths: list[str]
    problem: PlanningProblem
    spec: ModelSpec
    grid: Grid
    start: Pose
    angle_rad: float | None
    digest: str  # of what the results rest on; more schemes, sizes or repeats leave it as it is

    @classmethod
    def read(cls, path: Path) -> "Setting":
        study = validate(Study, read_toml(path), path)
        setup = SurveySetup.load(study.survey)
        plan = (setup.config.sections.plan or PlanSection()).model_copy(update={"scheme": None, "route": None})
        setup, kind = setup.with_sections(plan=plan, fleet=[]), setup.config.model.kind
        truths: list[str] = list(dict.fromkeys(study.truths)) or [name for name, it in _KINDS.items() if it == kind]
        for wrong in (name for name in truths or ["field"] if _KINDS[name] != kind):
            raise InputError(
                f'{path}: truths: "{wrong}" needs kind = "{_KINDS[wrong]}" in [model] of {setup.config.path.name}'
            )
        for wrong in (
            it
            for it in study.schemes
            if ("risk" in it and kind != "risk") or (it in POINT_SCHEMES and kind == "intensity")
        ):
            raise InputError(f'{path}: schemes: {wrong} does not go with kind = "{kind}" in {setup.config.path.name}')
        if kind == "intensity":
            setup.config.need(setup.config.vehicle.swath_m, "[vehicle] swath_m")
        problem = replace(
            setup.problem,
            stopping=replace(
                setup.problem.stopping, target_variance=None, determinant_ratio=None, min_gain_per_cost=None
            ),
        )
        angle_rad = None if plan.azimuth_deg is None else setup.site.angle_rad(plan.azimuth_deg)
        basis = (
            settings_digest(setup),
            truths,
            study.seed,
            study.search_steps,
            study.first_points,
            study.mean_risk,
            setup.site.area.wkb_hex,
        )
        grid = build_grid(setup.config, setup.inputs, (setup.site.area.area / _CELLS) ** 0.5)
        return cls(
            study,
            truths,
            problem,
            setup.spec,
            grid,
            setup.start,
            angle_rad,
            hashlib.sha256(repr(basis).encode()).hexdigest()[:16],
        )
