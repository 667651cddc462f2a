"""The study file, and the cases that it makes."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from guidance.config.choices import one_of
from guidance.config.schema import PlanSection
from guidance.config.schemes import POINT_SCHEMES, PathScheme, PointScheme
from guidance.config.survey_config import SurveyConfig
from guidance.config.validation import read_toml, validate
from guidance.config.values import Fraction, Length, OneOrMore, RelativePath, Section
from guidance.journal.digest import settings_digest
from guidance.loader.model import build_grid
from guidance.loader.setup import SurveySetup
from guidance.mapping.focus import RISK_SCHEMES
from guidance.mapping.model_spec import ModelSpec
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose
from guidance.planning.stopping import StoppingRules
from guidance.site.grid import Grid
from guidance.util.errors import InputError

_CELLS = 3_000


class Truth(NamedTuple):
    """A sort of simulated site."""

    kind: str  # of the model that can map it
    has_first_phase: bool = False  # it is sampled and mapped before the design, which may then go by that map


TRUTHS = {
    "field": Truth("field"),
    "lgcp": Truth("intensity"),
    "clustered": Truth("intensity"),
    "risk": Truth("risk", has_first_phase=True),
}
_FALLBACK_TRUTH = "field"  # what a study is refused over, if its kind of model has no truth


class Case(NamedTuple):
    """One design, which is tried on each truth. Every scheme meets the same sites in one repeat."""

    scheme: str
    size: float  # metres, or points
    repeat: int


class Study(Section):
    """The study file. docs/designs.md says what each key means."""

    survey: RelativePath
    schemes: Annotated[list[Literal[PathScheme, PointScheme, "planner"]], OneOrMore, Field(min_length=1)]
    truths: Annotated[list[Annotated[str, one_of(TRUTHS)]], OneOrMore] = Field(default_factory=list)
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
        """The numbers of points, or the budgets, at which a scheme is tried, in rising order."""
        return sorted({*self.points} if scheme in POINT_SCHEMES else {*self.budgets_m})

    @property
    def cases(self) -> list[Case]:
        """Every scheme at each of its sizes, one whole repeat after another."""
        return [
            Case(scheme, size, repeat)
            for repeat, scheme in itertools.product(range(self.repeats), dict.fromkeys(self.schemes))
            for size in self.sizes(scheme)
        ]


@dataclass(frozen=True, eq=False)
class Setting:
    """A study file with its survey loaded. It is all that a case needs, so that a worker needs no files."""

    study: Study
    truths: list[str]
    problem: PlanningProblem
    spec: ModelSpec
    grid: Grid
    start: Pose
    angle_rad: float | None  # of a scheme's lines, if the survey file gives it
    digest: str  # of what the results rest on; more schemes, sizes or repeats leave it as it is

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a study file and the survey file that it names. Raises InputError if they do not go together."""
        study = validate(Study, read_toml(path), path)
        setup = SurveySetup.load(study.survey)
        plan = (setup.config.sections.plan or PlanSection()).model_copy(update={"scheme": None, "route": None})
        setup = setup.with_sections(plan=plan, fleet=[])
        config = setup.config
        truths = _chosen_truths(path, study, config)
        _check_schemes(path, study, truths, config)
        if config.model.traits.counts_events:
            config.need(config.vehicle.swath_m, "[vehicle] swath_m")
        stopping = StoppingRules(cost_per_m=setup.problem.stopping.cost_per_m)
        problem = replace(setup.problem, stopping=stopping)
        angle_rad = None if plan.azimuth_deg is None else setup.site.angle_rad(plan.azimuth_deg)
        grid = build_grid(config, setup.inputs, (setup.site.area.area / _CELLS) ** 0.5)
        spec = replace(setup.spec, has_one_sill=True)  # the truths are stationary
        return cls(study, truths, problem, spec, grid, setup.start, angle_rad, _digest(study, truths, setup))


def _chosen_truths(path: Path, study: Study, config: SurveyConfig) -> list[str]:
    """The truths that the study names, or else all that the survey's kind of model can map."""
    kind = config.model.kind
    suitable = [name for name, truth in TRUTHS.items() if truth.kind == kind]
    truths = list(dict.fromkeys(study.truths)) or suitable or [_FALLBACK_TRUTH]
    for name in truths:
        if name not in suitable:
            raise InputError(
                f'{path}: truths: "{name}" needs kind = "{TRUTHS[name].kind}" in [model] of {config.path.name}'
            )
    return truths


def _check_schemes(path: Path, study: Study, truths: list[str], config: SurveyConfig) -> None:
    """Raise InputError for a scheme that needs a first map and has none, or for points where events need a track."""
    has_first_phase = all(TRUTHS[name].has_first_phase for name in truths)
    for scheme in study.schemes:
        lacks_map = scheme in RISK_SCHEMES and not has_first_phase
        lacks_track = scheme in POINT_SCHEMES and config.model.traits.counts_events
        if lacks_map or lacks_track:
            raise InputError(
                f'{path}: schemes: {scheme} does not go with kind = "{config.model.kind}" in {config.path.name}'
            )


def _digest(study: Study, truths: list[str], setup: SurveySetup) -> str:
    basis = (
        settings_digest(setup),
        truths,
        study.seed,
        study.search_steps,
        study.first_points,
        study.mean_risk,
        setup.site.area.wkb_hex,
    )
    return hashlib.sha256(repr(basis).encode()).hexdigest()[:16]
